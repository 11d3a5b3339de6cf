"""Pin a release: `python tests/release/record.py COMMIT`, with that release's code.

It works in /tmp/project, which must not exist, because stored outputs name the folder that they were made in.
They name the code's folder too, so run it from a copy in /tmp/release.
"""

import contextlib
import csv
import os
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

import release_surface  # noqa: E402
from graphpoison import cli  # noqa: E402
from release import models, predictions  # noqa: E402

PROJECT = Path("/tmp/project")
# Every run names its victim, since what `auto` picks may improve.
AUDIT = ["audit", "sensors.csv", "victim=blend", "proof.curve=false"]
VERIFIED = "defense.verified=outputs/runs/audit/verify.csv"
DIABETES = ["dataset=diabetes", "dataset.max_rows=120"]
STAGES = {
    "features": [*DIABETES, "constraint=feature_rows", "constraint.c_max=2", "solver.effort=0"],
    "targeted": ["dataset=toy", "goal=targeted", "goal.rows=[1,2,3]", "goal.values=1"],
    "regression": [
        *DIABETES,
        "victim=manifold_regularization",
        *["constraint=l0_l2", "constraint.c_max=2", "split.n_held_out=20", "knowledge=estimated_labels"],
    ],
    "verified": ["dataset=file", "dataset.path=sensors.csv", "victim=balanced_vote", "kernel=knn", VERIFIED],
    "inserted": [
        *["dataset=toy", "victim=neighbor_vote", "transfer=[ridge]"],
        *["constraint=insert_labeled", "constraint.c_max=1", "solver=random"],
    ],
    "edges": [
        *[
            "dataset=file",
            "dataset.path=ring.csv",
            "dataset.labels=ring_labels.csv",
            "victim=label_spreading",
        ],
        *["kernel=precomputed", "constraint=edges", "constraint.c_max=2"],
    ],
    "communities": [
        *["dataset=file", "dataset.path=sensors.csv", "victim=community_vote", "kernel=knn"],
        "task.threshold={worn:0.4}",
    ],
}
INPUTS = ("sensors.csv", "ring.csv", "ring_labels.csv")


def _graphpoison(*arguments):
    subprocess.run([sys.executable, "-m", "graphpoison", *arguments], check=True)


def _fill_in(path):
    """Take each suggestion, confirm the other labels, and leave the last one unchecked."""
    with path.open(newline="") as file:
        lines = list(csv.DictReader(file))
    for line in lines[:-1]:
        line["verified_label"] = line["suggested"] or line["label"]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, lines[0])
        writer.writeheader()
        writer.writerows(lines)


def _stages(*overrides):
    for file in ("params.yaml", "outputs/dvc/conf_seen.yaml"):
        Path(file).unlink(missing_ok=True)
    with Path("params.yaml").open("w") as params, contextlib.redirect_stdout(params):
        assert cli.main(["--cfg", "job", *overrides]) == 0
    os.environ["DVC_EXP_NAME"] = "pinned"  # as in `dvc exp run`, params.yaml is taken as it stands
    for stage in ("configure", "preprocess", "kernel", "fit", "attack", "evaluate"):
        assert cli.main(["stage", stage]) == 0
    shutil.rmtree("outputs/dvc/code")  # it lists the release's own source files
    for link in Path("outputs/dvc/inputs").glob("[0-9]*"):
        link.unlink()


def _write_ring(n_nodes=30):
    edges = (f"{node},{(node + step) % n_nodes}\n" for node in range(n_nodes) for step in (1, 2))
    Path("ring.csv").write_text("source,target\n" + "".join(edges))
    Path("ring_labels.csv").write_text("node,label\n0,a\n5,a\n10,a\n15,b\n20,b\n24,b\n")


def _outputs():
    _write_ring()
    _graphpoison("dataset=toy", "proof.curve=false", "hydra.run.dir=outputs/runs/logged")
    _graphpoison("-m", "dataset=toy", "solver=greedy,random", "hydra.sweep.dir=outputs/sweeps/logged")
    untracked = ["tracking.enabled=false", "proof.curve=false"]
    _graphpoison("dataset=toy", "solver=greedy", *untracked, "hydra.run.dir=outputs/runs/missed")
    _graphpoison(*AUDIT, "tracking.enabled=false", "hydra.run.dir=outputs/runs/audit")
    _fill_in(Path("outputs/runs/audit/verify.csv"))
    _graphpoison(*AUDIT, VERIFIED, "tracking.enabled=false", "hydra.run.dir=outputs/runs/verified")
    _graphpoison(*AUDIT, "tracking.log_model=true", "hydra.run.dir=outputs/runs/served")
    _graphpoison("predict", "outputs/runs/served", "sensors.csv", "hydra.run.dir=outputs/runs/predicted")
    for name, overrides in STAGES.items():
        _stages(*overrides, *untracked)
        shutil.move("outputs/dvc", f"stages/{name}")
        for figure in Path(f"stages/{name}/result").glob("*.png"):
            figure.unlink()
    _stages("dataset=toy", "proof.curve=false")


if __name__ == "__main__":
    release = sys.argv[1]
    PROJECT.mkdir()
    shutil.copytree(release_surface.ROOT / "conf", PROJECT / "conf")
    shutil.copy(release_surface.SENSORS, PROJECT)
    os.chdir(PROJECT)
    pinned = {k: v for name in predictions.SETTINGS for k, v in predictions.predictions(name).items()}
    np.savez_compressed(HERE / f"{release}_predictions.npz", **pinned)
    release_surface.record(HERE / f"{release}.json")
    with warnings.catch_warnings(action="ignore"):
        models.record(HERE / f"{release}_models.zip")
    _outputs()
    with zipfile.ZipFile(HERE / f"{release}_outputs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted([*Path("outputs").rglob("*"), *Path("stages").rglob("*"), *map(Path, INPUTS)]):
            if path.is_file():
                archive.write(path)
    shutil.rmtree(PROJECT)
