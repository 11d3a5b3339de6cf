"""From a table to labels, ids and features.

Most tables have one line for each row. A *long* table, as annotators' tools export it, has one line for each label,
and lines with the same id, or without ids the same features, are one row. Beside a graph, a table holds the
attributes of its nodes.
"""

from dataclasses import replace
from math import ceil, prod

import numpy as np

from graphpoison.core.arrays import Bools, Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions, take
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.tables import exports
from graphpoison.data.io.tables.cell_values import NumberReader
from graphpoison.data.io.tables.coding import is_prose
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.roles import chosen_columns, find_ids, find_target, is_named_like_id
from graphpoison.data.io.tables.table import (
    ID_NAMES,
    ITEM_NAMES,
    LABEL_NAMES,
    MOSTLY,
    WEAK_ID_NAMES,
    Column,
    Table,
    is_word,
    names,
    without,
)
from graphpoison.data.labels import NO_LABEL, LabelColumn, has_label
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import identities, identity, name_key, node_name, spell

_REPEATS = 0.05  # of the labelled lines; fewer may be different items that happen to look alike


def describe_rows(contents: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """The contents with their table turned into features and ids, and with `find_labels` into labels too."""
    table = contents.table
    assert table is not None
    target, annotator, dropped = chosen_columns(table, options, find_labels)
    ids = [] if options.id_column is None else [table.find(options.id_column, "id_column")]
    if target in dropped + ids:
        raise GraphPoisonError(
            f"The label column is also in {option('drop')} or {option('id_column')}. Remove it there."
        )
    if annotator is not None and contents.annotators is None:
        contents = replace(contents, annotators=annotator.cells)
    has_annotators = contents.annotators is not None
    columns = without(table.columns, *dropped, *ids, annotator)

    if find_labels and target is None:
        if len(columns) < 2:
            raise GraphPoisonError(
                f"{table.source} needs a label column and a feature column, but has only "
                f"{names(columns) or 'dropped ones'}."
                + hint("delimiter", " If its cells were not split, set {}=...")
            )
        target = find_target(table, columns, options, remarks)
    numbers = NumberReader(table, options.decimal, remarks)
    labels = None if target is None else label_column(target, numbers, options)
    columns = without(columns, target)

    # A column that the user declares as categories or text is a feature, whatever it looks like.
    encoder = FeatureEncoder(table, numbers, options, remarks)
    given = labels or contents.labels
    labeled = has_label(given, options) if given and given.values.shape == (table.n_rows,) else None
    records = _records_of_labelling(table, without(columns, *encoder.declared), labeled, remarks)
    columns = without(columns, *records)

    undeclared = without(columns, *encoder.declared)
    ids += find_ids(undeclared, remarks)
    if has_annotators and options.id_column is None:
        ids = _with_items_first(ids, table, without(undeclared, *ids))
    if id_columns := without(ids, table.index):
        remarks.note(f"Taken as row ids, not features: {names(id_columns)}.")
    id_column = ids[0] if ids else table.index

    roles = dict.fromkeys(ids, "id") | dict.fromkeys(dropped, "dropped") | dict.fromkeys(records, "unused")
    roles |= _label_roles(target, annotator)
    contents = replace(contents, table=None, labels=labels, ids=None)
    columns = without(columns, *ids)
    firsts = np.arange(table.n_rows)
    if id_column is not None:
        contents = replace(contents, ids=id_column.texts)
        if has_annotators:
            firsts = _first_rows(id_column)
        elif len(id_column.values) < table.n_rows:
            warning = f"Some ids in {quoted(id_column.name)} occur more than once."
            if options.annotator is None:
                warning += hint(
                    "annotator", " If they are several labels for one row, name who gave each with {}=..."
                )
            remarks.warn(warning)
    elif has_annotators and columns and labeled is not None and labeled.any():
        firsts = _first_equal_lines(columns, labeled, remarks)
    if (firsts != np.arange(table.n_rows)).any():
        return _describe_long(contents, table, id_column, firsts, roles, options, remarks)
    return encoder.describe(contents, columns, roles)


def _label_roles(target: Column | None, annotator: Column | None) -> dict[Column, str]:
    """The roles of these two columns, as `InputColumn.role` names them."""
    return {column: role for column, role in ((target, "label"), (annotator, "annotator")) if column}


def label_column(column: Column, numbers: NumberReader, options: ReadOptions) -> LabelColumn:
    """The labels in this column of the table that `numbers` reads."""
    table = numbers.table
    is_listed = column.key in {name_key(str(name)) for name in options.categorical}
    dropped = {name_key(str(name)) for name in options.drop}
    decisions = exports.decision_column([other for other in table.columns if other.key not in dropped])
    if decisions is None:
        column = exports.single_labels(column, table)
    else:
        column = exports.only_accepted(column, decisions, table, numbers.remarks)
    values = None
    if options.task != "classification":
        values = numbers.read(column, identities(options.no_label) | NO_LABEL).values
    are_classes = column.is_categorical or is_listed
    return LabelColumn(
        column.cells, table.place, column.name, are_classes, values, is_literal=column.is_literal
    )


def _records_of_labelling(
    table: Table, columns: list[Column], labeled: Bools | None, remarks: Remarks
) -> list[Column]:
    """Those of `columns` that tell how a row was labelled, and not what it is. No label's value decides this."""
    records = [*exports.tool_columns(table), *exports.answer_columns(table), exports.decision_column(columns)]
    if labeled is not None:
        records += exports.telling_columns(without(columns, *records), labeled, remarks)
    found = [column for column in columns if column in records]
    if found:
        remarks.note(f"Left out, as they only record the labelling: {names(found)}.")
    return found


def _first_equal_lines(columns: list[Column], labeled: Bools, remarks: Remarks) -> Ints:
    """For each labelled line, the first with the same cells, if more repeat than features would by chance."""
    lines = np.flatnonzero(labeled)
    firsts = np.arange(len(labeled))
    meanings = np.column_stack([_meanings(column)[lines] for column in columns])
    _, first_lines, items = np.unique(meanings, axis=0, return_index=True, return_inverse=True)
    n_lacking = ceil(_REPEATS * len(lines)) - (len(lines) - len(first_lines))
    claim = "the same labelled lines stay one row"
    remarks.premises.append(row_premise(claim, "Give each row an id.", max(1, n_lacking)))
    n_combinations = prod(len(set(values)) for values in meanings.T.tolist())
    has_rich_cells = any(column.vectors is not None or is_prose(column) for column in columns)
    if n_lacking <= 0 and (has_rich_cells or n_combinations > len(first_lines) / _REPEATS):
        firsts[lines] = lines[first_lines[items.ravel()]]
    return firsts


def _first_rows(ids: Column) -> Ints:
    """For each line, the first that has its id. A line without an id stands alone."""
    first: dict[str, int] = {}
    spelled = enumerate(map(node_name, ids.texts))
    return np.array([first.setdefault(name, row) if name else row for row, name in spelled], dtype=np.int64)


def has_repeats(ids: Column) -> bool:
    return bool((_first_rows(ids) != np.arange(len(ids.cells))).any())


def could_name_items(column: Column) -> bool:
    """Whether it is named as the ids of what annotators were shown might be."""
    is_named = is_named_like_id(column) or column.key in ITEM_NAMES
    return is_named and column.vectors is None and not is_prose(column)


def _with_items_first(ids: list[Column], table: Table, others: list[Column]) -> list[Column]:
    """A long table may number its lines too. Its best id is the one that recurs, as it names the items."""
    for column in (*ids, table.index):
        if column is not None and has_repeats(column):
            return [column, *without(ids, column)]
    # Or a column such as `item_id` whose values recur, each with the same cells in most other columns.
    candidates = list(filter(could_name_items, others))
    described = without(others, *candidates)
    for column in sorted(filter(has_repeats, candidates), key=lambda column: -len(column.values)):
        firsts = _first_rows(column)
        n_constant = sum((meanings == meanings[firsts]).all() for meanings in map(_meanings, described))
        if described and 2 * n_constant >= len(described):
            return [column, *ids]
    return ids


def _meanings(column: Column) -> Ints:
    """A number for each line. Cells that differ only in spelling share one, and so do all gaps."""
    numbers = column.plain_numbers if column.vectors is None else column.vectors
    if numbers is not None:
        return np.unique(np.nan_to_num(numbers, nan=np.inf), axis=0, return_inverse=True)[1].ravel()
    keys = np.array([str(identity(spell(value))) for value in column.values], dtype=object)
    return np.where(column.gaps(), -1, np.unique(keys, return_inverse=True)[1][column.codes])


def _describe_long(
    contents: Contents,
    table: Table,
    ids: Column | None,
    firsts: Ints,
    roles: dict[Column, str],
    options: ReadOptions,
    remarks: Remarks,
) -> Contents:
    """The features are learnt from each row's first line, or a text that recurs would pass for a category."""
    shared = "features" if ids is None else quoted(ids.name)
    remarks.note(f"Lines with the same {shared} are one row, numbered as the first of them.")
    first_lines, row_of_line = np.unique(firsts, return_inverse=True)
    short = table.take(first_lines)
    shortened = dict(zip(table.columns, short.columns, strict=True))
    columns = [shortened[column] for column in table.columns if column not in roles]
    roles = {shortened.get(column, column): role for column, role in roles.items()}
    encoder = FeatureEncoder(short, NumberReader(short, options.decimal, remarks), options, remarks)
    further_ids = find_ids(without(columns, *encoder.declared), remarks)  # which recurred among the lines
    if further_ids:
        remarks.note(f"Taken as row ids, not features: {names(further_ids)}.")
    roles |= dict.fromkeys(further_ids, "id")
    contents = encoder.describe(contents, without(columns, *further_ids), roles)
    for column in table.columns:
        if ids is not None and shortened[column] in encoder.coders:
            _refuse_differences(table, column, ids, firsts)
    features = take(contents.features, row_of_line)
    return replace(
        contents, features=features, previews=take(contents.previews, row_of_line), first_rows=firsts
    )


def _refuse_differences(table: Table, feature: Column, ids: Column, firsts: Ints) -> None:
    meanings = _meanings(feature)
    differs = meanings != meanings[firsts]
    if differs.any():
        row = int(differs.argmax())
        other_ids = hint("id_column", "name the ids' column with {}=...") or "give them different ids."
        raise GraphPoisonError(
            f"{table.place(row)}: {quoted(feature.name)} is not as in {table.place(int(firsts[row]))}, though "
            f"both have {quoted(ids.texts[row])} in {quoted(ids.name)}. Make them equal, or leave the column "
            f"out{hint('drop', ' with {}=[...]')}. If these are different rows, {other_ids}"
        )


def describe_nodes(graph: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """The graph with its table of attributes resolved: one is the label, and those that hold numbers are features."""
    table = graph.table
    assert table is not None
    target, annotator, dropped = chosen_columns(table, options, find_labels)
    if annotator is not None and graph.annotators is None:
        graph = replace(graph, annotators=annotator.cells)
    columns = [column for column in without(table.columns, *dropped, annotator) if not _names_nodes(column)]
    if find_labels and target is None:
        target = _label_attribute(table, columns, options, remarks)
    numbers = NumberReader(table, "point", remarks)
    labels = None if target is None else label_column(target, numbers, options)
    graph = replace(graph, table=None, labels=labels)

    encoder = FeatureEncoder(table, numbers, options, remarks)

    def is_feature(column: Column) -> bool:
        if column in encoder.declared or column.vectors is not None:
            return True
        # If the labels come from elsewhere, any single value may be a copy of them, and give the answers away.
        return find_labels and not any(map(is_word, column.values))

    columns = without(columns, target)
    used = list(filter(is_feature, columns))
    if unused := without(columns, *used):
        remarks.note(f"Node attributes that are not used: {names(unused)}.")
    if not any(column.vectors is not None or len(column.values) > 1 for column in used):
        return graph
    remarks.note(f"The nodes' features are {names(used)}." + hint("drop", " {}=[...] leaves one out."))
    return encoder.describe(graph, used, _label_roles(target, annotator))


def _names_nodes(column: Column) -> bool:
    """Whether it only names the nodes. Drawing programs and GML keep such names in `label`."""
    if column.key not in ID_NAMES | WEAK_ID_NAMES | {"label"}:
        return False
    has_fractions = any(isinstance(value, float) and value % 1 for value in column.values)
    mostly_differ = len(column.values) > MOSTLY * len(column.cells)
    return mostly_differ and "" not in column.values and not has_fractions


def _label_attribute(
    table: Table, columns: list[Column], options: ReadOptions, remarks: Remarks
) -> Column | None:
    columns = [column for column in columns if column.vectors is None]
    if LABEL_NAMES.isdisjoint(column.key for column in columns):
        columns = [column for column in columns if column.name == "value"] or columns  # the custom in GML
    if len(columns) > 1:
        return find_target(table, columns, options, remarks)
    if not columns:
        return None
    remarks.note(f"The labels are the node attribute {quoted(columns[0].name)}.")
    return columns[0]
