"""The result as tables, in the input's own row numbers, ids and class names. `tables_of` lists a run's CSV files.

A *node* indexes the split's rows, a *position* its labels, and a *place* the rows that were scored.
"""

from collections.abc import Sequence
from math import isnan
from typing import Any

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Columns, Floats, Ints
from graphpoison.data.labels import NO_CLASS
from graphpoison.data.premises import claims
from graphpoison.data.scaling import in_input_units
from graphpoison.data.split import Split
from graphpoison.data.verified import outcomes
from graphpoison.report.formats import columns_of
from graphpoison.report.metrics import harm_metrics, quality_metrics
from graphpoison.report.previews import previews
from graphpoison.stages.evaluation.result import CurvePoint
from graphpoison.victims.parts.decision import Rule


def _empty(*names: str) -> Columns:
    return {name: [] for name in names}


def _scattered(cells: Any, indices: Ints, length: int) -> Any:
    """An array of `length` empty cells, with these at their `indices`."""
    column = np.full(length, None, dtype=object)
    column[indices] = cells
    return column


def _annotator(split: Split, positions: Ints) -> Columns:
    """Who gave these labels, if that is known."""
    if split.annotators is None:
        return {}
    return {"annotator": split.annotators[positions].tolist()}


def _with_previews(split: Split, nodes: Ints, columns: Columns, later_columns: Columns) -> Columns:
    """A list for a person to work through. The `later_columns` stand after the ids."""
    return split.about(nodes, columns) | later_columns | {"preview": previews(split, nodes)}


def perturbation(result: Assessment) -> Columns:
    """The labels that the attack changes."""
    split = result.split
    changed = np.flatnonzero(result.poison.labels != split.labels)
    columns: Columns = {
        "label": split.spelled(split.labels[changed]),
        "poisoned_label": split.spelled(result.poison.labels[changed]),
    }
    return split.about(split.labeled[changed], columns) | _annotator(split, changed)


def _predicted(result: Assessment, places: Ints | slice) -> Columns:
    """The prediction before and after the attack, and what is proven of it."""
    columns: Columns = {
        "clean": result.split.spelled(result.score.clean[places]),
        "poisoned": result.split.spelled(result.score.poisoned[places]),
    }
    if result.proof is None:
        return columns
    fragility = result.proof.fragility[places].tolist()
    if result.split.classes is None:
        columns["largest_shift"] = fragility
    else:
        columns["fewest_flips"] = [flips if flips == np.inf else int(flips) for flips in fragility]
    return columns


def _estimates(result: Assessment, nodes: Ints) -> Columns:
    trust = result.trust
    if trust is None or trust.novelty is None:
        return {}
    confidence = _scattered(trust.confidence, result.influence.rows, len(result.split.rows))
    return {
        "confidence": confidence[nodes].tolist(),
        "unfamiliar": trust.unfamiliar[nodes].tolist(),
        "novelty": trust.novelty[nodes].tolist(),
    }


def predictions(result: Assessment) -> Columns:
    """Every unlabelled row, or only the test nodes if those are scored. One that no label reaches has empty cells."""
    split = result.split
    unlabeled = split.scored_nodes
    scored = np.searchsorted(unlabeled, result.score.rows)
    columns: Columns = {
        name: _scattered(cells, scored, len(unlabeled)).tolist()
        for name, cells in _predicted(result, slice(None)).items()
    }
    return split.about(unlabeled, columns) | _estimates(result, unlabeled)


def _chances_of_given(result: Assessment) -> Floats:
    """For each node, an estimate that the label which it was given is right. NaN where there is none."""
    split = result.split
    chances = np.full(len(split.rows), np.nan)
    if result.review is not None and result.review.suspects.every_chance is not None:
        agrees = split.labels == split.target[split.labeled]  # of a row's several labels, the one that it got
        np.fmax.at(chances, split.labeled[agrees], 1 - result.review.suspects.every_chance[agrees])
    return chances


