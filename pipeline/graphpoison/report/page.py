"""The audit's report: one page that needs no other file and no network."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from graphpoison import __version__
from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Columns
from graphpoison.core.options import option
from graphpoison.report import advice, findings, tables, wording
from graphpoison.report.metrics import transfer_table
from graphpoison.report.reasons import fragile_reasons
from graphpoison.report.style import shorten

_ROWS_SHOWN = 12  # of each table, which then fits a screen beside a figure
_HEADINGS = {
    "fewest_flips": "fewest labels to change it",
    "largest_shift": "largest shift",
    "poisoned_label": "changed to",
    "clean": "prediction",
    "poisoned": "under the attack",
    "suggested": "the others suggest",
    "verified_label": "verified as",
    "n_rows": "rows",
    "n_labels": "labels",
    "attack": "our attack",
    "upper_bound": "proven worst case",
    "flips_to_lose": "flips to take half",
    "clean_error": "before the attack",
    "poisoned_error": "under the attack",
    "target_clean_error": "against the targets, before",
    "target_poisoned_error": "against the targets, after",
}
_SHARES = ("confidence", "precision", "recall", "disagreement")
_NAMES = (
    "id",
    "model",
    "class",
    "annotator",
    "label",
    "clean",
    "poisoned",
    "suggested",
)  # may be long


def _cell(name: str, value: Any) -> str:
    if name == "influence":
        return f"{value:.1%}" if value >= 0.001 else "< 0.1%"
    if name in _SHARES and isinstance(value, float):
        return f"{value:.0%}"  # all of these are rough
    if isinstance(value, float):
        return (
            "none can"
            if value == float("inf")
            else (wording.limit if name == "largest_shift" else wording.amount)(value, "rmse")
        )
    return "" if value is None else shorten(str(value), 48)


def _excerpt(
    table: Columns, lines: Sequence[int] | None = None, without: Sequence[str] = ()
) -> dict[str, Any]:
    lines = range(len(next(iter(table.values())))) if lines is None else lines
    filled = [
        name for name in table if name not in without and any(table[name][line] is not None for line in lines)
    ]
    names = sorted(filled, key=lambda name: {"rank": 0, "row": 1, "id": 2}.get(name, 3))
    cells = [[_cell(name, table[name][line]) for name in names] for line in lines[:_ROWS_SHOWN]]
    return {
        "headings": [_HEADINGS.get(name, name) for name in names],
        "may_wrap": [name.removeprefix("poisoned_").removeprefix("verified_") in _NAMES for name in names],
        "lines": cells,
        "total": len(lines),
    }


def _spelled(result: Assessment, table: Columns) -> Columns:
    """With its attacks and bounds as text, so that no bound is rounded down."""
    return table | {
        name: [spell(result, value) for value in table[name]]
        for name, spell in (("attack", wording.found), ("upper_bound", wording.proven))
    }


def _classes(result: Assessment) -> dict[str, Any] | None:
    if result.classes is None:
        return None
    order = result.classes.weakest_first.tolist()
    return _excerpt(_spelled(result, tables.classes(result)), order, without=["n_labels"])


def _models(result: Assessment) -> Columns:
    table, has_classes = tables.models(result), result.split.classes is not None
    error = "balanced_error" if has_classes else "error"
    columns = {
        "estimated error": f"leave_one_out_{error}",
        "error on the other rows": f"clean_{error}",
        "our attack": "attack",
        "proven worst case": "upper_bound",
    }
    marks = [
        " and ".join(["in use"] * in_use + ["recommended"] * recommended)
        for in_use, recommended in zip(table.get("in_use", ()), table["recommended"], strict=True)
    ]
    if any(table.get("compared_error", ())):
        columns["estimated error"] = "compared_error"
    shown: Columns = {"model": table["victim"], "": marks} | {
        heading: [
            None
            if value is None
            else (wording.limit if name == "upper_bound" else wording.amount)(value, result.metric)
            for value in table.get(name, ())
        ]
        for heading, name in columns.items()
    }
    bounds = zip(shown["proven worst case"], table.get("quick_bound", ()), strict=True)
    shown["proven worst case"] = [bound + " (quick)" * is_quick for bound, is_quick in bounds]
    if any(table.get("assumes", ())):
        shown["holds only if"] = table["assumes"]
    return shown


def _transfer(result: Assessment) -> Columns:
    return {
        name: cells if name == "model" else [wording.amount(value, result.metric) for value in cells]
        for name, cells in transfer_table(result).items()
    }


def _changes(result: Assessment) -> tuple[str, Columns]:
    """What the attack changes, the largest first, and the file that lists it."""
    for own in result.plan.threat.tables(result.split, result.poison).items():
        return own
    table = tables.perturbation(result)
    if result.split.classes is None:
        order = np.argsort(-np.abs(np.subtract(table["poisoned_label"], table["label"])), kind="stable")
        table = {name: [cells[line] for line in order] for name, cells in table.items()}
    return "perturbation.csv", table


def render_page(result: Assessment, title: str, images: dict[str, bytes], files: Sequence[str] = ()) -> str:
    environment = Environment(
        loader=PackageLoader("graphpoison.report", ""), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["limit"] = lambda value: wording.limit(value, result.metric)
    environment.filters["amount"] = lambda value: wording.amount(value, result.metric)
    to_check, (changes_file, changes) = tables.verify(result), _changes(result)
    waiting = [line for line, rank in enumerate(to_check["rank"]) if rank]
    done = sorted(
        range(len(waiting), len(to_check["row"])), key=lambda line: to_check["reason"][line] == "confirmed"
    )
    return environment.get_template("report.html").render(
        result=result,
        title=title,
        version=__version__,
        verdict=wording.verdict(result),
        attacker=wording.attacker(result),
        headline=findings.headline(result),
        findings=findings.findings(result, bool(files), in_full=True),
        steps=advice.next_steps(result, bool(files)),
        models=_excerpt(_models(result)),
        transfer=_excerpt(_transfer(result)),
        classes=_classes(result),
        annotators=result.annotators and _excerpt(_spelled(result, tables.annotators(result))),
        label_next=tables.label_next(result),
        threshold=option("threshold"),
        reasons=fragile_reasons(result),
        left_out=advice.left_out(result),
        setting=wording.setting(result),
        metric=wording.METRIC_NAMES[result.metric],
        choices=wording.choices(result),
        files=files,
        images={name: base64.b64encode(content).decode() for name, content in images.items()},
        changes=_excerpt(changes),
        changes_file=changes_file,
        verify=_excerpt(to_check, waiting, without=["row_check"]),
        verified=_excerpt(to_check, done, without=["row_check"]),
        suspects=result.review and _excerpt(tables.suspects(result), without=["disagreement"]),
        fragile=None if result.proof is None else _excerpt(tables.fragile(result), without=["unfamiliar"]),
    )
