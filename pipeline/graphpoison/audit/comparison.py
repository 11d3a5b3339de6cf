"""Compare the victims that suit the data, and recommend one. This reads the labels, so it is advice and no proof.

Models are compared by their leave-one-out error and their worst case. A wrong label spoils that error twice: every
model misses it, and every model learns from it. So suspects are treated apart.

1. The model in use helped to choose the suspects, so it may merely have failed on them. A suspect that any of the
   models predicts is therefore cleared. That also keeps the real heavy tails that only a rival can follow.
2. The other suspects count only by the chance that they are right.
3. A wrong regression target can be off by any distance. So each model is scored as it learns from the labels as given,
   and again with those suspects corrected. The geometric mean weights both alike, however large the first is.
   Classes are not corrected, as that would favour the models that suggested the corrections.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import sqrt
from typing import Any, NamedTuple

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
_USUAL_MISS = 2  # times the best model's RMSE on unsuspected labels; a value this near has been predicted
# Seconds of work. Three dense models of 70,000 rows, 100 labels and ten classes just fit, and a small table has
# room for them all. It does not grow with the job, so neither does any dense K that a comparison adds.
_SHARED_WORK = 9.0
_SPARSE_WORK_PER_ROW = 1.5e-4  # seconds; about what the usual sparse model takes, so that no rival takes more


class Allowance:
    """The work that a comparison may take. It does not depend on free memory, so that runs repeat.

    A sparse model may take some work for each row. All other work comes out of one fixed amount.
    """

    def __init__(self, in_use: Model, shape: Shape) -> None:
        self._solved: set[str] = set()
        cost = in_use.cost(shape)
        # However costly the model in use, there is room for those that share its solve.
        self._left = _SHARED_WORK - min(self._charge(cost, shape), _SHARED_WORK / 2)
        self._note_solve(cost, shape)

    def _charge(self, cost: Cost, shape: Shape) -> float:
        work = cost.work
        if shape.kernel not in self._solved:
            work += cost.shared_work
        return work if cost.is_dense else max(0, work - _SPARSE_WORK_PER_ROW * shape.n_rows)

    def _note_solve(self, cost: Cost, shape: Shape) -> None:
        if cost.shared_work:
            self._solved.add(shape.kernel)

    def admits(self, model: Model, shape: Shape) -> bool:
        """Whether there is enough left for this model, which is then charged for."""
        cost = model.cost(shape)
        charge = self._charge(cost, shape)
        if charge > self._left:
            return False
        self._left -= charge
        self._note_solve(cost, shape)
        return True


def _corrected(split: Split, suspects: Suspects, which: Bools | slice) -> NDArray[Any]:
    labels = split.labels.copy()
    labels[suspects.positions[which]] = suspects.suggested[which]
    return labels


def _unexplained(split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> Bools:
    """The suspects that no model predicts, whether it learns from the other suspects or from their corrections."""
    rule = Rule.of(split)
    corrected = _corrected(split, suspects, slice(None))
    nearest = np.full(len(suspects.positions), np.inf)
    least_error = np.inf
    for leave_one_out in models:
        is_reached = leave_one_out.has_entries()
        misses = np.abs(rule.predict(leave_one_out, split.labels) - split.labels)
        corrected_misses = np.abs(rule.predict(leave_one_out, corrected) - split.labels)
        least_misses = np.where(is_reached, np.minimum(misses, corrected_misses), np.inf)
        nearest = np.minimum(nearest, least_misses[suspects.positions])
        unsuspected = np.setdiff1d(np.flatnonzero(is_reached), suspects.positions)
        if len(unsuspected):
            least_error = min(least_error, sqrt(np.mean(corrected_misses[unsuspected] ** 2)))
    return nearest > (0 if split.classes else _USUAL_MISS * least_error)


class Doubts:
    """How much each label counts in a comparison of `models`, which are their leave-one-out weights."""

    def __init__(self, split: Split, models: Sequence[InfluenceMatrix], suspects: Suspects) -> None:
        doubted = _unexplained(split, models, suspects)
        self.corrected = _corrected(split, suspects, doubted)
        self._split = split
        self._weights = np.ones(len(split.labeled))
        self._weights[suspects.positions[doubted]] -= suspects.chance[doubted]
        if split.classes:
            self._weights[np.bincount(split.labels)[split.labels] == 1] = 0  # no other label can predict it

    def errors(self, leave_one_out: InfluenceMatrix, left_out: Errors | None) -> Errors | None:
        """A model's `left_out` errors, with the balanced error, or the RMSE and the constant's, found anew."""
        labels = self._split.labels
        weights = np.where(leave_one_out.has_entries(), self._weights, 0)
        if left_out is None or not weights.any():
            return left_out
        if self._split.classes:
            is_missed = Rule.of(self._split).predict(leave_one_out, labels) != labels
            missed = np.bincount(labels, np.where(is_missed, weights, 0))
            sizes = np.bincount(labels, weights)
            return replace(left_out, balanced=float(np.mean(missed[sizes > 0] / sizes[sizes > 0])))

        def rmse(predict: Callable[[Floats], Any]) -> float:
            as_given = sqrt(np.average((predict(labels) - labels) ** 2, weights=weights))
            as_corrected = sqrt(np.average((predict(self.corrected) - labels) ** 2, weights=weights))
            return sqrt(as_given) * sqrt(as_corrected)

        return replace(
            left_out, plain=rmse(lambda values: leave_one_out @ values), of_a_constant=rmse(np.mean)
        )


def _error(errors: Errors) -> float:
    return errors.plain if errors.balanced is None else errors.balanced


def _beats_a_constant(errors: Errors) -> bool:
    if errors.balanced is None:
        return errors.plain < _LEARNT * errors.of_a_constant
    return errors.balanced < _LEARNT * (1 - 1 / errors.n_classes)


def recommend(candidates: list[Candidate], may_lose: float = 0) -> Candidate:
    """Of those about as accurate as the best, the one whose error and worst case together are least.

    The victim in use comes first. Errors on few labels are noisy, so a rival must beat it by one standard error. A
    rival must not leave over `may_lose` more rows without a prediction.
    """
    in_use = candidates[0]
    standing = [candidate for candidate in candidates if not candidate.quality.collapsed]
    useful = []
    for candidate in standing:
        errors = candidate.quality.leave_one_out
        reaches_enough = candidate.quality.n_unreachable <= in_use.quality.n_unreachable + may_lose
        if errors is not None and _beats_a_constant(errors) and reaches_enough:
            useful.append((candidate, _error(errors)))
    errors = in_use.quality.leave_one_out
    if not useful or errors is None:  # robustness alone is no reason to choose
        return standing[0] if standing else in_use

    least = min(error for _, error in useful)
    variance = least**2 / 2 if errors.balanced is None else max(least * (1 - least), 1 / errors.n_rows)
    standard_error = sqrt(variance / errors.n_rows)

    def risk(candidate: Candidate, error: float) -> float:
        worst = candidate.attack + _WEIGHT_OF_GAP * (candidate.bound - candidate.attack)
        head_start = standard_error if candidate is in_use else 0
        return error + worst - head_start

    accurate = [
        (candidate, error)
        for candidate, error in useful
        if error <= least + _STANDARD_ERRORS * standard_error
    ]
    return min(accurate, key=lambda pair: risk(*pair))[0]


class _Entry(NamedTuple):
    candidate: Candidate
    leave_one_out: InfluenceMatrix


def _budget_share(plan: Plan, split: Split, corrected: NDArray[Any]) -> float:
    """The usual budget in regression grows with the labels' spread. This much of it is not owed to the suspects."""
    usual = replace(plan.threat, d_max=None).with_budgets(split, plan.kernel).d_max
    if not usual or usual != plan.threat.d_max:
        return 1.0
    return float(np.std(corrected) / np.std(split.labels))


