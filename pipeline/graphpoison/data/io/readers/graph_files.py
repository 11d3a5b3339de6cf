"""A networkx graph, as an object or from GraphML or GML; networkx's default edge list; and Matrix Market."""

import io
import re
import warnings
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents, edge_list
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.matrices import warn_of_unused_weights, weights_of_edges
from graphpoison.data.io.readers.records import columns_of_records, table_of
from graphpoison.data.remarks import Remarks, line_place, quoted
from graphpoison.data.spelling import spell, to_number

# Other keys, such as Creator, may come before the graph.
_GML_START = r"(?m)^[ \t]*graph\s*\["
# networkx takes 9e-05 for 9 and a key `e`, and knows NaN and Inf only in capitals. Texts and comments match first.
_GML_NUMBER = re.compile(r'"[^"]*"|#.*|(?<![\w.])(?:(\d+)(?=[eE][+-]?\d)|(NaN|Inf|nan|inf)(?=[ \t]*[\n\]]))')
# A line such as `a b {'weight': 2}`: the two nodes, a delimiter and the attributes.
_EDGE = re.compile(r"([^{]+)([ \t,;|])\{('.*|)\}")
_WEIGHT = re.compile(r"(?:^|, )'weight': *(?:np\.\w+\()?([^,)]*)")  # NumPy's numbers print as np.float64(2.0)
_NUMERIC_KEY = re.compile(r"'([^']*)': *(?:np\.|[-\d])")  # an attribute that might be meant as the weight


def contents_of_graph(graph: Any, source: str, remarks: Remarks) -> Contents:
    """The weights and the nodes' attributes, in the order of `graph.nodes`."""
    ids = list(map(spell, graph))
    weights = _weights(graph, source, remarks)
    defaults = graph.graph.get("node_default") or {}
    records = [defaults | attributes for _, attributes in graph.nodes(data=True)]
    table = None
    if any(records):
        columns = columns_of_records(records, source)
        table = table_of(columns, source, lambda row: f"{source}, node {quoted(ids[row])}")
    return Contents(source, table=table, weights=weights, ids=ids)


def _weights(graph: Any, source: str, remarks: Remarks) -> Sparse:
    defaults = graph.graph.get("edge_default") or {}
    edges = [(one, other, defaults | attributes) for one, other, attributes in graph.edges(data=True)]
    keys = list(dict.fromkeys(key for *_, attributes in edges for key in attributes))
    # GML files call the weight `value`.
    weight_key = next((key for name in ("weight", "value") for key in keys if str(key).lower() == name), None)
    if weight_key is None:
        warn_of_unused_weights([key for key in keys if key != "id"], remarks)
    else:
        remarks.note(f"The weights are in {quoted(weight_key)}; an edge without one has weight 1.")
    values = np.array(
        [_weight(attributes.get(weight_key, 1), one, other, source) for one, other, attributes in edges]
    )
    numbers = {node: number for number, node in enumerate(graph)}
    ends = np.array([(numbers[one], numbers[other]) for one, other, _ in edges], dtype=np.int64)
    weights = weights_of_edges(ends.reshape(-1, 2), values, len(numbers), remarks)
    return weights if graph.is_directed() else weights.maximum(weights.T)


def _weight(value: object, one: object, other: object, source: str) -> float:
    weight = float(value) if isinstance(value, bool) else to_number(str(value))
    if weight is None or not 0 <= weight < np.inf:
        raise GraphPoisonError(
            f"{source}, edge from {quoted(one)} to {quoted(other)}: the weight {quoted(value)} is not a "
            "finite number of 0 or more. Correct it."
        )
    return weight


