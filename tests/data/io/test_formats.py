import io
import struct
import zipfile

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset

PATH = np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0.0]])
FEATURES = [[1.5, 0], [0, 2], [3, 4]]
ARFF = "% licence\n@RELATION t\n@attribute 'the width' real\n@attribute y numeric\n@attribute class {a,'b, c'}\n@data\n"
JSON = '{"x": 1.5, "y": 0, "label": "a"}\n{"x": 0, "y": 2}\n\n{"y": 4, "x": 3, "label": "b"}\n'


def mat(version="5", packed=True, **variables):
    buffer = io.BytesIO()
    savemat(buffer, variables, format=version, do_compression=packed)
    return buffer.getvalue()


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def mat_object(name):
    """A string array as MATLAB saves it: of the opaque class, 17, and without a shape."""
    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + element(14, b""))


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "{}")
    return buffer.getvalue()


def graph_text(generate):
    graph = nx.Graph([("p", "q", {"weight": 2.0}), ("q", "r")])
    for node, (u, v) in zip(graph, FEATURES, strict=True):
        graph.nodes[node].update(u=float(u), v=float(v), town=f"by {node}")
    nx.set_node_attributes(graph, {"p": "a", "r": "b"}, "class")
    return "\n".join(generate(graph))


GRAPHML, GML = graph_text(nx.generate_graphml), graph_text(nx.generate_gml)
TABLES = {
    "arff": ARFF + "1.5,0,a\n0, 2, ?\n% note\n3,4,'b, c'\n",
    "sparse arff": ARFF + "{0 1.5}\n{1 2, 2 ?}\n{0 3, 1 4, 2 'b, c'}\n",
    "json lines": JSON,
    "json lines with a comment": "// exported\n" + JSON,
    "json list": "[\n" + JSON.replace("}\n", "},\n", 2) + "]",
    "json with vectors": "".join(
        f'{{"v": {row}, "meta": {{"y": {label}}}}}\n'
        for row, label in zip(FEATURES, [0, "null", 1], strict=True)
    ),
    "mat": mat(fea=FEATURES, gnd=[0, np.nan, 1]),
    "mat with an object": mat(fea=FEATURES, gnd=[0, np.nan, 1]) + mat_object("note"),
}
GRAPHS = {
    "graphml": GRAPHML,
    "graphml in utf-16": f'<?xml version="1.0" encoding="UTF-16"?>\n{GRAPHML}'.encode("utf-16"),
    "gml": GML,
    "gml with a repeated edge": 'Creator "x"\n'
    + GML.replace("edge [", "edge [ source 0 target 1 ] edge [", 1),
    "gml with exponents": GML.replace("weight 2.0", "weight 20e-01").replace("v 4.0", "v 4E0"),
    "mat graph": mat(Network=sparse.csc_array(PATH), Attributes=FEATURES, Label=[[1, 0], [0, 0], [0, 1]]),
}


@pytest.mark.parametrize("name", TABLES | GRAPHS)
def test_each_format_gives_the_same_rows(read, name):
    dataset = read((TABLES | GRAPHS)[name], "no_extension")
    assert_array_equal(dense(dataset.features), FEATURES)
    assert_array_equal(dataset.target, [0, np.nan, 1])
    assert dataset.warnings == ()
    if name in GRAPHS:
        assert_array_equal(dataset.weights.toarray(), PATH)
        assert name == "mat graph" or dataset.ids.tolist() == list("pqr")


def test_the_last_attribute_of_arff_is_the_label_with_a_warning(read):
    dataset = read(TABLES["arff"].replace("class", "kind").replace("?", "a"))
    assert "The label column is 'kind'" in dataset.warnings[0]


def test_in_gml_value_is_the_label(read):
    nodes = "".join(f'node [ id {n} label "blog {n}" value {n % 2} source "by {n // 2}" ] ' for n in range(4))
    dataset = read(f"graph [ {nodes} edge [ source 0 target 1 ] ]")
    assert (dataset.ids[3], dataset.target.tolist(), dataset.features) == ("blog 3", [0, 1, 0, 1], None)


def test_in_gml_label_is_the_name_unless_it_recurs(read):
    nodes = "".join(f'node [ id {node} label "{label}" ] ' for node, label in enumerate("aba"))
    dataset = read(f"graph [ {nodes} edge [ source 0 target 1 ] ]")
    assert (dataset.ids.tolist(), dataset.target.tolist()) == (list("012"), [0, 1, 0])


