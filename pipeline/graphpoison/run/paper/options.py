"""The arguments of `graphpoison paper`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.composing import as_typed, literal
from graphpoison.run.config.settings import Settings

# The values of `figure`; all are drawn by default.
FIGURES = (
    "toy", "budget", "baselines", "knowledge", "solvers", "gamma", "trust_region", "sparsity", "row_norms", "manifold",
)  # fmt: skip
PUBLISHED = ("cadata", "e2006", "mnist17", "rcv1")  # the paper's own data sets
QUICK = ("diabetes", "digits")  # these come with scikit-learn, so they need no download
EXPERIMENT = "graphpoison-paper"  # in MLflow, where a thousand runs would bury the user's own
_OWN_KEYS = (
    "figure, datasets, splits, quick, download, output, victim, solver and stand_in.NAME"  # for messages
)


@dataclass
class PaperOptions:
    figures: tuple[str, ...] = FIGURES
    datasets: tuple[str, ...] = PUBLISHED
    splits: int = 5
    download: bool = False
    output: Path = Path("outputs/paper")
    stand_ins: dict[str, str] = field(default_factory=dict)
    overrides: list[str] = field(default_factory=list)  # for every run
    swaps: dict[str, str] = field(
        default_factory=dict
    )  # the victim or solver to take in place of the paper's

    @property
    def swapped(self) -> str:
        return " ".join(f"{group}={name}" for group, name in self.swaps.items())

    def data_overrides(self, name: str) -> list[str]:
        return [
            f"dataset={name}",
            *([literal("dataset.path", self.stand_ins[name])] if name in self.stand_ins else []),
        ]


def _names(key: str, text: str, known: Sequence[str]) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.strip("[]").split(","))
    for name in names:
        if name not in known:
            raise GraphPoisonError(f"There is no {key}={name}. Choose from {', '.join(known)}.")
    return names


def _switch(key: str, text: str) -> bool:
    return _names(key, text.lower(), ("true", "false")) == ("true",)


def parse_options(arguments: Sequence[str]) -> PaperOptions:
    given = {"tracking.experiment": EXPERIMENT}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise GraphPoisonError(f"{argument!r} is not key=value. The keys of `paper` are {_OWN_KEYS}.")
        given[key] = text
    options = PaperOptions()
    if _switch("quick", given.pop("quick", "false")):
        options = PaperOptions(datasets=QUICK, splits=2, output=Path("outputs/paper-quick"))
    for key, text in given.items():
        if key in ("figure", "experiment"):
            options.figures = _names(key, text, FIGURES)
        elif key in ("datasets", "dataset"):
            options.datasets = _names(key, text, (*PUBLISHED, *QUICK))
        elif key == "splits":
            if not text.isdecimal() or int(text) < 1:
                raise GraphPoisonError(f"splits={text} must be a whole number, 1 or more.")
            options.splits = int(text)
        elif key == "download":
            options.download = _switch(key, text)
        elif key in ("output", "hydra.run.dir"):
            options.output = Path(text)
        elif key in ("victim", "solver"):
            if not re.fullmatch(r"[\w./-]+", text):
                raise GraphPoisonError(f"`paper` takes one {key} at a time. Name one, as in --help.")
            options.swaps[key] = text
        elif key.startswith("stand_in."):
            (name,) = _names("stand_in", key.partition(".")[2], PUBLISHED)
            if not Path(text).expanduser().is_file():
                raise GraphPoisonError(f"The stand-in {text} does not exist. Check the path.")
            options.stand_ins[name] = text
        elif key == "seed" or "." not in key or key.startswith("hydra"):
            raise GraphPoisonError(
                f"`paper` has no key {key}. It takes {_OWN_KEYS}, and dotted keys for every run."
            )
        else:
            options.overrides += as_typed([f"{key}={text}"], sweep=False)
    if options.swaps and not {"output", "hydra.run.dir"} & given.keys():  # the paper's own figures stay
        options.output = Path("-".join([str(options.output), *options.swaps.values()]))
    return options


_SUBJECTS = {"manifold": "victim", "trust_region": "solver"}  # these figures are about the one that they name


def swap_overrides(figure: str, grid: Mapping[str, Any], swaps: Mapping[str, str]) -> list[str]:
    """Where the figure's `grid` compares several, the user's joins them. Elsewhere it takes the place of the one."""
    overrides = []
    for group, name in swaps.items():
        usual = str(grid.get(group, "")).split(",")
        if _SUBJECTS.get(figure) == group and usual != [name]:
            raise GraphPoisonError(f"It is about {group}={grid[group]}.")
        names = dict.fromkeys([*usual, name]) if len(usual) > 1 else [name]
        overrides.append(f"{group}={','.join(names)}")
    return overrides


def check_swapped(figure: str, settings: Settings, swaps: Mapping[str, str]) -> None:
    model = settings.request.model
    if figure == "gamma" and "victim" in swaps and model is not None and not model.uses_graph:
        raise GraphPoisonError(f"victim={swaps['victim']} uses no graph, so it has no gamma to guess.")
