"""What an audit adds to a run: it compares the victims that fit the data, and recommends one.

The recommendation reads the labels, so it is advice and no proof.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import prod, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.attacks.threat import FittedVictim
from graphpoison.audit.assessment import Candidate, Comparison
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.certify.worst_case import WorstCase, worst_case
from graphpoison.core.arrays import Bools, Floats
from graphpoison.core.errors import GraphPoisonError, TooLargeError
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.stages.evaluation.premises import check_premises
from graphpoison.stages.evaluation.proofs import problem_against_clean
from graphpoison.stages.evaluation.quality import Errors, Quality, quality_of
from graphpoison.stages.fit import fit_victim
from graphpoison.stages.kernel import kernel as build_kernel
from graphpoison.stages.plan import Plan, make_plan
from graphpoison.stages.planning.defaults import rivals
from graphpoison.stages.planning.refusals import shape_of
from graphpoison.stages.solves import Solves
from graphpoison.victims.influence import InfluenceMatrix
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Cost, Shape
from graphpoison.victims.parts.decision import Rule

# A quick bound is far looser on some victims than on others, and the attack is nearly always close to the true
# worst case. So the part of the bound that no attack has reached counts for little.
_WEIGHT_OF_GAP = 0.1
_MAY_LOSE = 0.01  # of the predictions; a rival that leaves out more would be judged on an easier job
_LEARNT = 0.9  # of a constant's error; a model above it is sturdy only because it says little
_STANDARD_ERRORS = 2  # within so many of the lowest error, the labels cannot tell which model is better
# Seconds of work. Three dense models of 70,000 rows, 100 labels and ten classes just fit, and a small table has
# room for them all. It does not grow with the job, so neither does any dense K that a comparison adds.
_SHARED_WORK = 9.0
_SPARSE_WORK_PER_ROW = 1.5e-4  # seconds; about what the usual sparse model takes, so that no rival takes more


class Allowance:
    """The work that a comparison may take. Free memory has no say in it, so that runs repeat.

    A sparse model may take some work for each row. All other work comes out of one fixed amount.
    """

    def __init__(self, in_use: Model, shape: Shape) -> None:
        self._solved: set[str] = set()
        # However costly the model in use, there is room for those that share its solve.
        self._left = _SHARED_WORK - min(self._charge(cost := in_use.cost(shape), shape), _SHARED_WORK / 2)
        self._note_solve(cost, shape)

    def _charge(self, cost: Cost, shape: Shape) -> float:
        work = cost.work + (0 if shape.kernel in self._solved else cost.shared_work)
        return work if cost.is_dense else max(0, work - _SPARSE_WORK_PER_ROW * shape.n_rows)

    def _note_solve(self, cost: Cost, shape: Shape) -> None:
        if cost.shared_work:
            self._solved.add(shape.kernel)

    def admits(self, model: Model, shape: Shape) -> bool:
        """Whether there is enough left for this model, which is then charged for."""
        cost = model.cost(shape)
        if (charge := self._charge(cost, shape)) > self._left:
            return False
        self._left -= charge
        self._note_solve(cost, shape)
        return True


def _error(errors: Errors) -> float:
    return errors.plain if errors.balanced is None else errors.balanced


def _has_learnt(errors: Errors) -> bool:
    """Whether it is clearly better than a constant, whose balanced error is 1 - 1 / classes."""
    return _error(errors) < _LEARNT * (
        errors.of_a_constant if errors.balanced is None else 1 - 1 / errors.n_classes
    )


def recommend(candidates: list[Candidate], may_lose: float = 0) -> Candidate:
    """Of those about as accurate as the best, the one whose error and worst case together are least.

    Errors on few labels are noisy, so a rival must beat the victim in use by one standard error. It must
    not leave over `may_lose` more rows without a prediction.
    """
    in_use, standing = candidates[0], [own for own in candidates if not own.quality.collapsed]
    useful = [
        (own, _error(errors))
        for own in standing
        if (errors := own.quality.leave_one_out) is not None
        and _has_learnt(errors)
        and own.quality.n_unreachable <= in_use.quality.n_unreachable + may_lose
    ]
    if (
        not useful or (errors := in_use.quality.leave_one_out) is None
    ):  # robustness alone is no reason to choose
        return next(iter(standing), in_use)
    least = min(error for _, error in useful)
    variance = least**2 / 2 if errors.balanced is None else max(least * (1 - least), 1 / errors.n_rows)
    noise = sqrt(variance / errors.n_rows)

    def risk(own: Candidate, error: float) -> float:
        return error + (own.attack + _WEIGHT_OF_GAP * (own.bound - own.attack)) - noise * (own is in_use)

    accurate = [pair for pair in useful if pair[1] <= least + _STANDARD_ERRORS * noise]
    return min(accurate, key=lambda pair: risk(*pair))[0]


def _budget_share(plan: Plan, split: Split, corrected: NDArray[Any]) -> float:
    """The usual budget for amounts grows with the labels' spread. This much of it is not owed to the suspects."""
    usual = replace(plan.threat, d_max=None).with_budgets(split, plan.kernel).d_max
    return float(np.std(corrected) / np.std(split.labels)) if usual and usual == plan.threat.d_max else 1.0


def _judge(
    plan: Plan,
    victim: FittedVictim,
    candidates: list[Candidate],
    leave_one_out: list[InfluenceMatrix],
    suspects: Suspects,
) -> tuple[list[Candidate], Candidate]:
    """The candidates with their `compared_error`, and the one to recommend. Their other figures stay."""
    doubts, shown, judged = Doubts(victim.split, leave_one_out, suspects), [], []
    share = _budget_share(plan, victim.split, doubts.corrected)
    for own, weights in zip(candidates, leave_one_out, strict=True):
        errors = doubts.errors(weights, own.quality.leave_one_out)
        shown.append(replace(own, compared_error=None if errors is None else _error(errors)))
        quality = replace(own.quality, leave_one_out=errors)
        judged.append(replace(own, quality=quality, attack=share * own.attack, bound=share * own.bound))
    return shown, shown[judged.index(recommend(judged, _MAY_LOSE * len(victim.influence.rows)))]


