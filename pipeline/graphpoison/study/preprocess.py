"""The preprocess step: from a data set to the scaled and split rows, with the verified labels set."""

from dataclasses import replace

from graphpoison.data.dataset import Dataset
from graphpoison.data.split import Split, make_split, unlabeled_rows
from graphpoison.study.defaults import choose_scale
from graphpoison.study.request import Request
from graphpoison.study.verified import with_verified


def prepare(request: Request, dataset: Dataset) -> Split:
    rows, measured = None, dataset
    if request.scales_by_unlabeled and dataset.features is not None:
        rows = unlabeled_rows(dataset, request.seed, request.n_labeled, request.max_rows)
        measured = replace(dataset, features=dataset.features[rows]) if len(rows) else dataset
    scale, notes = choose_scale(measured) if request.scale == "auto" else (request.scale, ())
    dataset = replace(dataset, notes=(*dataset.notes, *notes))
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
    return with_verified(split, request.verified, dataset)
