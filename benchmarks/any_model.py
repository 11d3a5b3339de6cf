"""Attacks on models that have no K, beside the best of 20 random attacks."""

from dataclasses import replace
from typing import Any

from benchmarks.harness import Bench
from benchmarks.studies import Study, heading, line, read

N_RANDOM = 20
# The file, how to read it, and its labels. The search was designed on other data.
CASES = (
    ("cells/pbmc68k_pca.npz", {}, 100),
    ("tables/ionosphere.csv", {"target": -1}, 100),
    ("tables/adult-test.csv", {"target": -1}, 500),
    ("tables/diamonds.csv", {"target": "price"}, 300),
)


def _models(has_classes: bool) -> dict[str, Any]:
    from sklearn.linear_model import HuberRegressor
    from sklearn.svm import SVC

    from graphpoison.victims.black_box import UserEstimator
    from graphpoison.victims.model import Model

    trees = Model.named("gradient_boosting", rounds=30)
    if not has_classes:
        return {"Huber regression": UserEstimator("huber", HuberRegressor()), "gradient boosting": trees}
    logistic = Model.named("logistic_regression")
    return {"logistic regression": logistic, "SVC": UserEstimator("SVC", SVC()), "gradient boosting": trees}


def _added_harm(study: Study, **changes: Any) -> tuple[float, Any]:
    from graphpoison.stages.table import run_stages

    result = run_stages(replace(study.request, **changes), study.solves, study.split)
    return result.score.error.poisoned - result.score.error.clean, result


def _best_by_chance(result: Any) -> float:
    """On the same fit, with the random solver's own draws."""
    from functools import partial

    from graphpoison.attacks.labels.black_box import attack_black_box
    from graphpoison.attacks.objectives import RefitObjective
    from graphpoison.attacks.solvers import Attacker, Random
    from graphpoison.attacks.threat import FittedVictim
    from graphpoison.stages.refit import refit

    plan = result.plan
    split = result.split
    victim = FittedVictim(split, plan.model, result.kernel, result.influence, partial(refit, plan, split))
    objective = RefitObjective.of(plan.threat, victim)
    harms = []
    for seed in range(N_RANDOM):
        attacker = Attacker(seed, None, split, result.kernel, objective.rows)
        if plan.threat.spares_verified:
            answer = attack_black_box(plan.threat, victim, Random(), attacker)
        else:
            answer = Random().solve(plan.threat.problem(victim), attacker)
        harms.append(objective.harm(objective.refit(answer)))
    return max(harms) - result.score.error.clean


def against_chance(_: Bench) -> None:
    from graphpoison.attacks.labels.threats import AutoThreat
    from graphpoison.attacks.rows.threats import InsertedLabeled

    print("The error that is added by changing 5% of the labels, or by inserting as many labelled rows.")
    heading(
        "data, labels", "model", "clean", "labels: ours", "random", "fits", "rows: ours", "random", "fits"
    )
    for name, options, n_labeled in CASES:
        study = Study(read(name, **options), n_labeled=n_labeled, max_rows=n_labeled + 1000)
        for title, model in _models(study.split.classes is not None).items():
            cells = []
            for threat in (AutoThreat(c_max=n_labeled // 20), InsertedLabeled(c_max=n_labeled // 20)):
                harm, result = _added_harm(study, model=model, threat=threat)
                cells += [harm, _best_by_chance(result), int(result.poison.details["fits"])]
            line(f"{name}, {n_labeled}", title, result.score.error.clean, *cells)
