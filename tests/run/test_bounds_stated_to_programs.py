"""The bound on its way from metrics.json to the gate, to MLflow and to a sweep's table."""

import json

from graphpoison.report.formats import as_aligned_text
from graphpoison.run.config.schema import DefenseSection
from graphpoison.run.gate import reasons_to_fail
from graphpoison.run.sweep.summary import Outcome, Summary
from graphpoison.run.tracking.contents import batch

METRICS = {
    "format_version": 1,
    "verdict": "uncertain",
    "poisoned_error": 0.05,
    "upper_bound": 0.100001,
    "proven_harm": 0.100001,
    "class_attack": 0.1,
    "class_upper_bound": 0.200001,
}


def test_the_gate_fails_a_bound_that_is_barely_too_high():
    gate = DefenseSection(fail_above=0.1, fail_class_above=0.2)
    reasons = [reason.partition(",")[0] for reason in reasons_to_fail(gate, METRICS)]
    assert reasons == ["the proven harm is 10.01%", "a class may lose 20.01%"]


def test_mlflow_gets_every_digit(tmp_path):
    (tmp_path / "metrics.json").write_text(json.dumps(METRICS))
    (tmp_path / "config.yaml").write_text("format_version: 1")
    status = {"parameters": {}, "state": "finished", "data_hash": "", "ended": 0}
    logged = {metric.key: metric.value for metric in batch(tmp_path, status)["metrics"]}
    assert (logged["upper_bound"], logged["class_upper_bound"]) == (0.100001, 0.200001)


def test_a_sweep_stores_every_digit():
    assert Summary([Outcome(0, {}, METRICS)]).full_table()["upper_bound"] == [0.100001]


def test_a_sweep_prints_its_bound_rounded_up():
    assert as_aligned_text(Summary([Outcome(0, {}, METRICS)]).short_table()).split()[-2:] == [
        "0.05",
        "0.10001",
    ]
