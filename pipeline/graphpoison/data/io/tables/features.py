"""Learn what each column holds, and so its coder: numbers, dates, vectors, categories or words."""

import re
from dataclasses import replace

import numpy as np

from graphpoison.core.arrays import Bools, Floats, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import (
    CategoryCoder,
    Coder,
    DateCoder,
    InputColumn,
    NumberCoder,
    TableLayout,
    VectorCoder,
    WordCoder,
)
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import column_medians, median
from graphpoison.data.io.tables import cell_values, coding
from graphpoison.data.io.tables.cell_values import NumberReader, Numbers
from graphpoison.data.io.tables.coding import FEW_VALUES, MOST_CATEGORIES, Categories
from graphpoison.data.io.tables.premises import column_premises
from graphpoison.data.io.tables.previews import previews_of
from graphpoison.data.io.tables.table import Column, Table, names, without
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Remarks, counted, hint, listed, quoted
from graphpoison.data.spelling import category_key, identities, spell, tidy

_MOST_NAMED = 30  # columns in one note
# Usual names for a column of free text.
_TEXT_NAMES = frozenset({"text", "message", "sentence", "review", "tweet", "body", "content", "abstract"})
# At the end of a name and as a word of its own, so that `crater` and `worker_age` are none.
_ANNOTATOR = re.compile(
    r"((?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(annotator|worker|rater|labell?er)[\W_]?(id|name)?)$"
)


