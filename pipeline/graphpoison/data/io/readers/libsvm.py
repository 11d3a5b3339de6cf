"""The LIBSVM format: `label index:value index:value ...`."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Place, Remarks, quoted
from graphpoison.data.spelling import GAPS, to_number

_BLOCK = 1 << 23  # bytes parsed at a time, which keeps the scratch memory small
_SUFFIXES = {".svm", ".libsvm", ".svmlight"}  # these name the format, even if its lines are faulty
_COUNTS = re.compile(rb"[ \t]*(\d{1,12})[ \t]+(\d{1,12})([ \t]+\d+)?[ \t]*\n")  # rows, columns, classes
# The label may be missing. One `a:b` followed by other text could be a time of day.
_LIBSVM_LINE = re.compile(rb"(?:[^\s:]+\s+)?(?:qid:\S+\s+)?\d+:\s*[^\s:,;]+(?:\s+\d+:|\s*$)")
_QUERY_ID = re.compile(rb"qid:\s*\S+")  # SVMlight's ranking field, which is no feature
_SPACED_COLON = re.compile(rb"[ \t]*:[ \t]*")  # some writers pad it
_ONE_PAIR_A_LINE = bytes.maketrans(b" \t", b"\n\n")  # so that a CSV parser can read the pairs


@dataclass(frozen=True)
class LibsvmRows:
    features: Sparse
    labels: NDArray[Any]  # as spelled; empty where a line starts with a pair
    place: Place
    first_index: int


def recognises(file: File) -> bool:
    """By its suffix, or if most of the first lines that hold more than a label are pairs."""
    text = file.text
    if b":" in text and not _SUFFIXES.isdisjoint(suffix.lower() for suffix in file.path.suffixes[-2:]):
        return True
    lines = [line.partition(b"#")[0].strip() for line in text[: 1 << 18].split(b"\n")[:200]]
    lines = [line for line in lines if b":" in line or re.search(rb"[\s,;|]", line)]
    return 2 * sum(bool(_LIBSVM_LINE.match(line)) for line in lines) > len(lines)


def read(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    rows = rows_in(file, remarks)
    if not rows.features.nnz:
        raise GraphPoisonError(f"{file.name} has no features: expected lines like `1 3:0.5 7:2`.")
    features, labels = dense_if_full(rows.features), LabelColumn(rows.labels, rows.place)
    return Contents(
        file.name, features=features, labels=labels, place=rows.place, first_index=rows.first_index
    )


def rows_in(file: File, remarks: Remarks) -> LibsvmRows:
    counts = _COUNTS.match(file.text)
    rows = parse_libsvm(file.text[counts.end() - 1 :] if counts else file.text, file.name)
    if counts:
        shape, found = (int(counts[1]), int(counts[2])), rows.features.shape
        limits.check_matrix_shape(file.name, *shape)
        if shape[0] != found[0] or shape[1] < found[1]:
            raise GraphPoisonError(
                f"{file.name}, line 1 counts {shape[0]:,} rows and {shape[1]:,} columns, but the file has "
                f"{found[0]:,} and {found[1]:,}. It may be cut short: save it again, or remove the line."
            )
        rows.features.resize(shape)
        remarks.notes.append(f"{file.name}, line 1 counts the rows and columns.")
    return rows


def parse_libsvm(text: bytes, source: str) -> LibsvmRows:
    """Parse UTF-8 text. Columns count from 1, unless an index 0 occurs."""
    if limits.count_lines(text) > limits.MAX_ROWS:
        limits.check_matrix_shape(source, _count_rows(text), 1)
    if not text.isascii():
        text = text.replace("\u00a0".encode(), b" ").replace("\u2212".encode(), b"-")
    labels: list[str] = []
    line_numbers: list[int] = []
    blocks = []
    stream, number = io.BytesIO(text), 0
    with progress(f"Reading {source}", len(text)) as bar:
        while lines := stream.readlines(_BLOCK):
            bodies, first_row = [], len(labels)
            for line in lines:
                number += 1
                if line := line.partition(b"#")[0].strip():
                    label, body = _split_label(line, f"{source}, line {number}")
                    labels.append(label)
                    bodies.append(body)
                    line_numbers.append(number)
            blocks.append(_read_in_bulk(bodies) or _read_singly(bodies, line_numbers[first_row:], source))
            bar.update(stream.tell() - bar.n)
    counts, indices, values = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    if not labels:
        raise GraphPoisonError(f"{source} has no features: expected lines like `1 3:0.5 7:2`.")

    def place(row: int) -> str:
        return f"{source}, line {line_numbers[row]}"

    first_index = int(indices.min(initial=1))
    features = _assemble(counts, indices, values, first_index, place)
    return LibsvmRows(features, np.array(labels, dtype=object), place, first_index)


def dense_if_full(features: Sparse) -> Matrix:
    """LIBSVM also carries plain tables, which are smaller and faster as arrays."""
    n_rows, n_columns = features.shape
    return features.toarray() if 3 * features.nnz > 2 * n_rows * n_columns else features


def _count_rows(text: bytes) -> int:
    """The lines that are neither empty nor comments."""
    n_rows = int(text[:1] not in b"\n#")
    for start in range(0, len(text), _BLOCK):
        block = np.frombuffer(text[start : start + _BLOCK + 1], dtype=np.uint8)
        n_rows += int(np.isin(block[1:][block[:-1] == ord("\n")], list(b"\n#"), invert=True).sum())
    return n_rows


def _split_label(line: bytes, where: str) -> tuple[str, bytes]:
    label = line.split(None, 1)[0]
    if b":" in label:
        label = b""
    if b"," in label:
        raise GraphPoisonError(
            f"{where}: the label {quoted(label.decode())} has a comma. Give one label a row, "
            "with a point for decimals."
        )
    body = line[len(label) :]
    return label.decode(), _QUERY_ID.sub(b"", body) if b"q" in body else body


def _read_in_bulk(bodies: list[bytes]) -> tuple[Ints, Ints, Floats] | None:
    """With one pair a line, the text is a two-column table for Arrow's reader. None if anything is amiss."""
    import pyarrow as pa
    from pyarrow import csv

    try:
        table = csv.read_csv(
            pa.BufferReader(b"\n".join(bodies).translate(_ONE_PAIR_A_LINE)),
            csv.ReadOptions(column_names=["index", "value"], use_threads=False),
            csv.ParseOptions(delimiter=":", quote_char=False),
            csv.ConvertOptions(column_types={"index": pa.int64(), "value": pa.float64()}, null_values=[]),
        )
    except pa.ArrowInvalid:
        return None
    if not table.num_rows:
        return None
    # Through DLPack, since `to_numpy` imports pandas.
    indices, values = (np.from_dlpack(column.combine_chunks()) for column in table.columns)
    if indices.min() < 0 or indices.max() > limits.MAX_COLUMN_INDEX:
        return None
    return (
        np.array([body.count(b":") for body in bodies], dtype=np.int64),
        np.asarray(indices, np.int64),
        np.asarray(values, np.float64),
    )


