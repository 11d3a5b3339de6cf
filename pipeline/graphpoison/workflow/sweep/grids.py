"""From swept overrides to single jobs."""

from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from graphpoison.core.errors import GraphPoisonError
from graphpoison.workflow.config.composing import job_tree
from graphpoison.workflow.config.hydra_internals import Hydra

_CHOOSE_THE_GRID = ("experiment", "dataset")  # a preset has its own grid for each data set


def _key(override: str) -> str:
    return override.partition("=")[0]


def is_hydras(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def sweep_config(hydra: Hydra, overrides: Sequence[str]) -> DictConfig:
    """The config of the sweep as a whole. It lacks the swept groups, and so can take none of their keys."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    swept = tuple(f"{one.key_or_group}." for one in parsed if one.is_sweep_override())
    config = hydra.compose(
        [text for text in overrides if not text.lstrip("+~").startswith(swept)], sweep=True
    )
    config.hydra.overrides.task = [text for text in overrides if not is_hydras(text)]
    return config


def with_preset(hydra: Hydra, overrides: Sequence[str]) -> list[str]:
    """The overrides, after the grid that the chosen experiment has for the data set. The user's keys win."""
    given = {_key(text): text for text in overrides}
    if "experiment" not in given:
        return list(overrides)
    chosen = [given[key] for key in (*_CHOOSE_THE_GRID, "hydra.searchpath") if key in given]
    config = hydra.compose(chosen)
    name, grids = config.dataset.name, (job_tree(config).get("experiment") or {}).get("grids")
    if grids is None:
        return list(overrides)
    if name not in grids:
        raise GraphPoisonError(f"{chosen[0]} has no grid for dataset={name}. Choose from {', '.join(grids)}.")
    return [*(f"{key}={values}" for key, values in grids[name].items() if key not in given), *overrides]


def grid(hydra: Hydra, overrides: Sequence[str], params: Mapping[str, Any] | None = None) -> list[list[str]]:
    """Each job's overrides. Every experiment and data set brings its own grid. `params` are the sweeper's."""
    given = set(map(_key, overrides))
    overrides = [*(f"{key}={value}" for key, value in (params or {}).items() if key not in given), *overrides]
    choosing = [text for text in overrides if _key(text) in _CHOOSE_THE_GRID]
    jobs = []
    for choice in hydra.expand(choosing) if "experiment" in map(_key, choosing) else [[]]:
        chosen = {_key(text): text for text in choice}
        own = with_preset(hydra, [chosen.get(_key(text), text) for text in overrides])
        jobs += hydra.expand([text for text in own if not is_hydras(text)])
    return jobs


def values_of(overrides: Sequence[str]) -> dict[str, Any]:
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    values = {override.key_or_group: override.value() for override in parsed}
    return {
        key: getattr(v, "text", v if isinstance(v, int | float | None) else str(v))
        for key, v in values.items()
    }
