"""Our lists must stay text in a spreadsheet, and be known again when they come back."""

import csv
import io
import re

import numpy as np
import pytest

from graphpoison import GraphPoisonError
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.read import read_dataset
from graphpoison.data.row_checks import row_checks
from graphpoison.data.splitting import make_split
from graphpoison.data.verified import with_verified
from graphpoison.report.formats import as_csv

HOSTILE = ["x;=1+1;", "=1;=2", 'x;"=1+1"', "x\t@SUM(1)", "x\n+1+1", "x; -1+1", "x;="]


def data_with(ids):
    target = np.append([0.0, 1.0], np.full(len(ids) - 2, np.nan))
    features = np.arange(1.0, 1 + len(ids))[:, None]
    return Dataset(target, ("a", "b"), features, labeled=~np.isnan(target), ids=np.array(ids))


def verified_rows(data, table, tmp_path):
    (path := tmp_path / "list.csv").write_text(as_csv(table))
    return with_verified(make_split(data), path, data).verified.tolist()


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_the_lines_are_split(delimiter):
    text = as_csv({"row": list(range(len(HOSTILE))), "id": HOSTILE, "=a;=b": HOSTILE[::-1]})
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if re.match(r'[\s"]*[=+\-@]', cell)]


def test_guarded_ids_are_known_again(tmp_path):
    ids = [" ".join(name.split()) for name in HOSTILE]
    table = {"id": ids, "verified_label": list("abababa")}
    assert verified_rows(data_with([*ids, "z"]), table, tmp_path) == list(range(len(ids)))


@pytest.mark.parametrize(
    ("own", "shown", "is_checked", "fits"),
    [
        ("4006381333931", "4.00638E+12", False, True),
        ("4006381333931", "4,00638E+12", True, True),
        ("1234567890123456789", "1234567890123450000", False, True),
        ("3-4", "04-Mar", True, True),
        ("3-4", "04-Mar", False, False),
        ("3-4", "q", True, False),
        ("4006381333931", "4006381333932", True, False),
        ("4006381333931", "5.00638E+12", True, False),
    ],
)
def test_an_id_may_come_back_as_a_spreadsheet_shows_it(tmp_path, own, shown, is_checked, fits):
    data = data_with([own, "q", "r"])
    check = row_checks(data, np.array([0])).tolist() if is_checked else [""]
    table = {"row": [0], "id": [shown], "verified_label": ["a"], "row_check": check}
    if fits:
        assert verified_rows(data, table, tmp_path) == [0]
    else:
        with pytest.raises(GraphPoisonError, match="other data"):
            verified_rows(data, table, tmp_path)


def test_shared_inputs(shared):
    data = read_dataset(shared / "inputs" / "long_ids.csv", ReadOptions())
    split = with_verified(make_split(data), shared / "inputs" / "long_ids_verify.csv", data)
    assert split.verified.tolist() == [1, 2, 3, 11, 13, 18, 21]
    ids = read_dataset(shared / "inputs" / "semicolon_id.csv", ReadOptions()).ids.tolist()
    assert as_csv({"row": [40], "id": ids[40:41]}).split(";")[1] == "'=1+1"
