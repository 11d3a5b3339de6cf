"""The table of formats. A file's content decides which it has, as its suffix may be missing or wrong.

To add a format, write two functions in `readers`, one that recognises it and one that reads it, and list them here.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.io.readers import (
    anndata,
    arff,
    arrays,
    delimited,
    graph_files,
    libsvm,
    records,
    workbook,
)
from graphpoison.data.remarks import Remarks, listed

Reader: TypeAlias = Callable[[File, ReadOptions, Remarks], Contents]


# The first that recognises a file reads it. AnnData leads, as it alone is never loaded whole.
_BINARY: dict[Callable[[File], bool], Reader] = {
    anndata.is_h5ad: anndata.read_h5ad,
    workbook.is_xlsx: workbook.read_xlsx,
    arrays.is_npz: arrays.read_npz,
    arrays.is_npy: arrays.read_npy,
    records.is_parquet: records.read_parquet,
    arrays.is_matlab: arrays.read_matlab,
}
# Formats with a signature lead those that are told by the look of their lines.
_TEXT: dict[Callable[[File], bool], Reader] = {
    graph_files.is_matrix_market: graph_files.read_matrix_market,
    graph_files.is_graphml: graph_files.read_graphml,
    graph_files.is_gml: graph_files.read_gml,
    arff.is_arff: arff.read_arff,
    records.is_json: records.read_json,
    graph_files.is_networkx_edges: graph_files.read_networkx_edges,
    libsvm.is_libsvm: libsvm.read_libsvm,
}

# Formats that we know and do not read, by how they start.
_OTHER_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx or CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code and is never opened. Save it as CSV or .npz",
    rb"ARROW1|FEA1|\xff\xff\xff\xff": "a Feather or Arrow file. Save it as Parquet or CSV",
    # The type, the shape, whether it is complex, and the first name with its length; in either byte order.
    rb"(?s)([\0-4]\0{3}.{8}[\0\1]\0{3}.\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}.)[A-Za-z]\w*\0": (
        "a MATLAB 4 file. Save it with save(..., '-v7')"
    ),
    rb"%PDF-": "a PDF document. Save the table as CSV",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed with zstd, 7-Zip or RAR. Unpack it, or use gzip or zip",
    rb"(?s).{257}ustar[\0 ]": "a tar archive. Unpack it and name one file",
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file. Save it as CSV or Parquet, or cells as .h5ad",
    rb"SQLite format 3\0": "an SQLite database. Save the table as CSV or Parquet",
    rb"<stata_dta>|\$FL[23]@|\0{12}\xc2\xea\x81": "a Stata, SPSS or SAS file. Save it as CSV or Parquet",
    rb'(?s).{4}\0{4}\{"': "a safetensors file. Save the array with numpy.save",
    rb"\x89PNG|\xff\xd8\xff": "an image. Save one row of features for each image as .npy or CSV",
}
# The same for text, which would otherwise be misread as a table.
_OTHER_TEXT = {
    rb"(?s)<.{0,500}<gexf|<gexf": "a GEXF graph. Save it as GraphML",
    rb"(?i)\*(vertices|network)\s": "a Pajek graph. Save it as GraphML, or as an edge list",
    rb"(strict\s+)?(di)?graph\b[^\n,]*\{": "a DOT graph. Save it as GraphML, or as an edge list",
    rb"(?i)<(\?xml|!doctype|html)": "XML or HTML. Save the table as CSV, xlsx or Parquet",
    rb'\{\s*"|\[\s*[\[{]|\[\n': "JSON, but not one record for each row. Save it as JSON Lines or CSV",
    rb"version \S+git-lfs": "a Git LFS pointer, not the data. Fetch the data with `git lfs pull`",
}
_ZARR = "a zarr store. Save cells with write_h5ad, or an array with numpy.save"
_ZARR_FILES = (".zgroup", ".zarray", "zarr.json")  # versions 2 and 3
# The same for zip archives, which all start alike and are told by a member.
_OTHER_ARCHIVES = {
    "content.xml": "an OpenDocument file. Save it as .xlsx or CSV",
    "data.pkl": "a PyTorch file, which could run code and is never opened. Save its arrays as .npz",
    **dict.fromkeys(_ZARR_FILES, _ZARR),
}


def _refuse_zarr(path: Path) -> None:
    """The one format that is a folder."""
    if any(os.path.isfile(path / name) for name in _ZARR_FILES):  # unlike Path's, it never raises
        raise GraphPoisonError(f"{path.name} is {_ZARR}.")


def existing_file(name: str) -> Path:
    """The path that a user wrote. It is refused unless it is a file."""
    path = Path(name).expanduser()
    if not path.is_file():
        _refuse_zarr(path)
        fault = "is not a file" if path.exists() else "does not exist"
        raise GraphPoisonError(f"{path} {fault}. Check the path.")
    return path


def read_file(path: Path, options: ReadOptions, remarks: Remarks) -> Contents:
    _refuse_zarr(path)
    file = File(path, options.encoding, remarks)
    read = reader_of(file, options)
    return read(file, options, remarks)


def reader_of(file: File, options: ReadOptions) -> Reader:
    """Text of no other format is a delimited table."""
    for recognises, read in _BINARY.items():
        if recognises(file):
            return read
    _refuse_archive(file)
    _refuse_known(file.name, file.content, _OTHER_BINARY)
    for recognises, read in _TEXT.items():
        if read is libsvm.read_libsvm and options.delimiter:
            continue  # a table of times such as 12:30 can look like it
        if recognises(file):
            return read
    _refuse_known(file.name, file.head, _OTHER_TEXT)
    return delimited.read_delimited


def _refuse_known(source: str, content: bytes, formats: dict[bytes, str]) -> None:
    for start, what in formats.items():
        if re.match(start, content):
            raise GraphPoisonError(f"{source} is {what}.")


def _refuse_archive(file: File) -> None:
    for member in file.members:
        if what := _OTHER_ARCHIVES.get(member.rpartition("/")[2]):
            raise GraphPoisonError(f"{file.name} is {what}.")
    if file.members:
        raise GraphPoisonError(
            f"{file.name} is an archive of {listed(file.members)}. Unpack it and name one file."
        )
