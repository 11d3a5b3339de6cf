"""What the verdict says of each class, on cases whose figures are known by construction."""

import numpy as np
import pytest

from graphpoison import attack, audit, from_influence
from report.reading import flat, rounded_up, saved

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


def spam_filter(n_weak, n_sturdy):
    """960 rows of ham take the vote of 49 labels. Some of spam take that of seven, and the others rest on three."""
    ham, spam, weak = np.repeat([[1, 0, 0], [0, 1, 1], [0, 1, 0]], [49, 3, 4], axis=1)
    K = np.repeat([ham, spam, weak], [960, n_sturdy, n_weak], axis=0)
    return attack(from_influence(K, ["ham"] * 49 + ["spam"] * 7), c_max=3, n_verify=0)


@pytest.mark.parametrize(
    ("n_weak", "word", "headline", "point"),
    [
        (
            9,
            "withstands",
            "These predictions withstand a few bad labels.",
            "bad labels can take 22.5%. No other",
        ),
        (
            10,
            "uncertain",
            "A few bad labels change little in all, but they may take much of class 'spam'.",
            "25.0%",
        ),
        (
            19,
            "uncertain",
            "A few bad labels change little in all, but they may take much of class 'spam'.",
            "47.5%",
        ),
        (
            20,
            "fragile",
            "Guard the labels of your weakest classes. "
            "3 bad labels can take half or more of class 'spam', which has 7 labels.",
            "we could take 50.0%, and half with just 2 bad labels.",
        ),
    ],
)
def test_a_small_bound_hides_no_class(tmp_path, n_weak, word, headline, point):
    result = spam_filter(n_weak, 40 - n_weak)
    page, share = saved(result, tmp_path), n_weak / 40
    assert result.upper_bound == n_weak / 1000
    assert (result.verdict, result.metrics["verdict"], page.headline) == (word, word, headline)
    assert point in page.text.split("Of the 40 predictions of 'spam', ")[1][:60]
    assert result.classes.iloc[:, :4].values.tolist() == [["ham", 960, 0, 0], ["spam", 40, share, share]]
    assert (result.metrics["class_attack"], result.metrics["class_upper_bound"]) == (share, share)
    assert result.metrics["n_lost_classes"] == (word == "fragile")
    assert list(page.table("Each class")[0].values())[:4] == ["spam", "40", f"{share:.1%}", f"{share:.1%}"]


def test_many_classes_are_counted_with_their_cost(tmp_path):
    sizes = [9, 5, 1, 3, 3, 7]  # labels that vote together, so each class takes a majority of them
    owners = np.repeat(range(6), sizes)
    victim = from_influence(
        np.repeat(owners == np.arange(6)[:, None], 10, axis=0) * 1.0, [f"c{n}" for n in owners]
    )
    result = attack(victim, c_max=3, n_verify=0)
    page = saved(result, tmp_path)
    assert result.classes["flips_to_lose"].fillna(0).tolist() == [0, 3, 1, 2, 2, 0]
    assert page.headline.endswith("any one of 4 of the 6 classes, which typically have 3 labels each.")
    assert "gives up half of its predictions to just 1 to 3 bad labels, and typically 2." in page.text
    fewer = saved(attack(victim, c_max=2, n_verify=0), tmp_path)
    assert fewer.headline.endswith("of the classes 'c2', 'c3', 'c4', which typically have 3 labels each.")


@pytest.fixture(scope="module")
def rare():
    generator = np.random.default_rng(0)
    y = np.r_[np.repeat([0, 1, 2], [26, 26, 8]), generator.choice(3, 340, p=[0.47, 0.47, 0.06])]
    X = np.array([[0, 0], [2.5, 0], [9, 9]])[y] + generator.normal(size=(400, 2))
    return X, y, np.arange(400) < 60


def test_precision_and_recall_are_those_of_a_refit_without_each_label(rare):
    from sklearn.metrics import precision_recall_fscore_support
    from sklearn.model_selection import LeaveOneOut, cross_val_predict
    from sklearn.neighbors import KNeighborsClassifier

    X, y, labeled = rare
    model, quick = KNeighborsClassifier(3), {"effort": 0, "compare": False}
    hidden = cross_val_predict(model, X[labeled], y[labeled], cv=LeaveOneOut())
    predicted = model.fit(X[labeled], y[labeled]).predict(X[~labeled])
    for given, pair in ((np.where(labeled, y, np.nan), (y[labeled], hidden)), (y, (y[~labeled], predicted))):
        table = audit(X, given, labeled=labeled, victim=model, **quick).classes
        assert (
            pytest.approx(np.array(precision_recall_fscore_support(*pair, average=None)[:2]))
            == table[["precision", "recall"]].values.T
        )
        assert table["n_rows"].tolist() == np.bincount(predicted).tolist()
        assert table["n_labels"].tolist() == [26, 26, 8]


def test_the_list_guards_the_weakest_class(rare):
    X, y, labeled = rare
    settings = {"victim": "neighbor_vote", "c_max": 3, "compare": False, "task": "classification"}
    first = audit(X, np.where(labeled, y, np.nan), n_verify=12, **settings)
    listed = {row: y[row] for row in first.verify["row"]}
    after = audit(X, np.where(labeled, y, np.nan), verified=listed, n_verify=0, **settings)
    assert len(listed) == 12
    assert first.classes["attack"][2] > 0.8
    left = after.classes.iloc[2]
    assert left["upper_bound"] < 0.5
    assert f"{rounded_up(round(left['upper_bound'] * left['n_rows']), int(left['n_rows']))} of '2'" in flat(
        first
    )
