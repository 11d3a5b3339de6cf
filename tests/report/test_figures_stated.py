"""Each number that a user reads, against the run's files and against trying every choice of labels."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from graphpoison import LabelPropagation, NeighborVote, attack, audit, from_influence
from references import blobs, gaussian_weights, others, plain_influence
from report.reading import Page, assert_says, flat, rounded_down, rounded_up, saved, voters

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

N_ROWS, N_LABELS, BUDGET, GAMMA = 70, 9, 2, 0.6
N = N_ROWS - N_LABELS  # 61, so that no share is round
NAMES = np.array(["ash", "birch", "cedar"])
LABELED = np.sort(np.random.default_rng(0).permutation(N_ROWS)[:N_LABELS])  # as a run splits a full file
REST = others(N_ROWS, LABELED)
GRAPH = ("victim=label_propagation", f"kernel.gamma={GAMMA}", "dataset.scale=none")


def left_out(weights, scores):
    """Each label's scores from a fit without it."""
    rows = []
    for place, row in enumerate(LABELED):
        rest = np.delete(LABELED, place)
        K = plain_influence(weights, rest)
        rows.append(K[others(N_ROWS, rest) == row][0] @ np.delete(scores, place, axis=0))
    return np.array(rows)


def balanced_error(predicted, truth):
    return np.mean([np.mean(predicted[truth == label] != label) for label in set(truth)])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def write(path, X, y, has_truth):
    table = pd.DataFrame(X, columns=["u", "v", "w"]).assign(label=y)
    table["label"] = table["label"].where(has_truth | table.index.isin(LABELED))
    table.to_csv(path, index=False)
    return [f"split.n_labeled={N_LABELS}"] if has_truth else []


ADVERSARY = "What an adversary could do"


@pytest.fixture(scope="module")
def trees():
    """Three classes, with the predictions under each of the 3^9 ways to label nine rows."""
    generator = np.random.default_rng(54)  # at this seed some rows are safe, and the model makes some errors
    y = generator.choice(3, N_ROWS, p=[0.6, 0.2, 0.2])
    X = 3.2 * np.eye(3)[y] + generator.normal(0, 0.8, (N_ROWS, 3))
    weights = gaussian_weights(X, GAMMA)
    K, choices = (
        plain_influence(weights, LABELED),
        np.array(list(itertools.product(range(3), repeat=N_LABELS))),
    )
    predicted, flipped = (K @ np.eye(3)[choices]).argmax(axis=2), choices != y[LABELED]
    flips = flipped.sum(axis=1)
    (clean,) = predicted[flips == 0]

    def most_wrong(reference, budget, verified=()):
        allowed = (flips <= budget) & ~flipped[:, np.isin(LABELED, verified)].any(axis=1)
        return int((predicted[allowed] != reference).sum(axis=1).max())

    fewest = np.where(predicted != clean, flips[:, None], N_LABELS + 1).min(axis=0)
    hidden = left_out(weights, np.eye(3)[y[LABELED]]).argmax(axis=1)
    return SimpleNamespace(X=X, y=y, K=K, clean=clean, most_wrong=most_wrong, fewest=fewest, hidden=hidden)


def read(outcome, name):
    return pd.read_csv(outcome.folder / f"{name}.csv")


