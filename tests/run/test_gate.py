"""`defense.fail_above` and `defense.fail_class_above`."""

import numpy as np
import pytest

from graphpoison.run.config.schema import DefenseSection
from graphpoison.run.gate import exit_status
from running import command

GOOD = {"verdict": "uncertain", "proven_harm": 0.1, "class_upper_bound": 0.3, "n_lost_classes": 0}


@pytest.mark.parametrize(
    ("gate", "changes", "status", "line"),
    [
        ({}, {"verdict": "unreliable", "n_lost_classes": 1}, 0, ""),
        ({"fail_above": 0.1}, {}, 0, ""),
        ({"fail_above": 0}, {}, 3, "failed: the proven harm is 10.00%, above defense.fail_above=0.0."),
        ({"fail_above": 1}, {"verdict": "unreliable"}, 3, "failed: the verdict is unreliable."),
        ({"fail_above": 1}, {"proven_harm": None}, 3, "failed: there is no proven bound for this model"),
        ({"fail_above": 0.1}, {"n_lost_classes": 1}, 0, "passed, but a class can be lost."),
        ({"fail_class_above": 0.3}, {}, 0, ""),
        ({"fail_class_above": 0.3}, {"class_upper_bound": None}, 3, "failed: regression has no classes"),
        ({"fail_class_above": 0.29}, {}, 3, "failed: a class may lose 30.00%, above"),
    ],
)
def test_each_reason(capsys, gate, changes, status, line):
    assert exit_status(DefenseSection(**gate), GOOD | changes) == status
    said = capsys.readouterr().err
    assert said.startswith(line)
    assert bool(said) == bool(line)


def test_an_audit_fails_with_all_its_files_written(run, tmp_path):
    x = np.tile([0, 10], 40) + np.random.default_rng(0).normal(size=80)
    lines = [f"{value},{'ab'[row % 2] * (row < 16)}" for row, value in enumerate(x)]
    (tmp_path / "d.csv").write_text("\n".join(["x,label", *lines]))
    common = ("audit", "d.csv", "victim=neighbor_vote", "defense.compare=false", "defense.fail_above=0.05")
    passed, failed = run(*common, "constraint.c_max=2"), run(*common, "constraint.c_max=3", folder="failed")
    assert (passed.status, passed.metrics["verdict"], failed.status) == (0, "withstands", 3)
    assert "above defense.fail_above=0.05" in failed.err
    assert {path.name for path in failed.folder.iterdir()} == {path.name for path in passed.folder.iterdir()}
    assert '"state": "finished"' in (failed.folder / "status.json").read_text()
    assert "write 0.05 for 5%" in run(*common[:2], "defense.fail_above=5").err


def test_a_sweep_fails_if_any_job_does(run):
    outcome = run("-m", "dataset=toy", "constraint.c_max=0,1", "defense.fail_above=0.01", "proof.effort=0")
    assert outcome.status == 3
    assert "failed (job 1)" in outcome.err
    assert "(job 0)" not in outcome.err
    assert [line["status"] for line in outcome.table("sweep")] == ["finished"] * 2


def test_a_reader_that_leaves_early_changes_neither_the_run_nor_its_status(tmp_path):
    gated = "graphpoison defense.fail_above=0 hydra.run.dir=run tracking.enabled=false"
    outcome = command(tmp_path, "bash", "-o", "pipefail", "-c", f"{gated} | true")
    assert (outcome.status, outcome.err[:7]) == (3, "failed:")
    assert '"state": "finished"' in (tmp_path / "run/status.json").read_text()
