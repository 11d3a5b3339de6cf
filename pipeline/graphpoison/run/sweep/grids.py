"""From swept overrides to single jobs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.composing import job_tree
from graphpoison.run.config.hydra_internals import Hydra
from graphpoison.run.config.trees import flatten

_LONGEST_NAME = 200  # letters; MLflow's column for it takes 250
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


def fixed(jobs: Sequence[Sequence[str]]) -> set[str]:
    """The overrides that tell no two jobs apart: their key has one value wherever it is given."""
    texts = {text for job in jobs for text in job}
    counts = Counter(map(_key, texts))
    return {text for text in texts if counts[_key(text)] == 1}


def _with_own_options(hydra: Hydra, jobs: list[list[str]], search_path: Sequence[str]) -> list[list[str]]:
    """Give a swept victim, solver or other choice only the options that it has, and so run it once for the rest.

    An option that none of them has is left in, for Hydra to refuse.
    """
    same = fixed(jobs)

    @cache
    def keys_after(*choices: str) -> list[str]:
        config: Any = OmegaConf.to_container(hydra.compose([*search_path, *choices]))
        return list(flatten(config))

    def lacks(job: list[str], text: str) -> bool:
        key, chosen = _key(text).lstrip("+~"), {_key(own).lstrip("+"): own for own in job}
        group, _, name = key.partition(".")
        if name in ("", "name") or group not in chosen or chosen[group] in same:
            return False
        keys = keys_after(*(chosen[own] for own in ("experiment", group) if own in chosen))
        takes_any = text.startswith("+") and f"{group}._target_" in keys
        return not takes_any and not any(f"{own}.".startswith(f"{key}.") for own in keys)

    taken = {_key(text) for job in jobs for text in job if not lacks(job, text)}
    kept: list[list[str]] = []
    for job in jobs:
        own = [text for text in job if _key(text) not in taken or not lacks(job, text)]
        if own == job or own not in kept:
            kept.append(own)
    return kept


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
    return _with_own_options(hydra, jobs, [text for text in overrides if _key(text) == "hydra.searchpath"])


def job_name(overrides: Sequence[str], left_out: Collection[str]) -> str:
    """What sets the job apart, in few letters, as MLflow's list shows only the start of a name."""
    own = [text.lstrip("+") for text in overrides if text not in left_out and not is_hydras(text)]
    endings = Counter(_key(text).rpartition(".")[2] for text in own)

    def short(text: str) -> str:
        key, _, value = text.partition("=")
        ending = key.rpartition(".")[2]
        if ending == key and key != "seed" and value:
            return value
        return f"{ending}={value}" if endings[ending] == 1 else text

    return " ".join([*map(short, own)] or overrides)[:_LONGEST_NAME]


def values_of(overrides: Sequence[str]) -> dict[str, Any]:
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    values = {override.key_or_group: override.value() for override in parsed}
    return {
        key: getattr(v, "text", v if isinstance(v, int | float | None) else str(v))
        for key, v in values.items()
    }
