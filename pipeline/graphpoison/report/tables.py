"""The result as tables, in the input's own row numbers, ids and class names."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Columns, Ints
from graphpoison.data.premises import claims
from graphpoison.data.split import Split
from graphpoison.data.verified import outcomes
from graphpoison.stages.evaluation.quality import Quality

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20].", re.DOTALL)
# A program that splits our lines at semicolons or tabs does not see our quotes, and starts a new cell there.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")


def _safe(cell: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    starts_like_one = bool(_FORMULA.match(cell)) and not _NUMBER.fullmatch(cell)
    return "'" * starts_like_one + _INNER_FORMULA.sub("'", cell)


def as_csv(table: Columns) -> str:
    buffer = io.StringIO()
    texts = {cell for cells in table.values() for cell in set(cells) if isinstance(cell, str)}
    risky = any(re.search(r"[;\t\r]", text) for text in texts)
    guarded = {text: safe for text in texts if (safe := _safe(text)) != text}
    csv.writer(buffer, lineterminator="\n").writerow(map(_safe, table))
    writer = csv.writer(
        buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    )
    writer.writerows(zip(*(map(guarded.get, cells, cells) for cells in table.values()), strict=True))
    return buffer.getvalue()


def _given_by(split: Split, positions: Ints) -> Columns:
    return {} if split.annotators is None else {"annotator": split.annotators[positions].tolist()}


def perturbation(result: Assessment) -> Columns:
    split, poisoned = result.split, result.poison.labels
    changed = np.flatnonzero(poisoned != split.labels)
    columns: Columns = {
        "label": split.spelled(split.labels[changed]),
        "poisoned_label": split.spelled(poisoned[changed]),
    }
    return split.about(split.labeled[changed], columns) | _given_by(split, changed)


def _fragility(result: Assessment, places: Any) -> Columns:
    if result.proof is None:
        return {}
    values = result.proof.fragility[places].tolist()
    if result.split.classes is None:
        return {"largest_shift": values}
    return {"fewest_flips": [value if value == np.inf else int(value) for value in values]}


def _predicted(result: Assessment, places: Any) -> Columns:
    clean, poisoned = (
        result.split.spelled(values[places]) for values in (result.score.clean, result.score.poisoned)
    )
    return {"clean": clean, "poisoned": poisoned, **_fragility(result, places)}


def _estimates(result: Assessment, nodes: Ints) -> Columns:
    if (trust := result.trust) is None:
        return {}
    confidence = np.full(len(result.split.rows), None, dtype=object)
    confidence[result.influence.rows] = trust.confidence
    return {"confidence": confidence[nodes].tolist(), "unfamiliar": trust.unfamiliar[nodes].tolist()}


def predictions(result: Assessment) -> Columns:
    split = result.split
    unlabeled = np.delete(np.arange(len(split.rows)), split.labeled)
    places = np.searchsorted(unlabeled, result.score.rows)
    columns: Columns = {}
    for name, cells in _predicted(result, slice(None)).items():
        padded = np.full(len(unlabeled), None, dtype=object)
        padded[places] = cells
        columns[name] = padded.tolist()
    return split.about(unlabeled, columns) | _estimates(result, unlabeled)


def classes(result: Assessment) -> Columns:
    """Precision and recall are on the truth if that is known, and else on the labels left out in turn."""
    risks, errors, split = result.classes, result.quality.errors, result.split
    if risks is None or split.classes is None:
        return {"class": [], "n_rows": [], "attack": [], "upper_bound": []}
    right, predicted, true = (
        ([0] * len(split.classes),) * 3
        if errors is None
        else (errors.n_right, errors.n_predicted, errors.n_true)
    )

    def shares(totals: Sequence[int]) -> list[float | None]:
        return [part / total if total else None for part, total in zip(right, totals, strict=True)]

    return {
        "class": split.classes,
        "n_rows": risks.n_rows.tolist(),
        "attack": risks.attack.tolist(),
        "upper_bound": risks.bound.tolist(),
        "flips_to_lose": [int(cost) if cost < np.inf else None for cost in risks.cost],
        "precision": shares(predicted),
        "recall": shares(true),
        "n_labels": np.bincount(split.labels, minlength=len(split.classes)).tolist(),
    }


def label_next(result: Assessment) -> Columns:
    nodes = np.zeros(0, np.int64) if result.label_next is None else result.label_next.nodes
    return result.split.about(nodes, {"verified_label": [None] * len(nodes)})


def annotators(result: Assessment) -> Columns:
    names, people = ("annotator", "n_labels", "disagreement", "attack", "upper_bound"), result.annotators
    if people is None:
        return {name: [] for name in names}
    columns = (people.names, people.n_labels, people.disagreement, people.attack, people.bound)
    return {name: column.tolist() for name, column in zip(names, columns, strict=True)}


def most_fragile(result: Assessment, most: int) -> Ints:
    """Places among the scored rows: those that are cheapest to change, and first if the attack did change them."""
    assert result.proof is not None
    cost = -result.proof.fragility if result.split.classes is None else result.proof.fragility
    return np.lexsort((result.score.clean == result.score.poisoned, cost))[:most]


def fragile(result: Assessment, most: int = 1000) -> Columns:
    order = most_fragile(result, most)
    nodes = result.score.rows[order]
    return result.split.about(nodes, _predicted(result, order)) | _estimates(result, nodes)


def verify(result: Assessment) -> Columns:
    """The labels to check, and after them those that are checked already, so that one list holds every round."""
    split, found = result.split, None if result.review is None else result.review.suspects
    waiting = np.zeros(0, np.int64) if result.defence is None else result.defence.positions
    done = np.searchsorted(split.labeled, [] if split.verified is None else split.verified)
    positions, blank = np.concatenate([waiting, done]), [None] * len(done)
    before = np.concatenate([split.labels[waiting], split.unverified_labels if len(done) else []])
    labels = split.spelled(np.nan_to_num(before))
    suggested = (
        {} if found is None else dict(zip(found.positions, split.spelled(found.suggested), strict=True))
    )
    reasons = ["looks wrong" if position in suggested else "much rests on it" for position in waiting]
    columns: Columns = {
        "label": [None if np.isnan(value) else label for value, label in zip(before, labels, strict=True)],
        "rank": [*range(1, len(waiting) + 1), *blank],
    }
    return split.about(split.labeled[positions], columns) | {
        "verified_label": [*[None] * len(waiting), *split.spelled(split.labels[done])],
        "reason": [*reasons, *outcomes(split)],
        "suggested": [*map(suggested.get, waiting), *blank],
        "row_check": [None] * len(positions)
        if split.row_checks is None
        else split.row_checks[positions].tolist(),
        **_given_by(split, positions),
    }


def error_columns(quality: Quality) -> dict[str, float | None]:
    leave_one_out, on_truth = quality.leave_one_out, quality.on_truth
    return {
        "leave_one_out_error": None if leave_one_out is None else leave_one_out.plain,
        "leave_one_out_balanced_error": None if leave_one_out is None else leave_one_out.balanced,
        "clean_error": None if on_truth is None else on_truth.plain,
        "clean_balanced_error": None if on_truth is None else on_truth.balanced,
    }


def models(result: Assessment) -> Columns:
    if result.comparison is None:
        return {"victim": [], "recommended": [], "command": []}
    candidates, best = result.comparison.candidates, result.comparison.recommended
    is_all_quick = result.split.has_truth or result.plan.request.effort < 1
    lines = [
        {"victim": own.name, "recommended": own is best, "in_use": own is candidates[0]}
        | error_columns(own.quality)
        | {
            "attack": own.attack,
            "upper_bound": own.bound,
            "n_unreachable": own.quality.n_unreachable,
            "command": own.command,
            "quick_bound": own.attack < own.bound and (own is not candidates[0] or is_all_quick),
            "compared_error": own.compared_error,
            "assumes": claims(own.premises) or None,
        }
        for own in candidates
    ]
    return {name: [line[name] for line in lines] for name in lines[0]}


def suspects(result: Assessment) -> Columns:
    assert result.review is not None
    split, found = result.split, result.review.suspects
    columns: Columns = {
        "label": split.spelled(split.labels[found.positions]),
        "suggested": split.spelled(found.suggested),
        "influence": found.influence.tolist(),
        "disagreement": found.disagreement.tolist(),
    }
    return split.about(split.labeled[found.positions], columns) | _given_by(split, found.positions)


def curve(result: Assessment) -> Columns:
    """Against budget. Without a curve, the run's own budget stands alone."""
    points = [] if result.proof is None else result.proof.curve or [result.proof.worst]
    table: Columns = {
        "budget": [point.budget for point in points],
        "attack": [point.attack for point in points],
        "upper_bound": [point.bound for point in points],
    }
    if result.split.classes is not None and result.proof is not None:
        table["certified_share"] = [result.proof.certified_share(point.budget) for point in points]
    return table


def history(result: Assessment) -> Columns:
    series = result.poison.history
    length = max(map(len, series.values()), default=0)
    return {"step": range(length)} | {name: [*v, *[None] * (length - len(v))] for name, v in series.items()}
