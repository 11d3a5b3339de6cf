"""The arguments of `graphpoison paper`, and what they change in the runs of a figure."""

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
_PUBLISHED_SETS = ("cadata", "e2006", "mnist17", "rcv1")  # the paper's own
_QUICK_SETS = ("diabetes", "digits")  # these come with scikit-learn, so they need no download
_EXPERIMENT = "graphpoison-paper"  # in MLflow, where a thousand runs would bury the user's own
_KEYS = "figure, datasets, splits, quick, download, output, victim, solver and stand_in.NAME"
# These figures are about the paper's own victim or solver, so no other can take its place.
_SUBJECTS = {"manifold": "victim", "trust_region": "solver"}


@dataclass
class PaperOptions:
    figures: tuple[str, ...] = FIGURES
    datasets: tuple[str, ...] = _PUBLISHED_SETS
    splits: int = 5
    download: bool = False
    output: Path = Path("outputs/paper")
    stand_ins: dict[str, str] = field(default_factory=dict)  # files to read in place of named data sets
    overrides: list[str] = field(default_factory=list)  # for every run
    swaps: dict[str, str] = field(default_factory=dict)  # a victim or solver in place of the paper's

    @property
    def swapped(self) -> str:
        """The swaps, as they were typed."""
        return " ".join(f"{group}={name}" for group, name in self.swaps.items())

    def sweep_overrides(self, figure: str, dataset: str, grid: Mapping[str, Any]) -> list[str]:
        """The sweep for one figure on one data set. A refusal says why the figure does not apply.

        Where the figure's `grid` compares several victims or solvers, the user's joins them. Elsewhere it takes the
        place of the one.
        """
        overrides = [f"experiment={figure}", f"dataset={dataset}"]
        if dataset in self.stand_ins:
            overrides.append(literal("dataset.path", self.stand_ins[dataset]))
        for group, name in self.swaps.items():
            in_paper = str(grid.get(group, "")).split(",")
            if _SUBJECTS.get(figure) == group and in_paper != [name]:
                raise GraphPoisonError(f"It is about {group}={grid[group]}.")
            names = dict.fromkeys([*in_paper, name]) if len(in_paper) > 1 else [name]
            overrides.append(f"{group}={','.join(names)}")
        return [*overrides, *self.overrides]

    def check_victim(self, figure: str, settings: Settings) -> None:
        """Refuse a figure that would be flat for the user's victim, though its runs are valid."""
        model = settings.request.model
        if figure == "gamma" and "victim" in self.swaps and model is not None and not model.uses_graph:
            victim = self.swaps["victim"]
            raise GraphPoisonError(f"victim={victim} uses no graph, so it has no gamma to guess.")


def _choices(key: str, text: str, known: Sequence[str]) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.strip("[]").split(","))
    for name in names:
        if name not in known:
            raise GraphPoisonError(f"There is no {key}={name}. Choose from {', '.join(known)}.")
    return names


def _is_true(key: str, text: str) -> bool:
    return _choices(key, text.lower(), ("true", "false")) == ("true",)


def _set(options: PaperOptions, key: str, text: str) -> None:
    if key in ("figure", "experiment"):
        options.figures = _choices(key, text, FIGURES)
    elif key in ("datasets", "dataset"):
        options.datasets = _choices(key, text, (*_PUBLISHED_SETS, *_QUICK_SETS))
    elif key == "splits":
        if not text.isdecimal() or int(text) < 1:
            raise GraphPoisonError(f"splits={text} must be a whole number, 1 or more.")
        options.splits = int(text)
    elif key == "download":
        options.download = _is_true(key, text)
    elif key in ("output", "hydra.run.dir"):
        options.output = Path(text)
    elif key in ("victim", "solver"):
        if not re.fullmatch(r"[\w./-]+", text):
            raise GraphPoisonError(f"`paper` takes one {key} at a time. Name one, as in --help.")
        options.swaps[key] = text
    elif key.startswith("stand_in."):
        (name,) = _choices("stand_in", key.partition(".")[2], _PUBLISHED_SETS)
        if not Path(text).expanduser().is_file():
            raise GraphPoisonError(f"The stand-in {text} does not exist. Check the path.")
        options.stand_ins[name] = text
    elif "." in key and not key.startswith("hydra"):
        options.overrides += as_typed([f"{key}={text}"], sweep=False)
    else:
        raise GraphPoisonError(f"`paper` has no key {key}. It takes {_KEYS}, and dotted keys for every run.")


def parse_options(arguments: Sequence[str]) -> PaperOptions:
    given = {"tracking.experiment": _EXPERIMENT}
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not equals:
            raise GraphPoisonError(f"{argument!r} is not key=value. The keys of `paper` are {_KEYS}.")
        given[key] = text
    options = PaperOptions()
    if _is_true("quick", given.pop("quick", "false")):
        options = PaperOptions(datasets=_QUICK_SETS, splits=3, output=Path("outputs/paper-quick"))
    for key, text in given.items():
        _set(options, key, text)
    names_output = "output" in given or "hydra.run.dir" in given
    if options.swaps and not names_output:  # the paper's own figures stay
        options.output = Path("-".join([str(options.output), *options.swaps.values()]))
    return options
