"""Read the data that the settings name, and run the preprocess step on it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import file_fingerprint
from graphpoison.core.progress import progress
from graphpoison.data.dataset import Dataset
from graphpoison.data.io.formats import existing_file
from graphpoison.data.io.read import read_dataset
from graphpoison.data.named import catalog
from graphpoison.data.split import Split
from graphpoison.run import cache
from graphpoison.run.config.settings import Settings
from graphpoison.run.fingerprints import code_fingerprint, fingerprint, source_hashes
from graphpoison.stages.preprocess import preprocess

_WORTH_CACHING = 500_000  # bytes of input; a smaller file is parsed as soon as an entry is loaded
_latest_dataset, _latest_split = cache.Latest(), cache.Latest()


def _existing(*names: str | None) -> list[Path]:
    return [existing_file(text) for text in names if text]


def _data_files(settings: Settings) -> list[Path]:
    dataset = settings.dataset
    return (
        _existing(dataset.path, dataset.labels, dataset.features)
        if dataset.path
        else catalog.locate(dataset.name)
    )


def _verified_files(settings: Settings) -> list[Path]:
    names = settings.defense.verified
    return _existing(*(names if isinstance(names, list) else [names]))


def input_files(settings: Settings) -> list[Path]:
    """The files that this stage reads. A named set is downloaded here, if it must be."""
    return [*_data_files(settings), *_verified_files(settings)]


def _parse(settings: Settings, paths: list[Path]) -> Dataset:
    name, options = settings.dataset.name, settings.read_options
    if settings.dataset.path:
        dataset = read_dataset(paths[0], options)
        stand_in = (
            ()
            if name == "file"
            else (f"{paths[0].name} stands in for {name}: these are not {name}'s figures.",)
        )
        return replace(dataset, warnings=(*stand_in, *dataset.warnings))
    dataset = catalog.read_named(name, paths)
    if options.task == "regression" and dataset.classes is not None:
        try:
            values = np.array(dataset.classes, dtype=np.float64)
        except ValueError:
            raise GraphPoisonError(
                f"The classes of dataset={name} are not numbers. Leave out task=regression."
            ) from None
        return replace(dataset, target=values[dataset.target.astype(int)], classes=None)
    return dataset


def _read(settings: Settings, paths: list[Path]) -> Dataset:
    if sum(path.stat().st_size for path in paths) < _WORTH_CACHING:
        return _parse(settings, paths)
    files = [(path.name, file_fingerprint(path)) for path in paths]
    key = fingerprint(
        settings.dataset.name,
        files,
        settings.read_options,
        code_fingerprint("data"),
        source_hashes([Path(__file__).resolve()]),
    )
    return cache.cached(f"data-{key}", lambda: _parse(settings, paths))


def _check_use(settings: Settings, dataset: Dataset) -> Dataset:
    """Only now is it known whether the file holds a graph, features or both."""
    kernel, scale = settings.kernel.name, settings.dataset.scale
    if dataset.features is None and scale not in ("none", "auto"):
        raise GraphPoisonError(f"A ready graph has no features for dataset.scale={scale}. Leave it out.")
    if dataset.weights is None or kernel in ("auto", "precomputed"):
        return dataset
    warning = "The graph is built from the features. To use the data's own graph, set kernel=precomputed."
    return replace(dataset, warnings=(*dataset.warnings, warning))


def _prepare(settings: Settings, dataset: Dataset) -> Split:
    split = preprocess(settings.request, _check_use(settings, dataset))
    # A named data set is attacked once it is drawn. Nobody can change its file.
    return split if settings.dataset.path else replace(split, premises=())


@progress("Reading the data")
def read_split(settings: Settings) -> Split:
    paths = _data_files(settings)
    verified = [file_fingerprint(path) for path in _verified_files(settings)]
    stamps = [(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) for path in paths]
    source = (settings.dataset.name, settings.dataset.path, stamps, settings.read_options)
    builds_graph = settings.kernel.name not in ("auto", "precomputed")
    return _latest_split.get(
        (
            source,
            settings.dataset.model_dump(),
            settings.split.model_dump(),
            settings.seed,
            settings.task.threshold,
            builds_graph,
            settings.request.scales_by_unlabeled,
            verified,
        ),
        lambda: _prepare(settings, _latest_dataset.get(source, lambda: _read(settings, paths))),
    )
