"""The text of `--help`. Its lists of constraints, solvers and victims come from their declarations."""

from importlib.resources import files
from textwrap import indent
from typing import Any

from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.catalog import Declared
from graphpoison.victims.model import Model


def _entry(kind: type[Declared], supports: tuple[str, ...]) -> str:
    options = "".join(f"; {kind.prefix}{name}" for name in kind.option_names())
    summary = (kind.__doc__ or "").partition("\n")[0]
    return indent(f"{kind.name:<25}{summary}\n{'':<25}For {', '.join(supports)}{options}", "  ")


def help_text() -> str:
    text = files("graphpoison.run").joinpath("help.txt").read_text(encoding="utf-8")
    threats = {name: kind for name, kind in Threat.catalog().items() if name != "auto"}
    lists = {
        "constraints": [_entry(kind, kind.tasks) for kind in threats.values()],
        "solvers": [
            _entry(kind, tuple(name for name, threat in threats.items() if kind.fits(threat.problem_type)))
            for kind in Solver[Any].catalog().values()
        ],
        "victims": [_entry(kind, kind.tasks) for kind in Model.catalog().values()],
    }
    return text.format_map({name: "\n".join(entries) for name, entries in lists.items()})
