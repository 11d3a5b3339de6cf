"""The text of `--help`. Its lists of solvers and victims come from their declarations."""

from importlib.resources import files
from textwrap import indent

from graphpoison.attacks.solvers.solver import Solver
from graphpoison.core.catalog import Declared
from graphpoison.victims.model import Model


def _entry(kind: type[Declared], supports: tuple[str, ...]) -> str:
    options = "".join(f"; {kind.prefix}{name}" for name in kind.option_names())
    summary = (kind.__doc__ or "").partition("\n")[0]
    return indent(f"{kind.name:<25}{summary}\n{'':<25}For {', '.join(supports)}{options}", "  ")


def help_text() -> str:
    text = files("graphpoison.workflow").joinpath("help.txt").read_text(encoding="utf-8")
    solvers = "\n".join(_entry(kind, kind.constraints) for kind in Solver.catalog().values())
    victims = "\n".join(_entry(kind, kind.tasks) for kind in Model.catalog().values())
    return text.replace("{solvers}", solvers).replace("{victims}", victims)
