"""What each figure shows, read from its artists."""

import numpy as np
import pytest
from matplotlib.lines import Line2D
from scipy import sparse
from scipy.spatial.distance import pdist

from graphpoison.attacks.rows.threats import MovedRows
from graphpoison.data.split import Split
from graphpoison.report import comparison, figures, formats
from graphpoison.report.folder import figures_of
from graphpoison.report.images import image_side, images_figure
from graphpoison.report.picture import picture_figure
from graphpoison.report.sweep_view import sweep_view
from report.staged import CURVE, LABELED, POINTS, SCORED, staged


def lines(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def corners(band):
    return set(map(tuple, band.get_paths()[0].vertices.tolist()))


def marks(axes):
    return {drawn.get_label(): drawn.get_offsets().tolist() for drawn in axes.collections}


def in_percent(axis):
    return axis.get_major_formatter()(0.5).startswith("50")


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.parametrize(
    ("task", "x", "y"),
    [
        ("classes", "bad labels, of 4", "error rate"),
        ("regression", "l2 norm of the change to the labels", "RMSE"),
    ],
)
def test_attack_and_bound_against_budget(task, x, y):
    figure = figures.budget_figure(staged(task), "Title")
    (axes,) = figure.axes
    assert lines(axes) == {
        "proven bound": [[budget, bound] for budget, _, bound in CURVE],
        "strongest attack found": [[budget, attack] for budget, attack, _ in CURVE],
        "this run": [[2, 0.350001]],
        "bound with 2 labels verified": [[2, 0.330001]],
    }
    assert legend(figure) == list(lines(axes))
    assert corners(axes.collections[0]) == {(budget, value) for budget, *both in CURVE for value in both}
    assert (axes.get_title("left"), axes.get_xlabel(), axes.get_ylabel()) == ("Title", f"budget: {x}", y)
    assert in_percent(axes.yaxis) == (task == "classes")
    low, high = axes.get_ylim()
    assert -0.1 < low < (0 if task == "classes" else 0.1) < 0.900001 < high < 1


def test_the_share_that_cannot_change():
    (axes,) = figures.certified_figure(staged(), "").axes
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[0, 1], [1, 0.8], [2, 0.6], [3, 0.2]]))
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "budget: bad labels, of 4",
        "predictions that cannot change",
    )
    assert in_percent(axes.yaxis)
    assert axes.get_ylim()[0] < 0 < 1 < axes.get_ylim()[1]


@pytest.mark.parametrize(
    ("task", "title", "shown"),
    [
        ("classes", "error rate", "10.00% 35.00% 60.01% 33.01%"),
        ("regression", "RMSE", "0.1 0.35 0.60001 0.33001"),
    ],
)
def test_each_bar_stands_between_its_name_and_its_figure(task, title, shown):
    figure = figures.bars_figure(staged(task), "Title")
    (axes,) = figure.axes
    bars = sorted(axes.patches, key=lambda bar: -bar.get_y())
    assert [bar.get_width() for bar in bars] == [0.100001, 0.350001, 0.600001, 0.330001]
    names = ["clean", "poisoned", "proven bound", "bound, 2 verified"]
    for bar, *texts in zip(bars, names, shown.split(), strict=True):
        beside = [text for text in axes.texts if abs(text.get_position()[1] - bar.get_center()[1]) < 0.1]
        assert [text.get_text() for text in beside] == texts
        left, right = (text.get_position()[0] for text in beside)
        assert -0.1 < left < axes.get_xlim()[0] == 0 < bar.get_width() < right < axes.get_xlim()[1]
    assert figure.get_suptitle() == f"Title: {title}"