class FeatureEncoder:
    """Learns the coders of one table, and applies them to it. It is used once."""

    def __init__(self, table: Table, numbers: NumberReader, options: ReadOptions, remarks: Remarks) -> None:
        self.table = table
        self.numbers = numbers
        self.options = options
        self.remarks = remarks
        self.missing = identities(options.missing)
        self.categorical = [table.find(name, "categorical") for name in options.categorical]
        self.text = [table.find(name, "text") for name in options.text]
        self.declared = self.categorical + self.text
        self._names_or_text: list[Column] = []  # left out, as nearly every cell differs
        self._uninformative: list[Column] = []  # left out, as all cells are alike
        self._with_gaps: set[Column] = set()
        self._numbers_read: dict[Column, Floats] = {}  # with NaN for a gap
        self._has_value = np.zeros(table.n_rows, dtype=bool)  # the rows that some feature describes
        self.coders: dict[Column, Coder] = {}  # in the order of their features

    def describe(self, contents: Contents, columns: list[Column], roles: dict[Column, str]) -> Contents:
        """The contents with these columns as their features. `roles` are those of the other columns."""
        encoded = [self._read(column) for column in columns]
        if self._has_value.mean() < 0.5:  # little else describes the rows, so their words must
            prose = list(filter(coding.is_prose, self._names_or_text))
            self._names_or_text = without(self._names_or_text, *prose)
            encoded += map(self._words, prose)
        parts = [part for part in encoded if part is not None]
        if not parts:
            reason = f": {names(columns)} cannot tell rows apart" if columns else ""
            raise GraphPoisonError(
                f"{self.table.source} has no feature column{reason}. Add columns that describe the rows."
                + hint("text", " To use the words in a column, list it in {}=[...].")
                + hint("delimiter", " If the cells were not split, set {}=...")
            )
        self._tell_of_doubts(has_annotators=contents.annotators is not None)
        self.remarks.premises += column_premises(
            self.table, self.options, roles, self.coders, self._with_gaps
        )

        # A column that gives a block of features is not standardised: see `learn_scaling`.
        are_blocks = [len(part.shape) == 2 for part in parts]
        indicators = np.repeat(are_blocks, [coder.n_features for coder in self.coders.values()])
        texts = [column for column, coder in self.coders.items() if isinstance(coder, WordCoder)]
        texts += filter(coding.is_prose, self._names_or_text)
        return replace(
            contents,
            features=coding.join(parts, self.table.n_rows),
            layout=self._layout(roles),
            previews=previews_of(texts, list(self.coders), self._numbers_read),
            indicator_columns=indicators if indicators.any() else None,
            shared_unit=all(are_blocks) and not any(isinstance(part, Categories) for part in parts),
        )

    def _tell_of_doubts(self, has_annotators: bool) -> None:
        for column in self._names_or_text:
            self.remarks.warn(
                f"Left out {quoted(column.name)}: its {len(column.values):,} different texts look like names "
                "or free text."
                + hint("text", " To use its words, list it in {}=[...].")
                + hint("categorical", " To use it as a category, list it in {}=[...].")
            )
        categories = [
            f"{quoted(column.name)} ({coder.n_features})"
            for column, coder in self.coders.items()
            if isinstance(coder, CategoryCoder)
        ]
        if categories:
            shown = listed(categories, _MOST_NAMED, str)
            self.remarks.note(f"Encoded as one column of 0 and 1 for each category or gap: {shown}.")
        if self._uninformative:
            self.remarks.note(f"Left out as empty or all one word: {names(self._uninformative)}.")
        empty = np.flatnonzero(~self._has_value)
        if len(empty):
            self.remarks.warn(
                f"Every feature is missing in {counted(len(empty), 'row')}, first at "
                f"{self.table.place(int(empty[0]))}. Remove such rows if they are not data."
            )
        for column in self.coders:
            if not has_annotators and _ANNOTATOR.search(column.name):
                fix = hint("annotator", "name it in {}=...") or "leave it out."
                self.remarks.warn(
                    f"{quoted(column.name)} is used as a feature. If it says who gave each label, it hides their "
                    f"mistakes: {fix}"
                )

    def _layout(self, roles: dict[Column, str]) -> TableLayout:
        table = self.table
        columns = {}
        for column in table.columns:
            columns[column] = InputColumn(column.name, roles.get(column, "unused"), column.is_named)
        start = 0
        for column, coder in self.coders.items():
            columns[column] = InputColumn(column.name, "feature", column.is_named, coder, start)
            start += coder.n_features
        ids = next((column for column, role in roles.items() if role == "id"), table.index)
        return TableLayout(tuple(columns.values()), ids.name if ids else None, table.margins)

    def _read(self, column: Column) -> Matrix | Categories | None:
        """The column's features, by the first rule that applies to it. None if it is left out."""
        if column.vectors is not None:
            return self._vectors(column, column.vectors)
        gaps = column.gaps(self.missing)
        if gaps.all():
            self._uninformative.append(column)
            return None
        if column in self.text:
            return self._words(column)
        if column.is_categorical or column in self.categorical:
            return self._categories(column, gaps)
        if column.key in _TEXT_NAMES and coding.is_prose(column):
            return self._words(column)
        if column.plain_numbers is None and cell_values.are_dates(column, gaps):
            day_first = cell_values.is_day_first(column)
            days = cell_values.days_in(column, gaps, day_first, self.table.place)
            self.remarks.note(f"Read {quoted(column.name)} as dates, counted in days.")
            return self._numbers(column, days, DateCoder(median(days), day_first))
        numbers = self.numbers.read(column, self.missing)
        if not numbers.is_word.any():
            coding.refuse_infinite(column.name, numbers.values, self.table.place)
            self._numbers_read[column] = numbers.values
            coder = NumberCoder(median(numbers.values), numbers.decimal, numbers.unit)
            return self._numbers(column, numbers.values, coder)
        if 2 * numbers.is_word.sum() > (~gaps).sum():  # mostly text, which may be packed vectors
            vectors = cell_values.unpack_vectors(column, gaps, self.table.place)
            if vectors is not None:
                return self._vectors(column, vectors)
        self._check_is_text(column, numbers)
        return self._categories(column, gaps)

    def _words(self, column: Column) -> Matrix | None:
        places: dict[str, int] = {}
        counts = coding.count_words(column, column.gaps(self.missing), places, learn=True)
        if not places:
            self._uninformative.append(column)
            return None
        # scikit-learn's smoothed idf: as if one more text held every word.
        idf = np.log((counts.shape[0] + 1) / (np.bincount(counts.indices) + 1.0)) + 1
        coder = WordCoder(tuple(places), idf)
        self.coders[column] = coder
        weights = coding.tf_idf(counts, coder)
        self._has_value |= np.diff(weights.indptr) > 0
        self.remarks.note(
            f"Encoded {quoted(column.name)} as the tf-idf weights of its {counted(weights.shape[1], 'word')}."
        )
        return weights

    def _vectors(self, column: Column, vectors: Floats) -> Floats | None:
        coding.refuse_infinite(column.name, vectors, self.table.place)
        gaps = np.isnan(vectors)
        if gaps.all():
            self._uninformative.append(column)
            return None
        self._has_value |= ~gaps.all(axis=1)
        self.remarks.note(f"Read {quoted(column.name)} as {counted(vectors.shape[1], 'feature')}.")
        if gaps.any():
            self._with_gaps.add(column)
            self.remarks.note(
                f"Filled the gaps in {counted(int(gaps.any(axis=1).sum()), 'row')} of {quoted(column.name)} "
                "with the median of each entry."
            )
        coder = VectorCoder(column_medians(vectors))
        self.coders[column] = coder
        np.copyto(vectors, coder.fills, where=gaps)
        return vectors

    def _numbers(self, column: Column, values: Floats, coder: NumberCoder | DateCoder) -> Floats:
        self.coders[column] = coder
        gaps = np.isnan(values)
        self._has_value |= ~gaps
        if gaps.any():
            self._with_gaps.add(column)
            self.remarks.note(
                f"Filled {counted(int(gaps.sum()), 'missing value')} in {quoted(column.name)} with its "
                f"median, {coder.fill:g}."
            )
        return np.where(gaps, coder.fill, values)

    def _check_is_text(self, column: Column, numbers: Numbers) -> None:
        """Refuse numbers with a few strays among them, which as categories would lose their order."""
        is_number = ~np.isnan(numbers.values)
        n_numbers = int(is_number.sum())
        words = column.cells[numbers.is_word].tolist()
        # Codes such as 12, 13A and 14B have many different words, and not just a few slips.
        are_codes = len(set(words)) > FEW_VALUES and 10 * len(words) > n_numbers
        # Nor is it a slip in a few values that recur, such as 0, 1, 2 and 3+, or 1Floor and Split.
        are_few = len(column.values) <= min(FEW_VALUES, len(column.cells) / 2) and len(words) > 1
        if n_numbers >= len(words) and not are_codes and not are_few:
            raise GraphPoisonError(
                f"{self.table.place(int(numbers.is_word.argmax()))}: {quoted(words[0])} in {quoted(column.name)} "
                "is not a number like the rest. Correct it"
                + hint("missing", ", list it in {}=[...]")
                + hint("categorical", ", list the column in {}=[...]")
                + f", or leave the column out{hint('drop', ' with {}=[...]')}."
            )
        if n_numbers:
            claim = f"{quoted(column.name)} stays no column of numbers"
            self.remarks.premises.append(row_premise(claim, f"List it in {option('categorical')}=[...]."))
        mostly_plain = n_numbers >= len(words) and not numbers.unit
        if numbers.has_mixed_units or mostly_plain or len(np.unique(numbers.values[is_number])) > 2:
            self.remarks.warn(
                f"{quoted(column.name)} mixes numbers with words or units, such as {quoted(words[0])}, and was "
                "read as text."
            )

    def _categories(self, column: Column, gaps: Bools) -> Categories | None:
        keys = coding.category_keys(column)
        spellings: dict[str, str] = {}  # each category's first
        for code in np.unique(column.codes[~gaps]):
            spellings.setdefault(keys[code], tidy(spell(column.values[code])))
        in_order = sorted(spellings)
        if column.is_literal:  # in the order that they would have in a CSV file
            in_order.sort(key=lambda key: category_key(key, is_literal=False))
        coder = CategoryCoder(tuple(in_order), bool(gaps.any()), column.is_literal)

        count = coder.n_features
        if count == 1:
            self._uninformative.append(column)
            return None
        n_rows = self.table.n_rows
        too_varied = count == n_rows or count > min(MOST_CATEGORIES, max(FEW_VALUES, n_rows // 2))
        is_sole_text = len(self.table.columns) <= 2 and not column.is_categorical and coding.is_prose(column)
        if (too_varied or is_sole_text) and column not in self.categorical:
            self._names_or_text.append(column)
            return None

        self._has_value |= ~gaps
        self.coders[column] = coder
        return coding.categories_in(column, gaps, coder)
