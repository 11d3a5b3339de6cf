"""Columns to a feature matrix: numbers and dates with their gaps filled, and text as 0/1 columns."""

from dataclasses import dataclass

import numpy as np

from graphpoison.arrays import Bools, Floats, Ints
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.matrices import fill_gaps
from graphpoison.data.io.tables.dates import read_dates
from graphpoison.data.io.tables.numerals import NumberReader, Numbers
from graphpoison.data.io.tables.table import Column, Table, names
from graphpoison.data.remarks import Remarks, counted, listed, quoted
from graphpoison.data.spelling import identities, loose_identity, spell, tidy
from graphpoison.errors import GraphPoisonError
from graphpoison.resources import require_memory

_FEW_VALUES = 20
_MOST_CATEGORIES = 200


@dataclass(frozen=True)
class _Categories:
    codes: Ints
    count: int


class FeatureEncoder:
    def __init__(self, table: Table, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = table
        self.numbers = numbers
        self.remarks = remarks
        self.missing = identities(options.missing)
        self.categorical = [table.find(name, "categorical") for name in options.categorical]
        self._uninformative: list[Column] = []
        self._has_value = np.zeros(table.n_rows, dtype=bool)

    def encode(self, columns: list[Column]) -> tuple[Floats, Bools]:
        """The features, and which of them encode text."""
        parts = [part for column in columns if (part := self._read(column)) is not None]
        if self._uninformative:
            self.remarks.notes.append(f"Left out as empty or all one word: {names(self._uninformative)}.")
        if not parts:
            left_out = f": {names(columns)} cannot tell rows apart" if columns else ""
            raise GraphPoisonError(
                f"{self.table.source} has no feature column{left_out}. Add columns that describe the rows, "
                "or check dataset.delimiter=..."
            )
        if not self._has_value.all():
            self.remarks.warnings.append(
                f"Every feature is missing in {counted(int((~self._has_value).sum()), 'row')}, first at "
                f"{self.table.place(int(self._has_value.argmin()))}. Remove such rows if they are not data."
            )
        return _join(parts, self.table.n_rows)

    def _read(self, column: Column) -> Floats | _Categories | None:
        gaps = column.gaps(self.missing)
        if gaps.all():
            self._uninformative.append(column)
            return None
        if column.is_categorical or column in self.categorical:
            return self._categories(column, gaps)
        if column.plain_numbers is None and (days := read_dates(column, gaps, self.table.place)) is not None:
            self.remarks.notes.append(f"Read {quoted(column.name)} as dates, counted in days.")
            return self._complete(column, days)
        numbers = self.numbers.read(column, self.missing)
        if not numbers.words.any():
            return self._complete(column, numbers.values)
        self._check_is_text(column, numbers)
        return self._categories(column, gaps)

    def _complete(self, column: Column, values: Floats) -> Floats:
        if np.isinf(values).any():
            raise GraphPoisonError(
                f"{self.table.place(int(np.isinf(values).argmax()))}: {quoted(column.name)} is infinite. "
                "Correct it, or treat it as a gap with dataset.missing=[inf,-inf]."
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
                "number like the rest. Correct it, list it in dataset.missing=[...], or list the column in "
                "dataset.categorical=[...] or dataset.drop=[...]."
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
        if too_varied and column not in self.categorical:
            self.remarks.warnings.append(
                f"Left out {quoted(column.name)}: its {count:,} different texts look like names or free "
                "text. To encode it, list it in dataset.categorical=[...]."
            )
            return None
        self._has_value |= ~gaps
        for_gaps = f", and one for {counted(int(gaps.sum()), 'missing value')}" if gaps.any() else ""
        self.remarks.notes.append(
            f"Encoded {quoted(column.name)} as {count} columns of 0 and 1: "
            f"{listed((spellings[key] for key in positions), 5)}{for_gaps}."
        )
        codes = np.array([positions.get(key, 0) for key in keys])[rows]
        return _Categories(np.where(gaps, count - 1, codes), count)


def _join(parts: list[Floats | _Categories], n_rows: int) -> tuple[Floats, Bools]:
    width = sum(part.count if isinstance(part, _Categories) else 1 for part in parts)
    require_memory(
        8 * n_rows * width, f"A table of {n_rows:,} x {width:,} features", "Use dataset.drop=[...]."
    )
    features, indicators = np.zeros((n_rows, width)), np.zeros(width, dtype=bool)
    start = 0
    for part in parts:
        if isinstance(part, _Categories):
            features[np.arange(n_rows), start + part.codes] = 1
            indicators[start : start + part.count] = True
            start += part.count
        else:
            features[:, start] = part
            start += 1
    return features, indicators
