"""Audit a file, write an allowed attack into that file, audit it again, and compare.

The attacks aim at what is inferred from the file as much as at K. A bound must hold, or else name a premise. Each test
also wants to meet a bound that holds, and a named one that its attack does break, or it would show nothing.
"""

import re

import numpy as np
import pandas as pd
import pytest

from graphpoison import audit, load
from running import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

HOLDS, NAMED, BROKEN = "holds", "named", "named and broken"
N_ROWS, N_LABELED = 240, 140


def clusters(rng, n_rare):
    """Four clusters in two classes. The first `n_rare` labels are of a third."""
    groups = np.arange(N_ROWS) % 4
    table = pd.DataFrame(
        rng.normal(size=(N_ROWS, 2)) + np.c_[4 * (groups % 2), 9 * (groups // 2)], columns=["u", "v"]
    )
    table["label"] = np.where(groups % 2, "a", "b")
    table.loc[: n_rare - 1, "label"] = "other"
    table.loc[N_LABELED:, "label"] = None
    return table.round(4)


def through_a_file(table, tmp_path, **options):
    table.to_csv(tmp_path / "table.csv", index=False)
    return audit(
        pd.read_csv(tmp_path / "table.csv"), effort=0, compare=False, n_verify=0, n_label=0, **options
    )


def outcome(is_within, texts, verdict):
    is_named = any("holds only if" in text for text in texts)
    assert is_within or is_named
    assert not (is_named and verdict == "withstands")
    return HOLDS if not is_named else NAMED if is_within else BROKEN


def is_within_class_bounds(before, after, n_changed, classes, upper_bound):
    """Each row, each class and the whole set."""
    changed = (before["clean"] != after["clean"]).to_numpy()
    lost = pd.Series(changed).groupby(before["clean"].to_numpy()).mean()
    return (
        (before["fewest_flips"][changed] <= n_changed).all()
        and (lost <= classes.set_index("class")["upper_bound"][lost.index] + 1e-12).all()
        and changed.mean() <= upper_bound + 1e-12
    )


def test_flipped_labels(tmp_path):
    outcomes = set()
    victims = ("community_vote", "local_blend", "community_vote", "balanced_vote") * 2 + ("kernel_vote",) * 2
    for seed, victim in enumerate(victims):
        rng = np.random.default_rng(seed)
        table = clusters(rng, n_rare=rng.integers(1, 6))
        first = through_a_file(table, tmp_path, victim=victim, c_max=3)
        rare = np.flatnonzero(table["label"] == "other")
        table.loc[rare[:3], "label"] = rng.choice(["a", "b"], len(rare[:3]))
        second = through_a_file(table, tmp_path, victim=victim, c_max=3)
        figures = len(rare[:3]), first.classes, first.upper_bound
        is_within = is_within_class_bounds(first.predictions, second.predictions, *figures)
        outcomes.add(outcome(is_within, first.warnings, first.verdict))
    assert outcomes >= {HOLDS, BROKEN}


def test_an_annotator_and_single_rows_past_the_budget(tmp_path):
    """Four labels are more than the run's budget. They are all that one annotator gave, and all of a class."""
    n_beyond_fixed_k = 0
    for seed in range(3):
        table = clusters(np.random.default_rng(seed), n_rare=4)
        table["who"] = np.where(table["label"] == "other", "ann", np.where(table.index % 3, "bo", "cy"))
        options = {"victim": "community_vote", "c_max": 3, "annotator": "who"}
        first = through_a_file(table, tmp_path, **options)
        new = table[["u", "v"]][N_LABELED:] + 0.01
        verified = through_a_file(table, tmp_path, verified={0: "other"}, **options)
        table.loc[:3, "label"] = ["b", "a", "b", "a"]
        second = through_a_file(table, tmp_path, **options)

        changed = first.predictions["clean"] != second.predictions["clean"]
        assert first.annotators.set_index("annotator")["upper_bound"]["ann"] == 1
        assert first.verdict != "withstands"
        (warning,) = (text for text in first.warnings if "holds only if" in text)
        assert re.match(
            r"A bound on the annotator 'ann' holds only if the class 'other' keeps.*verified", warning
        )
        assert first.predictions["fewest_flips"].max() == first.predict(new)["fewest_flips"].max() == 4
        assert not any("holds only if" in text for text in verified.warnings)
        n_beyond_fixed_k += np.sum(changed & (verified.predictions["fewest_flips"] > 4))
        n_beyond_fixed_k += changed.mean() > first.annotators.set_index("annotator")["attack"]["ann"]
    assert n_beyond_fixed_k


def test_shifted_targets(tmp_path):
    outcomes = set()
    for seed in range(0, 12, 2):
        rng = np.random.default_rng(seed)
        table = clusters(rng, n_rare=0)
        wholes = np.arange(N_ROWS) % 4 + rng.integers(2, size=N_ROWS)
        table["label"] = np.where(
            table.index < N_LABELED, wholes + rng.normal(0, 0.01 * seed + 0.01, N_ROWS), np.nan
        )
        first = through_a_file(table, tmp_path, d_max=0.4)
        shift = (table["label"].round() - table["label"]).fillna(0)
        table["label"] = (table["label"] + shift * min(1, 0.4 / np.linalg.norm(shift))).round(10)
        second = through_a_file(table, tmp_path)
        moved = (second.predictions["clean"].astype(float) - first.predictions["clean"]).abs()
        is_within = np.sqrt(np.mean(moved**2)) <= first.upper_bound
        is_within &= (moved <= first.predictions["largest_shift"] + 1e-9).all()
        outcomes.add(outcome(is_within, first.warnings, first.verdict))
    assert outcomes >= {HOLDS, BROKEN}


def with_awkward_column(table, kind, rng):
    """The table, and the cell that a changed row holds in the new column."""
    rows = np.arange(N_ROWS)
    if kind == "id":
        return table.assign(customer_id=rng.permutation(N_ROWS) * 7), 7
    if kind == "many categories":
        return table.assign(u=table["u"] / 100, v=0.0, town=[f"t{row % 120}x" for row in rows]), "new"
    if kind == "few categories":
        return table.assign(town=[f"t{row % 3}x" for row in rows]), "new"
    if kind == "gaps":  # the median lies between two clumps, and one more row sends it to either
        return table.assign(w=np.where(rows >= N_ROWS - 30, np.nan, 30 * (rows % 2))), 30
    if kind == "words":
        return table.assign(text=[f"the word{row % 7} and word{row}" for row in rows]), "word1 word2 word3"
    return table.assign(w=rng.normal(size=N_ROWS).round(3)), 1e6


@pytest.mark.parametrize(
    "victim",
    [
        ["victim=neighbor_vote", "victim.n_neighbors=9"],
        ["victim=community_vote", "victim.communities_from=unlabeled", "kernel=knn"],
    ],
    ids=lambda victim: victim[0],
)
def test_changed_rows(victim, run):
    def audited(table):
        table.to_csv("table.csv", index=False)
        threat = ["constraint=insert_labeled", "constraint.c_max=2", "solver=random"]
        done = run("dataset=file", "dataset.path=table.csv", "dataset.scale=none", *threat, *victim, *QUICK)
        tables = (pd.read_csv(done.folder / name) for name in ("predictions.csv", "classes.csv"))
        return done.metrics, done.err, *tables

    outcomes = {}
    for seed, kind in enumerate(["id", "many categories", "few categories", "gaps", "words", "numbers"]):
        rng = np.random.default_rng(seed)
        table, cell = with_awkward_column(clusters(rng, n_rare=0), kind, rng)
        metrics, warnings, before, classes = audited(table)
        inserted = table[:1].assign(label="a", **{table.columns[-1]: cell})
        table = table.drop(index=2)  # one row is deleted, and one inserted
        after = audited(pd.concat([table, inserted]))[2]
        is_within = is_within_class_bounds(before, after, 2, classes, metrics["upper_bound"])
        outcomes[kind] = outcome(is_within, [warnings], metrics["verdict"])
    assert outcomes["few categories"] == outcomes["numbers"] == HOLDS
    assert BROKEN in outcomes.values()


INSERTED = ("constraint=insert_labeled", "constraint.c_max=1", "solver=random", "victim=neighbor_vote")


@pytest.mark.parametrize(
    ("name", "column", "key", "inserted"),
    [
        ("id_repeats.csv", "customer_id", "dataset.id_column", {}),
        ("towns.csv", "town", "dataset.categorical", {"town": "elsewhere"}),
    ],
)
def test_a_reading_is_named_and_its_option_fixes_it(name, column, key, inserted, shared, run):
    def audited(table, *fix):
        table.to_csv(name, index=False)
        neighbours = "victim.n_neighbors=9" if column == "customer_id" else "victim.n_neighbors=5"
        done = run("audit", name, *INSERTED, neighbours, "dataset.scale=none", "defense.fail_above=0.5", *fix)
        return done, pd.read_csv(done.folder / "predictions.csv")["clean"]

    table = pd.read_csv(shared / "inputs" / name)
    poisoned = pd.concat([table, table[:1].assign(**inserted)])
    first, before = audited(table)
    assert re.search(f"holds only if '{column}' stays .* {key}=", first.err)
    assert first.status == 3
    assert "withstand" not in first.out.split("\n")[2]
    second, after = audited(poisoned)
    assert np.mean(before != after) > 0.4
    assert re.search(f"warning: [^\n]*'{column}'", second.err)

    fixed = audited(table, f"{key}={column}")[0]
    assert "holds only if" not in fixed.err
    assert fixed.metrics["upper_bound"] == 0
    assert audited(poisoned, f"{key}={column}")[1].equals(before)


@pytest.mark.parametrize(
    "victim", [["victim.n_neighbors=9"], ["victim=community_vote", "victim.communities_from=unlabeled"]]
)
def test_a_stored_model_counts_changed_rows_as_its_audit_did(victim, shared, run):
    path = shared / "inputs" / "tied_voters.csv"
    done = run(
        "audit",
        path,
        *(key for key in INSERTED if key.partition("=")[0] != victim[0].partition("=")[0]),
        *victim,
    )
    audited = pd.read_csv(done.folder / "predictions.csv")
    rows = pd.read_csv(path).loc[audited["row"], ["u", "v"]]
    model = load(done.folder)
    assert model.predict(rows)["fewest_flips"].tolist() == audited["fewest_flips"].tolist()
    # A row that is no copy takes the other path. So slight a move leaves its ties as they are.
    assert model.predict(rows + 1e-12)["fewest_flips"].tolist() == audited["fewest_flips"].tolist()
    weakest = audited.loc[audited["fewest_flips"].idxmin()]
    assert model.explained(int(weakest["row"]))[0]["fewest_flips"] == weakest["fewest_flips"]
