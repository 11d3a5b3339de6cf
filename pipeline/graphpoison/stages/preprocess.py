"""Stage 1, preprocess: from a data set to the rows X of one run, and the labels y_l of a few of them.

As in the paper's experiments, the rows are shuffled by a seed, cut to a number and scaled, and the first keep their
labels. Labels that the user has verified are then set and protected.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.spelling import class_index
from graphpoison.data.split import Split
from graphpoison.data.splitting import make_split, unlabeled_rows
from graphpoison.data.verified import with_verified
from graphpoison.stages.planning.defaults import choose_scale
from graphpoison.stages.request import Request


def preprocess(request: Request, dataset: Dataset) -> Split:
    rows, measured = None, dataset
    if request.scales_by_unlabeled and dataset.features is not None:
        rows = unlabeled_rows(dataset, request.seed, request.n_labeled, request.max_rows)
        measured = replace(dataset, features=dataset.features[rows]) if len(rows) else dataset
    scale, notes = choose_scale(measured) if request.scale == "auto" else (request.scale, ())
    dataset = replace(dataset, notes=(*dataset.notes, *notes))
    # The choice reads the unlabelled rows, but also a sparse matrix's width and, beside a graph, every value's sign.
    if request.scale == "auto" and (sparse.issparse(dataset.features) or dataset.weights is not None):
        premise = row_premise("the features keep their scaling", f"Set {option('scale', scale)}.")
        dataset = replace(dataset, premises=(*dataset.premises, premise))
    split = make_split(
        dataset,
        request.seed,
        request.n_labeled,
        request.max_rows,
        scale,
        request.scale_target,
        request.n_held_out,
        rows,
    )
    return with_verified(with_thresholds(split, request.threshold), request.verified, dataset)


def with_thresholds(split: Split, wanted: Mapping[Any, float] | None) -> Split:
    if not wanted:
        return split
    if split.classes is None:
        raise GraphPoisonError(f"{option('threshold')} is for classes, and these are amounts. Leave it out.")
    thresholds = {}
    for name, threshold in wanted.items():
        if (own := class_index(split.classes, name)) is None:
            raise GraphPoisonError(
                f"{option('threshold')} names {quoted(name)}. The classes are {listed(split.classes)}."
            )
        thresholds[own] = threshold
    return replace(split, thresholds=tuple(sorted(thresholds.items())))