def test_gml_numbers_are_respelled_only_outside_texts(read):
    nodes = "".join(
        f'node [ id {n} kind "{n % 2}e5 NaN" size {size} ] '
        for n, size in enumerate(["1e+02", "NaN", "-2e1"])
    )
    dataset = read(f"graph [ {nodes} edge [ source 0 target 1 weight 9e-05 ] ]", target="kind")
    assert (dataset.classes, dataset.weights.max()) == (("0e5 NaN", "1e5 NaN"), 9e-05)
    assert dataset.features.ravel().tolist() == [100, 40, -20]


@pytest.mark.parametrize("scope", ["", 'for="all"', 'for="{}"'])
@pytest.mark.parametrize(("default", "target"), [("<default>b</default>", 1), ("<default/>", np.nan)])
def test_graphml_defaults(read, scope, default, target):
    dataset = read(
        f'<graphml><key id="c" {scope.format("node")} attr.name="kind" attr.type="string">{default}</key>'
        f'<key id="w" {scope.format("edge")} attr.name="weight" attr.type="int"><default>2</default></key><graph>'
        '<node id="p"><data key="c">a</data></node><node id="q"/><node id="r"><data key="c">b</data></node>'
        '<edge source="p" target="q"/><edge source="q" target="r"><data key="w">1</data></edge></graph></graphml>'
    )
    assert_array_equal(dataset.weights.toarray(), PATH)
    assert_array_equal(dataset.target, [0, target, 1])
    assert (dataset.features, dataset.warnings) == (None, ())


def test_whole_doubles_that_matlab_packed_are_not_class_numbers(read):
    content = mat(packed=False, y=np.uint8([19, 44, 71]), edges=np.uint8([[0, 1], [1, 2], [0, 2]]))
    assert read(content).classes == ("19", "44", "71")
    flags = struct.pack("<II", 6, 8)  # then the class: 9 is uint8, and 6 is double
    dataset = read(content.replace(flags + b"\x09", flags + b"\x06"))
    assert (dataset.classes, dataset.target.tolist(), dataset.weights.nnz) == (None, [19, 44, 71], 6)


def test_a_zarr_folder_is_named(tmp_path):
    (tmp_path / ".zgroup").touch()
    with pytest.raises(GraphPoisonError, match="a zarr store"):
        read_dataset(tmp_path, ReadOptions())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARFF + "1,2,a\n1,2\n", "line 8 has 2 cells, not 3"),
        (ARFF + "1,2,a\n3,4,a\noops,2,b\n", "line 9: 'oops' in 'the width'"),
        (ARFF + "{7 1}\n", "line 7: '7 1'"),
        (ARFF.replace("y numeric", "y relational"), "line 4"),
        (JSON + '{"x": 1,\n', "line 5: not JSON"),
        (JSON + "[1]\n", "line 5 is not an object"),
        (JSON + "[" * 100_000, "line 5: not JSON"),
        (JSON + '{"x": "oops", "y": 1}', "line 5: 'oops' in 'x'"),
        ('<!DOCTYPE g [<!ENTITY e "a">]>' + GRAPHML.replace(">a<", ">&e;<"), "entities, which are never"),
        (GRAPHML[:-30], r"cannot be read as GraphML \(.*line \d+"),
        (GML[:-20], "cannot be read as GML"),
        (mat(Network=PATH, Label=[0, 1, 0])[:-20], "cannot be read as a MATLAB file"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "MATLAB 7.3"),
        (mat("4", X=FEATURES, y=[0, 1, 0]), "a MATLAB 4 file"),
        (struct.pack(">5i", 1000, 1, 1, 0, 2) + b"X" + bytes(9), "a MATLAB 4 file"),
        (mat(X=FEATURES) + mat_object("y"), "`y` in data.csv is a MATLAB object"),
        (mat(X=np.array(FEATURES) * 1j, y=[0, 1, 0]), "complex128"),
        (zipped("cells.zarr/.zgroup", "cells.zarr/X/0.0"), "a zarr store"),
        (zipped("zarr.json", "X/zarr.json"), "a zarr store"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_refusals(read, content, message):
    with pytest.raises(GraphPoisonError, match=message):
        read(content)