def labels(result: Assessment) -> Columns:
    """Every row's best label: the verified one, or else the given one, or else the prediction."""
    split = result.split
    influence = result.influence
    values = np.full(len(split.rows), np.nan)
    if np.array_equal(result.score.rows, influence.rows):
        values[influence.rows] = result.score.clean
    else:
        values[influence.rows] = Rule.of(split).predict(influence.matrix, split.labels)
    sources = np.full(len(values), "predicted", dtype=object)
    confidence = np.full(len(values), np.nan)
    if result.trust is not None:
        confidence[influence.rows] = result.trust.confidence

    # A label that the user never asked to hide is not replaced by a prediction.
    given = np.arange(len(values)) if split.hides_labels else split.labeled
    values[given] = split.target[given]
    sources[given] = "given"
    confidence[given] = _chances_of_given(result)[given]
    if split.verified is not None:
        values[split.verified] = split.target[split.verified]
        sources[split.verified] = "verified"
        confidence[split.verified] = 1.0
    columns: Columns = {
        "label": _spelled_or(split, in_input_units(split, values), None),
        "source": sources.tolist(),
        "confidence": [None if isnan(chance) else chance for chance in confidence.tolist()],
    }
    return split.about(np.arange(len(values)), columns)


def most_fragile(result: Assessment, most: int) -> Ints:
    """The places that are cheapest to change. Among equals, those that the attack did change come first."""
    assert result.proof is not None
    cost = -result.proof.fragility if result.split.classes is None else result.proof.fragility
    is_unchanged = result.score.clean == result.score.poisoned
    return np.lexsort((is_unchanged, cost))[:most]


def fragile(result: Assessment) -> Columns:
    places = most_fragile(result, most=1000)
    nodes = result.score.rows[places]
    return result.split.about(nodes, _predicted(result, places)) | _estimates(result, nodes)


def _shares(parts: Sequence[int], totals: Sequence[int]) -> list[float | None]:
    return [part / total if total else None for part, total in zip(parts, totals, strict=True)]


def classes(result: Assessment) -> Columns:
    """Precision and recall are on the truth if that is known, and else on the labels left out in turn."""
    risks = result.classes
    names = result.split.classes
    if risks is None or names is None:
        return _empty("class", "n_rows", "attack", "upper_bound")
    errors = result.quality.errors
    unknown = [None] * len(names)
    return {
        "class": names,
        "n_rows": risks.n_rows.tolist(),
        "attack": risks.attack.tolist(),
        "upper_bound": risks.bound.tolist(),
        "flips_to_lose": [int(cost) if cost < np.inf else None for cost in risks.cost],
        "precision": unknown if errors is None else _shares(errors.n_right, errors.n_predicted),
        "recall": unknown if errors is None else _shares(errors.n_right, errors.n_true),
        "n_labels": np.bincount(result.split.labels, minlength=len(names)).tolist(),
    }


def label_next(result: Assessment) -> Columns:
    nodes = np.zeros(0, np.int64) if result.label_next is None else result.label_next.nodes
    return _with_previews(result.split, nodes, {"verified_label": [None] * len(nodes)}, {})


def annotators(result: Assessment) -> Columns:
    found = result.annotators
    if found is None:
        return _empty("annotator", "n_labels", "disagreement", "attack", "upper_bound")
    unknown = [None] * len(found.names)
    return {
        "annotator": found.names.tolist(),
        "n_labels": found.n_labels.tolist(),
        "disagreement": found.disagreement.tolist(),
        "attack": unknown if found.attack is None else found.attack.tolist(),
        "upper_bound": unknown if found.bound is None else found.bound.tolist(),
    }


def _spelled_or(split: Split, values: Floats, missing: str | None) -> list[Any]:
    """With `missing` in place of NaN."""
    spelled = split.spelled(np.nan_to_num(values))
    return [
        missing if is_missing else label for label, is_missing in zip(spelled, np.isnan(values), strict=True)
    ]


def verify(result: Assessment) -> Columns:
    """The labels to check, and after them the rows that are checked already, so that one list holds every round."""
    split = result.split
    waiting = np.zeros(0, np.int64) if result.to_verify is None else result.to_verify
    done = waiting[:0] if split.verified is None else split.verified
    given = np.zeros(0) if split.unverified_labels is None else split.unverified_labels
    suggested = {}
    if result.review is not None:
        found = result.review.suspects
        suggested = dict(zip(found.positions, split.spelled(found.suggested), strict=True))
    reasons = ["looks wrong" if position in suggested else "much rests on it" for position in waiting]
    # A row that is set aside has no label. Its entry follows those of the labels.
    entry_nodes = np.append(split.labeled, split.set_aside)
    entries = np.append(waiting, np.searchsorted(split.labeled, done))
    entries[len(waiting) + np.searchsorted(done, split.set_aside)] = range(
        len(split.labeled), len(entry_nodes)
    )
    columns: Columns = {
        "label": [*split.spelled(split.labels[waiting]), *_spelled_or(split, given, None)],
        "rank": [*range(1, len(waiting) + 1)] + [None] * len(done),
    }
    later_columns: Columns = {
        "verified_label": [None] * len(waiting) + _spelled_or(split, split.target[done], NO_CLASS),
        "reason": reasons + outcomes(split),
        "suggested": [*map(suggested.get, waiting)] + [None] * len(done),
        "row_check": [None] * len(entries)
        if split.row_checks is None
        else split.row_checks[entries].tolist(),
    }
    if split.annotators is not None:
        later_columns["annotator"] = np.append(split.annotators, [""] * len(split.set_aside))[
            entries
        ].tolist()
    return _with_previews(split, entry_nodes[entries], columns, later_columns)


