"""python -m benchmarks [NAME ...], with the data's folder in $GRAPHPOISON_DATA."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    accuracy,
    advice,
    annotators,
    any_model,
    communities,
    dense,
    edges,
    estimates,
    gcn,
    partition_vote,
    published,
    real_sizes,
    rows,
    serving,
    sparse,
    strength,
    sturdy,
    suspects,
    sweeps,
)
from benchmarks.harness import Bench

SUITES = {
    "floor": dense.floor,
    "dense": dense.peers,
    "attacks": dense.attacks,
    "startup": sweeps.startup,
    "audits": sweeps.audits,
    "sweeps": sweeps.sweeps,
    "strength": strength.strength,
    "defence": strength.defence,
    "suspects": suspects.suspects,
    "accuracy": accuracy.beside_baselines,
    "scarce_labels": accuracy.scarce_labels,
    "recommendation": advice.recommendation,
    "annotators": annotators.annotators,
    "predict_latency": serving.latency,
    "model_file": serving.model_file,
    "predict_growth": serving.growth,
    "confidence": estimates.confidence,
    "novelty": estimates.novelty,
    "wrong_labels": estimates.wrong_labels,
    "label_next": estimates.label_next,
    "estimates_cost": estimates.estimates_cost,
    "edges": edges.edges,
    "metattack": edges.metattack,
    "nettack": edges.nettack,
    "gcn_torch": gcn.against_torch,
    "any_model": any_model.against_chance,
    "rows": rows.strength,
    "rows_cost": rows.cost,
    "budgets": sturdy.budgets,
    "partition_vote": partition_vote.parts,
    "communities_mnist": communities.all_of_mnist,
    "communities": communities.tuned_on,
    "communities_aside": communities.held_aside,
    "communities_growth": communities.growth,
    "certified": published.certified,
    "sgc": published.sgc,
    "gcn": published.gcn,
    "gaps": real_sizes.gaps,
    "label_growth": real_sizes.label_growth,
    "million": real_sizes.million,
    "knn": sparse.knn,
    "fifty": dense.fifty_thousand,
    "growth": sparse.growth,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"from {', '.join(SUITES)}; default: all")
    names = parser.parse_args().names or [name for name in SUITES if name != "floor"]  # dense includes it
    if unknown := set(names) - set(SUITES):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(SUITES)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name in names:
            print(f"\n## {name}", flush=True)
            try:
                SUITES[name](bench)
            except FileNotFoundError as error:
                print(f"skipped: {error}")
    return int(bench.disagreements > 0)


sys.exit(main())
