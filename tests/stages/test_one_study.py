"""The command and the library run one study, whose verdict holds from the file onward."""

import shlex

import numpy as np
import pandas as pd
import pytest

from graphpoison import GraphPoisonError, attack, audit, from_influence
from graphpoison.stages import plan
from references import blobs
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

X, CLASSES, VALUES = blobs(120, n_classes=3, spread=1.3)


def frame(y):
    return pd.DataFrame(X * [1, 10, 100], columns=list("abc")).assign(
        label=np.where(np.arange(120) < 24, y, np.nan)
    )


@pytest.mark.parametrize(
    ("y", "arguments", "overrides"),
    [
        (CLASSES, {}, []),
        (CLASSES, {"k": 6, "n_verify": 3}, ["kernel.k=6", "defense.n_verify=3"]),
        (CLASSES, {"k": 10, "effort": 0}, ["kernel.k=10", "proof.effort=0", "solver.effort=0"]),
        (VALUES, {"gamma": "auto"}, ["kernel.gamma=auto"]),
        (VALUES, {"gamma": "distances"}, ["kernel.gamma=distances"]),
        (VALUES, {"kernel": "auto", "k": 6}, ["kernel=auto", "kernel.k=6"]),
        (VALUES, {"c_max": 2}, ["constraint.c_max=2"]),
    ],
)
def test_the_command_and_the_library_give_the_same_audit(run, tmp_path, y, arguments, overrides):
    frame(y).to_csv(tmp_path / "d.csv", index=False)
    outcome, result = run("audit", "d.csv", *overrides), audit(frame(y), target="label", **arguments)
    assert outcome.metrics == pytest.approx(result.metrics, abs=1e-9)
    for name, column in (("verify", "row_check"), ("models", "victim"), ("models", "recommended")):
        assert [line[column] for line in outcome.table(name)] == getattr(result, name)[column].astype(
            str
        ).tolist()


@pytest.mark.parametrize("y", [CLASSES, VALUES])
def test_other_labels_leave_the_default_matrix_identical(y):
    other = np.r_[np.random.default_rng(0).permutation(y[:24]), y[24:]]
    other[:8] = other[8]
    first, second = (audit(frame(labels), target="label", effort=0, n_verify=0) for labels in (y, other))
    assert (
        first._assessment.influence.matrix.toarray() == second._assessment.influence.matrix.toarray()
    ).all()
    assert first.predictions["clean"].tolist() != second.predictions["clean"].tolist()


def test_the_attack_written_back_moves_no_more_than_the_bound(shared):
    data = pd.read_csv(shared / "inputs" / "retuned.csv")
    first = audit(data, n_verify=0)
    data.loc[first.perturbation["row"], first._assessment.split.target_name] = first.perturbation[
        "poisoned_label"
    ].values
    moved = np.mean(audit(data, n_verify=0, effort=0).predictions["clean"] != first.predictions["clean"])
    assert 0 < moved == first.poisoned_error <= first.upper_bound


def test_a_given_k_names_the_graph_also_at_its_default_and_in_the_advice():
    result = audit(frame(VALUES), target="label", k=10)
    assert result.models["victim"][0] == "label_propagation"
    assert all("k=10" in command for command in result.models["command"])
    assert audit(frame(VALUES), target="label").models["victim"][0] != "label_propagation"


def test_an_audit_picks_its_victim_once(monkeypatch):
    picks, pick = [], plan.choose_victim
    monkeypatch.setattr(plan, "choose_victim", lambda split: picks.append(split) or pick(split))
    audit(frame(VALUES), target="label")
    assert len(picks) == 1


def test_a_tuned_gamma_is_named_as_the_limit_of_the_proof():
    result = audit(frame(CLASSES), target="label", gamma="auto", effort=0)
    fixed = f"gamma={result.metrics['gamma']!r}"
    assert f"Give {fixed}," in " ".join(repr(result).split())
    assert all(fixed in command for command in result.models["command"])
    assert "tuned" not in repr(audit(frame(CLASSES), target="label", effort=0))


def test_each_command_gives_the_model_of_its_line(run, tmp_path):
    frame(CLASSES).to_csv(tmp_path / "my data.csv", index=False)
    lines = run("audit", "my data.csv", "proof.curve=false", "defense.n_verify=0").table("models")
    assert [line["recommended"] for line in lines].count("True") == 1 < len(lines)
    again = run(*shlex.split(lines[-1]["command"])[1:], folder="again")
    assert again.table("models")[0]["victim"] == lines[-1]["victim"]
    assert again.metrics["leave_one_out_balanced_error"] == float(lines[-1]["leave_one_out_balanced_error"])
    assert float(lines[-1]["attack"]) <= again.metrics["upper_bound"]
    call = audit(frame(CLASSES), target="label", effort=0).models["command"].iloc[-1]
    assert eval(call, {"audit": audit, "X": frame(CLASSES)}).models["victim"][0] == lines[-1]["victim"]


def test_errors_are_balanced_over_the_classes():
    truth = ["a", "b", "a", "a", "a", "b"]
    result = attack(from_influence([[1, 0]] * 4, truth[:2]), c_max=1, truth=truth)
    assert (result.clean_error, result.metrics["clean_balanced_error"]) == (0.25, 0.5)


@pytest.mark.parametrize(
    ("arguments", "override", "names"),
    [
        ({"c_max": 25}, "constraint.c_max=25", ("^c_max=25 is more", "constraint.c_max=25 is more")),
        ({"k": 0}, "kernel.k=0", ("^k=0 cannot", "kernel.k=0 cannot")),
        ({"n_verify": 30}, "defense.n_verify=30", ("^n_verify=30", "defense.n_verify=30")),
    ],
)
def test_messages_name_what_the_caller_typed(run, tmp_path, arguments, override, names):
    frame(CLASSES).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(GraphPoisonError, match=names[0]):
        audit(frame(CLASSES), target="label", **arguments)
    assert names[1] in run("audit", "d.csv", override).err


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_regression_verdict_scales_with_the_units(unit):
    K = np.random.default_rng(0).random((30, 8))
    for solver, optimal in (("random", False), ("auto", True)):
        plain, scaled = (
            attack(from_influence(K, VALUES[:8] * u, task="regression"), d_max=u, solver=solver)
            for u in (1, unit)
        )
        assert scaled.upper_bound == pytest.approx(unit * plain.upper_bound, rel=1e-9, abs=0)
        assert scaled.metrics["optimal"] == plain.metrics["optimal"] == optimal


def test_an_audit_sweeps_over_kernels_without_tuning_any(run, tmp_path):
    frame(CLASSES).to_csv(tmp_path / "d.csv", index=False)
    lines = run("audit", "d.csv", "-m", "kernel=knn,gaussian", *QUICK).table("sweep")
    against_clean = audit(frame(CLASSES), target="label", kernel="gaussian", effort=0, n_verify=0)
    assert [line["gamma"] for line in lines] == ["", str(against_clean.metrics["gamma"])]
