import io

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from graphpoison.core.arrays import dense
from graphpoison.core.errors import GraphPoisonError

PATH = np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0.0]])
FEATURES = [[1.5, 0], [0, 2], [3, 4]]
ARFF = "% licence\n@RELATION t\n@attribute 'the width' real\n@attribute y numeric\n@attribute class {a,'b, c'}\n@data\n"
JSON = '{"x": 1.5, "y": 0, "label": "a"}\n{"x": 0, "y": 2}\n\n{"y": 4, "x": 3, "label": "b"}\n'


def mat(**variables):
    buffer = io.BytesIO()
    savemat(buffer, variables, do_compression=True)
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
}
GRAPHS = {
    "graphml": GRAPHML,
    "graphml in utf-16": f'<?xml version="1.0" encoding="UTF-16"?>\n{GRAPHML}'.encode("utf-16"),
    "gml": GML,
    "gml with a repeated edge": 'Creator "x"\n'
    + GML.replace("edge [", "edge [ source 0 target 1 ] edge [", 1),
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
    ],
    ids=lambda value: str(value)[-24:],
)
def test_refusals(read, content, message):
    with pytest.raises(GraphPoisonError, match=message):
        read(content)
