"""AnnData, as a file or an object: which of its parts give the labels, the features and the graph."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.matrices import as_matrix
from graphpoison.data.io.readers.records import column_of
from graphpoison.data.io.tables.schema import positions_by_name
from graphpoison.data.io.tables.table import LABEL_NAMES, Column
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Remarks, hint, listed, quoted
from graphpoison.data.spelling import name_key, spell

_LABEL_NAMES = LABEL_NAMES | {"celltype", "celltypes"}  # single-cell data is labelled by cell type
_PICTURES = ("umap", "tsne", "draw_graph", "spatial")  # layouts for the eye, which distort distances
# Tools also keep covariates and other measurements in obsm, under such names or as data frames with categories.
_NO_EMBEDDING = re.compile(r"(?i)^_|^(?!x_).*(protein|adt|antibod|hto|hashtag|count|express|accessib)")
_NUMBERS = ["number", "bool"]  # as pandas names the types


@dataclass(frozen=True)
class Cells:
    """The parts of AnnData, each as a function that loads it: a file's may be too large to load them all."""

    ids: list[str]
    columns: Mapping[str, Callable[[], Column]]  # obs
    embeddings: Mapping[str, Callable[[], Matrix]]  # obsm
    graphs: Mapping[str, Callable[[], Matrix]]  # obsp
    expression: Callable[[], Matrix] | None  # X
    genes: Callable[[], list[str]]  # the names of its columns, if it has any
    text_columns: Callable[[str], list[str]]  # of a data frame in obsm: those that loading it leaves out
    graph_setting: Callable[[str, str], str]  # by scanpy's record of a graph in uns, and its parameter; or ""


def cells_of_object(data: Any) -> Cells:
    def load(parts: Any, name: str) -> Matrix:
        part = parts[name]
        if hasattr(part, "select_dtypes"):  # a data frame
            part = part.select_dtypes(_NUMBERS).astype(float)
        return as_matrix(part, name)

    def text_columns(name: str) -> list[str]:
        part = data.obsm[name]
        return list(map(str, part.select_dtypes(exclude=_NUMBERS))) if hasattr(part, "select_dtypes") else []

    def graph_setting(key: str, parameter: str) -> str:
        found = getattr(data, "uns", {})
        for name in (key, "params", parameter):
            found = found.get(name) if isinstance(found, Mapping) else None
        return spell(found)

    graphs = getattr(data, "obsp", None) or {}
    has_expression = getattr(data, "X", None) is not None
    return Cells(
        ids=list(map(spell, data.obs.index)),
        columns={str(name): partial(column_of, str(name), series) for name, series in data.obs.items()},
        embeddings={name: partial(load, data.obsm, name) for name in data.obsm},
        graphs={name: partial(load, graphs, name) for name in graphs},
        expression=(lambda: as_matrix(data.X[:], "X")) if has_expression else None,  # X may be on disk
        genes=lambda: list(map(spell, getattr(data, "var_names", ()))),
        text_columns=text_columns,
        graph_setting=graph_setting,
    )


def contents_of_cells(
    cells: Cells, source: str, options: ReadOptions, remarks: Remarks, find_labels: bool
) -> Contents:
    """Choose the parts that the options name, or else the usual ones, and load only those."""

    def place(row: int) -> str:
        return f"{source}, cell {quoted(cells.ids[row])}"

    contents = Contents(source, ids=cells.ids, place=place, are_cells=True, shared_unit=True)
    if find_labels:
        column = cells.columns[_choose_labels(cells, source, options, remarks)]()
        name = column.name if options.target is None else str(options.target)
        contents = replace(contents, labels=LabelColumn(column.cells, place, name, column.is_categorical))
    annotator = options.annotator
    if annotator is not None and (find_labels or name_key(str(annotator)) in map(name_key, cells.columns)):
        column = cells.columns[_choose("annotator", annotator, cells.columns, f"obs of {source}")]()
        contents = replace(contents, annotators=column.cells)

    graph = None
    n_pcs = None  # how many of the embedding's first columns count, if not all
    if options.known is None:
        graph = _choose_graph(cells, source, options, remarks)
    elif options.embedding in (None, (audited := options.known.matrix).embedding):
        options = replace(options, embedding=audited.embedding)
        n_pcs = audited.n_pcs
    origin = ""  # the embedding that the graph was built from
    if graph is not None:
        contents = replace(contents, weights=cells.graphs[graph]())
        record = "neighbors" if graph == "connectivities" else graph.removesuffix("_connectivities")
        origin = cells.graph_setting(record, "use_rep")
        n_used = cells.graph_setting(record, "n_pcs")
    embedding = _choose_embedding(cells, source, options, graph is not None, origin, remarks)
    if graph is not None and embedding == (origin or "X_pca") != "X" and n_used.isdecimal():
        n_pcs = int(n_used) or None
    if embedding is not None:
        contents = _with_embedding(contents, cells, embedding, n_pcs, remarks)
    if options.known is not None and embedding != "X":
        remarks.warn(
            f"obsm[{quoted(embedding)}] must place these cells in the audit's own space. If it was fitted to them "
            "anew, the predictions mean nothing."
        )

    for part in (contents.features, contents.weights):
        if part is not None and part.shape[:1] != (len(cells.ids),):
            raise GraphPoisonError(
                f"{source} has {len(cells.ids):,} cells, but a matrix of shape {part.shape}. Save it again."
            )
    if len(set(cells.ids)) < len(cells.ids):
        remarks.warn("Some cell names occur more than once. Match the results by `row`.")
    return contents