def check_the_files(outcome, trees, reference):
    metrics, predictions, changes = (
        outcome.metrics,
        read(outcome, "predictions"),
        read(outcome, "perturbation"),
    )
    labels = pd.Series(NAMES[trees.y[LABELED]], LABELED)
    assert changes["label"].tolist() == labels[changes["row"]].tolist()
    labels[changes["row"]] = changes["poisoned_label"].to_numpy()
    poisoned = (trees.K @ (labels.to_numpy()[:, None] == NAMES)).argmax(axis=1)
    assert predictions["row"].tolist() == REST.tolist()
    assert predictions["clean"].tolist() == NAMES[trees.clean].tolist()
    assert predictions["poisoned"].tolist() == NAMES[poisoned].tolist()
    assert predictions["fewest_flips"].tolist() == trees.fewest.tolist()
    assert {BUDGET, BUDGET + 1} <= set(trees.fewest), "the case must tell > from >="

    worst, to_check = trees.most_wrong(reference, BUDGET), read(outcome, "verify")
    assert np.sum(poisoned != reference) == worst
    assert to_check["row_check"].notna().all()
    assert to_check["rank"].tolist() == list(range(1, len(to_check) + 1))
    assert to_check["label"].tolist() == NAMES[trees.y[to_check["row"]]].tolist()
    left = trees.most_wrong(reference, BUDGET, to_check["row"])
    assert left < worst
    expected = {
        "clean_error": np.mean(trees.clean != reference),
        **dict.fromkeys(["poisoned_error", "strongest_attack", "upper_bound"], worst / N),
        **dict.fromkeys(["verified_error", "verified_upper_bound"], left / N),
        "certified_share": np.mean(trees.fewest > BUDGET),
        "leave_one_out_error": np.mean(trees.hidden != trees.y[LABELED]),
        "leave_one_out_balanced_error": balanced_error(trees.hidden, trees.y[LABELED]),
        **{"n_rows": N_ROWS, "n_labeled": N_LABELS, "n_changed": len(changes), "n_verified": len(to_check)},
        **{"c_max": BUDGET, "gamma": GAMMA, "n_unreachable": 0},
    }
    if metrics["metric"] == "error_rate":
        expected["clean_balanced_error"] = balanced_error(trees.clean, reference)
        expected["poisoned_balanced_error"] = balanced_error(poisoned, reference)
    assert {key: metrics[key] for key in expected} == pytest.approx(expected)
    assert metrics["optimal"] is True

    curve = read(outcome, "curve")
    assert curve["budget"].tolist() == list(range(6))
    for point in curve.itertuples():
        assert (
            point.attack == point.upper_bound == pytest.approx(trees.most_wrong(reference, point.budget) / N)
        )
        assert point.certified_share == pytest.approx(np.mean(trees.fewest > point.budget))
    fragile = read(outcome, "fragile")
    assert sorted(fragile.to_numpy().tolist()) == predictions.to_numpy().tolist()
    order = list(zip(fragile["fewest_flips"], fragile["clean"] == fragile["poisoned"], strict=True))
    assert order == sorted(order)
    return worst, left


@pytest.mark.parametrize("has_truth", [False, True])
def test_an_audit_of_classes(run, tmp_path, trees, has_truth):
    split = write(tmp_path / "d.csv", trees.X, NAMES[trees.y], has_truth)
    outcome = run("audit", "d.csv", *GRAPH, *split, f"constraint.c_max={BUDGET}", "defense.n_verify=3")
    reference, page = trees.y[REST] if has_truth else trees.clean, Page(outcome.folder)
    worst, left = check_the_files(outcome, trees, reference)
    n_safe = np.sum(trees.fewest > BUDGET)
    guessed, truth = (trees.clean, reference) if has_truth else (trees.hidden, trees.y[LABELED])
    cause, effect = ("changed", "wrong") if has_truth else ("wrong", "affected")
    how = (
        "With the labels as given"
        if has_truth
        else "When each of 9 labels is hidden and predicted from the others"
    )
    for text in (flat(outcome.out), page.text):
        for sentence in (
            "70 rows, 9 labelled, 3 classes; label propagation on a Gaussian graph with gamma 0.6",
            page.headline,
            f"If up to 2 of the 9 labels are {cause}, at most {worst} of the 61 predictions "
            f"({rounded_up(worst, N)}) are {effect}. "
            "That is proven, and the worst change that we found does just that.",
            f"{n_safe} predictions ({rounded_down(n_safe, N)}) cannot change at all: "
            "in predictions.csv, those whose fewest_flips is above 2.",
            f"{how}, the model gets {np.mean(guessed != truth):.1%} wrong, or {balanced_error(guessed, truth):.1%} "
            "if every class counts equally. Always guessing the commonest label gets "
            f"{np.mean(truth != np.bincount(trees.y[LABELED]).argmax()):.1%} wrong.",
            "the 3 labels in verify.csv",
            f" to {rounded_up(left, N)}",
            "The model is label_propagation",
            "The budget is constraint.c_max=2;",
        ):
            assert sentence in text
    assert ("wrong already, as well as later changes, among these classes." in page.text) != has_truth

    assert list(page.cards) == ["How wrong it is now", "What the likely mistakes cost", ADVERSARY]
    assert_says(page.cards["How wrong it is now"], "#", np.mean(guessed != truth))
    assert page.cards[ADVERSARY] == f"at most {rounded_up(worst, N)}"
    check_the_pages_tables(outcome, page)


