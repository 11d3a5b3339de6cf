"""The result as tables, in the input's own row numbers, ids and class names."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Floats, Ints
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.study.assessment import Assessment
from graphpoison.study.quality import Errors
from graphpoison.study.verified import outcomes

Columns: TypeAlias = dict[str, Sequence[Any]]  # column name -> cells; None is an empty cell

_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20].", re.DOTALL)
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")


def _safe(cell: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def as_csv(table: Columns) -> str:
    buffer = io.StringIO()
    # Where the list separator is a semicolon, an unquoted one would start a new cell, and maybe a formula.
    texts = {cell for cells in table.values() for cell in set(cells) if isinstance(cell, str)}
    risky = any(re.search(r"[;\t\r]", text) for text in texts)
    guarded = {text: safe for text in texts if (safe := _safe(text)) != text}
    buffer.write(",".join(table) + "\n")
    writer = csv.writer(
        buffer, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    )
    writer.writerows(zip(*(map(guarded.get, cells, cells) for cells in table.values()), strict=True))
    return buffer.getvalue()


def spelled(split: Split, values: NDArray[Any]) -> list[Any]:
    return values.tolist() if split.classes is None else [split.classes[int(index)] for index in values]


def _about(split: Split, nodes: Ints, columns: Columns) -> Columns:
    ids: Columns = {} if split.ids is None else {"id": split.ids[nodes].tolist()}
    return {"row": split.rows[nodes].tolist(), **columns, **ids}


def moved_distances(result: Assessment) -> Floats:
    """How far each labelled row's features moved."""
    from scipy import sparse

    clean = result.split.features[result.split.labeled]  # type: ignore[index]
    moved = sparse.csr_array(result.poison.moved) if sparse.issparse(clean) else result.poison.moved
    return np.sqrt(squared_norms(moved - clean))


def perturbation(result: Assessment) -> Columns:
    split, poisoned = result.split, result.poison.labels
    changed = np.flatnonzero(poisoned != split.labels)
    columns: Columns = {
        "label": spelled(split, split.labels[changed]),
        "poisoned_label": spelled(split, poisoned[changed]),
    }
    return _about(split, split.labeled[changed], columns)


def moved_rows(result: Assessment) -> Columns:
    split, distances = result.split, moved_distances(result)
    order = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances)]
    columns: Columns = {"label": spelled(split, split.labels[order]), "distance": distances[order].tolist()}
    return _about(split, split.labeled[order], columns)


def _fragility(result: Assessment, places: Any) -> Columns:
    if result.fragility is None:
        return {}
    values = result.fragility[places].tolist()
    if result.split.classes is None:
        return {"largest_shift": values}
    return {"fewest_flips": [value if value == np.inf else int(value) for value in values]}


def _predicted(result: Assessment, places: Any) -> Columns:
    clean, poisoned = (spelled(result.split, values[places]) for values in (result.clean, result.poisoned))
    return {"clean": clean, "poisoned": poisoned, **_fragility(result, places)}


def predictions(result: Assessment) -> Columns:
    split = result.split
    unlabeled = np.delete(np.arange(len(split.rows)), split.labeled)
    places = np.searchsorted(unlabeled, result.scored)
    columns: Columns = {}
    for name, cells in _predicted(result, slice(None)).items():
        padded = np.full(len(unlabeled), None, dtype=object)
        padded[places] = cells
        columns[name] = padded.tolist()
    return _about(split, unlabeled, columns)


def fragile(result: Assessment, most: int = 1000) -> Columns:
    """The predictions that are cheapest to change, those that the attack did change first."""
    assert result.fragility is not None
    cost = -result.fragility if result.split.classes is None else result.fragility
    order = np.lexsort((result.clean == result.poisoned, cost))[:most]
    return _about(result.split, result.scored[order], _predicted(result, order))


def verify(result: Assessment) -> Columns:
    """The labels to check, and after them those that are checked already, so that one list holds every round."""
    split, found = result.split, result.suspects
    waiting = np.zeros(0, np.int64) if result.defence is None else result.defence.positions
    done = np.searchsorted(split.labeled, [] if split.verified is None else split.verified)
    positions, blank = np.concatenate([waiting, done]), [None] * len(done)
    before = np.concatenate([split.labels[waiting], split.unverified_labels if len(done) else []])
    labels = spelled(split, np.nan_to_num(before))
    suggested = (
        {} if found is None else dict(zip(found.positions, spelled(split, found.suggested), strict=True))
    )
    reasons = ["looks wrong" if position in suggested else "much rests on it" for position in waiting]
    columns: Columns = {
        "label": [None if np.isnan(value) else label for value, label in zip(before, labels, strict=True)],
        "rank": [*range(1, len(waiting) + 1), *blank],
    }
    return _about(split, split.labeled[positions], columns) | {
        "verified_label": [*[None] * len(waiting), *spelled(split, split.labels[done])],
        "reason": [*reasons, *outcomes(split)],
        "suggested": [*map(suggested.get, waiting), *blank],
        "row_check": [None] * len(positions)
        if split.row_checks is None
        else split.row_checks[positions].tolist(),
    }


def error_columns(leave_one_out: Errors | None, on_truth: Errors | None) -> dict[str, float | None]:
    return {
        "leave_one_out_error": None if leave_one_out is None else leave_one_out.plain,
        "leave_one_out_balanced_error": None if leave_one_out is None else leave_one_out.balanced,
        "clean_error": None if on_truth is None else on_truth.plain,
        "clean_balanced_error": None if on_truth is None else on_truth.balanced,
    }


def models(result: Assessment) -> Columns:
    lines = [
        {"victim": own.name, "recommended": own.recommended, "in_use": own is result.models[0]}
        | error_columns(own.leave_one_out, own.on_truth)
        | {
            "attack": own.attack,
            "upper_bound": own.bound,
            "n_unreachable": own.n_unreachable,
            "command": own.command,
        }
        for own in result.models
    ]
    names = lines[0] if lines else ("victim", "recommended", "command")
    return {name: [line[name] for line in lines] for name in names}


def suspects(result: Assessment) -> Columns:
    assert result.suspects is not None
    split, found = result.split, result.suspects
    columns: Columns = {
        "label": spelled(split, split.labels[found.positions]),
        "suggested": spelled(split, found.suggested),
        "influence": found.influence.tolist(),
        "disagreement": found.disagreement.tolist(),
    }
    return _about(split, split.labeled[found.positions], columns)


def curve(result: Assessment) -> Columns:
    """Against budget. Without a curve, the run's own budget stands alone."""
    points = result.curve or ([result.worst] if result.worst else [])
    table: Columns = {
        "budget": [point.budget for point in points],
        "attack": [point.attack for point in points],
        "upper_bound": [point.bound for point in points],
    }
    if result.split.classes is not None and result.fragility is not None:
        table["certified_share"] = [float(np.mean(result.fragility > point.budget)) for point in points]
    return table


def history(result: Assessment) -> Columns:
    series = result.poison.history
    length = max(map(len, series.values()), default=0)
    return {"step": range(length)} | {name: [*v, *[None] * (length - len(v))] for name, v in series.items()}