def compare_models(
    plan: Plan, solves: Solves, victim: FittedVictim, quality: Quality, worst: WorstCase, suspects: Suspects
) -> Comparison:
    """Each rival is the model that an audit with `victim=NAME` would use."""
    request, split = plan.request, victim.split
    if request.own_graph is not None:  # the rivals' graphs are ours, and must not be taken for this one
        solves = Solves()
    fixed: dict[str, Any] = {"gamma": plan.kernel.gamma} if plan.tuned else {}
    in_use = shape_of(split, plan.kernel.name if request.own_graph is None else "own")
    allowance, too_costly, leave_one_out = Allowance(plan.model, in_use), [], [victim.influence.leave_one_out]

    def quick_worst_case(own: FittedVictim) -> WorstCase:
        return worst_case(problem_against_clean(plan, own), request.seed, 0)

    def add(name: str) -> None:
        rival = make_plan(replace(request, model=Model.named(name), own_graph=None, **fixed), solves, split)
        if rival.kernel.gamma is None and request.attacker_gamma is not None:
            return
        if not allowance.admits(rival.model, shape_of(split, rival.kernel.name)):
            raise TooLargeError(name)
        kernel = build_kernel(rival, solves, split)
        influence = fit_victim(rival, solves, split, kernel)
        found = quick_worst_case(FittedVictim(split, rival.model, kernel, influence))
        command = request.rerun(victim=name, **fixed)
        premises = check_premises(rival, split, influence, has_bound=True).failed
        candidates.append(
            Candidate(
                name, command, quality_of(split, influence), found.attack, found.bound, premises=premises
            )
        )
        leave_one_out.append(influence.leave_one_out)

    names = [name for name in rivals(split.without_labels()) if name != plan.model.name]
    with progress("Comparing models", len(names)) as bar:
        worst = quick_worst_case(victim) if split.has_truth else worst
        command = request.rerun(**({"victim": plan.model.name} if request.model is None else {}), **fixed)
        premises = check_premises(plan, split, victim.influence, has_bound=True).failed
        candidates = [
            Candidate(plan.model.name, command, quality, worst.attack, worst.bound, premises=premises)
        ]
        for name in names:
            with suppress(GraphPoisonError):  # it does not suit this data
                try:
                    add(name)
                except (TooLargeError, MemoryError):  # a rival must not cost the audit its result
                    too_costly.append(name)
            bar.update()
    return Comparison(*_judge(plan, victim, candidates, leave_one_out, suspects), tuple(too_costly))


_USUAL_MISS = 2  # times the best model's RMSE on unsuspected labels; an amount this near has been predicted


def _corrected(split: Split, suspects: Suspects, which: Bools | slice) -> NDArray[Any]:
    labels = split.labels.copy()
    labels[suspects.positions[which]] = suspects.suggested[which]
    return labels


def _unexplained(split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> Bools:
    """The suspects that no model predicts, whether it learns from the other suspects or from their corrections."""
    labels, corrected = split.labels, _corrected(split, suspects, slice(None))
    nearest, least_error = np.full(len(suspects.positions), np.inf), np.inf
    for leave_one_out in models:
        reached = leave_one_out.has_entries()
        given, fixed = (
            np.where(reached, np.abs(Rule.of(split).predict(leave_one_out, own) - labels), np.inf)
            for own in (labels, corrected)
        )
        nearest = np.minimum(nearest, np.minimum(given, fixed)[suspects.positions])
        reached[suspects.positions] = False
        if reached.any():
            least_error = min(least_error, sqrt(np.mean(fixed[reached] ** 2)))
    return nearest > (0 if split.classes else _USUAL_MISS * least_error)


class Doubts:
    """How much each label counts in a comparison of `models`, which are their leave-one-out weights."""

    def __init__(self, split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> None:
        doubted = _unexplained(split, models, suspects)
        self._split, self.corrected = split, _corrected(split, suspects, doubted)
        self._weights = np.ones(len(split.labeled))
        self._weights[suspects.positions[doubted]] -= suspects.chance[doubted]
        if split.classes:
            self._weights[np.bincount(split.labels)[split.labels] == 1] = 0  # no other label can predict it

    def _error(self, predictions: Any, weights: Floats) -> float:
        labels = self._split.labels
        if self._split.classes is None:
            return sqrt(np.average((predictions - labels) ** 2, weights=weights))
        sizes = np.bincount(labels, weights)
        return float(
            np.mean(np.bincount(labels, weights * (predictions != labels))[sizes > 0] / sizes[sizes > 0])
        )

    def errors(self, leave_one_out: InfluenceMatrix, left_out: Errors | None) -> Errors | None:
        """A model's `left_out` errors, with the balanced error, or the RMSE and the constant's, found anew."""
        weights, rule = self._weights * leave_one_out.has_entries(), Rule.of(self._split)
        if left_out is None or not weights.any():
            return left_out
        if self._split.classes:
            return replace(
                left_out, balanced=self._error(rule.predict(leave_one_out, self._split.labels), weights)
            )

        def rmse(predict: Callable[[Floats], Any]) -> float:
            return prod(
                sqrt(self._error(predict(own), weights)) for own in (self._split.labels, self.corrected)
            )

        return replace(left_out, plain=rmse(lambda own: leave_one_out @ own), of_a_constant=rmse(np.mean))
