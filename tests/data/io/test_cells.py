from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.from_arrays import dataset_from_memory
from graphpoison.data.io.read import read_dataset

PCA, SCVI = np.array([[1, 100], [2, 300], [4, 200.0]]), np.eye(3)
PATH = sparse.csr_array([[0, 0.5, 0], [0.5, 0, 1], [0, 1, 0]])


@pytest.fixture
def h5ad(tmp_path):
    with h5py.File(path := tmp_path / "cells.h5ad", "w") as file:
        file.create_dataset("X", (3, 10**10), "f4", chunks=(1, 1000))  # declared, and far too large to read
        file["obs/name"], file["obs/depth"] = ["AAC", "AAG", "ACT"], [7, 8, 9]
        file["obs/kind/categories"], file["obs/kind/codes"] = ["B", "NK", "T"], [2, -1, 0]
        file["obs/guess/values"], file["obs/guess/mask"] = ["T", "NK", "B"], [False, True, False]
        file["obs"].attrs.update({"_index": "name", "column-order": ["depth", "kind", "guess"]})
        file["obsm/X_pca"], file["obsm/X_scVI"] = PCA, SCVI
        file["obsm/extra/size"] = [1.0, 2, 3]
        file["obsm/extra/batch/categories"], file["obsm/extra/batch/codes"] = ["u", "v"], [0, 1, 0]
        file["obsm/extra"].attrs.update({"encoding-type": "dataframe", "column-order": ["size", "batch"]})
        for name in ("obsp/connectivities", "obsp/distances"):
            for part in ("data", "indices", "indptr"):
                file[f"{name}/{part}"] = getattr(PATH, part)
            file[name].attrs.update({"encoding-type": "csr_matrix", "shape": PATH.shape})
    return path


@pytest.fixture(params=["file", "object"])
def cells(request, h5ad):
    def from_file(without=(), use_rep=None, **options):
        with h5py.File(h5ad, "a") as file:
            for name in without:
                del file["obsm"][name]
            if use_rep:
                file["uns/neighbors/params/use_rep"] = use_rep
        return read_dataset(h5ad, ReadOptions(**options))

    def from_object(without=(), use_rep=None, **options):
        kinds = ["T", None, "B"]
        extra = pd.DataFrame({"size": [1.0, 2, 3], "batch": pd.Categorical(list("uvu"))})
        embeddings = {"X_pca": PCA, "X_scVI": SCVI, "extra": extra}
        data = SimpleNamespace(
            obs=pd.DataFrame({"kind": pd.Categorical(kinds), "guess": kinds}, index=["AAC", "AAG", "ACT"]),
            obsm={name: part for name, part in embeddings.items() if name not in without},
            obsp={"connectivities": PATH, "distances": PATH},
            uns={"neighbors": {"params": {"use_rep": use_rep}}},
        )
        return dataset_from_memory(data, options=ReadOptions(**options))

    return from_file if request.param == "file" else from_object


def test_the_features_are_those_that_the_graph_was_built_from(cells):
    assert_array_equal(cells(target="kind", use_rep="X_scVI").features, SCVI)


def test_a_graph_whose_embedding_is_gone_is_told(cells):
    assert "built from 'X_old'" in cells(target="kind", use_rep="X_old").warnings[0]


def test_a_data_frame_with_categories_is_an_embedding_only_by_name(cells):
    assert_array_equal(cells(target="kind", without=["X_pca"]).features, SCVI)
    dataset = cells(target="kind", embedding="extra")
    assert dataset.features.tolist() == [[1], [2], [3]]
    assert "hold no numbers: 'batch'" in dataset.warnings[0]


def test_mudata_is_named(tmp_path):
    with h5py.File(path := tmp_path / "both.h5mu", "w", userblock_size=512) as file:
        file["obs/name"], file["mod/rna/X"] = ["AAC"], [[1]]
    with path.open("r+b") as file:
        file.write(b"MuData (format-version=0.1.0)")
    with pytest.raises(GraphPoisonError, match=r"is MuData \(.h5mu\)"):
        read_dataset(path, ReadOptions())


@pytest.mark.parametrize("target", ["kind", "guess"])
def test_the_stored_graph_and_the_principal_components_are_the_default(cells, target):
    dataset = cells(target=target)
    assert (dataset.ids.tolist(), dataset.classes) == (["AAC", "AAG", "ACT"], ("B", "T"))
    assert_array_equal(dataset.target, [1, np.nan, 0])
    assert_array_equal(dataset.features, PCA)
    assert_array_equal(dataset.weights.toarray(), PATH.toarray())
    assert dataset.shared_unit


def test_a_named_embedding_replaces_the_stored_graph(cells):
    dataset = cells(target="kind", embedding="X_scVI")
    assert (dataset.features.tolist(), dataset.weights) == (SCVI.tolist(), None)
    assert cells(target="kind", embedding="X_scVI", graph="connectivities").weights.nnz == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Which column of obs .* 'kind', 'guess'"),
        ({"target": "type"}, "target=type is not in obs"),
        ({"target": "kind", "embedding": "X_umap"}, "which has 'X_pca', 'X_scVI'"),
        ({"target": "kind", "graph": "distances"}, "holds distances"),
    ],
)
def test_refusals_list_the_choices(cells, options, message):
    with pytest.raises(GraphPoisonError, match=message):
        cells(**options)


def test_a_matrix_past_the_limit_is_refused_unread(h5ad):
    with pytest.raises(GraphPoisonError, match=r"'X' in cells\.h5ad has 30,000,000,000 entries"):
        read_dataset(h5ad, ReadOptions(target="kind", embedding="X"))


def test_a_file_cannot_lead_into_another(h5ad, save):
    other = str(save(bytes(48), "other"))
    with h5py.File(h5ad, "a") as file:
        file["obsm/linked"] = h5py.ExternalLink(other, "/")
        file.create_dataset("obsm/outside", (3, 2), "f8", external=[(other, 0, 48)])
    for name in ("linked", "outside"):
        with pytest.raises(GraphPoisonError, match="points to data elsewhere"):
            read_dataset(h5ad, ReadOptions(target="kind", embedding=name))


@pytest.mark.parametrize("name", ["pbmc68k.h5ad", "pbmc68k_old_layout.h5ad"])
def test_published_cells(shared, name):
    folder = shared / "data" / "cells"
    dataset = read_dataset(folder / name, ReadOptions(target="bulk_labels"))
    with np.load(folder / "pbmc68k_pca.npz") as expected:
        assert_array_equal(dataset.features, expected["X"])
        assert len(set(zip(dataset.target, expected["y"], strict=True))) == len(dataset.classes) == 10
    assert (dataset.weights.nnz, dataset.ids[0], dataset.warnings) == (9992, "AAAGCCTGGCTAAC-1", ())
