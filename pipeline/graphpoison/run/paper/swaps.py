"""Another victim or solver in the paper's figures. A refusal here says why a figure does not apply."""

from collections.abc import Mapping
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.settings import Settings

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