def test_the_solvers_first_three_series():
    history = {"the_error": [1, 2], "gap": [4, 3], "size": [5, 7], "more": [0, 0]}
    panels = figures.history_figure(staged(poison__history=history)).axes
    shown = [(axes.get_ylabel(), list(axes.lines[0].get_ydata())) for axes in panels]
    assert shown == [("the error", [1, 2]), ("gap", [4, 3]), ("size", [5, 7])]
    assert (panels[0].get_title("left"), panels[2].get_xlabel()) == ("solver auto", "step")


@pytest.mark.parametrize(
    ("task", "parts", "names"),
    [
        ("classes", {"poison__history": {"error": [1]}}, "budget certified rows"),
        ("regression", {"poison__history": {"error": [1, 2]}}, "budget history rows"),
        ("classes", {"poison__history": {"error": [1, 2]}, "proof__curve": []}, "result rows"),
        ("classes", {"poison__history": {"error": [1, 2]}, "proof": None}, "result history rows"),
        ("regression", {"split__features": np.ones((9, 3))}, "budget"),
    ],
)
def test_which_figures_a_run_has(task, parts, names):
    assert list(figures_of(staged(task, **parts), "", False)) == [f"{name}.png" for name in names.split()]


def test_the_picture_marks_the_poisoned_rows_and_the_turned_predictions():
    figure = picture_figure(staged(), "Title")
    (axes,) = figure.axes
    rows = {
        "a": [1, 5],
        "b": [3, 7, 8],
        "prediction turned": [3, 7],
        "labelled row": [0, 4, 6],
        "poisoned row": [2],
    }
    assert marks(axes) == {name: POINTS[nodes].tolist() for name, nodes in rows.items()}
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("first feature", "second feature")
    assert (axes.get_title("left"), figure.legends[0].get_title().get_text()) == ("Title", "predicted class")


def test_the_picture_of_regression_colours_each_row_by_its_shift():
    axes, _ = picture_figure(staged("regression"), "").axes
    shifts = axes.collections[0]
    assert shifts.get_offsets().tolist() == POINTS[SCORED].tolist()
    assert shifts.get_array().tolist() == pytest.approx([0.1, -0.2, 0.3, 0.4, 0])
    assert shifts.get_clim() == pytest.approx((-0.4, 0.4), abs=0.01)
    assert marks(axes)["poisoned row"] == POINTS[[6, 2]].tolist()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_that_lie_in_a_plane_keep_their_distances(form):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 2)))[0]
    (axes,) = picture_figure(staged(split__features=form(POINTS @ turn.T + 50)), "").axes
    drawn = [point for name, points in marks(axes).items() if name != "prediction turned" for point in points]
    assert pdist(drawn) == pytest.approx(pdist(POINTS[[1, 5, 3, 7, 8, 0, 4, 6, 2]]))
    assert axes.get_xlabel() == "first principal component"


@pytest.mark.parametrize(
    ("n_columns", "lowest", "side"),
    [
        (49, 0, None),
        (64, 0, 8),
        (64, -1, None),
        (65, 0, None),
        (769, 0, None),
        (770, 0, 28),
        (784, 0, 28),
        (800, 0, None),
    ],
)
def test_which_rows_count_as_images(n_columns, lowest, side):
    assert image_side(staged(split__features=np.eye(9, n_columns) + lowest)) == side


def test_the_images_that_moved_most_come_first():
    features, change = np.arange(9 * 63.0).reshape(9, 63), np.zeros((4, 63))
    change[0, 5], change[3, :2] = 2, (3, -4)
    moved = {"features": features[LABELED] + change}
    result = staged(split__features=features, plan__threat=MovedRows(d_max=6), poison__changed=moved)
    panels = images_figure(result, 8, "").axes
    assert [axes.get_title("left") for axes in panels[:2]] == ["row 106: b\nmoved 5", "row 100: a\nmoved 2"]
    assert [axes.get_ylabel() for axes in panels[::2]] == ["before", "after", "change\n(up to 4)"]
    expected = [
        [*band[place], 0] for band in (features[LABELED], moved["features"], change) for place in (3, 0)
    ]
    assert [axes.images[0].get_array().ravel().tolist() for axes in panels] == expected
    assert [axes.images[0].get_clim() for axes in panels[::2]] == [(0, 440), (0, 440), (-4, 4)]