def suspects(result: Assessment) -> Columns:
    assert result.review is not None
    split = result.split
    found = result.review.suspects
    columns: Columns = {
        "label": split.spelled(split.labels[found.positions]),
        "suggested": split.spelled(found.suggested),
        "influence": found.influence.tolist(),
        "disagreement": found.disagreement.tolist(),
    }
    return _with_previews(split, split.labeled[found.positions], columns, _annotator(split, found.positions))


def models(result: Assessment) -> Columns:
    """The models that an audit compared, the one in use first."""
    comparison = result.comparison
    if comparison is None:
        return _empty("victim", "recommended", "command")
    # With a truth, the run's full proof is of another error than the one that is compared here.
    is_fully_proved = not result.split.has_truth and result.plan.request.effort >= 1
    lines = []
    for model in comparison.candidates:
        in_use = model is comparison.candidates[0]
        lines.append(
            {
                "victim": model.name,
                "recommended": model is comparison.recommended,
                "in_use": in_use,
                **quality_metrics(model.quality),
                "attack": model.attack,
                "upper_bound": model.bound,
                "n_unreachable": model.quality.n_unreachable,
                "command": model.command,
                "quick_bound": model.bound not in (None, model.attack) and not (in_use and is_fully_proved),
                "compared_error": model.error,
                "assumes": claims(model.premises) or None,
            }
        )
    return columns_of(lines)


def transfer(result: Assessment) -> Columns:
    """What the same poison does to other models."""
    if not result.transfer:
        return _empty("model", "clean_error", "poisoned_error")
    lines = [
        {"model": other.model, **harm_metrics(other.error), **harm_metrics(other.on_targets, "target_")}
        for other in result.transfer
    ]
    return columns_of(lines)


def curve(result: Assessment) -> Columns:
    """Attack and bound against the budget. Without a curve, the run's own budget stands alone."""
    proof = result.proof
    points = result.curve
    if not points and proof is not None:
        points = [CurvePoint(proof.worst.budget, proof.worst.attack, proof.worst.bound)]
    table: Columns = {
        "budget": [point.budget for point in points],
        "attack": [point.attack for point in points],
        "upper_bound": [point.bound for point in points],
    }
    if proof is not None and result.split.classes is not None:
        table["certified_share"] = [proof.certified_share(point.budget) for point in points]
    if points and points[0].on_targets is not None:
        table["target_poisoned_error"] = [point.on_targets for point in points]
    return table


def history(result: Assessment) -> Columns:
    """What the solver recorded at each step. Shorter series end in empty cells."""
    n_steps = max(map(len, result.poison.history.values()), default=0)
    table: Columns = {"step": range(n_steps)}
    for name, values in result.poison.history.items():
        table[name] = [*values] + [None] * (n_steps - len(values))
    return table


def tables_of(result: Assessment) -> dict[str, Columns]:
    """The tables that this run has, by file name."""
    candidates = {  # how each is made, and whether it applies
        "perturbation.csv": (perturbation, True),
        "predictions.csv": (predictions, True),
        "labels.csv": (labels, result.plan.review.keeps_model),
        "curve.csv": (curve, True),
        "history.csv": (history, any(result.poison.history.values())),
        "verify.csv": (verify, result.to_verify is not None or result.split.verified is not None),
        "suspects.csv": (suspects, result.review is not None),
        "fragile.csv": (fragile, result.proof is not None and bool(result.proof.curve)),
        "models.csv": (models, result.comparison is not None),
        "classes.csv": (classes, result.classes is not None),
        "label_next.csv": (label_next, result.label_next is not None),
        "annotators.csv": (annotators, result.annotators is not None),
        "transfer.csv": (transfer, bool(result.transfer)),
    }
    tables = {name: make(result) for name, (make, applies) in candidates.items() if applies}
    return tables | result.plan.threat.tables(result.split, result.poison)