def check_the_pages_tables(outcome, page):
    for heading, name, columns in (
        (
            "Labels to verify first",
            "verify",
            {"rank": "rank", "row": "row", "label": "label", "reason": "reason"},
        ),
        ("What the attack changes", "perturbation", {"row": "row", "changed to": "poisoned_label"}),
    ):
        shown = [[line[column] for column in columns] for line in page.table(heading)]
        assert shown == [[line[column] for column in columns.values()] for line in outcome.table(name)[:8]]
    assert list(page.table("Labels to verify first")[0])[:3] == ["rank", "row", "label"]
    for shown, line in zip(page.table("Which model to use"), outcome.table("models"), strict=True):
        assert shown["model"] == line["victim"]
        assert ("in use" in shown[""]) == (line["in_use"] == "True")
        assert ("recommended" in shown[""]) == (line["recommended"] == "True")
        columns = {"estimated error": "leave_one_out_error"}
        columns["if every class counts equally"] = "leave_one_out_balanced_error"
        columns |= {"our attack": "attack", "proven worst case": "upper_bound"} if line["attack"] else {}
        assert (shown["proven worst case"] == "no proof") == (line["victim"] == "logistic_regression")
        columns |= {"error on the other rows": "clean_error"} if line["clean_error"] else {}
        for heading, name in columns.items():
            assert_says(shown[heading], "#", float(line[name]))


def test_the_comparison_measures_each_model_from_its_own_predictions(trees, rival):
    rival("label_propagation")
    labeled = np.isin(np.arange(N_ROWS), LABELED)
    result = audit(trees.X, trees.y, labeled=labeled, victim="blend", gamma=GAMMA, scale="none", c_max=BUDGET)
    line = result.models.set_index("victim").loc["label_propagation"]
    assert line["attack"] <= trees.most_wrong(trees.clean, BUDGET) / N <= line["upper_bound"]
    assert line["attack"] == pytest.approx(line["upper_bound"], abs=0.05)
    assert line["clean_error"] == pytest.approx(np.mean(trees.clean != trees.y[REST]))
    assert line["clean_balanced_error"] == pytest.approx(balanced_error(trees.clean, trees.y[REST]))
    assert line["leave_one_out_error"] == pytest.approx(np.mean(trees.hidden != trees.y[LABELED]))
    against_clean = audit(
        trees.X, np.where(labeled, trees.y, None), victim="blend", gamma=GAMMA, scale="none", c_max=BUDGET
    )
    assert result.models["upper_bound"].tolist() == against_clean.models["upper_bound"].tolist()