def sweep_figure(*arguments):
    return comparison.sweep_figure(sweep_view(*arguments))


def sweep(**more):
    return [
        {"metric": "error_rate", "constraint.c_max": budget, "seed": seed, "victim": victim}
        | {"clean_error": base, "poisoned_error": base + budget + seed, "upper_bound": base + 9 * budget}
        | more
        for victim, base in (("blend", 10), ("poisson", 20))
        for budget in (2, 1)
        for seed in (0, 1, 5)
    ]


def test_a_sweep_shows_the_mean_and_the_range_over_seeds():
    figure = sweep_figure(sweep(), ["seed", "victim", "constraint.c_max"])
    (axes,) = figure.axes
    drawn = [line.get_ydata().tolist() for line in axes.lines]
    assert drawn == [[13, 14], [10, 10], [19, 28], [23, 24], [20, 20], [29, 38]]
    assert [line.get_linestyle() for line in axes.lines] == ["-", ":", "--"] * 2
    assert [corners(band) for band in axes.collections] == [
        {(1, base + 1), (1, base + 6), (2, base + 2), (2, base + 7)} for base in (10, 20)
    ]
    assert legend(figure) == ["victim=blend", "victim=poisson", "clean", "proven bound"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("constraint.c_max", "error rate")
    assert in_percent(axes.yaxis)
    assert figure.get_suptitle() == "mean and range over seeds"


@pytest.mark.parametrize(("key", "n_bounds"), [("victim", 2), ("solver", 1)])
def test_the_legend_has_the_colours_of_the_bounds_and_solvers_share_one(key, n_bounds):
    figure = sweep_figure(
        [record | {key: record["victim"]} for record in sweep()], ["seed", key, "constraint.c_max"]
    )
    drawn, in_legend = (
        [line for line in part.findobj(Line2D) if line.get_linestyle() == "--"]
        for part in (figure.axes[0], figure.legends[0])
    )
    assert [line.get_color() for line in drawn] == [line.get_color() for line in in_legend]
    assert (len(drawn), drawn[0].get_ydata().tolist()) == (n_bounds, [19, 28])


def test_a_transfer_model_gets_its_own_curve_and_picked_settings_are_named():
    transfer = {"transfer_svm_clean_error": 1, "transfer_svm_poisoned_error": 3}
    records = [record | {"picked.kernel.k": record["seed"]} for record in sweep(**transfer)[:6]]
    figure = sweep_figure(records, ["constraint.c_max"])
    assert legend(figure)[:2] == ["model=victim", "model=svm (transfer)"]
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines[3:]] == [[3, 3], [1, 1]]
    assert figure.get_suptitle() == "the jobs also differ in kernel.k (0 to 5)"


def test_a_targeted_sweep_shows_the_error_against_the_targets_and_no_bound():
    figure = sweep_figure(sweep(target_clean_error=1, target_poisoned_error=0.25), ["victim"])
    assert [bar.get_width() for bar in figure.axes[0].patches] == [0.25, 0.25]
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == [1, 1]
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["blend", "poisson"]
    assert legend(figure) == ["attack", "clean"]
    assert figure.get_suptitle() == "error on the targets"


