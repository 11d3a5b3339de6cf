"""AnnData's .h5ad files, in the layouts of all its releases. Only the parts that are needed are read.

In HDF5's words, a *group* is a folder and a *node* is a group or an array. Since release 0.7 a table is a group
with a node for each column; before that it was one array of records. `io.cells` chooses among the parts.
"""

import io
import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.cells import Cells, contents_of_cells
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File, parsing
from graphpoison.data.io.matrices import sparse_from_parts
from graphpoison.data.io.tables.table import Column
from graphpoison.data.remarks import Remarks, listed, quoted
from graphpoison.data.spelling import spell

_HDF5 = (b"\x89HDF", b"MuData (format")  # how an HDF5 file starts, and the text that MuData puts before that


def is_h5ad(file: File) -> bool:
    return file.start.startswith(_HDF5) or file.content.startswith(_HDF5)


def read_h5ad(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    import h5py

    stored = file.path if file.start.startswith(_HDF5) else io.BytesIO(file.content)
    with parsing(file.name, "an .h5ad file"), h5py.File(stored, "r", locking=False) as root:
        if "mod" in list(root):
            raise GraphPoisonError(
                f"{file.name} is MuData (.h5mu), with several modalities. Save one as .h5ad, as "
                "mdata['rna'].write_h5ad(...) does, with the labels in its obs."
            )
        if "obs" not in list(root):
            raise GraphPoisonError(
                f"{file.name} is an HDF5 file with {listed(root)}, but not AnnData. "
                "Save it as .h5ad, Parquet or .npz."
            )
        find_labels = not options.labels and options.known is None
        return contents_of_cells(_Store(root, file.name).cells(), file.name, options, remarks, find_labels)


class _Store:
    def __init__(self, root: Any, source: str) -> None:
        self.root = root
        self.source = source

    def cells(self) -> Cells:
        obs = self._at("obs")
        if _is_group(obs):
            index = spell(obs.attrs["_index"])
            names = [spell(name) for name in obs.attrs.get("column-order", ())]
            graphs = {name: f"obsp/{name}" for name in self._names("obsp")}
        else:  # before release 0.7, tables were arrays of records
            index, *names = obs.dtype.names
            graphs = {}
        if self._at("uns/neighbors/connectivities") is not None:
            graphs.setdefault("connectivities", "uns/neighbors/connectivities")
        ids = list(map(spell, self._column(index).cells.tolist()))
        return Cells(
            ids=ids,
            columns={name: partial(self._column, name) for name in names},
            embeddings={name: partial(self._embedding, name) for name in self._names("obsm")},
            graphs={name: partial(self._matrix, self._at(path)) for name, path in graphs.items()},
            expression=None if self._at("X") is None else lambda: self._matrix(self._at("X")),
            genes=self._genes,
            text_columns=lambda name: self._frame_columns(self._at(f"obsm/{name}"), numeric=False),
            graph_setting=self._graph_setting,
        )

    def _graph_setting(self, key: str, name: str) -> str:
        node = self._at(f"uns/{key}/params/{name}")
        if node is None or _is_group(node) or node.size != 1:
            return ""
        return spell(self._array(node).item())

    def _frame_columns(self, frame: Any, numeric: bool) -> list[str]:
        """The columns that hold numbers, or the others. What is no data frame has neither."""
        if not _is_group(frame):
            return []

        def is_numeric(node: Any) -> bool:
            values = self._at("values", node) if _is_group(node) else node
            return values is not None and values.dtype.kind in "biuf" and "categories" not in node.attrs

        names = map(spell, frame.attrs.get("column-order", ()))
        return [name for name in names if is_numeric(self._at(name, frame)) == numeric]

    def _numbers(self, node: Any) -> NDArray[Any]:
        if not _is_group(node):
            return self._array(node)
        return np.where(self._member(node, "mask"), np.nan, self._member(node, "values"))

    def _genes(self) -> list[str]:
        var = self._at("var")
        if var is None:
            return []
        if not _is_group(var):
            return list(_texts(self._array(var, var.dtype.names[0])))
        names = self._at(spell(var.attrs["_index"]), var)
        if _is_group(names):
            return list(self._nullable(names)) if "mask" in names else []
        return list(_texts(self._array(names)))

    def _at(self, path: str, node: Any = None) -> Any:
        """The group or array at `path`, if there is one. A link could lead into another file."""
        import h5py

        node = self.root if node is None else node
        for name in path.split("/"):
            link = node.get(name, getlink=True) if _is_group(node) else None
            if link is None:
                return None
            if not isinstance(link, h5py.HardLink):
                raise self._elsewhere(path)
            node = node[name]
        return node

    def _elsewhere(self, path: str) -> GraphPoisonError:
        return GraphPoisonError(
            f"{quoted(path)} in {self.source} points to data elsewhere, which is never followed. "
            "Save it as one file."
        )

    def _member(self, group: Any, name: str) -> NDArray[Any]:
        return self._array(self._at(name, group))

    def _names(self, path: str) -> list[str]:
        """The names of the columns of the table at `path`."""
        node = self._at(path)
        if node is None:
            return []
        return list(node) if _is_group(node) else list(node.dtype.names or ())

    def _array(self, node: Any, field: str | None = None) -> NDArray[Any]:
        if node.is_virtual or node.external:
            raise self._elsewhere(node.name)
        entry = node.dtype if field is None else node.dtype[field]
        where = f"{quoted(node.name[1:])} in {self.source}"
        limits.check_array_size(where, node.size * math.prod(entry.shape), entry.base.itemsize)
        return np.asarray(node[()] if field is None else node.fields(field)[()])

    def _matrix(self, node: Any) -> Matrix:
        """An array, the numeric columns of a data frame, or a sparse matrix."""
        if not _is_group(node):
            return self._array(node)
        where = f"{quoted(node.name[1:])} in {self.source}"
        layout = spell(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))
        if layout == "dataframe":
            columns = [
                self._numbers(self._at(name, node)) for name in self._frame_columns(node, numeric=True)
            ]
            return np.column_stack(columns) if columns else np.empty((0, 0))
        if not layout.startswith(("csr", "csc")):
            raise GraphPoisonError(f"{where} is not a matrix. Choose another.")
        data, indices, starts = (self._member(node, part) for part in ("data", "indices", "indptr"))
        shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
        return sparse_from_parts(where, data, indices, starts, shape, by_column=layout.startswith("csc"))

    def _embedding(self, name: str) -> Matrix:
        obsm = self._at("obsm")
        return self._matrix(self._at(name, obsm)) if _is_group(obsm) else self._array(obsm, name)

    def _column(self, name: str) -> Column:
        """A column of obs. Each layout keeps a column's categories in another place."""
        obs = self._at("obs")
        node = self._at(name, obs) if _is_group(obs) else obs
        if _is_group(node):  # since release 0.8: categories, or values with a mask
            categories = self._at("categories", node)
            if categories is None:
                return Column(name, self._nullable(node))
            values = self._member(node, "codes")
        else:
            limits.check_matrix_shape(self.source, len(node), 1)
            if _is_group(obs):
                values = self._array(node)
                categories = self._at(f"obs/__categories/{name}")
            else:
                values = self._array(obs, name)
                categories = self._at(f"uns/{name}_categories")
        if categories is None:
            return Column(name, values if values.dtype.kind in "biuf" else _texts(values))
        texts = self._nullable(categories) if _is_group(categories) else _texts(self._array(categories))
        return Column(name, np.append(texts, "")[values], is_categorical=True)  # a gap has the code -1

    def _nullable(self, node: Any) -> NDArray[Any]:
        return np.where(self._member(node, "mask"), "", _texts(self._member(node, "values")))


def _is_group(node: Any) -> bool:
    return hasattr(node, "keys")


def _texts(values: NDArray[Any]) -> NDArray[Any]:
    return np.array(list(map(spell, values.tolist())), dtype=object)