@pytest.mark.parametrize("has_truth", [False, True])
def test_a_plain_run_of_classes(run, tmp_path, trees, has_truth):
    split = write(tmp_path / "d.csv", trees.X, NAMES[trees.y], has_truth)
    outcome = run(
        "dataset=file",
        "dataset.path=d.csv",
        *GRAPH,
        *split,
        f"constraint.c_max={BUDGET}",
        "defense.n_verify=3",
    )
    worst, left = check_the_files(outcome, trees, trees.y[REST] if has_truth else trees.clean)
    metrics, rows = outcome.metrics, ", ".join(line["row"] for line in outcome.table("verify"))
    figures = {
        "if 3 labels can be verified, that bound falls to #.": left / N,
        "proven bound # optimal": worst / N,
        f"bound with 3 verified # rows {rows} attack": left / N,
        "attack with 3 verified #": left / N,
        "# if chosen at random": metrics["randomly_verified_error"],
    }
    if has_truth:
        figures["Changing 2 of the 9 labels takes the error rate from # to"] = metrics["clean_error"]
        figures["to #, which is optimal"] = figures["poisoned # solver auto, true labels"] = worst / N
        figures["clean error rate #"] = metrics["clean_error"]
        figures["# balanced"] = metrics["clean_balanced_error"]
    else:
        figures["Changing 2 of the 9 labels changes # of the predictions, which is optimal"] = worst / N
        figures["share of predictions changed # solver auto, estimated labels"] = worst / N
        figures["leave-one-out error #"] = metrics["leave_one_out_error"]
        figures["# balanced"] = metrics["leave_one_out_balanced_error"]
    for pattern, value in figures.items():
        assert_says(outcome.out, pattern, value)
    assert "strongest attack met" not in outcome.out
    assert outcome.out.index(" balanced") < outcome.out.index("solver auto")
    assert not {"report.html", "models.csv"} & {path.name for path in outcome.folder.iterdir()}


def test_a_weak_attack_is_not_called_optimal(trees, tmp_path):
    def flip_the_first(problem):
        return np.r_[(problem.labels[0] + 1) % 3, problem.labels[1:]]

    victim = from_influence(trees.K, trees.y[LABELED])
    result = attack(victim, c_max=BUDGET, solver=flip_the_first, n_verify=1)
    worst = trees.most_wrong(trees.clean, BUDGET)
    reached = np.mean((trees.K @ np.eye(3)[result.poisoned_labels]).argmax(axis=1) != trees.clean)
    assert reached < worst / N
    assert result.metrics["optimal"] is False
    assert "optimal" not in flat(result)
    assert_says(result, "changes # of the predictions;", reached)
    assert_says(result, "nothing within this budget can exceed #;", worst / N)
    assert_says(result, "strongest attack met # while proving", worst / N)
    assert ("though our attack does not" in flat(result)) == (result.metrics["verified_error"] >= reached)
    page = saved(result, tmp_path)
    assert f"at most {worst} of the 61 predictions" in page.text
    assert_says(page.cards[ADVERSARY], "at most #", worst / N)


def test_a_bound_above_the_attack_is_the_one_that_is_stated(tmp_path):
    generator = np.random.default_rng(0)
    victim = from_influence(generator.random((301, 120)) ** 4, np.arange(120) % 2)
    result = attack(victim, c_max=5, effort=0, n_verify=40)
    metrics, page = result.metrics, saved(result, tmp_path)
    most, left = round(301 * metrics["upper_bound"]), round(301 * metrics["verified_upper_bound"])
    assert metrics["strongest_attack"] < most / 301, "this test needs a case with a gap"
    assert metrics["verified_error"] < left / 301 < most / 301
    assert f"at most {most} of the 301 predictions ({rounded_up(most, 301)})" in page.text
    assert f"the worst change that we found reaches {metrics['strongest_attack']:.1%}." in page.text
    assert f"the worst case falls to {rounded_up(left, 301)}." in page.text
    for pattern, key in (
        ("can exceed #;", "upper_bound"),
        ("proven bound #", "upper_bound"),
        ("that bound falls to #", "verified_upper_bound"),
        ("bound with 40 verified #", "verified_upper_bound"),
        ("attack with 40 verified #", "verified_error"),
    ):
        assert_says(result, pattern, metrics[key])
    assert f"rows {', '.join(map(str, result.verify['row'][:10]))} and 30 more" in flat(result)
    assert ("strongest attack met" in flat(result)) == (metrics["strongest_attack"] > result.poisoned_error)
    for each in (result, attack(victim, c_max=5, effort=0, n_verify=4)):
        falls = each.metrics["verified_upper_bound"] < each.upper_bound
        assert ("that bound falls" in flat(each)) == falls
        assert ("our attack does not" in flat(each)) == (
            falls and each.metrics["verified_error"] >= each.poisoned_error
        )
    idle = attack(victim, c_max=5, effort=0, n_verify=0, solver=lambda problem: problem.labels)
    assert_says(idle, "strongest attack met #", idle.metrics["strongest_attack"])
    small = attack(victim, c_max=1, effort=0, n_verify=0, curve=True)
    cliff = next(point for point in small.curve.itertuples() if point.attack >= 2 * small.poisoned_error)
    assert f"with {cliff.budget} bad labels, the harm can already reach {cliff.attack:.1%}." in flat(small)
    assert result.curve[["attack", "upper_bound"]].to_numpy().tolist() == [
        [metrics["strongest_attack"], metrics["upper_bound"]]
    ]


