"""From a column and its coder to features.

A row's features depend on its own cells and the coders alone, so a new row gets those that it would have had
in the audit. Categories become columns of 0 and 1, and free text becomes tf-idf.
"""

import re
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.encoding import CategoryCoder, Coder, DateCoder, NumberCoder, VectorCoder, WordCoder
from graphpoison.data.io.tables.cell_values import days_in, numbers_in, split_vectors, stack_vectors
from graphpoison.data.io.tables.table import SAMPLE_CELLS, Column
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Place, Remarks, counted, first_few, hint, quoted
from graphpoison.data.spelling import category_key, fold, spell, tidy

MOST_CATEGORIES = 200  # each becomes a column; more are likelier to be names or ids
_MOST_COUNTED = 1000  # unseen values of a column; a column of names would bring one with each row

# Chinese and Japanese put no spaces between words, so each of their characters counts as one.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(f"[{_UNSPACED}]|[^\\W{_UNSPACED}]+")  # a single character counts too
# A phrase has several runs of letters and a break between them, and a code does not.
_LETTERS = re.compile(f"[{_UNSPACED}]|[^\\W\\d{_UNSPACED}]{{2,}}")
_BREAK = re.compile(f"[\\s{_UNSPACED}]")


@dataclass(frozen=True)
class Categories:
    """A block of columns of 0 and 1, held as each row's column until `join` writes it out."""

    codes: Ints  # -1 for none
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.count


class Novelties:
    """What new rows held that the coders have no feature for, by the column's name."""

    def __init__(self) -> None:
        self.unseen: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.n_unseen: Counter[str] = Counter()
        self.n_wordless: Counter[str] = Counter()
        self.n_filled: Counter[str] = Counter()

    def add_unseen(self, name: str, values: list[str]) -> None:
        self.n_unseen[name] += len(values)
        counts = self.unseen[name]
        for value in values:
            if len(counts) < _MOST_COUNTED or value in counts:
                counts[value] += 1

    def report(self, remarks: Remarks) -> None:
        # A Counter's unary plus drops the names that count 0.
        for name, n_rows in (+self.n_unseen).items():
            values = [
                f"{quoted(value) if value else 'empty'} ({counted(count, 'row')})"
                for value, count in self.unseen[name].most_common()
            ]
            remarks.warn(
                f"In {counted(n_rows, 'row')}, {quoted(name)} holds a value that the audit never saw, which "
                f"counts as no category: {first_few(values)}."
            )
        for name, n_rows in (+self.n_wordless).items():
            remarks.warn(
                f"In {counted(n_rows, 'row')}, {quoted(name)} holds no word that the audit saw, and so tells nothing."
            )
        if n_filled := +self.n_filled:
            remarks.premises.append(
                row_premise("the gaps in these rows keep their filling", "Fill them yourself.")
            )
            columns = [f"{name} ({count:,})" for name, count in n_filled.most_common()]
            remarks.note(
                f"Filled {counted(n_filled.total(), 'missing value')} with the audit's medians, in "
                f"{first_few(columns)}."
            )


def encode(
    column: Column, coder: Coder, missing: set[str | float], place: Place, novelties: Novelties
) -> Matrix | Categories:
    """The features of a column of new rows. `missing` are the identities of further spellings of a gap."""
    if isinstance(coder, WordCoder):
        weights = tf_idf(count_words(column, column.gaps(missing), coder.places), coder)
        novelties.n_wordless[column.name] += int((np.diff(weights.indptr) == 0).sum())
        return weights
    if isinstance(coder, CategoryCoder):
        column = replace(column, is_literal=coder.is_literal)
        gaps = column.gaps(missing)
        categories = categories_in(column, gaps, coder)
        unseen = np.flatnonzero(categories.codes < 0)
        novelties.add_unseen(column.name, ["" if gaps[row] else column.texts[row] for row in unseen])
        return categories

    if isinstance(coder, NumberCoder):
        values = _numbers(column, coder, missing, place)
    elif isinstance(coder, DateCoder):
        values = days_in(column, column.gaps(missing), coder.day_first, place)
    else:
        values = _vectors(column, len(coder.fills), missing, place)
    refuse_infinite(column, values, place)
    novelties.n_filled[quoted(column.name)] += int(np.isnan(values).sum())
    return with_fills(values, coder)


def _numbers(column: Column, coder: NumberCoder, missing: set[str | float], place: Place) -> Floats:
    numbers = numbers_in(column, column.gaps(missing), coder.decimal, coder.unit)
    for row in np.flatnonzero(numbers.is_word).tolist():
        text = tidy(str(column.cells[row])).lower()
        if text in ("true", "false"):  # pandas keeps these as numbers, but as words beside a gap or in a file
            numbers.values[row] = text == "true"
            continue
        fault = f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a plain number"
        fix = "Correct it, or leave it empty."
        if any(map(str.isdigit, text)) and ("," in text or "." in text):
            fault += " with a decimal comma" if coder.decimal == "," else " with a decimal point"
            fix += hint("decimal", " Or set {}=comma or point.")
        raise GraphPoisonError(f"{fault}. {fix}")
    return numbers.values


