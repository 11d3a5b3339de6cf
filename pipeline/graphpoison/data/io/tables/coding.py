"""From a column and its coder to features.

The audit's rows and new ones go through the same functions, so a new row gets the features that it would have had in
the audit. Categories become columns of 0 and 1, and free text becomes tf-idf.
"""

import re
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import (
    CategoryCoder,
    DateCoder,
    InputColumn,
    NumberCoder,
    VectorCoder,
    WordCoder,
)
from graphpoison.data.io.tables import cell_values
from graphpoison.data.io.tables.cell_values import NumberReader, split_vectors, stack_vectors
from graphpoison.data.io.tables.table import SAMPLE_CELLS, Column, Table
from graphpoison.data.remarks import Place, Remarks, counted, hint, listed, quoted
from graphpoison.data.spelling import category_key, fold, identities, spell

MOST_CATEGORIES = 200  # each becomes a column; more are likelier to be names or ids
FEW_VALUES = 20  # so few distinct words can be categories, however short the table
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

    def __getitem__(self, rows: slice) -> "Categories":
        return Categories(self.codes[rows], self.count)


class KnownCoders:
    """Applies the audit's coders to new rows, and counts the cells that they have no feature for.

    Numbers and dates are read as an audit reads them. Where these cells leave the decimal mark or the order of day
    and month open, the audit's holds.
    """

    def __init__(self, options: ReadOptions, remarks: Remarks, is_in_memory: bool) -> None:
        self.is_in_memory = is_in_memory
        self.decimal = options.decimal
        self.missing = identities(options.missing)
        self.remarks = remarks
        self._unseen: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._n_unseen: Counter[str] = Counter()
        self._n_wordless: Counter[str] = Counter()
        self._shown: dict[int, Any] = {}  # by feature: its coder with what earlier parts of the file showed

    def encode(self, table: Table, matched: list[tuple[int, InputColumn]]) -> tuple[list[Any], Bools]:
        """The parts to `join`, with NaN for gaps, and the rows that are all gaps."""
        numeric = [table.columns[at] for at, known in matched if isinstance(known.coder, NumberCoder)]
        numbers = NumberReader(replace(table, columns=numeric), self.decimal, self.remarks)
        parts: list[Any] = []
        gaps = []
        for position, known in matched:
            column = table.columns[position]
            coder = known.coder
            if column.vectors is not None and not isinstance(coder, VectorCoder):
                raise GraphPoisonError(f"{quoted(known.name)} holds lists. Give one value a row.")
            if isinstance(coder, NumberCoder) and column.cells.dtype != object and not self.missing:
                gaps.append(column.cells != column.cells)  # the common case, which must be quick
                parts.append(column.cells)
            else:
                is_literal = isinstance(coder, CategoryCoder) and coder.is_literal
                column = Column(known.name, column.cells, vectors=column.vectors, is_literal=is_literal)
                gaps.append(column.gaps(self.missing))
                if isinstance(coder, CategoryCoder) and self.is_in_memory and gaps[-1].any():
                    column = self._with_none_restored(column, gaps[-1], coder)
                    gaps[-1] = column.gaps(self.missing)
                parts.append(self._part(column, gaps[-1], known, numbers, table.place))
            if isinstance(coder, NumberCoder | VectorCoder):
                refuse_infinite(known.name, parts[-1], table.place)
        return parts, np.all(gaps, axis=0)

    def _with_none_restored(self, column: Column, gaps: Bools, coder: CategoryCoder) -> Column:
        """pandas.read_csv, and so MLflow's server, makes a gap of the category `None`."""
        if category_key("None", coder.is_literal) not in coder.places:
            return column
        reading = "stay gaps, as the audit had both" if coder.has_gap_slot else "were read as that category"
        self.remarks.warn(
            f"pandas.read_csv makes a gap of the category 'None', unless keep_default_na=False. The gaps in "
            f"{quoted(column.name)} {reading}."
        )
        if coder.has_gap_slot:
            return column
        return replace(column, cells=np.where(gaps, "None", column.cells.astype(object)))

    def _part(
        self, column: Column, gaps: Bools, known: InputColumn, numbers: NumberReader, place: Place
    ) -> Any:
        coder: Any = self._shown.get(known.first_feature, known.coder)
        if isinstance(coder, WordCoder):
            weights = tf_idf(count_words(column, gaps, coder.places), coder)
            self._n_wordless[column.name] += int((np.diff(weights.indptr) == 0).sum())
            return weights
        if isinstance(coder, CategoryCoder):
            categories = categories_in(column, gaps, coder)
            counts = self._unseen[column.name]
            for row in np.flatnonzero(categories.codes < 0).tolist():
                self._n_unseen[column.name] += 1
                value = "empty" if gaps[row] else quoted(column.texts[row])
                if len(counts) < _MOST_COUNTED or value in counts:
                    counts[value] += 1
            return categories
        if isinstance(coder, DateCoder):
            day_first = cell_values.is_day_first(column, coder.day_first)
            if coder.day_first not in (None, day_first):
                self.remarks.warn(
                    f"The dates in {quoted(column.name)} are not in the audit's order of day and month."
                )
            self._shown[known.first_feature] = replace(coder, day_first=day_first)
            return cell_values.days_in(column, gaps, day_first, place)
        if isinstance(coder, VectorCoder):
            if column.vectors is not None and column.vectors.shape[1] == len(coder.fills):
                return column.vectors
            rows = split_vectors(column, gaps, place) if column.vectors is None else list(column.vectors)
            return stack_vectors(rows, column.name, place, len(coder.fills))
        found = numbers.read(column, self.missing, coder)
        self._shown[known.first_feature] = replace(coder, decimal=found.decimal or coder.decimal)
        for row in np.flatnonzero(found.is_word).tolist():
            text = fold(str(column.cells[row]))
            if text not in ("true", "false"):  # pandas keeps these as numbers, but as words beside a gap
                raise GraphPoisonError(
                    f"{place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a plain number. "
                    "Correct it, or leave it empty."
                )
            found.values[row] = text == "true"
        return found.values

    def report(self) -> None:
        for name, n_rows in self._n_unseen.items():
            counts = self._unseen[name].most_common()
            values = (f"{value} ({counted(count, 'row')})" for value, count in counts)
            self.remarks.warn(
                f"In {counted(n_rows, 'row')}, {quoted(name)} holds a value that the audit never saw, which "
                f"counts as no category: {listed(values, 5, str)}."
            )
        for name, n_rows in (+self._n_wordless).items():  # the plus drops those that count 0
            self.remarks.warn(
                f"In {counted(n_rows, 'row')}, {quoted(name)} holds no word that the audit saw, and so tells nothing."
            )


