"""From a table to a Dataset."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.arrays import Bools
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.tables.features import FeatureEncoder
from graphpoison.data.io.tables.numerals import NumberReader
from graphpoison.data.io.tables.roles import find_ids, find_target
from graphpoison.data.io.tables.table import Column, Table, names
from graphpoison.data.labels import NO_LABEL, Labels, settle_labels
from graphpoison.data.remarks import Remarks, quoted
from graphpoison.data.spelling import identities, spell, tidy
from graphpoison.errors import GraphPoisonError


def dataset_from_table(
    table: Table,
    options: ReadOptions,
    remarks: Remarks,
    *,
    index: Column | None = None,
    target: Column | None = None,
    labeled: Bools | None = None,
) -> Dataset:
    """`index` and `target` are columns that come from outside the table, as they can with a DataFrame."""
    if target is None and options.target is not None:
        target = table.find(options.target, "target")
    dropped = [table.find(name, "drop") for name in options.drop]
    ids = [] if options.id_column is None else [table.find(options.id_column, "id_column")]
    if target in dropped + ids:
        raise GraphPoisonError(
            "The label column is also in dataset.drop or dataset.id_column. Remove it there."
        )
    columns = [column for column in table.columns if column not in dropped + ids]
    if target is None:
        if len(columns) < 2:
            raise GraphPoisonError(
                f"{table.source} needs a label column and a feature column, but has only "
                f"{names(columns) or 'dropped ones'}. If its cells were not split, set dataset.delimiter=..."
            )
        target = find_target(table, columns, options, remarks)
    numbers = NumberReader(table, options.decimal, remarks)
    labels = read_labels(target, numbers, options, remarks, labeled)

    encoder = FeatureEncoder(table, numbers, options, remarks)
    columns = [column for column in columns if column is not target]
    ids += find_ids([column for column in columns if column not in encoder.categorical], remarks)
    if ids:
        remarks.notes.append(f"Taken as row ids, not features: {names(ids)}.")
    features, indicators = encoder.encode([column for column in columns if column not in ids])
    id_column = ids[0] if ids else index
    if id_column is not None and len(id_column.distinct[0]) < table.n_rows:
        remarks.warnings.append(f"Some ids in {quoted(id_column.name)} occur more than once.")
    return Dataset(
        target=labels.target,
        classes=labels.classes,
        features=features,
        labeled=labels.labeled,
        ids=None if id_column is None else texts_of(id_column),
        indicator_columns=indicators if indicators.any() else None,
        target_name=target.name,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def read_labels(
    column: Column,
    numbers: NumberReader,
    options: ReadOptions,
    remarks: Remarks,
    labeled: Bools | None = None,
) -> Labels:
    values = None
    if options.task != "classification":
        values = numbers.read(column, identities(options.no_label) | NO_LABEL).values
    return settle_labels(column.cells, options, numbers.table.place, remarks, labeled, values)


def texts_of(column: Column) -> NDArray[Any]:
    cells, rows = column.distinct
    return np.array([tidy(spell(cell)) for cell in cells], dtype=np.str_)[rows]
