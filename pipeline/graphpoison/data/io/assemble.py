"""From what a reader found to a Dataset: the checks and guesses that all formats share."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.annotators import gather_answers
from graphpoison.data.dataset import Answers, Dataset, ReadOptions
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.node_numbers import warn_of_neighbor_table
from graphpoison.data.io.matrices import as_features, as_mask, as_vector, as_weights, stored_values
from graphpoison.data.io.tables.assemble import describe_nodes, describe_rows
from graphpoison.data.labels import LabelColumn, Labels, settle_labels
from graphpoison.data.remarks import Remarks, row_place

_TABLE_OPTIONS = ("id_column", "drop", "categorical", "text")


def describe(contents: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """Give each part its role, and check it: the result has no grid, table or lone matrix.

    `find_labels` is false where the labels come from elsewhere.
    """
    contents = contents.arranged(options.header, remarks)
    if contents.table is None:
        contents = _describe_arrays(contents, options, remarks, find_labels)
    elif contents.weights is None:
        contents = describe_rows(contents, options, remarks, find_labels)
    else:
        contents = describe_nodes(contents, options, remarks, find_labels)
    if contents.weights is not None:
        return replace(contents, weights=as_weights(contents.weights, contents.source, remarks))
    warn_of_neighbor_table(contents.features, contents.source, remarks)
    return contents


def table_options_in(options: ReadOptions) -> list[str]:
    """The options that the user set, and that only a table can obey."""
    return [name for name in _TABLE_OPTIONS if getattr(options, name) not in (None, ())]


def _describe_arrays(
    contents: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool
) -> Contents:
    for name in table_options_in(options):
        remarks.warn(f"{option(name)} applies to tables only, and was not used.")
    label_name = contents.labels.name if contents.labels else None
    if find_labels and options.target not in (None, label_name):
        remarks.warn(f"{option('target')} names nothing in this data, and was not used.")
    matrix = contents.features if contents.matrix is None else contents.matrix
    if matrix is None:
        return contents
    features, layout = as_features(matrix, options, contents.place or row_place(contents.source), remarks)
    layout = replace(layout, first_index=contents.first_index, embedding=contents.embedding)
    layout = replace(layout, genes=contents.genes, n_pcs=contents.n_pcs)
    return replace(contents, matrix=None, features=features, layout=layout)


def assemble(contents: Contents, options: ReadOptions, remarks: Remarks) -> Dataset:
    """The Dataset of contents that `describe` has seen, and that have labels."""
    assert contents.labels is not None
    shared_unit = contents.shared_unit
    if contents.weights is not None:
        if contents.weights.shape[0] != contents.n_rows:
            raise GraphPoisonError(
                f"The graph has {contents.weights.shape[0]:,} nodes, but the features have {contents.n_rows:,} rows. "
                "Give one row for each node."
            )
        if contents.first_rows is not None:
            raise GraphPoisonError(
                "Rows that share an id cannot be nodes of a ready graph. Give each node one row."
            )
        shared_unit = shared_unit or _are_word_weights(contents.features)
    labels, answers = _labels_and_answers(contents, contents.labels, options, remarks)
    encoding = None
    if contents.layout is not None:
        missing = tuple(map(str, options.missing))
        encoding = Encoding(contents.layout, contents.labels.name, missing, options.encoding, options.sheet)
    return Dataset(
        target=labels.target,
        classes=labels.classes,
        features=contents.features,
        weights=contents.weights,
        labeled=labels.labeled,
        ids=None if contents.ids is None else np.array(contents.ids, dtype=np.str_),
        indicator_columns=contents.indicator_columns,
        previews=contents.previews,
        target_name=contents.labels.name,
        notes=tuple(dict.fromkeys(remarks.notes)),
        warnings=tuple(remarks.warnings),
        shared_unit=shared_unit,
        public_split=contents.public_split,
        encoding=encoding,
        answers=answers,
        usable_rows=None if contents.first_rows is None else np.unique(contents.first_rows),
        premises=tuple(remarks.premises),
        test_rows=None if contents.is_test is None else np.flatnonzero(contents.is_test),
    )


def _labels_and_answers(
    contents: Contents, column: LabelColumn, options: ReadOptions, remarks: Remarks
) -> tuple[Labels, Answers | None]:
    n_rows = contents.n_rows
    column = contents.with_annotators(column, n_rows)
    if column.rows is None:
        column = replace(column, values=as_vector(column.values, "y", n_rows))
    mask = as_mask(contents.labeled, n_rows)
    labels = settle_labels(column, options, remarks, mask)
    if column.annotators is not None:
        rows = np.arange(n_rows) if column.rows is None else column.rows
        first_rows = np.arange(n_rows) if contents.first_rows is None else contents.first_rows
        return gather_answers(labels, rows, column.annotators, first_rows, mask is not None, remarks)
    if options.annotator is not None:
        where = contents.source
        if options.labels:
            where += f" or {Path(options.labels).name}"
        raise GraphPoisonError(
            f"{option('annotator', options.annotator)} names nothing in {where}. Name the column that "
            "says who gave each label."
        )
    return labels, None


def _are_word_weights(features: Matrix | None) -> bool:
    """Counts and tf-idf, as citation graphs have them, are mostly zeros and never negative."""
    if features is None:
        return False
    values = stored_values(features)
    n_rows, n_columns = features.shape
    return bool(2 * np.count_nonzero(values) < n_rows * n_columns and (values >= 0).all())
