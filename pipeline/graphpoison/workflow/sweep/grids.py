"""From swept overrides to single jobs and their configs."""

from collections.abc import Sequence
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from graphpoison.errors import GraphPoisonError
from graphpoison.workflow.config.composing import compose, job_tree

# Composing is slow, and these keys only ever replace one value.
_PLAIN_KEYS = (
    "constraint.c_max",
    "constraint.d_max",
    "split.n_labeled",
    "knowledge.gamma",
    "kernel.gamma",
    "seed",
)


def expand(overrides: Sequence[str], config_loader: Any = None) -> list[list[str]]:
    """Every combination, in the order in which Hydra's basic sweeper runs them."""
    parsed = OverridesParser.create(config_loader).parse_overrides(list(overrides))
    return [list(job) for job in BasicSweeper.split_arguments(parsed, None)[0]]


def with_preset(hydra: Any, overrides: Sequence[str]) -> list[str]:
    """The overrides, after the grid that the chosen experiment has for the data set. The user's keys win."""
    given = {text.partition("=")[0]: text for text in overrides}
    if "experiment" not in given:
        return list(overrides)
    chosen = [given[key] for key in ("experiment", "dataset") if key in given]
    tree = job_tree(compose(hydra, chosen))
    name, grids = tree["dataset"]["name"], tree.get("experiment", {}).get("grids")
    if grids is None:
        return list(overrides)
    if name not in grids:
        raise GraphPoisonError(f"{chosen[0]} has no grid for dataset={name}. Choose from {', '.join(grids)}.")
    return [*(f"{key}={values}" for key, values in grids[name].items() if key not in given), *overrides]


def values_of(overrides: Sequence[str]) -> dict[str, Any]:
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    values = {override.key_or_group: override.value() for override in parsed}
    return {
        key: getattr(v, "text", v if isinstance(v, int | float | None) else str(v))
        for key, v in values.items()
    }


class JobComposer:
    """Compose many jobs' configs, once for all that differ only in plain values."""

    def __init__(self, hydra: Any) -> None:
        self._hydra = hydra
        self._trees: dict[tuple[str, ...], dict[str, Any]] = {}

    def tree(self, overrides: Sequence[str]) -> dict[str, Any]:
        interpolates = any("${" in text for text in overrides)
        plain = [text for text in overrides if text.partition("=")[0] in _PLAIN_KEYS and not interpolates]
        shape = tuple(text.partition("=")[0] if text in plain else text for text in overrides)
        if shape not in self._trees:
            self._trees[shape] = job_tree(compose(self._hydra, overrides))
        tree = dict(self._trees[shape])
        for key, value in values_of(plain).items():
            section, _, name = key.partition(".")
            tree[section] = tree[section] | {name: value} if name else value
        return tree
