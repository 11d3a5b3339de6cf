"""The edge list that networkx writes by default: `a b {'weight': 2}`. Its dictionaries are never evaluated."""

import io
import re

import numpy as np

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Remarks, listed, quoted

_EDGE = re.compile(r"([^{]+)([ \t,;|])\{('.*|)\}")  # the two nodes, a delimiter and the attributes
_WEIGHT = re.compile(r"(?:^|, )'weight': *(?:np\.\w+\()?([^,)]*)")  # NumPy's numbers print as np.float64(2.0)
_NUMERIC_KEY = re.compile(r"'([^']*)': *(?:np\.|[-\d])")  # an attribute that might be meant as the weight


def recognises(file: File) -> bool:
    return _edge(file.head.partition(b"\n")[0].decode(errors="ignore").strip()) is not None


def _edge(line: str) -> list[str] | None:
    """The two nodes, and what stands between the braces."""
    found = _EDGE.fullmatch(line)
    nodes = found[1].split(found[2].strip(" ") or None) if found else []
    return [*nodes, found[3]] if found and len(nodes) == 2 else None


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    source = file.name
    limits.check_table_shape(source, limits.count_lines(file.text), 3)
    rows, numbers, unused = [], [], set()
    for number, stored in enumerate(io.BytesIO(file.text), start=1):
        line = stored.decode().strip()
        if not line or line[0] in "#%":
            continue
        if (edge := _edge(line)) is None:
            raise GraphPoisonError(
                f"{source}, line {number}: {quoted(line)} is not an edge like a b {{'weight': 2}}. Correct it."
            )
        if not (weight := _WEIGHT.search(edge[2])):
            unused.update(_NUMERIC_KEY.findall(edge[2]))
        rows.append([*edge[:2], weight[1] if weight else "1"])
        numbers.append(number)
    if unused:
        remarks.warnings.append(
            f"Not used: {listed(sorted(unused))}. If one holds the weights, name it `weight`."
        )
    cells = np.array(rows, dtype=object).T
    columns = [Column(name, part) for name, part in zip(("source", "target", "weight"), cells, strict=True)]
    return Contents(source, table=Table(source, columns, lambda row: f"{source}, line {numbers[row]}"))
