"""The Python of docs/input.md, on two made-up clusters."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

from running import ROOT

GRAPH, CELLS, EMBEDDINGS = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "input.md").read_text())
TRUTH = np.arange(60) % 2
KNOWN = np.arange(60) < 14
POINTS = np.random.default_rng(0).normal(size=(60, 4)) + 8 * TRUTH[:, None]
WEIGHTS = sparse.csr_array(np.equal.outer(TRUTH, TRUTH) - np.eye(60))
NAMES = np.array(["B", "T"])[TRUTH]


def run(example, **names):
    exec(example, names)
    return SimpleNamespace(**names)


def test_a_citation_graph():
    data = SimpleNamespace(edge_index=np.array(WEIGHTS.nonzero()), x=POINTS, y=TRUTH, train_mask=KNOWN)
    found = run(GRAPH, data=data)
    assert found.result.clean_error == 0
    assert KNOWN[found.nodes_to_check].all()


def test_cells():
    obs = pd.DataFrame(
        {"cell_type": np.where(KNOWN, NAMES, None)}, index=[f"cell {row}" for row in range(60)]
    )
    run(CELLS, adata=SimpleNamespace(obs=obs, obsm={"X_pca": POINTS}, obsp={"connectivities": WEIGHTS}))
    assert obs["transferred"][~KNOWN].tolist() == NAMES[~KNOWN].tolist()
    assert set(obs["fewest_flips"][~KNOWN]) == {4}  # a majority of each clique's seven labels


def test_embeddings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("embeddings.npy", POINTS)
    pd.Series(NAMES[KNOWN], name="label").rename_axis("row")[::-1].to_csv("labels.csv")
    found = run(EMBEDDINGS)
    assert found.result.predictions["clean"].tolist() == NAMES[~KNOWN].tolist()
    assert len(found.steady) > 0