def read_graphml(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    import networkx
    from defusedxml import DefusedXmlException, ElementTree

    limits.check_graph_text(file.name, len(file.text))
    text = file.text.decode().lstrip()
    with parsing(file.name, "GraphML"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about ports, and keys without a type
        try:  # entities are declared before the first element, and keys before the first graph
            elements = (element for _, element in ElementTree.iterparse(io.StringIO(text)))
            keys = list(takewhile(lambda element: not element.tag.endswith(("node", "edge")), elements))
        except DefusedXmlException:
            raise GraphPoisonError(
                f"{file.name} declares XML entities, which are never expanded. Save it without them."
            ) from None
        graph = networkx.parse_graphml(text, force_multigraph=True)
    for key in keys:
        _restore_default(graph, key)
    n_graphs = len(re.findall(r"<graph[\s>]", text))
    if n_graphs > 1:
        remarks.warn(f"{file.name} holds {n_graphs:,} graphs, and only the first was read.")
    return contents_of_graph(graph, file.name, remarks)


def _restore_default(graph: Any, key: Any) -> None:
    """networkx drops the default of a key that is for all, as one without `for` is, and spells an empty one None."""
    name = key.get("attr.name")
    default = key.findtext("{*}default")
    if name is None or default is None:
        return
    kinds = [key.get("for", "all")]
    if kinds == ["all"]:
        # Only where some value is given: a default that every node shares could be mistaken for the labels.
        parts = {"node": graph.nodes(data=True), "edge": graph.edges(data=True)}
        kinds = [kind for kind in parts if any(name in attributes for *_, attributes in parts[kind])]
    for kind in kinds or ["edge"]:
        defaults = graph.graph.setdefault(f"{kind}_default", {})
        if default:
            defaults.setdefault(name, default.strip())
        else:
            defaults[name] = ""


def read_gml(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    import networkx

    limits.check_graph_text(file.name, len(file.text))
    # Published files repeat edges, which networkx accepts only in a multigraph.
    text = re.sub(_GML_START, r"\g<0> multigraph 1 ", file.text.decode(), count=1)
    with parsing(file.name, "GML"):
        graph = networkx.parse_gml(_GML_NUMBER.sub(_respell_number, text), label="id")
    contents = contents_of_graph(graph, file.name, remarks)
    names = [spell(name) for _, name in graph.nodes(data="label")]
    are_ids = all(names) and len(set(names)) == len(names) and options.target != "label"
    return replace(contents, ids=names) if are_ids else contents


def _respell_number(found: re.Match[str]) -> str:
    mantissa, word = found.groups()
    if mantissa:
        return f"{mantissa}."
    return word.upper() if word else found[0]


def is_networkx_edges(file: File) -> bool:
    first_line = file.head.partition(b"\n")[0].decode(errors="ignore")
    return _split_edge(first_line.strip()) is not None


def read_networkx_edges(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    """The dictionaries of attributes are searched as text, and never evaluated."""
    source = file.name
    limits.check_table_shape(source, limits.count_lines(file.text), 3)
    edges = {}  # by line
    unused = set()
    for number, stored in enumerate(io.BytesIO(file.text), start=1):
        line = stored.decode().strip()
        if not line or line[0] in "#%":
            continue
        parts = _split_edge(line)
        if parts is None:
            raise GraphPoisonError(
                f"{source}, line {number}: {quoted(line)} is not an edge like a b {{'weight': 2}}. Correct it."
            )
        *nodes, attributes = parts
        weight = _WEIGHT.search(attributes)
        if not weight:
            unused.update(_NUMERIC_KEY.findall(attributes))
        edges[number] = [*nodes, weight[1] if weight else "1"]
    warn_of_unused_weights(sorted(unused), remarks)
    columns = np.array(list(edges.values()), dtype=object).T
    return edge_list(source, columns, line_place(source, list(edges)))


def _split_edge(line: str) -> list[str] | None:
    """The two nodes, and what stands between the braces."""
    found = _EDGE.fullmatch(line)
    if not found:
        return None
    ends, delimiter, attributes = found.groups()
    nodes = ends.split() if delimiter == " " else ends.split(delimiter)
    return [*nodes, attributes] if len(nodes) == 2 else None


def read_matrix_market(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    from scipy.io import mminfo, mmread

    text = file.text if file.text.endswith(b"\n") else file.text + b"\n"
    with parsing(file.name, "a Matrix Market file"):
        n_rows, n_columns, n_entries, *_ = mminfo(io.BytesIO(text))
        limits.check_matrix_shape(file.name, n_rows, n_columns)
        if n_entries > 2 * len(text):  # SciPy allocates what the header declares
            raise GraphPoisonError(
                f"{file.name} declares {n_entries:,} entries, but is too short. Save it again."
            )
        matrix = mmread(io.BytesIO(text), spmatrix=False)
    if sparse.issparse(matrix) and n_rows == n_columns and matrix.dtype.kind != "c":  # each entry is an edge
        ends = np.column_stack(matrix.coords).astype(np.int64)
        matrix = weights_of_edges(ends, matrix.data.astype(np.float64), n_rows, remarks)
    return Contents(file.name, matrix=matrix, counts_from_1=True)
