"""GraphML, through networkx."""

import io
import re
import warnings
from itertools import takewhile
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.graphs.attributes import contents_of_graph
from graphpoison.data.remarks import Remarks


def recognises(file: File) -> bool:
    return file.head.startswith(b"<") and bool(re.search(rb"<graphml\b", file.head))


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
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
    _set_defaults(graph, keys)
    if (n_graphs := len(re.findall(r"<graph[\s>]", text))) > 1:
        remarks.warnings.append(f"{file.name} holds {n_graphs:,} graphs, and only the first was read.")
    return contents_of_graph(graph, file.name, remarks)


def _set_defaults(graph: Any, elements: list[Any]) -> None:
    """networkx drops the default of a key that is for all, as one without `for` is, and spells an empty one None."""
    for key in elements:
        name, default = key.get("attr.name"), key.findtext("{*}default")
        if name is None or default is None:
            continue
        kinds = [key.get("for", "all")]
        if kinds == [
            "all"
        ]:  # where no value differs from it, a default could only be mistaken for the labels
            parts = {"node": graph.nodes(data=True), "edge": graph.edges(data=True)}
            kinds = [kind for kind in parts if any(name in found for *_, found in parts[kind])] or ["edge"]
        for kind in kinds:
            defaults = graph.graph.setdefault(f"{kind}_default", {})
            defaults[name] = default and defaults.get(name, default.strip())
