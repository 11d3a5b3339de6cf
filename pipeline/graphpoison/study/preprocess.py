"""The preprocess step: from a data set to the scaled and split rows, with the verified labels set."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.split import Split, make_split, unlabeled_rows
from graphpoison.study.defaults import choose_scale
from graphpoison.study.request import Request
from graphpoison.study.verified import with_verified
from graphpoison.threats.goal import class_index


def prepare(request: Request, dataset: Dataset) -> Split:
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
