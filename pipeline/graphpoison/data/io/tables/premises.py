"""How many changed labelled rows it takes to make a table's column read otherwise.

Each column gets a premise that one row overturns, unless a rule here shows that its reading is firmer. The rows are
taken to be well formed: a changed row has a number where the others do, written as theirs are.
"""

from collections.abc import Iterator, Mapping, Set

import numpy as np

from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import CategoryCoder, Coder, DateCoder, NumberCoder, VectorCoder, WordCoder
from graphpoison.data.io.tables.coding import MOST_CATEGORIES, categories_in
from graphpoison.data.io.tables.roles import is_named_like_id
from graphpoison.data.io.tables.table import ID_NAMES, LABEL_NAMES, Column, Table
from graphpoison.data.premises import Premise, row_premise
from graphpoison.data.remarks import quoted
from graphpoison.data.spelling import identities


def column_premises(
    table: Table,
    options: ReadOptions,
    roles: Mapping[Column, str],
    coders: Mapping[Column, Coder],
    with_gaps: Set[Column],
) -> Iterator[Premise]:
    """`coders` are those of the features, `roles` those of the other columns, and `with_gaps` have empty cells."""

    def named_in(*names: str | int | None) -> list[Column]:
        return [table.find(name, "") for name in names if name is not None and table.has(name)]

    # What the user has named is not inferred.
    settled = named_in(options.target, options.id_column, options.annotator, *options.drop)
    declared = named_in(*options.categorical, *options.text)
    for column in table.columns:
        if column in settled:
            continue
        if column not in coders:
            yield from _role_premises(table, column, roles.get(column))
            continue
        if column not in declared:
            yield from _feature_premises(table, column)
        coder = coders[column]
        if isinstance(coder, CategoryCoder):
            yield from _category_premises(column, coder, options, column in declared)
        else:
            yield from _value_premises(column, coder, column in with_gaps)


def _role_premises(table: Table, column: Column, role: str | None) -> Iterator[Premise]:
    """Of a column that is no feature. Only a role that follows from the name alone is firm."""
    name = quoted(column.name)
    if role == "label":
        named_as_labels = [other for other in table.columns if other.key in LABEL_NAMES]
        if named_as_labels != [column]:
            yield row_premise(f"{name} stays the label column", f"Name it in {option('target')}=...")
    elif role == "id":
        if column.key not in ID_NAMES:
            fix = f"Name it in {option('id_column')}=..., or list it in {option('drop')}=[...]."
            yield row_premise(f"{name} stays an id and no feature", fix)
    else:
        yield row_premise(f"{name} stays left out", f"List it in {option('drop')}=[...].")


def _feature_premises(table: Table, column: Column) -> Iterator[Premise]:
    """A feature that is named or placed like an id becomes one, once its repeats and fractions are gone."""
    is_placed_like_id = column is table.columns[0] and not column.is_named
    if column.vectors is not None or not (is_named_like_id(column) or is_placed_like_id):
        return
    n_repeats = table.n_rows - len(column.values)
    n_fractions = 0 if column.plain_numbers is None else int(np.sum(column.plain_numbers % 1 > 0))
    yield row_premise(
        f"{quoted(column.name)} stays a feature and no id",
        f"Give it a name unlike an id's, or list it in {option('drop')}=[...].",
        max(1, n_repeats, n_fractions),
    )


def _category_premises(
    column: Column, coder: CategoryCoder, options: ReadOptions, is_declared: bool
) -> Iterator[Premise]:
    """A column of categories is left out once it has a single one or, unless it is declared, too many."""
    name = quoted(column.name)
    codes = categories_in(column, column.gaps(identities(options.missing)), coder).codes
    n_unusual = len(codes) - int(np.bincount(codes).max())
    yield row_premise(f"{name} keeps a second category", f"List it in {option('drop')}=[...].", n_unusual)
    if is_declared:
        return
    n_spare = min(MOST_CATEGORIES, len(codes) // 2) - coder.n_features
    # With gaps it may come to pass for a record of the labelling.
    if coder.has_gap_slot:
        n_spare = 0
    fix = f"List it in {option('categorical')}=[...]."
    yield row_premise(f"{name} stays a column of categories", fix, max(n_spare, 0) + 1)


def _value_premises(column: Column, coder: Coder, has_gaps: bool) -> Iterator[Premise]:
    """Of what a coder has learnt from all the rows, and then applies to the unlabelled ones."""
    name = quoted(column.name)
    if has_gaps:
        yield row_premise(f"the gaps in {name} keep their filling", "Fill the gaps yourself.")
    match coder:
        case NumberCoder() | VectorCoder() | DateCoder(day_first=None):
            return
        case DateCoder():
            yield row_premise(f"{name} keeps its order of day and month", "Write dates as 2024-01-31.")
        case WordCoder():
            yield row_premise(f"the words in {name} keep their weights", "Embed the texts yourself.")
        case _:
            yield row_premise(f"{name} keeps its encoding", "Give it as numbers.")
