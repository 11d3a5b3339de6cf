"""A result made by hand, in which no two figures are alike, so that one cannot pass for another."""

from dataclasses import replace

import numpy as np

from graphpoison.attacks.labels.threats import Flips, Shifts
from graphpoison.attacks.threat import Poison
from graphpoison.audit.assessment import Assessment, Candidate, Comparison, Mistakes, Review
from graphpoison.audit.suspects.finder import Suspects
from graphpoison.audit.verification.defence import Defence
from graphpoison.certify.worst_case import WorstCase
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.stages.evaluation.quality import Errors, Quality
from graphpoison.stages.evaluation.result import Harm, Proof, Score
from graphpoison.stages.plan import Plan
from graphpoison.stages.planning.defaults import plan_review
from graphpoison.stages.request import Request
from graphpoison.victims.blend import Blend
from graphpoison.victims.influence import Influence

LABELED, SCORED = np.array([0, 2, 4, 6]), np.array([1, 3, 5, 7, 8])
POINTS = np.column_stack([np.arange(9.0), np.arange(9.0) ** 2])
# Budget, attack and bound. Every figure is a little above a round one, so that up and nearest differ.
CURVE = [(0, 0.100001, 0.100001), (1, 0.200001, 0.250001), (2, 0.400001, 0.600001), (3, 0.700001, 0.900001)]


def changed(whole, **parts):
    """`replace` at any depth: `proof__worst__bound=1` sets `whole.proof.worst.bound`."""
    for path, value in parts.items():
        name, _, rest = path.partition("__")
        whole = replace(whole, **{name: changed(getattr(whole, name), **{rest: value}) if rest else value})
    return whole


def staged(task="classes", **parts):
    """Nine rows, numbered from 100, whose truth is known."""
    has_classes = task == "classes"
    target = np.array([0.0, 0, 1, 1, 0, 0, 1, 1, 1])
    split = Split(100 + np.arange(9), LABELED, target, ("a", "b") if has_classes else None, POINTS)
    threat = Flips(c_max=2) if has_classes else Shifts(d_max=2.0)
    labels = np.array([0, 0, 0, 1] if has_classes else [0, 0.5, 0, 2.5])
    clean = np.array([0, 1, 0, 1, 1]) * (1 if has_classes else 1.0)
    poisoned = np.array([0, 0, 0, 0, 1] if has_classes else [0.1, 0.8, 0.3, 1.4, 1])
    curve = [WorstCase(*point, labels) for point in CURVE]
    fragility = np.array([3, 1, np.inf, 2, 3] if has_classes else [0.110001, 0.550001, 0.330001, 0.440001, 0])
    hidden, on_truth = (
        Errors(n_rows, plain, plain + 0.01 if has_classes else None, 0.5, 2 * has_classes)
        for n_rows, plain in ((4, 0.130001), (5, 0.100001))
    )
    quality, kernel = Quality(hidden, on_truth, 0, False), Kernel("knn", k=3)
    models = [
        Candidate("blend", "stay", quality, 0.310001, 0.520001),
        Candidate("poisson", "switch", quality, 0.210001, 0.270001),
    ]
    suspects = Suspects(np.array([2]), np.array([0.9]), np.array([0.25]), np.array([0.7]), np.array([1]))
    result = Assessment(
        Plan(
            Request(),
            split.task,
            4,
            Blend(),
            kernel,
            threat,
            True,
            plan_review(Request(is_audit=True), split, 2),
        ),
        split,
        kernel,
        Influence(np.eye(4)[[0, 1, 2, 1, 3]], SCORED, np.zeros((4, 4))),
        Poison(threat, labels),
        quality,
        Score(SCORED, clean, poisoned, Harm(0.100001, 0.350001), None, None, None, None),
        (),
        Proof("some labels are wrong", curve[2], curve, fragility),
        Review(
            suspects,
            0.15,
            Defence(np.array([2, 1]), 0.220001, 0.330001, 0.280001, labels),
            None,
            Mistakes(1, False, False, 1, 0.2),
        ),
        Comparison(models, models[1]),
    )
    return changed(result, **parts)
