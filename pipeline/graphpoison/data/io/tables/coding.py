"""From a column and its coder to features. Each row's features depend on its own cells alone."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.encoding import CategoryCoder, Coder, DateCoder, NumberCoder, VectorCoder, WordCoder
from graphpoison.data.io.tables.dates import days_in
from graphpoison.data.io.tables.numerals import numbers_in
from graphpoison.data.io.tables.table import Column
from graphpoison.data.io.tables.vectors import split_vectors, stack_vectors
from graphpoison.data.io.tables.words import count_words, tf_idf
from graphpoison.data.remarks import Place, Remarks, counted, hint, quoted
from graphpoison.data.spelling import category_key, spell, tidy

MOST_CATEGORIES = 200  # each becomes a column; more are likelier to be names or ids
_MOST_COUNTED = 1000  # unseen values of a column; a column of names would bring one with each row
_MOST_SHOWN = 5  # of them in a warning


@dataclass(frozen=True)
class Categories:
    codes: Ints  # -1 for none
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.count


@dataclass
class Novelties:
    """What new rows held that the coders have no feature for, by the column's name."""

    unseen: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    n_unseen: Counter[str] = field(default_factory=Counter)
    n_wordless: Counter[str] = field(default_factory=Counter)
    n_filled: Counter[str] = field(default_factory=Counter)

    def add_unseen(self, name: str, values: list[str]) -> None:
        self.n_unseen[name] += len(values)
        counts = self.unseen[name]
        for value in values:
            if len(counts) < _MOST_COUNTED or value in counts:
                counts[value] += 1

    def report(self, remarks: Remarks) -> None:
        for name, n_rows in (+self.n_unseen).items():
            shown = ", ".join(
                f"{quoted(value) if value else 'empty'} ({counted(count, 'row')})"
                for value, count in self.unseen[name].most_common(_MOST_SHOWN)
            )
            more = " and more" * (len(self.unseen[name]) > _MOST_SHOWN)
            remarks.warnings.append(
                f"In {counted(n_rows, 'row')}, {quoted(name)} holds a value that the audit never saw, which "
                f"counts as no category: {shown}{more}."
            )
        remarks.warnings += [
            f"In {counted(n_rows, 'row')}, {quoted(name)} holds no word that the audit saw, and so tells nothing."
            for name, n_rows in (+self.n_wordless).items()
        ]
        if filled := +self.n_filled:
            where = ", ".join(f"{name} ({count:,})" for name, count in filled.most_common(_MOST_SHOWN))
            remarks.notes.append(
                f"Filled {counted(filled.total(), 'missing value')} with the audit's medians, in {where}"
                f"{' and more' * (len(filled) > _MOST_SHOWN)}."
            )


def encode(
    column: Column, coder: Coder, missing: set[str | float], place: Place, novelties: Novelties
) -> Matrix | Categories:
    if isinstance(coder, NumberCoder):
        values = _numbers(column, coder, missing, place)
    elif isinstance(coder, DateCoder):
        values = days_in(column, column.gaps(missing), coder.day_first, place)
    elif isinstance(coder, VectorCoder):
        values = column.vectors  # type: ignore[assignment]
        if values is None or values.shape[1] != len(coder.fills):
            rows = split_vectors(column, column.gaps(missing), place) if values is None else list(values)
            values = stack_vectors(rows, column.name, place, len(coder.fills))
    elif isinstance(coder, WordCoder):
        weights = tf_idf(count_words(column, column.gaps(missing), coder.places), coder)
        novelties.n_wordless[column.name] += int((np.diff(weights.indptr) == 0).sum())
        return weights
    else:
        column = replace(column, is_literal=coder.is_literal)
        gaps = column.gaps(missing)
        categories = categories_in(column, gaps, coder)
        unseen = np.flatnonzero(categories.codes < 0)
        novelties.add_unseen(column.name, ["" if gaps[row] else column.texts[row] for row in unseen])
        return categories
    refuse_infinite(column, values, place)
    novelties.n_filled[quoted(column.name)] += int(np.isnan(values).sum())
    return filled(values, coder)


def _numbers(column: Column, coder: NumberCoder, missing: set[str | float], place: Place) -> Floats:
    values, words = numbers_in(column, column.gaps(missing), coder.decimal, coder.unit)
    for row in np.flatnonzero(words).tolist():
        # pandas keeps truth values as numbers, but as words beside a gap or in a file.
        if (text := tidy(str(column.cells[row])).lower()) not in ("true", "false"):
            mark = f" with a decimal {'comma' if coder.decimal == ',' else 'point'}"
            has_mark = any(map(str.isdigit, text)) and ("," in text or "." in text)
            raise GraphPoisonError(
                f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a plain number"
                f"{mark * has_mark}. Correct it, or leave it empty."
                + hint("decimal", " Or set {}=comma or point.")
                * has_mark
            )
        values[row] = text == "true"
    return values


def refuse_infinite(column: Column, values: Floats, place: Place) -> None:
    if np.isinf(values).any():
        row = int(np.isinf(values).reshape(len(values), -1).any(axis=1).argmax())
        advice = hint("missing", ", or treat it as a gap with {}=[inf,-inf]") * (values.ndim == 1)
        raise GraphPoisonError(f"{place(row)}: {quoted(column.name)} is infinite. Correct it{advice}.")


def filled(values: Floats, coder: NumberCoder | DateCoder | VectorCoder) -> Floats:
    """The values, changed in place."""
    np.copyto(values, coder.fills if isinstance(coder, VectorCoder) else coder.fill, where=np.isnan(values))
    return values


def category_keys(column: Column) -> list[str]:
    """For each different cell."""
    return [category_key(spell(cell), column.is_literal) for cell in column.distinct[0]]


def categories_in(column: Column, gaps: Bools, coder: CategoryCoder) -> Categories:
    codes = np.array([coder.places.get(key, -1) for key in category_keys(column)])[column.distinct[1]]
    n_known = len(coder.categories)
    return Categories(
        np.where(gaps, n_known if coder.has_gap_slot else -1, codes), n_known + coder.has_gap_slot
    )


def n_features(coder: Coder | None) -> int:
    if isinstance(coder, CategoryCoder):
        return len(coder.categories) + coder.has_gap_slot
    if isinstance(coder, WordCoder):
        return len(coder.words)
    return len(coder.fills) if isinstance(coder, VectorCoder) else 1


def join(parts: list[Matrix | Categories], n_rows: int) -> Matrix:
    """Side by side. Words make the whole sparse."""
    if any(map(sparse.issparse, parts)):
        blocks = [part if sparse.issparse(part) else join([part], n_rows) for part in parts]
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    widths = [int(np.prod(part.shape[1:])) for part in parts]
    fix = hint("drop", "Use {}=[...].") or "Leave out columns."
    require_memory(8 * n_rows * sum(widths), f"A table of {n_rows:,} x {sum(widths):,} features", fix)
    features, start = np.zeros((n_rows, sum(widths))), 0
    for part, width in zip(parts, widths, strict=True):
        if isinstance(part, Categories):
            rows = np.flatnonzero(part.codes >= 0)
            features[rows, start + part.codes[rows]] = 1
        else:
            features[:, start : start + width] = part.reshape(n_rows, width)
        start += width
    return features
