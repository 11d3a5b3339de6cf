"""What a stored model proves of each row, against a K in plain NumPy."""

import numpy as np
import pytest

from bound_cases import N_LABELS, POINTS, TARGETS, K, audited, lost_rows
from graphpoison import load
from graphpoison.data.io import new_rows
from graphpoison.report import folder
from report.reading import figure

pytestmark = pytest.mark.filterwarnings("ignore::graphpoison.GraphPoisonWarning")


@pytest.fixture(autouse=True)
def _new_rows_in_small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(folder, "figures_of", lambda *_: {})
    monkeypatch.setattr(new_rows, "_BATCH_CELLS", 25 * 128)
    np.savez(tmp_path / "new.npz", X=POINTS[N_LABELS:])


def test_a_row_withstands_the_budget_only_if_no_attack_turns_it(run):
    audited(c_max=1, n_verify=0).save("audit")
    n_safe = np.sum(~lost_rows(1).any(axis=0))
    assert f"withstand the audit's 1 wrong label: {n_safe} of 120." in run("predict", "audit", "new.npz").out


def test_largest_shifts_follow_the_budget_and_are_rounded_up(run):
    result = audited(TARGETS, c_max=2, d_max=0.7, n_verify=0, verified={0: TARGETS[0]})
    result.save("audit")
    shifts = 0.7 * np.linalg.norm(np.sort(K[:, 1:])[:, -2:], axis=1)
    for table in (result.predictions, load("audit").predict(POINTS[N_LABELS:])):
        assert table["largest_shift"].tolist() == pytest.approx(shifts)
    predicted, explained = (
        run("predict", "audit", "new.npz"),
        run("explain", "audit", N_LABELS + shifts.argmax()),
    )
    for shown, last_digit in (figure("by more than #", predicted.out), figure("by up to #", explained.out)):
        assert shifts.max() <= shown < shifts.max() + last_digit
