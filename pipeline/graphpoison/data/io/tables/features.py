"""Columns to a feature matrix: numbers, dates and vectors with their gaps filled; categories; words."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Floats, Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import fill_gaps
from graphpoison.data.io.tables.dates import read_dates
from graphpoison.data.io.tables.numerals import NumberReader, Numbers
from graphpoison.data.io.tables.table import Column, Table, names
from graphpoison.data.io.tables.vectors import unpack_vectors
from graphpoison.data.io.tables.vocabulary import TEXT_NAMES
from graphpoison.data.io.tables.words import is_prose, tf_idf
from graphpoison.data.remarks import Remarks, counted, hint, listed, quoted
from graphpoison.data.spelling import identities, loose_identity, name_key, spell, tidy

_FEW_VALUES = 20  # so few distinct words can be categories, however short the table
_MOST_CATEGORIES = 200  # each becomes a column; more are likelier to be names or ids


@dataclass(frozen=True)
class _Categories:
    codes: Ints
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.count


class FeatureEncoder:
    def __init__(self, table: Table, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = table
        self.numbers = numbers
        self.remarks = remarks
        self.missing = identities(options.missing)
        self.categorical = [table.find(name, "categorical") for name in options.categorical]
        self.text = [table.find(name, "text") for name in options.text]
        self._names_or_text: list[Column] = []
        self._uninformative: list[Column] = []
        self._has_value = np.zeros(table.n_rows, dtype=bool)

    def describe(self, contents: Contents, columns: list[Column]) -> Contents:
        """The contents with these columns as their features."""
        parts = [part for column in columns if (part := self._read(column)) is not None]
        if self._has_value.mean() < 0.5:  # little else describes the rows, so their words must
            prose = [column for column in self._names_or_text if is_prose(column)]
            self._names_or_text = [column for column in self._names_or_text if column not in prose]
            parts += [part for column in prose if (part := self._words(column)) is not None]
        self.remarks.warnings += [
            f"Left out {quoted(column.name)}: its {len(column.distinct[0]):,} different texts look like names "
            "or free text."
            + hint("text", " To use its words, list it in {}=[...].")
            + hint("categorical", " To use it as a category, list it in {}=[...].")
            for column in self._names_or_text
        ]
        if self._uninformative:
            self.remarks.notes.append(f"Left out as empty or all one word: {names(self._uninformative)}.")
        if not parts:
            left_out = f": {names(columns)} cannot tell rows apart" if columns else ""
            raise GraphPoisonError(
                f"{self.table.source} has no feature column{left_out}. Add columns that describe the rows."
                + hint("text", " To use the words in a column, list it in {}=[...].")
                + hint("delimiter", " If the cells were not split, set {}=...")
            )
        if not self._has_value.all():
            self.remarks.warnings.append(
                f"Every feature is missing in {counted(int((~self._has_value).sum()), 'row')}, first at "
                f"{self.table.place(int(self._has_value.argmin()))}. Remove such rows if they are not data."
            )
        features, indicators = _join(parts, self.table.n_rows)
        are_blocks = all(not isinstance(part, _Categories) and part.ndim == 2 for part in parts)
        return replace(
            contents,
            features=features,
            indicator_columns=indicators if indicators.any() else None,
            shared_unit=are_blocks,
        )

    def _read(self, column: Column) -> Matrix | _Categories | None:
        """A vector of numbers, a block of columns that share a unit, categories, or nothing of use."""
        if column.vectors is not None:
            return self._block(column, column.vectors)
        gaps = column.gaps(self.missing)
        if gaps.all():
            self._uninformative.append(column)
            return None
        if column in self.text:
            return self._words(column)
        if column.is_categorical or column in self.categorical:
            return self._categories(column, gaps)
        if name_key(column.name) in TEXT_NAMES and is_prose(column):
            return self._words(column)
        if column.plain_numbers is None and (days := read_dates(column, gaps, self.table.place)) is not None:
            self.remarks.notes.append(f"Read {quoted(column.name)} as dates, counted in days.")
            return self._complete(column, days)
        numbers = self.numbers.read(column, self.missing)
        if not numbers.words.any():
            return self._complete(column, numbers.values)
        if 2 * numbers.words.sum() > (~gaps).sum():
            vectors = unpack_vectors(column, gaps, self.table.place)
            if vectors is not None:
                return self._block(column, vectors)
        self._check_is_text(column, numbers)
        return self._categories(column, gaps)

    def _words(self, column: Column) -> Matrix | None:
        gaps = column.gaps(self.missing)
        weights = tf_idf(["" if gap else text for text, gap in zip(column.texts, gaps, strict=True)])
        if weights is None:
            self._uninformative.append(column)
            return None
        self._has_value |= np.diff(weights.indptr) > 0
        self.remarks.notes.append(
            f"Encoded {quoted(column.name)} as the tf-idf weights of its {counted(weights.shape[1], 'word')}."
        )
        return weights

    def _block(self, column: Column, vectors: Floats) -> Floats | None:
        if np.isinf(vectors).any():
            row = int(np.isinf(vectors).any(axis=1).argmax())
            raise GraphPoisonError(f"{self.table.place(row)}: {quoted(column.name)} is infinite. Correct it.")
        gaps = np.isnan(vectors)
        if gaps.all():
            self._uninformative.append(column)
            return None
        self._has_value |= ~gaps.all(axis=1)
        self.remarks.notes.append(f"Read {quoted(column.name)} as {counted(vectors.shape[1], 'feature')}.")
        if gaps.any():
            for entry in np.flatnonzero(gaps.any(axis=0)):
                fill_gaps(vectors[:, entry])
            self.remarks.notes.append(
                f"Filled the gaps in {counted(int(gaps.any(axis=1).sum()), 'row')} of {quoted(column.name)} "
                "with the median of each entry."
            )
        return vectors

    def _complete(self, column: Column, values: Floats) -> Floats:
        if np.isinf(values).any():
            raise GraphPoisonError(
                f"{self.table.place(int(np.isinf(values).argmax()))}: {quoted(column.name)} is infinite. "
                "Correct it" + hint("missing", ", or treat it as a gap with {}=[inf,-inf]") + "."
            )
        gaps = np.isnan(values)
        self._has_value |= ~gaps
        if gaps.any():
            median = fill_gaps(values)
            self.remarks.notes.append(
                f"Filled {counted(int(gaps.sum()), 'missing value')} in {quoted(column.name)} with its "
                f"median, {median:g}."
            )
        return values

    def _check_is_text(self, column: Column, numbers: Numbers) -> None:
        """Refuse numbers with a few strays among them, which as categories would lose their order."""
        is_number = ~np.isnan(numbers.values)
        n_words, n_numbers = int(numbers.words.sum()), int(is_number.sum())
        row = int(numbers.words.argmax())
        are_codes = len(set(column.cells[numbers.words].tolist())) > _FEW_VALUES and 10 * n_words > n_numbers
        if n_numbers >= n_words and not are_codes:
            raise GraphPoisonError(
                f"{self.table.place(row)}: {quoted(column.cells[row])} in {quoted(column.name)} is not a "
                "number like the rest. Correct it"
                + hint("missing", ", list it in {}=[...]")
                + hint("categorical", ", list the column in {}=[...]")
                + ", or leave the column out"
                + hint("drop", " with {}=[...]")
                + "."
            )
        if numbers.n_units > 1 or len(np.unique(numbers.values[is_number])) > 2:
            self.remarks.warnings.append(
                f"{quoted(column.name)} mixes numbers with words or units, such as "
                f"{quoted(column.cells[row])}, and was read as text."
            )

    def _categories(self, column: Column, gaps: Bools) -> _Categories | None:
        cells, rows = column.distinct
        keys = [str(loose_identity(spell(cell))) for cell in cells]
        spellings = {keys[cell]: tidy(spell(cells[cell])) for cell in np.unique(rows[~gaps])[::-1]}
        positions = {key: position for position, key in enumerate(sorted(spellings))}
        count = len(positions) + int(gaps.any())
        if count == 1:
            self._uninformative.append(column)
            return None
        too_varied = count > min(_MOST_CATEGORIES, max(_FEW_VALUES, len(rows) // 2)) or count == len(rows)
        is_alone = len(self.table.columns) <= 2 and not column.is_categorical and is_prose(column)
        if (too_varied or is_alone) and column not in self.categorical:
            self._names_or_text.append(column)
            return None
        self._has_value |= ~gaps
        for_gaps = f", and one for {counted(int(gaps.sum()), 'missing value')}" if gaps.any() else ""
        self.remarks.notes.append(
            f"Encoded {quoted(column.name)} as {count} columns of 0 and 1: "
            f"{listed((spellings[key] for key in positions), 5)}{for_gaps}."
        )
        codes = np.array([positions.get(key, 0) for key in keys])[rows]
        return _Categories(np.where(gaps, count - 1, codes), count)


def _join(parts: list[Matrix | _Categories], n_rows: int) -> tuple[Matrix, Bools]:
    """The features, and which of them are not plain numbers."""
    widths = [int(np.prod(part.shape[1:])) for part in parts]
    indicators = np.repeat([len(part.shape) == 2 for part in parts], widths)
    if any(map(sparse.issparse, parts)):
        blocks = [part if sparse.issparse(part) else _join([part], n_rows)[0] for part in parts]
        return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr"), indicators
    mend = hint("drop", "Use {}=[...].") or "Leave out columns."
    require_memory(8 * n_rows * sum(widths), f"A table of {n_rows:,} x {sum(widths):,} features", mend)
    features, start = np.zeros((n_rows, sum(widths))), 0
    for part, width in zip(parts, widths, strict=True):
        if isinstance(part, _Categories):
            features[np.arange(n_rows), start + part.codes] = 1
        else:
            features[:, start : start + width] = part.reshape(n_rows, width)
        start += width
    return features, indicators
