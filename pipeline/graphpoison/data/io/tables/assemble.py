"""From a table to labels, ids and features."""

from dataclasses import replace

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.roles import find_ids, find_target
from graphpoison.data.io.tables.table import Column, names
from graphpoison.data.labels import NO_LABEL, LabelColumn
from graphpoison.data.remarks import Remarks, hint, quoted
from graphpoison.data.spelling import identities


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
    columns = [column for column in table.columns if column not in dropped + ids]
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
    columns = [column for column in columns if column is not target]
    chosen = encoder.categorical + encoder.text
    ids += find_ids([column for column in columns if column not in chosen], remarks)
    if ids:
        remarks.notes.append(f"Taken as row ids, not features: {names(ids)}.")
    id_column = ids[0] if ids else table.index
    if id_column is not None and len(id_column.distinct[0]) < table.n_rows:
        remarks.warnings.append(f"Some ids in {quoted(id_column.name)} occur more than once.")
    contents = replace(contents, table=None, labels=labels, ids=id_column.texts if id_column else None)
    roles = (
        dict.fromkeys(ids, "id") | dict.fromkeys(dropped, "dropped") | ({target: "label"} if target else {})
    )
    return encoder.describe(contents, [column for column in columns if column not in ids], roles)


def label_column(column: Column, numbers: NumberReader, options: ReadOptions) -> LabelColumn:
    if column.vectors is not None and column.vectors.shape[1] > 1:
        raise GraphPoisonError(f"The label column {quoted(column.name)} holds lists. Give one label a row.")
    if column.vectors is not None:
        column = Column(column.name, column.vectors[:, 0])
    values = None
    if options.task != "classification":
        values = numbers.read(column, identities(options.no_label) | NO_LABEL).values
    return LabelColumn(column.cells, numbers.table.place, column.name, column.is_categorical, values)