@pytest.mark.parametrize(
    ("hub", "n_rows", "bound", "safe"),
    [(1, 3000, "0.1%", "99.9%"), (70, 1000, "7.0%", "93.0%"), (0, 1000, "0.0%", "100.0%")],
)
def test_a_bound_is_rounded_up_and_a_safe_share_down(tmp_path, hub, n_rows, bound, safe):
    text = saved(attack(voters([hub], n_rows)[0], c_max=1, n_verify=0), tmp_path).text
    assert (
        f"If up to 1 of the 10 labels is wrong, at most {hub} of the {n_rows:,} predictions ({bound})" in text
    )
    assert f"{n_rows - hub:,} predictions ({safe}) cannot change at all" in text


def test_a_row_that_takes_just_the_budget_is_not_safe(tmp_path):
    result = attack(voters([])[0], c_max=3, n_verify=0)
    assert set(result.predictions["fewest_flips"]) == {3}
    assert result.metrics["certified_share"] == 0
    assert "No single prediction is proven safe." in saved(result, tmp_path).text


@pytest.mark.parametrize(
    ("hubs", "warning"),
    [
        ([99, 99], "with 3 bad labels, the harm can already reach 50.0%"),  # two flips add under ten points
        ([101, 101], "with 2 bad labels, the harm can already reach 20.2%"),
        ([150, 149], "with 3 bad labels, the harm can already reach 50.0%"),  # two flips do not double it
    ],
)
def test_a_cliff_just_past_the_budget_is_named(hubs, warning):
    result = attack(voters(hubs)[0], c_max=1, curve=True, n_verify=0)
    assert f"Beware: {warning}." in flat(result)
    assert "Beware" not in flat(attack(voters(hubs)[0], c_max=6, curve=True, n_verify=0))


