"""From swept overrides to single jobs. A job is the list of its overrides, each a text such as `seed=3`."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from omegaconf import DictConfig, OmegaConf

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.composing import job_tree
from graphpoison.run.config.hydra_internals import Hydra
from graphpoison.run.config.trees import flatten
from graphpoison.run.status import LONGEST_NAME

_PRESET_KEYS = ("experiment", "dataset")  # an experiment has its own grid for each data set


def _key(override: str) -> str:
    return override.partition("=")[0]


def is_hydra_override(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def sweep_config(hydra: Hydra, overrides: Sequence[str]) -> DictConfig:
    """The config of the sweep as a whole. It lacks the swept groups, and so can take none of their keys."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    swept = tuple(f"{override.key_or_group}." for override in parsed if override.is_sweep_override())
    applicable = [text for text in overrides if not text.lstrip("+~").startswith(swept)]
    config = hydra.compose(applicable, sweep=True)
    config.hydra.overrides.task = [text for text in overrides if not is_hydra_override(text)]
    return config


def with_preset(hydra: Hydra, overrides: Sequence[str]) -> list[str]:
    """The overrides, after the grid that the chosen experiment has for the data set. The user's keys win."""
    given = {_key(text): text for text in overrides}
    if "experiment" not in given:
        return list(overrides)
    config = hydra.compose([given[key] for key in (*_PRESET_KEYS, "hydra.searchpath") if key in given])
    experiment = job_tree(config).get("experiment") or {}
    grids = experiment.get("grids")
    if grids is None:
        return list(overrides)
    dataset = config.dataset.name
    if dataset not in grids:
        raise GraphPoisonError(
            f"{given['experiment']} has no grid for dataset={dataset}. Choose from {', '.join(grids)}."
        )
    return _with_defaults(overrides, grids[dataset])


def _with_defaults(overrides: Sequence[str], defaults: Mapping[str, Any]) -> list[str]:
    given = set(map(_key, overrides))
    return [*(f"{key}={value}" for key, value in defaults.items() if key not in given), *overrides]


def common_overrides(jobs: Sequence[Sequence[str]]) -> set[str]:
    """The overrides that tell no two jobs apart: their key has one value wherever it is given."""
    texts = {text for job in jobs for text in job}
    n_values = Counter(map(_key, texts))
    return {text for text in texts if n_values[_key(text)] == 1}


def _without_foreign_options(
    hydra: Hydra, jobs: list[list[str]], search_path: Sequence[str]
) -> list[list[str]]:
    """Give a swept victim, solver or other choice only the options that it has.

    So `victim=ridge,label_spreading victim.alpha=0.1,0.5` is three jobs, as the ridge has no alpha. An option that
    none of the choices has is left in, for Hydra to refuse.
    """
    common = common_overrides(jobs)

    @cache
    def keys_after(*choices: str) -> list[str]:
        config: Any = OmegaConf.to_container(hydra.compose([*search_path, *choices]))
        return list(flatten(config))

    def is_foreign(job: list[str], override: str) -> bool:
        key = _key(override).lstrip("+~")
        group, _, option = key.partition(".")
        given = {_key(text).lstrip("+"): text for text in job}
        is_swept_group = group in given and given[group] not in common
        if option in ("", "name") or not is_swept_group:
            return False
        keys = keys_after(*(given[choice] for choice in ("experiment", group) if choice in given))
        if override.startswith("+") and f"{group}._target_" in keys:  # the user's own piece takes any option
            return False
        return not any(f"{known}.".startswith(f"{key}.") for known in keys)

    taken = {_key(text) for job in jobs for text in job if not is_foreign(job, text)}
    kept: list[list[str]] = []
    for job in jobs:
        reduced = [text for text in job if _key(text) not in taken or not is_foreign(job, text)]
        if reduced == job or reduced not in kept:
            kept.append(reduced)
    return kept


def grid(hydra: Hydra, overrides: Sequence[str], params: Mapping[str, Any] | None = None) -> list[list[str]]:
    """Each job's overrides. Every experiment and data set brings its own grid. `params` are the sweeper's."""
    overrides = _with_defaults(overrides, params or {})
    presets: list[list[str]] = [[]]
    if "experiment" in map(_key, overrides):
        presets = hydra.expand([text for text in overrides if _key(text) in _PRESET_KEYS])
    jobs = []
    for preset in presets:
        chosen = {_key(text): text for text in preset}
        swept = with_preset(hydra, [chosen.get(_key(text), text) for text in overrides])
        jobs += hydra.expand([text for text in swept if not is_hydra_override(text)])
    search_path = [text for text in overrides if _key(text) == "hydra.searchpath"]
    return _without_foreign_options(hydra, jobs, search_path)


def job_name(overrides: Sequence[str], common: Collection[str]) -> str:
    """What sets the job apart, in few letters, as MLflow's list shows only the start of a name."""
    distinctive = [
        text.lstrip("+") for text in overrides if text not in common and not is_hydra_override(text)
    ]
    n_keys_ending_in = Counter(_key(text).rpartition(".")[2] for text in distinctive)

    def shortened(override: str) -> str:
        key, _, value = override.partition("=")
        is_group = "." not in key and key != "seed"
        if is_group and value:  # `greedy` says as much as `solver=greedy`
            return value
        ending = key.rpartition(".")[2]
        return f"{ending}={value}" if n_keys_ending_in[ending] == 1 else override

    words = [shortened(text) for text in distinctive] or overrides
    return " ".join(words)[:LONGEST_NAME]


def as_cell(value: Any) -> int | float | str | None:
    """A setting as a table can hold it."""
    if isinstance(value, QuotedString):
        return value.text
    return value if isinstance(value, int | float | None) else str(value)


def values_of(overrides: Sequence[str]) -> dict[str, Any]:
    """A job's overrides by key, each as a number or a text that a table can hold."""
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    return {override.key_or_group: as_cell(override.value()) for override in parsed}
