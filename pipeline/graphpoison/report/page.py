"""The audit's report: one page that needs no other file and no network. report.html is its template."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from graphpoison import __version__
from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Columns
from graphpoison.core.options import option
from graphpoison.report import advice, tables, wording
from graphpoison.report.findings import findings, headline, key_figures
from graphpoison.report.rounding import METRIC_NAMES, found, limit, proven, rounded
from graphpoison.report.style import shorten

_ROWS_SHOWN = 8  # of each table; its file has the rest

# By the name of a table's column.
_HEADINGS = {
    "poisoned_label": "changed to",
    "suggested": "the others suggest",
    "verified_label": "verified as",
    "n_rows": "rows",
    "n_labels": "labels",
    "attack": "our attack",
    "upper_bound": "proven worst case",
    "flips_to_lose": "flips to take half",
    "clean_error": "before the attack",
    "poisoned_error": "under the attack",
    "target_clean_error": "on the targets, before",
    "target_poisoned_error": "on the targets, after",
}
_FIRST_COLUMNS = ("rank", "row", "id")
_ROUGH_SHARES = ("precision", "recall", "disagreement")
_MAY_BE_LONG = {"id", "model", "class", "annotator", "suggested"}
_MAY_BE_LONG |= {"label", "poisoned_label", "verified_label"}


@dataclass(frozen=True)
class _Excerpt:
    """The start of a table, as the template shows it."""

    headings: list[str]
    may_wrap: list[bool]  # of each column
    lines: list[list[str]]
    total: int  # lines, of which these are the first


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, float):
        return value if name == "preview" else shorten(str(value), 48)
    if name in _ROUGH_SHARES:
        return f"{value:.0%}"
    return rounded(value)


def _excerpt(table: Columns, lines: Sequence[int] | None = None, without: Sequence[str] = ()) -> _Excerpt:
    """Of these `lines` in this order, or of all. Columns that are empty in them are left out."""
    if lines is None:
        first_column = next(iter(table.values()))
        lines = range(len(first_column))
    filled = [name for name, cells in table.items() if any(cells[line] is not None for line in lines)]
    names = [name for name in _FIRST_COLUMNS if name in filled]
    names += [name for name in filled if name not in (*_FIRST_COLUMNS, *without)]
    return _Excerpt(
        headings=[_HEADINGS.get(name, name) for name in names],
        may_wrap=[name in _MAY_BE_LONG for name in names],
        lines=[[_cell(name, table[name][line]) for name in names] for line in lines[:_ROWS_SHOWN]],
        total=len(lines),
    )


def _with_rounded_risks(table: Columns, metric: str) -> Columns:
    """With its attacks and bounds as text, so that no bound is rounded down."""
    if None in table["upper_bound"]:
        return table
    return table | {
        "attack": [found(attack, metric) for attack in table["attack"]],
        "upper_bound": [proven(bound, metric) for bound in table["upper_bound"]],
    }


def _classes(result: Assessment) -> _Excerpt | None:
    if result.classes is None:
        return None
    table = _with_rounded_risks(tables.classes(result), result.metric)
    return _excerpt(table, result.classes.weakest_first.tolist(), without=["n_labels"])


def _annotators(result: Assessment) -> _Excerpt | None:
    if result.annotators is None:
        return None
    return _excerpt(_with_rounded_risks(tables.annotators(result), result.metric))


def _models(result: Assessment) -> _Excerpt | None:
    if result.comparison is None:
        return None
    table = tables.models(result)

    def numbers(name: str) -> list[str | None]:
        return [None if value is None else rounded(value, result.metric) for value in table[name]]

    standings = []
    worst_cases = []
    for line, bound in enumerate(table["upper_bound"]):
        marks = [name.replace("_", " ") for name in ("in_use", "recommended") if table[name][line]]
        standings.append(" and ".join(marks))
        quick = " (quick)" if table["quick_bound"][line] else ""
        worst_cases.append("no proof" if bound is None else limit(bound, result.metric) + quick)
    shown: Columns = {
        "model": table["victim"],
        "": standings,
        "estimated error": numbers("leave_one_out_error"),
        "if every class counts equally": numbers("leave_one_out_balanced_error"),
        "error on the other rows": numbers("clean_error"),
        "our attack": numbers("attack"),
        "proven worst case": worst_cases,
        "holds only if": table["assumes"],
    }
    return _excerpt(shown)


def _transfer(result: Assessment) -> _Excerpt:
    table = tables.transfer(result)
    for name in table.keys() - {"model"}:
        table[name] = [rounded(error, result.metric) for error in table[name]]
    return _excerpt(table)


def _changes(result: Assessment) -> tuple[str, _Excerpt]:
    """The file that lists what the attack changes, and those changes, the largest first."""
    threats_tables = result.plan.threat.tables(result.split, result.poison)
    if threats_tables:
        first = next(iter(threats_tables))
        return first, _excerpt(threats_tables[first])
    table = tables.perturbation(result)
    order = None
    if result.split.classes is None:
        shifts = np.subtract(table["poisoned_label"], table["label"])
        order = np.argsort(-np.abs(shifts), kind="stable").tolist()
    return "perturbation.csv", _excerpt(table, order)


def _waiting_and_verified(result: Assessment) -> tuple[_Excerpt, _Excerpt]:
    """The two parts of verify.csv. Of the verified labels, those that were merely confirmed come last."""
    table = tables.verify(result)
    waiting = [line for line, rank in enumerate(table["rank"]) if rank is not None]
    verified = [line for line, rank in enumerate(table["rank"]) if rank is None]
    verified.sort(key=lambda line: table["reason"][line] == "confirmed")
    return _excerpt(table, waiting, without=["row_check"]), _excerpt(table, verified, without=["row_check"])


def render_page(result: Assessment, title: str, images: dict[str, bytes], files: Sequence[str] = ()) -> str:
    """The page's HTML. `images` are PNG files by name, and `files` the names of the tables that lie beside it."""
    environment = Environment(
        loader=PackageLoader("graphpoison.report", ""), autoescape=True, undefined=StrictUndefined
    )
    changes_file, changes = _changes(result)
    waiting, verified = _waiting_and_verified(result)
    return environment.get_template("report.html").render(
        result=result,
        title=title,
        version=__version__,
        files=files,
        images={name: base64.b64encode(content).decode() for name, content in images.items()},
        metric=METRIC_NAMES[result.metric],
        threshold=option("threshold"),
        headline=headline(result),
        key_figures=key_figures(result, in_full=True),
        findings=findings(result, bool(files), in_full=True),
        steps=advice.next_steps(result, bool(files)),
        left_out=advice.left_out(result),
        setting=wording.setting(result),
        attacker=wording.attacker(result),
        choices=wording.choices(result),
        classes=_classes(result),
        verify=waiting,
        verified=verified,
        models=_models(result),
        transfer=_transfer(result),
        changes=changes,
        changes_file=changes_file,
        annotators=_annotators(result),
    )