@pytest.mark.parametrize("has_truth", [False, True])
def test_an_audit_of_regression_targets(run, tmp_path, has_truth):
    X, _, y = blobs(N_ROWS, seed=1)
    y, weights = 100 * y, gaussian_weights(X, GAMMA)
    K, split = plain_influence(weights, LABELED), write(tmp_path / "d.csv", X, y, has_truth)
    outcome = run("audit", "d.csv", *GRAPH, *split, "constraint.d_max=40", "defense.n_verify=2")
    clean, page, metrics = K @ y[LABELED], Page(outcome.folder), outcome.metrics
    predictions, changes = read(outcome, "predictions"), read(outcome, "perturbation")
    shift = (changes["poisoned_label"] - changes["label"]).to_numpy()
    assert changes["row"].tolist() == LABELED.tolist()
    assert np.linalg.norm(shift) == pytest.approx(40) == metrics["perturbation_norm"]
    assert predictions["clean"].to_numpy() == pytest.approx(clean)
    assert predictions["poisoned"].to_numpy() == pytest.approx(clean + K @ shift)
    assert predictions["largest_shift"].to_numpy() == pytest.approx(40 * np.linalg.norm(K, axis=1))
    assert read(outcome, "fragile")["largest_shift"].is_monotonic_decreasing
    worst = rms(clean + K @ shift - (y[REST] if has_truth else clean))
    assert metrics["poisoned_error"] == pytest.approx(worst) == metrics["upper_bound"]
    assert metrics["optimal"] is True
    if not has_truth:
        still_open = ~np.isin(LABELED, read(outcome, "verify")["row"])
        assert worst == pytest.approx(40 * np.linalg.norm(K, 2) / np.sqrt(N))
        assert metrics["verified_upper_bound"] == pytest.approx(
            40 * np.linalg.norm(K[:, still_open], 2) / np.sqrt(N)
        )
    guessed, truth = (clean, y[REST]) if has_truth else (left_out(weights, y[LABELED]), y[LABELED])
    effect = (
        "the RMSE of the 61 predictions is at most #."
        if has_truth
        else "the 61 predictions shift by at most #"
    )
    for text in (outcome.out, page.text):
        for pattern, value in {
            f"If the 9 labels are off by 40 in all (the root of the summed squares), {effect}": worst,
            "No single prediction moves by more than #.": predictions["largest_shift"].max(),
            "the model's RMSE is #.": rms(guessed - truth),
            "Always guessing the mean gives #.": rms(y[LABELED].mean() - truth),
            "can lower the worst case to #.": metrics["verified_upper_bound"],
        }.items():
            assert_says(text, pattern, value)
    largest_first = LABELED[np.argsort(-np.abs(shift))]
    assert [int(line["row"]) for line in page.table("What the attack changes")] == largest_first[:8].tolist()


def test_the_summary_of_regression_with_held_out_rows():
    X, _, y = blobs(60, seed=1)
    victim = LabelPropagation(gamma=GAMMA).fit(X[:40], y[:40], np.arange(40) < 10)
    result = attack(victim, d_max=0.5, truth=y[:40], solver="svd", held_out=(X[40:], y[40:]), n_verify=0)
    after = LabelPropagation(gamma=GAMMA).fit(X[:40], [*result.poisoned_labels, *[None] * 30])
    clean, poisoned = victim.transduction_[10:], after.transduction_[10:]
    for pattern, value in {
        "Moving the 10 labels by 0.5 in l2 norm takes the RMSE from # to": rms(clean - y[10:40]),
        "poisoned # solver svd": rms(poisoned - y[10:40]),
        "with the other sign #": rms(2 * clean - poisoned - y[10:40]),
        "held-out rows #": rms(after.predict(X[40:]) - y[40:]),
        "# before the attack": rms(victim.predict(X[40:]) - y[40:]),
    }.items():
        assert_says(result, pattern, value)
    sparse = attack(victim, c_max=1, d_max=0.5, n_verify=0)
    one_label = 0.5 * max(rms(column) for column in victim.influence_.T)
    assert_says(
        sparse, "Moving 1 of the 10 labels by 0.5 in l2 norm shifts the predictions by # (RMS)", one_label
    )


def test_a_targeted_attack_states_its_own_error_and_the_bound_on_all_rows(tmp_path):
    result = attack(voters([2, 60])[0], c_max=1, targets=dict.fromkeys([10, 11, 12, 1009], "b"), n_verify=0)
    page = saved(result, tmp_path)
    assert (
        "Changing 1 of the 10 labels takes the error against the targets, on 4 rows, from 75.00% to 25.00%."
        in (page.text.partition("Details")[0])
    )
    assert "at most 60 of the 1,000 predictions" in page.text
    assert json.loads((tmp_path / "metrics.json").read_text()) == result.metrics


