"""Stage 1, preprocess: from a data set to the rows X of one run, and the labels y_l of a few of them.

As in the paper's experiments, the rows are shuffled by a seed, cut to a number and scaled, and the first keep their
labels. Labels that the user has verified are then set and protected.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.benchmark_protocol import with_largest_component, with_test_rows
from graphpoison.data.dataset import Dataset
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.spelling import class_index
from graphpoison.data.split import Split, warn_of_absent_classes
from graphpoison.data.splitting import make_split, unlabeled_rows
from graphpoison.data.verified import with_verified
from graphpoison.stages.planning.scaling import scaling_premises, with_scale_chosen
from graphpoison.stages.request import Request


def preprocess(request: Request, dataset: Dataset) -> Split:
    """The rows of this run. The plan is made from them, so the scaling is the one choice that comes before it."""
    if request.largest_component:
        dataset = with_largest_component(dataset)
    measured_rows = None
    if request.scales_by_unlabeled and dataset.features is not None:
        measured_rows = unlabeled_rows(dataset, request.seed, request.n_labeled, request.max_rows)
    scale: str | float = request.scale
    if scale == "auto":
        scale, dataset = with_scale_chosen(dataset, measured_rows)
    dataset = replace(dataset, premises=(*dataset.premises, *scaling_premises(dataset, request.scale, scale)))
    split = make_split(
        dataset,
        request.seed,
        request.n_labeled,
        request.max_rows,
        scale,
        request.scale_target,
        request.n_held_out,
        measured_rows,
    )
    split = with_verified(split, request.verified, dataset)  # it may add a class, which may have a threshold
    split = with_thresholds(split, request.threshold)
    if request.score == "test":
        split = with_test_rows(split, dataset.test_rows)
    return warn_of_absent_classes(split)


def with_thresholds(split: Split, wanted: Mapping[Any, float] | None) -> Split:
    """The split with the user's thresholds, which are given by the name of the class."""
    if not wanted:
        return split
    if split.classes is None:
        raise GraphPoisonError(f"{option('threshold')} is for classes, and this is regression. Leave it out.")
    thresholds = {}
    for name, threshold in wanted.items():
        index = class_index(split.classes, name)
        if index is None:
            raise GraphPoisonError(
                f"{option('threshold')} names {quoted(name)}. The classes are {listed(split.classes)}."
            )
        thresholds[index] = threshold
    return replace(split, thresholds=tuple(sorted(thresholds.items())))
