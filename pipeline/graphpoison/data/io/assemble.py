"""From what a reader found to a Dataset."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.annotators import gather_answers
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.encoding import Encoding
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.graphs.attributes import describe_nodes
from graphpoison.data.io.graphs.node_numbers import warn_of_neighbor_table
from graphpoison.data.io.matrices import as_features, as_mask, as_vector, as_weights
from graphpoison.data.io.tables.assemble import describe_rows
from graphpoison.data.labels import settle_labels
from graphpoison.data.remarks import Remarks, row_place


def describe(contents: Contents, options: ReadOptions, remarks: Remarks, find_labels: bool) -> Contents:
    """Give each part its role, and check it: the result has no grid, table or lone matrix.

    `find_labels` is false where the labels come from elsewhere.
    """
    contents = contents.arranged(options.header, remarks)
    if contents.table is not None:
        describe_table = describe_rows if contents.weights is None else describe_nodes
        contents = describe_table(contents, options, remarks, find_labels)
    else:
        for name in ("id_column", "drop", "categorical", "text"):
            if getattr(options, name) not in (None, ()):
                remarks.warnings.append(f"{option(name)} applies to tables only, and was not used.")
        if find_labels and options.target not in (None, contents.labels and contents.labels.name):
            remarks.warnings.append(f"{option('target')} names nothing in this data, and was not used.")
        features = contents.features if contents.matrix is None else contents.matrix
        if features is not None:
            place = contents.place or row_place(contents.source)
            features, layout = as_features(features, options, place, remarks)
            layout = replace(
                layout, first_index=contents.first_index, embedding=contents.embedding, genes=contents.genes
            )
            contents = replace(contents, matrix=None, features=features, layout=layout)
    if contents.weights is None:
        if contents.features is not None:
            warn_of_neighbor_table(contents.features, contents.source, remarks)
        return contents
    return replace(contents, weights=as_weights(contents.weights, contents.source, remarks))


def assemble(contents: Contents, options: ReadOptions, remarks: Remarks) -> Dataset:
    """The Dataset of contents that `describe` has seen, with labels."""
    assert contents.labels is not None
    n_rows, features, weights = contents.n_rows, contents.features, contents.weights
    if weights is not None and weights.shape[0] != n_rows:
        raise GraphPoisonError(
            f"The graph has {weights.shape[0]:,} nodes, but the features have {n_rows:,} rows. "
            "Give one row for each node."
        )
    column, firsts = contents.labels, contents.first_rows
    if firsts is not None and weights is not None:
        raise GraphPoisonError(
            "Rows that share an id cannot be nodes of a ready graph. Give each node one row."
        )
    if contents.annotators is not None:
        column = column.given_by(as_vector(contents.annotators, "annotator", n_rows))
    if column.rows is None:
        column = replace(column, values=as_vector(column.values, "y", n_rows))
    mask, answers = as_mask(contents.labeled, n_rows), None
    labels = settle_labels(column, options, remarks, mask)
    if column.annotators is not None:
        every = np.arange(n_rows)
        rows = every if column.rows is None else column.rows
        labels, answers = gather_answers(
            labels, rows, column.annotators, every if firsts is None else firsts, mask is not None, remarks
        )
    elif options.annotator is not None:
        where = contents.source + (f" or {Path(options.labels).name}" if options.labels else "")
        raise GraphPoisonError(
            f"{option('annotator', options.annotator)} names nothing in {where}. Name the column that "
            "says who gave each label."
        )
    layout, missing = contents.layout, tuple(map(str, options.missing))
    has_both = weights is not None and features is not None
    return Dataset(
        target=labels.target,
        classes=labels.classes,
        features=features,
        weights=weights,
        labeled=labels.labeled,
        ids=None if contents.ids is None else np.array(contents.ids, dtype=np.str_),
        indicator_columns=contents.indicator_columns,
        target_name=column.name,
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
        shared_unit=contents.shared_unit or (has_both and _are_word_weights(features)),
        public_split=contents.public_split,
        answers=answers,
        premises=tuple(remarks.premises),
        distinct_rows=None if firsts is None else np.unique(firsts),
        encoding=None
        if layout is None
        else Encoding(layout, column.name, missing, options.encoding, options.sheet),
    )


def _are_word_weights(features: Matrix) -> bool:
    """Counts and tf-idf are mostly zeros, and never negative."""
    values = features.data if sparse.issparse(features) else features
    n_rows, n_columns = features.shape
    return bool(2 * np.count_nonzero(values) < n_rows * n_columns and (values >= 0).all())
