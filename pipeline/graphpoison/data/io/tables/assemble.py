"""From a table to labels, ids and features."""

from dataclasses import replace

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.tables.exports import (
    answer_columns,
    decision_column,
    filled_by_labelling,
    only_accepted,
    single_labels,
    tool_columns,
)
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.repeats import find_item_column, first_rows, refuse_differences, repeats
from graphpoison.data.io.tables.roles import find_annotator, find_ids, find_target
from graphpoison.data.io.tables.table import Column, Table, names
from graphpoison.data.labels import NO_LABEL, LabelColumn, are_labels
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import identities, name_key


def describe_rows(contents: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    table = contents.table
    assert table is not None
    target = table.find(options.target, "target") if find_labels and options.target is not None else None
    dropped = [table.find(name, "drop") for name in options.drop]
    ids = [] if options.id_column is None else [table.find(options.id_column, "id_column")]
    if target in dropped + ids:
        raise GraphPoisonError(
            f"The label column is also in {option('drop')} or {option('id_column')}. Remove it there."
        )
    annotator = find_annotator(table, target, options, must_be_here=find_labels)
    if annotator is not None and contents.annotators is None:
        contents = replace(contents, annotators=annotator.cells)
    columns = [column for column in table.columns if column not in (*dropped, *ids, annotator)]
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

    encoder = FeatureEncoder(table, numbers, options, remarks)
    chosen = encoder.categorical + encoder.text
    columns = [column for column in columns if column is not target]
    records = _records_of_labelling(table, columns, labels or contents.labels, options)
    if records := [column for column in records if column not in chosen]:
        remarks.notes.append(f"Left out, as only labelling fills them in: {names(records)}.")
    columns = [column for column in columns if column not in records]
    ids += find_ids([column for column in columns if column not in chosen], remarks)
    if contents.annotators is not None and options.id_column is None:
        item = next(filter(repeats, [*ids, *([table.index] if table.index else [])]), None)
        item = item or find_item_column([column for column in columns if column not in chosen + ids])
        ids = [item, *(column for column in ids if column is not item)] if item else ids
    if own_ids := [column for column in ids if column is not table.index]:
        remarks.notes.append(f"Taken as row ids, not features: {names(own_ids)}.")
    id_column = ids[0] if ids else table.index
    contents = replace(contents, table=None, labels=labels, ids=id_column.texts if id_column else None)
    roles = dict.fromkeys(ids, "id") | dict.fromkeys(dropped, "dropped") | dict.fromkeys(records, "unused")
    roles |= {column: role for column, role in ((target, "label"), (annotator, "annotator")) if column}
    if id_column is not None and contents.annotators is not None and repeats(id_column):
        return _describe_long(contents, table, id_column, roles, options, remarks)
    if id_column is not None and len(id_column.distinct[0]) < table.n_rows:
        advice = hint("annotator", " If they are several labels for one row, name who gave each with {}=...")
        remarks.warnings.append(
            f"Some ids in {quoted(id_column.name)} occur more than once.{advice * (options.annotator is None)}"
        )
    return encoder.describe(contents, [column for column in columns if column not in ids], roles)


def _records_of_labelling(
    table: Table, columns: list[Column], labels: LabelColumn | None, options: ReadOptions
) -> list[Column]:
    """Those of `columns` that say how a row was labelled, and not what it is. No label's value has a say."""
    found = [*tool_columns(table), *answer_columns(table), decision_column(columns)]
    others = [column for column in columns if column not in found]
    if labels is not None and labels.values.shape == (table.n_rows,):
        lacking = filled_by_labelling(others, are_labels(labels, options))
        if len(lacking) < len(others):  # or else the unlabelled rows are empty, which has its own warning
            found += lacking
    return [column for column in columns if column in found]


def _describe_long(
    contents: Contents,
    table: Table,
    ids: Column,
    roles: dict[Column, str],
    options: ReadOptions,
    remarks: Remarks,
) -> Contents:
    """The features are learnt from each id's first line, or a text that recurs would pass for a category."""
    firsts = first_rows(ids)
    rows, places = np.unique(firsts, return_inverse=True)
    remarks.notes.append(
        f"Lines with the same {quoted(ids.name)} are one row, numbered as the first of them."
    )
    short = table.take(rows)
    twins = dict(zip(table.columns, short.columns, strict=True))
    encoder = FeatureEncoder(short, NumberReader(short, options.decimal, remarks), options, remarks)
    columns = [twin for column, twin in twins.items() if column not in roles]
    found = encoder.describe(
        contents, columns, {twins.get(column, column): role for column, role in roles.items()}
    )
    refuse_differences(
        table, ids, firsts, [column for column, twin in twins.items() if twin in encoder.coders]
    )
    assert found.features is not None
    return replace(found, features=found.features[places], first_rows=firsts)


def label_column(column: Column, numbers: NumberReader, options: ReadOptions) -> LabelColumn:
    table, values = numbers.table, None
    is_listed = name_key(column.name) in {name_key(str(name)) for name in options.categorical}
    dropped = {name_key(str(name)) for name in options.drop}
    if decisions := decision_column(
        [other for other in table.columns if name_key(other.name) not in dropped]
    ):
        column = only_accepted(column, decisions, table, numbers.remarks)
    else:
        column = single_labels(column, table)
    if options.task != "classification":
        values = numbers.read(column, identities(options.no_label) | NO_LABEL).values
    are_classes = column.is_categorical or is_listed
    return LabelColumn(
        column.cells, table.place, column.name, are_classes, values, is_literal=column.is_literal
    )
