"""Check every bound of a run against the premises that it rests on. `data/premises.py` says what those are.

One rule serves all the bounds. A premise that the run's own budget might overturn has *failed*: it is named with its
fix, and every figure assumes it. Any other premise is *firm*, and no figure claims more than the attack that could
overturn it leaves true.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import inf, sqrt

import numpy as np

from graphpoison.certify.worst_case import WorstCase
from graphpoison.core.options import in_library, option
from graphpoison.data.premises import Adversary, Premise, caveats
from graphpoison.data.remarks import listed, quoted
from graphpoison.data.spelling import to_number
from graphpoison.data.split import Split
from graphpoison.stages.plan import Plan
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

_SUM_ROUNDING = 1e-6  # a row of K whose sum is this close to 1 counts as summing to 1


@dataclass(frozen=True)
class CheckedPremises:
    failed: tuple[Premise, ...] = ()
    firm: tuple[Premise, ...] = ()
    adversary: Adversary = field(default_factory=lambda: Adversary(0))  # the run's own
    by_annotator: dict[str, tuple[Premise, ...]] = field(
        default_factory=dict
    )  # firm ones that each overturns

    @property
    def margin(self) -> float:
        """The fewest changes that might overturn a firm premise. No row is proven to take more than these."""
        return min((premise.cost(self.adversary) for premise in self.firm), default=inf)

    @property
    def annotator_caveats(self) -> list[str]:
        """All the annotators share a sentence, since there may be hundreds."""
        overturned = {
            premise.claim: premise for premises in self.by_annotator.values() for premise in premises
        }
        noun = "annotator" if len(self.by_annotator) == 1 else "annotators"
        return caveats(overturned.values(), f"A bound on the {noun} {listed(self.by_annotator, 3)}")

    def overturned_by(self, adversary: Adversary) -> tuple[Premise, ...]:
        return tuple(premise for premise in self.firm if premise.falls_to(adversary))

    def limit_curve(self, curve: list[WorstCase], has_classes: bool) -> list[WorstCase]:
        """Where a larger budget overturns a firm premise, all rows may be lost. Regression then has no bound."""
        if has_classes:
            return [replace(point, bound=1.0) if point.budget >= self.margin else point for point in curve]
        return [
            point for point in curve if not self.overturned_by(replace(self.adversary, distance=point.budget))
        ]


def check_premises(plan: Plan, split: Split, influence: Influence, has_bound: bool) -> CheckedPremises:
    """Sort all that the run has inferred into failed and firm. Without a bound there is no budget to fail them."""
    premises = (*split.premises, *plan.request.premises, *_model_premises(plan, split, influence))
    adversary = _adversary_of(plan, split) if has_bound else Adversary(0)
    checked = CheckedPremises(
        failed=tuple(premise for premise in premises if premise.falls_to(adversary)),
        firm=tuple(premise for premise in premises if not premise.falls_to(adversary)),
        adversary=adversary,
    )
    if not has_bound or adversary.changes_rows:
        return checked
    overturned = {name: checked.overturned_by(annotator) for name, annotator in _annotators(split)}
    return replace(checked, by_annotator={name: found for name, found in overturned.items() if found})


def _adversary_of(plan: Plan, split: Split) -> Adversary:
    threat = plan.threat
    if threat.counts_labeled_rows:
        return Adversary(threat.c_max or 0, changes_rows=True)
    if threat.d_max == 0:
        return Adversary(0)
    n_changes = split.n_unverified if threat.c_max is None else min(threat.c_max, split.n_unverified)
    return Adversary(n_changes, inf if threat.d_max is None else threat.d_max)


def _annotators(split: Split) -> Iterator[tuple[str, Adversary]]:
    """Each annotator may change all their unverified labels, in regression to any value in the labels' range."""
    if split.annotators is None:
        return
    names = split.annotators if split.protected is None else split.annotators[~split.protected]
    annotators, counts = np.unique(names, return_counts=True)
    sole_annotators = np.array(split.sole_annotators, dtype=np.str_)
    label_range = float(np.ptp(split.labels))
    for name, count in zip(annotators.tolist(), counts.tolist(), strict=True):
        if name:
            classes = frozenset(np.flatnonzero(sole_annotators == name).tolist())
            yield name, Adversary(count, sqrt(count) * label_range, classes=classes)


def _model_premises(plan: Plan, split: Split, influence: Influence) -> Iterator[Premise]:
    """What the model takes from the labelled rows, besides the labels themselves."""
    yield from plan.model.premises(split)
    if plan.tuned:
        gamma = plan.kernel.gamma
        where = ", to the estimator if you use one," if in_library() else ""
        yield Premise(
            f"gamma, which was tuned on the labels, stays {gamma:g}",
            f"Give {option('gamma', gamma)}{where} to fix that value.",
            is_tuned=True,
        )
    sums_to_one = plan.model.averages or not plan.model.is_linear  # whose scores are probabilities
    if not sums_to_one:
        row_sums = influence.matrix @ np.ones(len(split.labeled))
        sums_to_one = bool(np.all(np.abs(row_sums - 1) < _SUM_ROUNDING))
    if split.classes is not None:
        yield from _class_premises(split, plan.model, sums_to_one)
    elif plan.request.scale_target and not sums_to_one:  # its predictions then depend on where 0 lies
        yield Premise("the lowest label stays as it is", f"Set {option('scale_target', False)}.")


def _class_premises(split: Split, model: Model, sums_to_one: bool) -> Iterator[Premise]:
    """A class leaves the list with its last label. With only two classes, the next run would refuse the data."""
    assert split.classes is not None
    n_classes = len(split.classes)
    # Unless the scores sum to 1 and no threshold lowers them, a class with no label may still win a row.
    empty_class_can_win = not sums_to_one or bool(split.thresholds)
    # Without its words, a list of words and numbers sorts otherwise, and may pass for regression targets.
    mixes_kinds = len({to_number(name) is None for name in split.classes}) > 1
    counts_classes = model.counts_classes(len(split.labeled_once), n_classes)
    if n_classes < 3 or not (counts_classes or empty_class_can_win or mixes_kinds):
        return
    fix = f"Verify one label of each such class, and pass it in {option('verified')}."
    if "votes" in model.option_names() and not (empty_class_can_win or mixes_kinds):
        fix += f" Or give {option('victim.votes')}, so that the model does not count the classes."
    counts = np.bincount(split.labels, minlength=n_classes).astype(np.float64)
    # A label that the split has hidden is out of any budget's reach, though not of its annotator's.
    counts[np.isin(np.arange(n_classes), np.delete(split.target, split.labeled)) | (counts == 0)] = inf
    verified = () if split.protected is None else split.labels[split.protected]
    for index in np.argsort(counts, kind="stable").tolist():
        if index not in verified:
            claim = f"the class {quoted(split.classes[index])} keeps a label"
            yield Premise(claim, fix, n_labels=counts[index], n_rows=counts[index], of_class=index)