def _with_embedding(
    contents: Contents, cells: Cells, embedding: str, n_pcs: int | None, remarks: Remarks
) -> Contents:
    load = cells.expression if embedding == "X" and cells.expression else cells.embeddings[embedding]
    features = load()
    what = "the matrix X" if embedding == "X" else f"obsm[{quoted(embedding)}]"
    if n_pcs and features.ndim == 2 and features.shape[1] > n_pcs:
        features = features[:, :n_pcs]
        remarks.note(f"Only the first {n_pcs} columns of {what} count, as in the stored graph.")
    remarks.note(f"The features are {what}." + hint("embedding", " Change that with {}=..."))
    texts = cells.text_columns(embedding) if embedding in cells.embeddings else []
    if texts:
        if not features.size:
            raise GraphPoisonError(f"{what} holds no numbers. Choose another {option('embedding')}.")
        remarks.warn(f"Left out of {what}, as they hold no numbers: {listed(texts)}.")
    genes = tuple(cells.genes()) if embedding == "X" else ()
    if features.shape[1:] != (len(genes),):
        genes = ()
    return replace(contents, features=features, embedding=embedding, genes=genes, n_pcs=n_pcs)


def _choose(option_name: str, wanted: object, among: Collection[str], where: str) -> str:
    """The name that the user means: as written, or else in another case or spacing."""
    (position,) = positions_by_name([str(wanted)], list(among))
    if position is not None:
        return list(among)[position]
    raise GraphPoisonError(
        f"{option(option_name, wanted)} is not in {where}, which has {listed(among, 30) or 'nothing'}."
    )


def _choose_labels(cells: Cells, source: str, options: ReadOptions, remarks: Remarks) -> str:
    if options.target is not None:
        return _choose("target", options.target, cells.columns, f"obs of {source}")
    found = [name for name in cells.columns if name_key(name) in _LABEL_NAMES] or list(cells.columns)
    if len(found) != 1:
        raise GraphPoisonError(
            f"Which column of obs in {source} holds the labels? Set {option('target')}= to one of "
            f"{listed(found, 30) or 'its columns, after adding one'}."
        )
    remarks.note(f"The labels are obs[{quoted(found[0])}]." + hint("target", " Change that with {}=..."))
    return found[0]


def _choose_graph(cells: Cells, source: str, options: ReadOptions, remarks: Remarks) -> str | None:
    """scanpy's neighbour graph, unless the user names an embedding: the graph may come from another."""
    if options.graph is not None:
        name = _choose("graph", options.graph, cells.graphs, f"obsp of {source}")
    elif "connectivities" in cells.graphs and (options.embedding is None or options.is_graph):
        name = "connectivities"
    else:
        return None
    if name.endswith("distances"):
        raise GraphPoisonError(
            f"obsp[{quoted(name)}] holds distances, but a weight must grow with likeness. "
            "Choose the connectivities."
        )
    remarks.note(f"The stored graph is obsp[{quoted(name)}].")
    return name


def _choose_embedding(
    cells: Cells, source: str, options: ReadOptions, has_graph: bool, origin: str, remarks: Remarks
) -> str | None:
    """The one that the graph was built from, or PCA, or the only one. With a graph, there need be none."""
    choices = list(cells.embeddings)
    if cells.expression:
        choices.append("X")
    if options.embedding is not None:
        return _choose("embedding", options.embedding, choices, source)
    if origin in cells.embeddings:
        return origin
    if origin not in ("", "X"):
        remarks.warn(f"The stored graph was built from {quoted(origin)}, which obsm no longer has.")
    if "X_pca" in cells.embeddings:
        return "X_pca"

    found = [name for name in cells.embeddings if not any(word in name.lower() for word in _PICTURES)]
    if has_graph or len(choices) > 1:
        found = [name for name in found if not _NO_EMBEDDING.search(name) and not cells.text_columns(name)]
    if len(found) == 1:
        return found[0]
    if has_graph:
        return None
    if not found and cells.expression:
        return "X"
    raise GraphPoisonError(
        f"Which embedding of {source} describes the cells? Set {option('embedding')}= to one of "
        f"{listed(choices, 30) or 'the keys of obsm, after adding one'}."
    )