def _judge(plan: Plan, victim: FittedVictim, entries: list[_Entry], suspects: Suspects) -> Comparison:
    """The candidates gain a `compared_error`. The choice discounts the suspects, but the figures shown do not."""
    doubts = Doubts(victim.split, [entry.leave_one_out for entry in entries], suspects)
    share = _budget_share(plan, victim.split, doubts.corrected)
    shown = []
    judged = []
    for candidate, leave_one_out in entries:
        errors = doubts.errors(leave_one_out, candidate.quality.leave_one_out)
        shown.append(replace(candidate, compared_error=None if errors is None else _error(errors)))
        quality = replace(candidate.quality, leave_one_out=errors)
        judged.append(
            replace(
                candidate, quality=quality, attack=share * candidate.attack, bound=share * candidate.bound
            )
        )
    best = recommend(judged, _MAY_LOSE * len(victim.influence.rows))
    return Comparison(shown, shown[judged.index(best)])


def _quick_worst_case(plan: Plan, victim: FittedVictim) -> WorstCase:
    return worst_case(problem_against_clean(plan, victim), plan.request.seed, 0)


def _entry(plan: Plan, victim: FittedVictim, command: str, quality: Quality, worst: WorstCase) -> _Entry:
    failed = check_premises(plan, victim.split, victim.influence, has_bound=True).failed
    candidate = Candidate(plan.model.name, command, quality, worst.attack, worst.bound, premises=failed)
    return _Entry(candidate, victim.influence.leave_one_out)


