"""The Graph Modelling Language, through networkx."""

import re
from dataclasses import replace

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.graphs.attributes import contents_of_graph
from graphpoison.data.remarks import Remarks
from graphpoison.data.spelling import spell

_START = r"(?m)^[ \t]*graph\s*\["  # other keys, such as Creator, may come before the graph
# networkx takes 9e-05 for 9 and a key `e`, and knows NaN and Inf only in capitals. Texts and comments match first.
_NUMBER = re.compile(r'"[^"]*"|#.*|(?<![\w.])(?:(\d+)(?=[eE][+-]?\d)|(NaN|Inf|nan|inf)(?=[ \t]*[\n\]]))')


def _respelled(found: re.Match[str]) -> str:
    return f"{found[1]}." if found[1] else found[2].upper() if found[2] else found[0]


def recognises(file: File) -> bool:
    return bool(re.match(rb'(?:\w+[ \t]+(?:"[^"]*"|[\d.]+)\s+)*graph\s*\[', file.head))


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    import networkx

    limits.check_graph_text(file.name, len(file.text))
    # Published files repeat edges, which networkx accepts only in a multigraph.
    text = re.sub(_START, r"\g<0> multigraph 1 ", file.text.decode(), count=1)
    with parsing(file.name, "GML"):
        graph = networkx.parse_gml(_NUMBER.sub(_respelled, text), label="id")
    contents = contents_of_graph(graph, file.name, remarks)
    names = [spell(name) for _, name in graph.nodes(data="label")]
    are_ids = all(names) and len(set(names)) == len(names) and options.target != "label"
    return replace(contents, ids=names) if are_ids else contents