def _read_singly(bodies: list[bytes], line_numbers: list[int], source: str) -> tuple[Ints, Ints, Floats]:
    """Slow, but it takes loose spacing and can name a bad pair."""
    counts, indices, values = [], [], []
    for number, body in zip(line_numbers, bodies, strict=True):
        pairs = _SPACED_COLON.sub(b":", body).decode().split()
        counts.append(len(pairs))
        for pair in pairs:
            index, _, text = pair.partition(":")
            value = np.nan if text and text.lower() in GAPS else to_number(text)
            if value is None or not (index.isascii() and index.isdigit()):
                raise GraphPoisonError(
                    f"{source}, line {number}: {quoted(pair)} is not index:number, as in 3:0.5. Correct it."
                )
            if float(index) > limits.MAX_COLUMN_INDEX:
                raise GraphPoisonError(
                    f"{source}, line {number}: the column index in {quoted(pair)} is past the limit of "
                    f"{limits.MAX_COLUMN_INDEX:,}. Number the columns from 1."
                )
            indices.append(int(index))
            values.append(value)
    return np.array(counts, dtype=np.int64), np.array(indices, dtype=np.int64), np.array(values, dtype=float)


def _assemble(counts: Ints, indices: Ints, values: Floats, first_index: int, place: Place) -> Sparse:
    columns = indices.astype(np.int32) - first_index
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    features = sparse.csr_array(
        (values, columns, starts), shape=(len(counts), int(columns.max(initial=0)) + 1)
    )
    features.sort_indices()
    if not features.has_canonical_format:
        rows = np.repeat(np.arange(len(counts)), counts)
        entry = int(((np.diff(features.indices) == 0) & (np.diff(rows) == 0)).argmax())
        raise GraphPoisonError(
            f"{place(int(rows[entry]))}: column {features.indices[entry] + first_index} is given twice. "
            "Keep one value."
        )
    return features
