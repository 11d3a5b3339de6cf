"""The LIBSVM format: `label index:value index:value ...`."""

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.arrays import Floats, Ints, Matrix, Sparse
from graphpoison.data.io import limits
from graphpoison.data.remarks import Place, quoted
from graphpoison.data.spelling import GAPS, to_number
from graphpoison.errors import GraphPoisonError
from graphpoison.progress import progress

_BLOCK = 1 << 23
_LIBSVM_LINE = re.compile(rb"(?:[^\s:]+\s+)?(?:qid:\S+\s+)?\d+:\s*[^\s:,;]+(?:\s+\d+:|\s*$)")
_QUERY_ID = re.compile(rb"qid:\s*\S+")
_SPACED_COLON = re.compile(rb"[ \t]*:[ \t]*")
_ONE_PAIR_A_LINE = bytes.maketrans(b" \t", b"\n\n")


@dataclass(frozen=True)
class LibsvmRows:
    features: Sparse
    labels: NDArray[Any]  # as spelled; empty where a line starts with a pair
    place: Place


def looks_like_libsvm(text: bytes) -> bool:
    """Whether most of the first lines that hold more than a label are pairs."""
    lines = [line.partition(b"#")[0].strip() for line in text[: 1 << 18].split(b"\n")[:200]]
    lines = [line for line in lines if b":" in line or re.search(rb"[\s,;|]", line)]
    return 2 * sum(bool(_LIBSVM_LINE.match(line)) for line in lines) > len(lines)


def parse_libsvm(text: bytes, source: str) -> LibsvmRows:
    """Parse UTF-8 text. Columns count from 1, unless an index 0 occurs."""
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
            limits.check_matrix_shape(source, len(labels), 1)
            blocks.append(_read_in_bulk(bodies) or _read_singly(bodies, line_numbers[first_row:], source))
            bar.update(stream.tell() - bar.n)
    counts, indices, values = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    if not len(indices):
        raise GraphPoisonError(f"{source} has no features: expected lines like `1 3:0.5 7:2`.")

    def place(row: int) -> str:
        return f"{source}, line {line_numbers[row]}"

    return LibsvmRows(_assemble(counts, indices, values, place), np.array(labels, dtype=object), place)


def dense_if_full(features: Sparse) -> Matrix:
    """LIBSVM also carries plain tables, which are smaller and faster as arrays."""
    n_rows, n_columns = features.shape
    return features.toarray() if 3 * features.nnz > 2 * n_rows * n_columns else features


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


def _assemble(counts: Ints, indices: Ints, values: Floats, place: Place) -> Sparse:
    first_index = min(1, int(indices.min()))
    columns = indices.astype(np.int32) - first_index
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    features = sparse.csr_array((values, columns, starts), shape=(len(counts), int(columns.max()) + 1))
    features.sort_indices()
    if not features.has_canonical_format:
        rows = np.repeat(np.arange(len(counts)), counts)
        entry = int(((np.diff(features.indices) == 0) & (np.diff(rows) == 0)).argmax())
        raise GraphPoisonError(
            f"{place(int(rows[entry]))}: column {features.indices[entry] + first_index} is given twice. "
            "Keep one value."
        )
    return features
