"""The table of formats. A file's content decides which it has, as its suffix may be missing or wrong.

Each pattern leads to a function in `readers`, or, for a format that we know and do not read, to the words that
refuse it. The first pattern that matches decides.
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
from graphpoison.data.io.readers import anndata, arff, arrays, delimited, graph_files, libsvm, records, xlsx
from graphpoison.data.io.tables.schema import schema_of
from graphpoison.data.remarks import Remarks, listed

Reader: TypeAlias = Callable[[File, ReadOptions, Remarks], Contents]
_Formats: TypeAlias = dict[bytes, Reader | str]

_ZARR = "a zarr store. Save cells with write_h5ad, or an array with numpy.save"
# Zip archives all start alike, and are told by the name of a member.
_ARCHIVES: _Formats = {
    rb"xl/": xlsx.read_xlsx,
    rb".*\.npy$": arrays.read_npz,
    rb"(.*/)?content\.xml$": "an OpenDocument file. Save it as .xlsx or CSV",
    rb"(.*/)?data\.pkl$": "a PyTorch file, which could run code and is never opened. Save its arrays as .npz",
    rb"(.*/)?(\.zgroup|\.zarray|zarr\.json)$": _ZARR,
}
# By the start of the content. Text could begin with PAR1 or MATLAB too, but holds no zero byte.
_BINARY: _Formats = {
    rb"\x93NUMPY": arrays.read_npy,
    rb"(?s)PAR1(.{0,4091}\0|(.*PAR1)?\Z)": records.read_parquet,
    rb"(?s)MATLAB .{0,248}\0": arrays.read_matlab,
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
# By the start of the text, below any comments.
_TEXT: _Formats = {
    rb"(?s)(?=<).*<graphml\b": graph_files.read_graphml,
    rb'(?:\w+[ \t]+(?:"[^"]*"|[\d.]+)\s+)*graph\s*\[': graph_files.read_gml,
    rb"(?i)@relation": arff.read_arff,
    rb'\{[ \t]*"|\[\s*\{\s*"': records.read_json,  # JSON Lines, or a list of objects
}
# The same for text that no reader took, and that would be misread as a table.
_OTHER_TEXT: _Formats = {
    rb"(?s)<.{0,500}<gexf|<gexf": "a GEXF graph. Save it as GraphML",
    rb"(?i)\*(vertices|network)\s": "a Pajek graph. Save it as GraphML, or as an edge list",
    rb"(strict\s+)?(di)?graph\b[^\n,]*\{": "a DOT graph. Save it as GraphML, or as an edge list",
    rb"(?i)<(\?xml|!doctype|html)": "XML or HTML. Save the table as CSV, xlsx or Parquet",
    rb'\{\s*"|\[\s*[\[{]|\[\n': "JSON, but not one record for each row. Save it as JSON Lines or CSV",
    rb"version \S+git-lfs": "a Git LFS pointer, not the data. Fetch the data with `git lfs pull`",
}


def existing_file(name: str) -> Path:
    """The path that a user wrote. It is refused unless it is a file."""
    path = Path(name).expanduser()
    if not path.is_file():
        _refuse_zarr_folder(path)
        fault = "is not a file" if path.exists() else "does not exist"
        raise GraphPoisonError(f"{path} {fault}. Check the path.")
    return path


def _refuse_zarr_folder(path: Path) -> None:
    # Unlike `Path.is_file`, this never raises.
    if any(os.path.isfile(path / name) for name in (".zgroup", ".zarray", "zarr.json")):
        raise GraphPoisonError(f"{path.name} is {_ZARR}.")


def read_file(path: Path, options: ReadOptions, remarks: Remarks) -> Contents:
    _refuse_zarr_folder(path)
    file = File(path, options.encoding, remarks)
    read = _reader_of(file, options)
    return read(file, options, remarks)


def _reader_of(file: File, options: ReadOptions) -> Reader:
    """Formats with a signature lead those that are told by the look of their lines. Any other text is a table."""
    if anndata.is_h5ad(file):  # first, as it alone is never loaded whole
        return anndata.read_h5ad
    if file.members:
        if read := _look_up(_ARCHIVES, file, *map(str.encode, file.members)):
            return read
        raise GraphPoisonError(
            f"{file.name} is an archive of {listed(file.members)}. Unpack it and name one file."
        )
    if read := _look_up(_BINARY, file, file.content):
        return read
    if re.match(rb"(?i)%%matrixmarket", file.text):  # `head` leaves this out as a comment
        return graph_files.read_matrix_market
    if read := _look_up(_TEXT, file, file.head):
        return read
    if graph_files.is_networkx_edges(file):
        return graph_files.read_networkx_edges
    # A table of times such as 12:30 can look like LIBSVM.
    is_table = options.delimiter or (options.known and not schema_of(options.known).is_numeric)
    if not is_table and libsvm.is_libsvm(file):
        return libsvm.read_libsvm
    return _look_up(_OTHER_TEXT, file, file.head) or delimited.read_delimited


def _look_up(formats: _Formats, file: File, *texts: bytes) -> Reader | None:
    for pattern, reader in formats.items():
        if any(re.match(pattern, text) for text in texts):
            if isinstance(reader, str):
                raise GraphPoisonError(f"{file.name} is {reader}.")
            return reader
    return None
