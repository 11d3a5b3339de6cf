"""What the poison does to the victim's predictions, and to those of the models that it is transferred to."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.goal import Goal
from graphpoison.attacks.threat import FittedVictim, Poison
from graphpoison.core.arrays import Ints
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.quality import error_between
from graphpoison.stages.evaluation.result import Harm, Score, Transferred
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.other_models import blamed_on, transfer_model
from graphpoison.stages.refit import Predictions, before_and_after, poisoned_victim
from graphpoison.stages.solves import Solves
from graphpoison.victims.parts.decision import Rule


def score(plan: Plan, victim: FittedVictim, poison: Poison) -> Score:
    """The victim's errors before the attack and after it."""
    split = victim.split
    poisoned = poisoned_victim(plan, victim, poison)
    result = _compare(plan, split, Predictions.of(victim), Predictions.of(poisoned))
    threat = plan.threat
    cannot_tell_sign = plan.request.solver.finds_only_direction or not plan.knows_truth
    if threat.has_other_sign and plan.model.is_linear and cannot_tell_sign and not threat.goal.rows:
        mirrored = 2 * result.clean - result.poisoned  # K is linear, so the opposite change gives these
        error = error_between(mirrored, _reference(split, result.rows, result.clean), None)
        result = replace(result, other_sign_error=error)
    return _with_held_out(result, victim, poisoned)


def transfer(
    plan: Plan, solves: Solves, victim: FittedVictim, poison: Poison
) -> tuple[tuple[Transferred, ...], list[str]]:
    """What the same poison does to each of the plan's transfer models, and their warnings."""
    split = victim.split
    n_scored = len(split.scored_nodes) - poison.n_newly_labeled(split.scored_nodes)
    results = []
    warnings = []
    with progress("Fitting the other models", len(plan.transfer)) as bar:
        for name, model in plan.transfer.items():
            with blamed_on(transfer_model(name)):
                before, after = before_and_after(model, plan, solves, victim, poison)
                result = _compare(plan, split, before, after)
            results.append(Transferred(name, result.error, result.on_targets))
            texts = [*before.warnings, *after.warnings]
            if n_lost := n_scored - len(result.rows):
                texts.append(
                    f"{n_lost:,} unlabelled rows lack a prediction, and both of its errors leave them out."
                )
            warnings += [f"Transfer to {name}: {text}" for text in dict.fromkeys(texts)]
            bar.update()
    return tuple(results), warnings


def _reference(split: Split, rows: Ints, clean: NDArray[Any]) -> NDArray[Any]:
    return split.targets_of(rows) if split.has_truth else clean


def _harm(split: Split, clean: NDArray[Any], poisoned: NDArray[Any], reference: NDArray[Any]) -> Harm:
    return Harm(*(error_between(values, reference, split.n_classes) for values in (clean, poisoned)))


def _compare(plan: Plan, split: Split, before: Predictions, after: Predictions) -> Score:
    """The errors on the scored rows that have a prediction both before and after. That leaves out inserted rows."""
    rows = np.intersect1d(before.rows, after.rows, assume_unique=True)
    rows = rows[Goal().places(split, rows)]
    clean = before.values[np.searchsorted(before.rows, rows)]
    poisoned = after.values[np.searchsorted(after.rows, rows)]
    reference = _reference(split, rows, clean)
    error = _harm(split, clean, poisoned, reference)
    on_targets = None
    goal = plan.threat.goal
    if goal.rows:
        places = goal.places(split, rows)
        measured_from = goal.wanted(split) if goal.values else reference[places]
        on_targets = _harm(split, clean[places], poisoned[places], measured_from)
    return Score(rows, clean, poisoned, error, on_targets)


def _with_held_out(result: Score, clean: FittedVictim, poisoned: FittedVictim) -> Score:
    split = clean.split
    before = clean.influence.held_out
    after = poisoned.influence.held_out
    if before is None or after is None or split.held_out_target is None:
        return result
    is_reached = before.has_entries() & after.has_entries()
    result = replace(result, n_held_out_unreachable=int(np.sum(~is_reached)))
    if not is_reached.any():
        return result
    rule = Rule.of(split)
    from_clean = rule.predict(before[is_reached], split.labels)
    from_poisoned = rule.predict(after[is_reached], poisoned.split.labels)
    truth = split.held_out_target[is_reached]
    return replace(result, held_out=_harm(split, from_clean, from_poisoned, truth))