@pytest.mark.parametrize(("n_labels", "c_max", "d_max"), [(8, 1, 20), (80, 4, 40), (800, 30, 110)])
def test_the_budget_that_is_picked(n_labels, c_max, d_max):
    K, labels = np.eye(n_labels)[:2], [0, 20] * (n_labels // 2)
    quick = {"solver": lambda problem: problem.labels, "effort": 0, "n_verify": 0}
    assert attack(from_influence(K, labels, task="classification"), **quick).metrics["c_max"] == c_max
    assert attack(from_influence(K, labels, task="regression"), **quick).metrics["d_max"] == d_max


@pytest.mark.parametrize(
    ("victim", "setting"),
    [
        (LabelPropagation(kernel="knn", k=4), "label propagation on a 4-nearest-neighbour graph."),
        (
            LabelPropagation(kernel="small_world", k=4),
            "label propagation on a 4-nearest-neighbour graph with shortcuts.",
        ),
        (LabelPropagation(kernel="precomputed"), "label propagation on the given graph."),
        (NeighborVote(), "neighbor vote."),
    ],
)
def test_the_report_names_the_model_and_its_graph(tmp_path, victim, setting):
    X, _, y = blobs(20)
    victim.fit(gaussian_weights(X, 1) if victim.kernel == "precomputed" else X, y, np.arange(20) < 8)
    assert (
        f"20 rows, 8 labelled, regression; {setting[:-1]} "
        in saved(attack(victim, n_verify=0), tmp_path).text
    )


@pytest.mark.parametrize(
    ("d_max", "shown"), [(0.000123, "0.000123"), (9999.5, "9999.5"), (10_000, "10,000"), (1e12, "1e+12")]
)
def test_regression_errors_of_any_size_are_readable(d_max, shown):
    result = attack(from_influence([[1, 0]], [0.5, 1.5], task="regression"), d_max=d_max, n_verify=0)
    assert f"shifts the predictions by {shown} (RMS)" in flat(result)


def test_the_repaired_error_is_what_the_suspects_leave_of_the_attack():
    X, classes, _ = blobs(100, seed=1, spread=0.4)
    victim = LabelPropagation(gamma=12).fit(X, classes, np.arange(100) < 30)
    result = attack(victim, c_max=2, n_verify=0)
    assert result.metrics["repaired_error"] == 0 < result.poisoned_error
    # A matrix alone, in which no two labels share a row, gives no suspects.
    against_clean = attack(from_influence(np.eye(4), list("abab")), c_max=1, n_verify=0)
    assert against_clean.metrics["repaired_error"] == against_clean.poisoned_error == 0.25


def test_held_out_rows_that_no_label_reaches_are_counted_and_left_out():
    victim = LabelPropagation(gamma=1).fit([[0], [3], [0.5], [2.5], [2.8]], ["a", "b", None, None, None])
    metrics = attack(victim, c_max=1, held_out=([[0.1], [2.9], [1e4]], ["a", "b", "a"])).metrics
    found = [metrics[f"inductive_{name}"] for name in ("n_unreachable", "clean_error", "poisoned_error")]
    assert found == [1, 0, 0.5]


def test_a_budget_of_nothing_changes_nothing(tmp_path):
    result = attack(voters([300])[0], c_max=0)
    assert "falls to" not in flat(result)
    assert "those whose fewest_flips is above 0." in saved(result, tmp_path).text
    assert attack(from_influence([[1, 0]], [0.5, 1.5], task="regression"), d_max=0).upper_bound < 1e-9


def test_a_targeted_shift_spends_its_budget_on_its_row():
    victim = from_influence([[0, 1], [0, 1], [1, 0]], [0.5, 1.5], task="regression")
    result = attack(victim, d_max=1, targets={4: 4.5}, n_verify=0)
    assert "takes the error against the targets, on 1 row, from 4 to 3. " in flat(result)
    assert_says(result, "proven bound #", np.sqrt(2 / 3))


def test_a_slightly_stronger_attack_is_mentioned():
    result = attack(
        voters([100, 99])[0], c_max=1, n_verify=0, solver=lambda _: np.array([0, 1, 0, 0, 0, *[1] * 5])
    )
    assert "changes 9.90% of the predictions" in flat(result)
    assert "strongest attack met 10.00%" in flat(result)


def test_a_class_of_one_row_counts_in_the_balanced_error():
    result = attack(from_influence([[1, 0]] * 4, ["a", "b"]), c_max=1, truth=list("abaaab"))
    assert "clean error rate 25.00% 50.00% balanced" in flat(result)