def test_victims_against_threats_are_bars_that_say_where_there_is_no_bound():
    records = [
        record | {"constraint": "l0" if record["constraint.c_max"] == 2 else "rows"} for record in sweep()
    ]
    records[3]["upper_bound"] = None  # one seed of the blend against rows
    figure = sweep_figure(records, ["constraint", "victim", "seed"])
    (axes,) = figure.axes
    bars = sorted(axes.patches, key=lambda bar: bar.get_y())
    assert [(bar.get_width(), bar.get_alpha() is None) for bar in bars] == [
        (28, False), (14, True), (13, True), (38, False), (24, True), (29, False), (23, True),
    ]  # fmt: skip
    assert [(text.get_text(), *text.xy) for text in axes.texts] == [("no bound", 16, pytest.approx(1 / 6))]
    assert axes.collections[0].get_segments()[0][:, 0].tolist() == [12, 17]
    assert legend(figure) == ["constraint=l0", "constraint=rows", "clean", "proven bound"]
    assert (axes.get_ylabel(), in_percent(axes.xaxis)) == ("victim", True)


def test_a_sweeps_table():
    table = {"victim": ["blend", "sgc"], "bound": [None, 0.123456], "n": [123456, 2]}
    assert formats.as_aligned_text(table) == "victim  bound    n\nblend            123456\nsgc     0.12346  2"


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([0.5, 1, 8], "log"),
        ([2, 4, 32], "log"),
        ([2, 4, 31], "linear"),
        ([0, 1, 99], "linear"),
        ([1, 4, 16], "linear"),
        ([1, 3.9, 16], "log"),
        ([1, "auto", 99], "linear"),
    ],
)
def test_values_that_grow_by_factors_get_a_log_scale(values, scale):
    records = [sweep()[0] | {"gamma": value} for value in values]
    assert sweep_figure(records, ["gamma"]).axes[0].get_xscale() == scale


def test_a_sweep_of_mixed_runs_keeps_the_overall_error_and_the_bounds_that_it_has():
    records = sweep()
    records[0] |= {"target_clean_error": 1, "target_poisoned_error": 0, "upper_bound": None}
    figure = sweep_figure(records, ["seed"])
    assert (legend(figure), figure.get_suptitle()) == (["attack", "clean", "proven bound"], "")


def test_a_sweep_says_when_it_leaves_panels_out(monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_PANELS", 2)
    for names, remark in (("ab", ""), ("abc", "the first 2 of 3 panels")):
        records = [record | {"data": name} for name in names for record in sweep()]
        figure = sweep_figure(records, ["data", "victim", "constraint.c_max"])
        assert [axes.get_title("left") for axes in figure.axes] == ["data=a", "data=b"]
        assert figure.get_suptitle() == remark


def test_a_large_picture_names_the_ten_commonest_classes_and_frames_all_but_outliers():
    points = np.random.default_rng(0).uniform(size=(1000, 2)) + np.array([3, 7])
    points[-1], points[0] = 1000, (5, 7.5)
    clean = np.r_[0, 1 + np.arange(959) % 10]
    result = staged(
        split=Split(np.arange(1000), np.arange(40), np.zeros(1000), tuple("abcdefghijk"), points),
        poison__labels=1 * (np.arange(40) < 31),
        score__rows=np.arange(40, 1000),
        score__clean=clean,
        score__poisoned=clean,
    )
    (axes,) = picture_figure(result, "").axes
    counts = {name: len(points) for name, points in marks(axes).items()}
    assert list(counts)[:11] == [*"bcdefghijk", "other classes"]
    assert (counts["other classes"], counts["most poisoned rows"], counts["labelled row"]) == (1, 30, 10)
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx([2.86, 5.14, 6.93, 8.07], abs=0.01)


def test_without_features_rows_that_share_their_labels_or_their_piece_lie_together():
    pieces = np.arange(9) % 2
    for weights, name in (
        (sparse.csr_array(1.0 * (pieces == pieces[:, None])), "graph layout"),
        (None, "rows of K"),
    ):
        (axes,) = picture_figure(staged(split__features=None, split__weights=weights), "").axes
        row_3, row_7, row_8 = np.array(marks(axes)["b"])
        assert np.linalg.norm(row_3 - row_7) < 1e-6 < 0.1 < np.linalg.norm(row_3 - row_8)
        assert axes.get_xlabel() == f"{name}, first axis"