def compare_models(
    plan: Plan, solves: Solves, victim: FittedVictim, quality: Quality, worst: WorstCase, suspects: Suspects
) -> Comparison:
    """`quality` and `worst` are the victim's. Each rival is the model that an audit with `victim=NAME` would use."""
    request = plan.request
    split = victim.split
    kernel_name = plan.kernel.name
    if request.own_graph is not None:  # the rivals' graphs are ours, and must not be taken for the user's
        solves = Solves()
        kernel_name = "own"
    allowance = Allowance(plan.model, shape_of(split, kernel_name))
    tuned: dict[str, Any] = {"gamma": plan.kernel.gamma} if plan.tuned else {}
    entries: list[_Entry] = []

    def add_rival(name: str) -> None:
        rival_plan = make_plan(
            replace(request, model=Model.named(name), own_graph=None, **tuned), solves, split
        )
        if rival_plan.kernel.gamma is None and request.attacker_gamma is not None:
            return  # it has no gamma for the attacker to be wrong about
        if not allowance.admits(rival_plan.model, shape_of(split, rival_plan.kernel.name)):
            raise TooLargeError(name)
        kernel = build_kernel(rival_plan, solves, split)
        rival = FittedVictim(split, rival_plan.model, kernel, fit_victim(rival_plan, solves, split, kernel))
        found = _quick_worst_case(plan, rival)
        command = request.rerun(victim=name, **tuned)
        entries.append(_entry(rival_plan, rival, command, quality_of(split, rival.influence), found))

    names = [name for name in rivals(split.without_labels()) if name != plan.model.name]
    too_costly = []
    with progress("Comparing models", len(names)) as bar:
        if split.has_truth:  # `worst` is measured from the truth, and the rivals' from their own predictions
            worst = _quick_worst_case(plan, victim)
        chosen: dict[str, Any] = {"victim": plan.model.name} if request.model is None else {}
        entries.append(_entry(plan, victim, request.rerun(**chosen, **tuned), quality, worst))
        for name in names:
            try:
                add_rival(name)
            except (TooLargeError, MemoryError):  # a rival must not cost the audit its result
                too_costly.append(name)
            except GraphPoisonError:
                pass  # it does not suit this data
            bar.update()
    return replace(_judge(plan, victim, entries, suspects), too_costly=tuple(too_costly))
