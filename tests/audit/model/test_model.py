"""An audit's model, saved and opened again, as the library gives it."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn import semi_supervised
from sklearn.kernel_ridge import KernelRidge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import graphpoison
from graphpoison import GraphPoisonError, GraphPoisonWarning, audit
from graphpoison.audit.model.file import writer
from graphpoison.core.storage import bundle
from graphpoison.victims.model import Model
from references import blobs, gaussian_weights

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")

POINTS, CLASSES, VALUES = blobs(100, seed=1, spread=1.3)
TABLE = pd.DataFrame(POINTS * [1, 100, 0.01], columns=list("abc")).assign(kind=list("xyz" * 34)[:100])
OLD, NEW, MASK = TABLE[:80], TABLE[80:].reset_index(drop=True), np.arange(80) < 10
QUICK = {"effort": 0, "compare": False, "n_verify": 0}


@pytest.fixture
def saved(tmp_path):
    def reopen(result):
        writer(result._model)(tmp_path / "model.npz")
        return graphpoison.load(tmp_path)

    return reopen


@pytest.mark.parametrize("victim", [name for name, kind in Model.catalog().items() if kind.is_linear])
def test_the_audits_own_rows_get_the_audits_own_lines(victim, saved):
    result = audit(
        OLD, CLASSES[:80] + 7, labeled=MASK, victim=victim, threshold={8: 0.4}, verified={0: 8}, **QUICK
    )
    model, theirs = saved(result), result.predictions.rename(columns={"clean": "prediction"})
    ours = model.predict(TABLE.iloc[:, ::-1])
    assert list(ours) == ["row", "prediction", "confidence", "unfamiliar", "fewest_flips", "novelty"]
    pd.testing.assert_frame_equal(
        ours.loc[10:79].reset_index(drop=True), theirs[list(ours)], check_dtype=False
    )
    pd.testing.assert_frame_equal(ours, result.predict(TABLE))
    chances = model.predict_proba(TABLE)
    is_likeliest = (chances.idxmax(axis=1) == ours["prediction"]) & (ours["confidence"] > 0.51)
    assert is_likeliest.mean() > 0.5
    assert chances.max(axis=1)[is_likeliest].tolist() == pytest.approx(
        ours["confidence"][is_likeliest].tolist()
    )
    scores = model.scores(TABLE)
    clear = (scores[8] - 0.4).abs() > 1e-9
    assert ((scores[8] > 0.4) == (ours["prediction"] == 8))[clear].all()


@pytest.mark.parametrize("threshold", [None, {True: 0.3}])
def test_fewest_flips_are_those_of_a_refit(threshold, saved):
    y, mask = CLASSES[:80] == 1, np.arange(80) < 7
    result = audit(
        POINTS[:80],
        y,
        labeled=mask,
        victim=graphpoison.Blend(gamma=1.0),
        verified={0: False},
        threshold=threshold,
        **QUICK,
    )
    found, fewest = saved(result).predict(POINTS[80:]), np.full(20, np.inf)
    assert found["prediction"].dtype == bool
    for count in (3, 2, 1, 0):
        for flipped in combinations(range(1, 7), count):
            values = (y ^ np.isin(np.arange(80), flipped)) + 1e-12 * np.arange(80)  # never all equal
            refit = graphpoison.Blend(gamma=1.0, graph_share=0.4, task="regression").fit(
                POINTS[:80], values, mask
            )
            fewest[(refit.predict(POINTS[80:]) > (0.3 if threshold else 0.5)) != found["prediction"]] = count
    assert found["fewest_flips"].where(found["fewest_flips"] <= 3, np.inf).tolist() == fewest.tolist()
    assert len(set(fewest)) > 1


def test_the_flips_of_an_explanation_turn_the_prediction(saved):
    def predicted(y):
        options = {"victim": "local_blend", "threshold": {"b": 0.35}, "verified": {1: "b", 15: "a"}}
        return audit(OLD, y, labeled=MASK, **options, **QUICK)

    y = np.array(list("ab"))[CLASSES[:80]]
    result = predicted(y)
    model, lines = saved(result), result.predictions.set_index("row")
    for row in lines["fewest_flips"].replace(np.inf, np.nan).dropna().drop_duplicates().index:
        table, changed = model.explain(row), y.copy()
        flips = table.dropna()
        assert table["weight"].abs().is_monotonic_decreasing
        assert len(flips) == lines["fewest_flips"][row]
        assert not {1, 15} & set(flips["row"])
        changed[flips["row"]] = flips["flip_to"]
        assert predicted(changed).predictions.set_index("row")["clean"][row] != lines["clean"][row]


@pytest.mark.parametrize("victim", ["auto", "blend", "community_vote"])
def test_a_row_gets_one_answer_alone_in_a_batch_and_from_threads(victim, saved):
    table = TABLE.assign(**{f"noise{number}": np.sin(number * np.arange(100)) for number in range(1, 9)})
    table = table.assign(kind=table["kind"].astype("category"), count=np.arange(100) % 4, flag=CLASSES > 0)
    result = audit(table[:80], CLASSES[:80], labeled=np.arange(80) < 30, victim=victim, **QUICK)
    new = pd.concat([table[70:]] * 4, ignore_index=True)  # so many are read column by column
    model = saved(result)
    with ThreadPoolExecutor(8) as threads:
        alone = list(threads.map(model.predict, [new[row : row + 1] for row in range(60)]))
    together = model.predict(new)[:60]
    pd.testing.assert_frame_equal(
        pd.concat(alone, ignore_index=True)[list(together)[1:]], together.iloc[:, 1:], rtol=1e-12
    )


def test_a_new_row_is_explained_in_any_form(saved):
    def audited(y):
        return audit(OLD, y, labeled=MASK, **QUICK)

    model, row = saved(audited(CLASSES[:80])), NEW[3:4]
    table, line = model.explain(row), model.predict(row).iloc[0]
    for form in (NEW.iloc[3], NEW.iloc[3].to_dict(), NEW.iloc[3].tolist(), row.to_dict("records")):
        pd.testing.assert_frame_equal(model.explain(form), table)
    pd.testing.assert_frame_equal(model.explain(OLD.iloc[30]), model.explain(30))
    flips, changed = table.dropna(), CLASSES[:80].copy()
    assert len(flips) == line["fewest_flips"]
    changed[flips["row"]] = flips["flip_to"]
    assert audited(changed).predict(row)["prediction"][0] != line["prediction"]
    with pytest.raises(GraphPoisonError, match="one new row"):
        model.explain(NEW)


def test_values_are_their_weights_times_the_labels(saved):
    result = audit(OLD, 1000 * VALUES[:80], labeled=MASK, d_max=50, **QUICK)
    model = saved(result)
    found, table = model.predict(OLD).loc[30], model.explain(30)
    assert table["label"].tolist() == (1000 * VALUES[table["row"]]).tolist()
    assert found["prediction"] == pytest.approx(table["label"] @ table["weight"])
    assert found["largest_shift"] == pytest.approx(50 * np.linalg.norm(table["weight"]))
    with pytest.raises(GraphPoisonError, match="numeric values, which have no scores"):
        model.scores(NEW)


def test_rows_out_of_reach_and_rows_without_a_prediction(saved):
    points = np.vstack([POINTS[:79], [500, 0, 0]])
    model = saved(audit(points, CLASSES[:80], labeled=MASK, gamma=1, scale="none", **QUICK))
    with pytest.warns(GraphPoisonWarning, match="No label reaches 1 new row"):
        found = model.predict([POINTS[1], [0, 900, 0]])
    assert found["prediction"].tolist() == [1, None]
    assert type(found["prediction"][0]) is int
    assert found["unfamiliar"].tolist() == [False, True]
    assert found.loc[1, ["confidence", "fewest_flips"]].isna().all()
    assert model.predict([[0, 900, 0]])["prediction"].tolist() == [None]
    for row, answer in {
        1: "labelled as '1'",
        79: "No label reaches",
        80: "no row 80",
        "x": "id 'x'",
        1.5: "not a row",
        (0, 900, 0): "No label reaches this row",
    }.items():
        with pytest.raises(GraphPoisonError, match=answer):
            model.explain(row)


def taxicab(first, second):
    return np.abs(first - second).sum()


@pytest.mark.parametrize(
    ("peer", "refusal"),
    [
        (KNeighborsClassifier(3, metric="cosine"), None),
        (KernelRidge(kernel="poly"), None),
        (semi_supervised.LabelPropagation(gamma=1, tol=1e-9, max_iter=9999), None),
        (KNeighborsClassifier(3, metric=taxicab), "your own code"),
        (make_pipeline(FunctionTransformer(np.negative), KNeighborsClassifier(3)), "Pipeline"),
    ],
)
def test_scikit_learns_models_predict_as_they_do_themselves(peer, refusal, saved):
    y = VALUES[:80] if isinstance(peer, KernelRidge) else CLASSES[:80]
    result = audit(POINTS[:80], y, labeled=MASK, victim=peer, **QUICK)
    seen = (POINTS[:80], np.where(MASK, y, -1)) if hasattr(peer, "tol") else (POINTS[:10], y[:10])
    model = saved(result) if refusal is None else result
    np.testing.assert_allclose(model.predict(POINTS[80:])["prediction"], peer.fit(*seen).predict(POINTS[80:]))
    if refusal:
        with pytest.raises(GraphPoisonError, match=refusal):
            saved(result).predict(POINTS[80:])


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"graph": gaussian_weights(POINTS[:80], 1)}, "ready graph"),
        ({"victim": semi_supervised.LabelSpreading(gamma=1)}, "its own rule"),
    ],
)
def test_a_model_that_cannot_place_new_rows_refuses_and_still_explains(options, refusal, saved):
    model = saved(audit(POINTS[:80], CLASSES[:80], labeled=MASK, **options, **QUICK))
    with pytest.raises(GraphPoisonError, match=refusal):
        model.predict(POINTS[:80])
    assert model.explain(20)["flip_to"].notna().any()


def test_an_attacked_estimator_matches_columns_by_name():
    frame = pd.DataFrame(POINTS, columns=list("abc"))
    victim = graphpoison.PoissonLearning(kernel="knn").fit(frame[:80], CLASSES[:80], MASK)
    model = graphpoison.attack(victim, effort=0)
    assert model.predict(frame.iloc[:, ::-1])["prediction"].tolist() == victim.predict(frame).tolist()


def test_the_file_is_narrow_and_holds_no_array_twice_nor_any_truth(saved, tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (80, 300)) * 1.0
    model = saved(
        audit(pixels, CLASSES[:80], labeled=MASK, scale="none", victim="label_propagation", **QUICK)
    )
    assert np.array_equal(model.split.features, pixels)
    assert model.split.features.dtype == np.float64
    assert np.isnan(model.split.target[10:]).all()
    with np.load(tmp_path / "model.npz", allow_pickle=False) as file:
        arrays = [file[name] for name in file if name != "record.json"]
    assert [own.dtype for own in arrays if own.shape == (80, 300)] == [np.uint8]
    assert sum(own.shape == (70, 10) for own in arrays) == 1


@pytest.mark.parametrize(
    "values", [[0.5, 3], [-1, 300], [0.1, 2], [np.nan, 1], [2.0**40 + 1, 0], [1e-320, 1e300]]
)
@pytest.mark.parametrize("shape", [(-1,), (-1, 4)])
def test_narrowing_loses_nothing(values, shape, tmp_path):
    array = np.append(np.zeros(70_000), values * 2).reshape(shape)
    bundle.Packed(array, kind="model").write(tmp_path / "array.npz")
    assert bundle.load(tmp_path / "array.npz", kind="model").tobytes() == array.tobytes()
    assert (tmp_path / "array.npz").stat().st_size < array.nbytes / 20


def _edited(whole, old, new):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(whole)) as source, zipfile.ZipFile(buffer, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return buffer.getvalue()


def test_a_file_that_cannot_be_used_gets_a_plain_message(saved, tmp_path):
    saved(audit(OLD, CLASSES[:80], labeled=MASK, **QUICK))
    path = tmp_path / "model.npz"
    whole = path.read_bytes()
    inside = whole.index(b"NUMPY") + 200
    for content, message in [
        (whole[: len(whole) // 2], "damaged"),
        (whole[:inside] + bytes([whole[inside] ^ 1]) + whole[inside + 1 :], "damaged"),
        (_edited(whole, b'"format_version": ', b'"format_version": 9'), "newer graphpoison"),
        (_edited(whole, b'"Trust"', json.dumps("CustomModel").encode()), "does not know"),
    ]:
        path.write_bytes(content)
        with pytest.raises(GraphPoisonError, match=message):
            graphpoison.load(tmp_path)
    path.unlink()
    for folder, message in {
        tmp_path: "Only an audit",
        path: "does not exist",
        __file__: "not an audit's",
    }.items():
        with pytest.raises(GraphPoisonError, match=message):
            graphpoison.load(folder)


def test_a_given_matrix_explains_and_does_not_predict():
    result = graphpoison.attack(graphpoison.from_influence([[0.2, 0.7, 0.1]], ["a", "a", "b"]), c_max=1)
    assert result.explain(3).values.tolist() == [[1, "a", 0.7, "b"], [0, "a", 0.2, None], [2, "b", 0.1, None]]
    with pytest.raises(GraphPoisonError, match="no rule for rows outside"):
        result.predict([[3.0]])
