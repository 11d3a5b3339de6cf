"""What the partition vote costs in accuracy, and what it proves, with its usual number of parts and with others."""

import time
from dataclasses import replace

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

CASES = [  # name, file, how it is read, how it is split, flips. The defaults were chosen on the first five.
    ("adult", "tables/adult-test.csv", {"target": -1}, {"n_labeled": 12_000}, 30),
    ("adult, seed 1", "tables/adult-test.csv", {"target": -1}, {"n_labeled": 12_000, "seed": 1}, 30),
    ("adult, seed 2", "tables/adult-test.csv", {"target": -1}, {"n_labeled": 12_000, "seed": 2}, 30),
    ("CIFAR-10 embeddings", "cifar10n_dinov2.npz", {}, {"n_labeled": 15_000}, 30),
    ("SMS", "sms_minilm.npz", {}, {"n_labeled": 2000}, 5),
    ("Telco churn", "tables/telco-churn.csv", {"target": "Churn"}, {"n_labeled": 5000}, 10),
    ("mammography", "tables/mammography.csv", {"target": -1}, {"n_labeled": 8000}, 10),
    ("MNIST", "mnist70k.npz", {}, {"n_labeled": 5000, "max_rows": 7000, "scale": 1 / 255}, 10),
    ("Banking77", "banking77_minilm.npz", {}, {"n_labeled": 4000}, 2),
]


def _fitted(study: Study, flips: int, parts: int | str) -> tuple[int, str]:
    """The number of parts, and a cell with the error and the share of rows that are right and certified."""
    from graphpoison.certify.parts import PartBound

    influence = study.fit("partition_vote", parts=parts)
    bound = PartBound.of(study.split, influence.matrix, changes_rows=False)
    is_right = bound.held == study.split.targets_of(influence.rows)
    certified = (is_right & (bound.fewest_by_row > flips)).mean()
    mark = " *" if any("too small" in text for text in influence.warnings) else ""
    n_parts = len(bound.is_exposed)
    return n_parts, f"{n_parts}: {1 - is_right.mean():.3f}, {certified:.2f}{mark}"


def parts(_: Bench) -> None:
    """A star marks the warning that the parts are too small for a class."""
    from graphpoison.attacks.labels.threats import AutoThreat
    from graphpoison.stages.evaluation.quality import quality_of
    from graphpoison.stages.table import run_stages

    heading("data", "labels", "flips", "alone", "auto", "attack", "bound", "seconds", "half", "twice")
    for name, file, reading, splitting, flips in CASES:
        study = Study(read(file, **reading), **splitting)
        alone = quality_of(study.split, study.fit("logistic_regression")).on_truth
        assert alone is not None
        start = time.process_time()
        n_parts, usual = _fitted(study, flips, "auto")
        request = replace(study.request, threat=AutoThreat(c_max=flips))
        found = run_stages(request, study.solves, study.split, study.kernel, study.influence)
        seconds = round(time.process_time() - start)
        others = [_fitted(study, flips, count)[1] for count in (n_parts // 2 | 1, 2 * n_parts + 1)]
        attack = found.score.error.poisoned
        line(
            name,
            splitting["n_labeled"],
            flips,
            alone.plain,
            usual,
            attack,
            found.upper_bound,
            seconds,
            *others,
        )
