"""Read the data that the settings name, and run the preprocess stage on it.

A large file is parsed once and cached. The latest data set and split also stay in memory, for a sweep's next job.
"""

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

_WORTH_CACHING = 500_000  # bytes of input; parsing less is as quick as loading it from the cache

_latest_dataset = cache.Latest()
_latest_split = cache.Latest()


def _data_files(settings: Settings) -> list[Path]:
    dataset = settings.dataset
    if not dataset.path:
        return catalog.locate(dataset.name)
    return [existing_file(name) for name in (dataset.path, dataset.labels, dataset.features) if name]


def _verified_files(settings: Settings) -> list[Path]:
    given = settings.defense.verified
    names = given if isinstance(given, list) else [given]
    return [existing_file(name) for name in names if name]


def input_files(settings: Settings) -> list[Path]:
    """The files that this stage reads. A named set is downloaded here, if it must be."""
    return [*_data_files(settings), *_verified_files(settings)]


def _classes_as_numbers(dataset: Dataset, name: str) -> Dataset:
    """Make a regression target of classes such as the digits."""
    try:
        values = np.array(dataset.classes, dtype=np.float64)
    except ValueError:
        raise GraphPoisonError(
            f"The classes of dataset={name} are not numbers. Leave out task=regression."
        ) from None
    return replace(dataset, target=values[dataset.target.astype(int)], classes=None)


def _parse(settings: Settings, paths: list[Path]) -> Dataset:
    name = settings.dataset.name
    if not settings.dataset.path:
        dataset = catalog.read_named(name, paths)
        if settings.task.name == "regression" and dataset.classes is not None:
            return _classes_as_numbers(dataset, name)
        return dataset
    dataset = read_dataset(paths[0], settings.read_options)
    if name == "file":
        return dataset
    warning = f"{paths[0].name} stands in for {name}: these are not {name}'s figures."
    return replace(dataset, warnings=(warning, *dataset.warnings))


def _read(settings: Settings, paths: list[Path]) -> Dataset:
    if sum(path.stat().st_size for path in paths) < _WORTH_CACHING:
        return _parse(settings, paths)
    files = [(path.name, file_fingerprint(path)) for path in paths]
    code = (code_fingerprint("data"), source_hashes([Path(__file__).resolve()]))
    key = fingerprint(settings.dataset.name, files, settings.read_options, code)
    return cache.cached(f"data-{key}", lambda: _parse(settings, paths))


def _builds_graph(settings: Settings) -> bool:
    return settings.kernel.name not in ("auto", "precomputed")


def _prepare(settings: Settings, dataset: Dataset) -> Split:
    # Only now is it known whether the file holds a graph, features or both.
    scale = settings.dataset.scale
    if dataset.features is None and scale not in ("none", "auto"):
        raise GraphPoisonError(f"A ready graph has no features for dataset.scale={scale}. Leave it out.")
    if dataset.weights is not None and _builds_graph(settings):
        warning = "The graph is built from the features. To use the data's own graph, set kernel=precomputed."
        dataset = replace(dataset, warnings=(*dataset.warnings, warning))
    split = preprocess(settings.request, dataset)
    # Premises are what was inferred from a file that the attacker might have changed. Nobody changes a named set.
    return split if settings.dataset.path else replace(split, premises=())


@progress("Reading the data")
def read_split(settings: Settings) -> Split:
    """The output of the preprocess stage."""
    paths = _data_files(settings)
    stamps = [(path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) for path in paths]
    dataset_key = (settings.dataset.name, settings.dataset.path, stamps, settings.read_options)
    split_key = (
        dataset_key,
        settings.model_dump(include={"dataset", "split", "seed", "task"}),
        _builds_graph(settings),
        settings.request.scales_by_unlabeled,
        [file_fingerprint(path) for path in _verified_files(settings)],
    )

    def make_split() -> Split:
        dataset = _latest_dataset.get(dataset_key, lambda: _read(settings, paths))
        return _prepare(settings, dataset)

    return _latest_split.get(split_key, make_split)