def _vectors(column: Column, width: int, missing: set[str | float], place: Place) -> Floats:
    if column.vectors is None:
        return stack_vectors(split_vectors(column, column.gaps(missing), place), column.name, place, width)
    if column.vectors.shape[1] != width:
        return stack_vectors(list(column.vectors), column.name, place, width)  # to be refused there
    return column.vectors


def refuse_infinite(column: Column, values: Floats, place: Place) -> None:
    rows = np.nonzero(np.isinf(values))[0]
    if len(rows):
        fix = "Correct it"
        if values.ndim == 1:
            fix += hint("missing", ", or treat it as a gap with {}=[inf,-inf]")
        raise GraphPoisonError(f"{place(int(rows[0]))}: {quoted(column.name)} is infinite. {fix}.")


def with_fills(values: Floats, coder: NumberCoder | DateCoder | VectorCoder) -> Floats:
    """The values, with the coder's fills written over NaN in place."""
    fill = coder.fills if isinstance(coder, VectorCoder) else coder.fill
    np.copyto(values, fill, where=np.isnan(values))
    return values


def category_keys(column: Column) -> list[str]:
    """The `category_key` of each of the column's different `values`."""
    return [category_key(spell(value), column.is_literal) for value in column.values]


def categories_in(column: Column, gaps: Bools, coder: CategoryCoder) -> Categories:
    codes = np.array([coder.places.get(key, -1) for key in category_keys(column)])[column.codes]
    gap_code = len(coder.categories) if coder.has_gap_slot else -1
    return Categories(np.where(gaps, gap_code, codes), n_features(coder))


def is_prose(column: Column) -> bool:
    """Whether most cells differ, and hold several words."""
    if column.cells.dtype != object or column.plain_numbers is not None:
        return False
    sample = [str(value) for value in column.values[:SAMPLE_CELLS]]
    phrases = [text for text in sample if len(_LETTERS.findall(text)) > 1 and _BREAK.search(text.strip())]
    return 2 * len(column.values) > len(column.cells) and 2 * len(phrases) > len(sample)


def count_words(column: Column, gaps: Bools, places: dict[str, int], learn: bool = False) -> Sparse:
    """How often each row has each word of `places`. To `learn` is to add the other words to it."""
    found = array("i")
    starts = [0]
    for text, is_gap in zip(column.texts, gaps.tolist(), strict=True):
        words = [] if is_gap else _WORD.findall(fold(text))
        if learn:
            found.extend([places.setdefault(word, len(places)) for word in words])
        else:
            found.extend([places[word] for word in words if word in places])
        starts.append(len(found))
    counts = sparse.csr_array(
        (np.ones(len(found)), np.array(found, np.int32), np.array(starts, np.int32)),
        shape=(len(gaps), len(places)),
    )
    counts.sum_duplicates()
    return counts


def tf_idf(counts: Sparse, coder: WordCoder) -> Sparse:
    """One row of length 1 for each text that has a word."""
    weights = counts.data * coder.idf[counts.indices]
    rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    weights /= np.sqrt(np.bincount(rows, weights * weights))[rows]
    columns = coder.ranks[counts.indices].astype(counts.indices.dtype)
    return sparse.csr_array((weights, columns, counts.indptr), shape=counts.shape)


def n_features(coder: Coder | None) -> int:
    if isinstance(coder, CategoryCoder):
        return len(coder.categories) + int(coder.has_gap_slot)
    if isinstance(coder, WordCoder):
        return len(coder.words)
    if isinstance(coder, VectorCoder):
        return len(coder.fills)
    return 1


def join(parts: list[Matrix | Categories], n_rows: int) -> Matrix:
    """The features of several columns, side by side. Words make the whole sparse."""
    if any(map(sparse.issparse, parts)):
        blocks = [part if sparse.issparse(part) else join([part], n_rows) for part in parts]
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")
    widths = [int(np.prod(part.shape[1:])) for part in parts]
    fix = hint("drop", "Use {}=[...].") or "Leave out columns."
    require_memory(8 * n_rows * sum(widths), f"A table of {n_rows:,} x {sum(widths):,} features", fix)
    features = np.zeros((n_rows, sum(widths)))
    start = 0
    for part, width in zip(parts, widths, strict=True):
        if isinstance(part, Categories):
            rows = np.flatnonzero(part.codes >= 0)
            features[rows, start + part.codes[rows]] = 1
        else:
            features[:, start : start + width] = part.reshape(n_rows, width)
        start += width
    return features
