"""Compare the victims that fit the data, and recommend one. This reads the labels, so it is advice and no proof."""

from contextlib import suppress
from dataclasses import replace
from math import sqrt
from typing import Any

from graphpoison.certify.worst_case import WorstCase, worst_case
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.study.assessment import Assessment, Candidate
from graphpoison.study.defaults import rivals
from graphpoison.study.fit import fit_victim
from graphpoison.study.graphs import build_kernel
from graphpoison.study.health import count_unreachable
from graphpoison.study.poison import label_problem
from graphpoison.study.quality import errors_of, has_collapsed, left_out_errors, predict
from graphpoison.study.solves import Solves
from graphpoison.study.spec import Spec
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

# A quick bound is far looser on some victims than on others, and the attack is nearly always close to the true
# worst case. So the part of the bound that no attack has reached counts for little.
_WEIGHT_OF_GAP = 0.1
_MAY_LOSE = 0.01  # of the predictions
_LEARNT = 0.9  # of a constant's error


def _error(candidate: Candidate) -> float:
    errors = candidate.leave_one_out
    assert errors is not None
    return errors.plain if errors.balanced is None else errors.balanced


def _has_learnt(candidate: Candidate) -> bool:
    """Whether it is clearly better than a constant, whose balanced error is 1 - 1 / classes."""
    errors = candidate.leave_one_out
    assert errors is not None
    constant = errors.of_a_constant if errors.balanced is None else 1 - 1 / errors.n_classes
    return not candidate.collapsed and _error(candidate) < _LEARNT * constant


def recommend(candidates: list[Candidate], may_lose: float = 0) -> int:
    """Of those about as accurate as the best, the one whose error and worst case together are least.

    Errors on few labels are noisy, so a rival must beat the victim in use by one standard error. It must
    not leave over `may_lose` more rows without a prediction.
    """
    useful = [own for own in candidates if own.leave_one_out is not None and _has_learnt(own)]
    useful = [own for own in useful if own.n_unreachable <= candidates[0].n_unreachable + may_lose]
    if not useful or candidates[0].leave_one_out is None:  # robustness alone is no reason to choose
        return next((place for place, own in enumerate(candidates) if not own.collapsed), 0)
    least, errors = min(map(_error, useful)), candidates[0].leave_one_out
    variance = least**2 / 2 if errors.balanced is None else max(least * (1 - least), 1 / errors.n_rows)
    noise = sqrt(variance / errors.n_rows)

    def risk(own: Candidate) -> float:
        worst = own.attack + _WEIGHT_OF_GAP * (own.bound - own.attack)
        return _error(own) + worst - noise * (own is candidates[0])

    return candidates.index(min((own for own in useful if _error(own) <= least + 2 * noise), key=risk))


def _candidate(name: str, command: str, split: Split, influence: Influence, worst: WorstCase) -> Candidate:
    clean = predict(influence.matrix, split.labels, split.n_classes)
    on_truth = errors_of(split, clean, split.targets_of(influence.rows)) if split.has_truth else None
    lost, collapsed = count_unreachable(split, influence), has_collapsed(split, clean)
    return Candidate(
        name, command, left_out_errors(split, influence), on_truth, worst.attack, worst.bound, lost, collapsed
    )


def compare_models(spec: Spec, solves: Solves, result: Assessment) -> list[Candidate]:
    """Each rival is the model that an audit with `victim=NAME` would use."""
    assert spec.rerun is not None
    if spec.own_graph is not None:  # the rivals' graphs are ours, and must not be taken for this one
        solves = Solves()
    split, threat = result.split, replace(result.poison.threat, target_rows=())
    fixed: dict[str, Any] = {"gamma": result.kernel.gamma} if result.tuned else {}

    def quick_worst_case(influence: Influence) -> WorstCase:
        return worst_case(label_problem(split.without_truth(), influence, threat), spec.seed, 0)

    own = result.worst if result.worst and not split.has_truth else quick_worst_case(result.influence)
    command = spec.rerun(**({"victim": result.model.name} if spec.model is None else {}), **fixed)
    candidates = [_candidate(result.model.name, command, split, result.influence, own)]
    names = [name for name in rivals(split.without_labels()) if name != result.model.name]
    with progress("Comparing models", len(names)) as bar:
        for name in names:
            rival = replace(spec, model=Model.named(name), own_graph=None, **fixed)
            with suppress(GraphPoisonError):  # it does not fit this data
                rival.check_task(split.task, split)
                kernel = build_kernel(rival, solves, split)
                if kernel.gamma is None and spec.attacker_gamma is not None:
                    continue
                influence = fit_victim(rival, solves, split, kernel)
                command = spec.rerun(victim=name, **fixed)
                candidates.append(_candidate(name, command, split, influence, quick_worst_case(influence)))
            bar.update()
    chosen = recommend(candidates, _MAY_LOSE * len(result.scored))
    return [replace(own, recommended=place == chosen) for place, own in enumerate(candidates)]