def refuse_infinite(name: str, values: Floats, place: Place) -> None:
    rows = np.isinf(values).nonzero()[0]
    if len(rows):
        fix = "Correct it"
        if values.ndim == 1:
            fix += hint("missing", ", or treat it as a gap with {}=[inf,-inf]")
        raise GraphPoisonError(f"{place(int(rows[0]))}: {quoted(name)} is infinite. {fix}.")


def category_keys(column: Column) -> list[str]:
    """The `category_key` of each of the column's different `values`."""
    return [category_key(spell(value), column.is_literal) for value in column.values]


def categories_in(column: Column, gaps: Bools, coder: CategoryCoder) -> Categories:
    codes = np.array([coder.places.get(key, -1) for key in category_keys(column)])[column.codes]
    gap_code = len(coder.categories) if coder.has_gap_slot else -1
    return Categories(np.where(gaps, gap_code, codes), coder.n_features)


def is_prose(column: Column) -> bool:
    """Whether the cells hold several words, and mostly differ. Sentences may recur, as annotators share them."""
    if column.cells.dtype != object or column.plain_numbers is not None:
        return False
    sample = [str(value) for value in column.values[:SAMPLE_CELLS]]
    phrases = [text for text in sample if len(_LETTERS.findall(text)) > 1 and _BREAK.search(text.strip())]
    are_sentences = len(sample) > FEW_VALUES and 2 * sum(text.count(" ") > 3 for text in sample) > len(sample)
    mostly_differ = 2 * len(column.values) > len(column.cells)
    return (are_sentences or mostly_differ) and 2 * len(phrases) > len(sample)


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


def join(parts: list[Matrix | Categories], n_rows: int) -> Matrix:
    """The features of several columns, side by side. Words make the whole sparse."""
    if any(map(sparse.issparse, parts)):
        blocks = []
        for is_sparse, run in groupby(parts, sparse.issparse):
            neighbours = list(run)
            blocks += neighbours if is_sparse else [sparse.csr_array(join(neighbours, n_rows))]
        return sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
    widths = [prod(part.shape[1:]) for part in parts]
    if n_rows > 1:  # measuring the memory takes longer than reading one new row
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
