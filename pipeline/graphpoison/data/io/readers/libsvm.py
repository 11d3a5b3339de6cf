"""The LIBSVM format: `label index:value index:value ...`. scikit-learn's reader is slower and stricter."""

import io
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.encoding import MatrixLayout
from graphpoison.data.io import limits
from graphpoison.data.io.contents import Contents
from graphpoison.data.io.file import File
from graphpoison.data.labels import LabelColumn
from graphpoison.data.remarks import Place, Remarks, counted, line_place, quoted
from graphpoison.data.spelling import GAPS, to_number

_BLOCK = 1 << 23  # bytes parsed at a time, which keeps the scratch memory small
_SUFFIXES = {".svm", ".libsvm", ".svmlight"}  # these name the format, even if its lines are faulty
_COUNTS = re.compile(rb"[ \t]*(\d{1,12})[ \t]+(\d{1,12})([ \t]+\d+)?[ \t]*\n")  # rows, columns, classes
# The label may be missing. One `a:b` followed by other text could be a time of day.
_LIBSVM_LINE = re.compile(rb"(?:[^\s:]+\s+)?(?:qid:\S+\s+)?\d+:\s*[^\s:,;]+(?:\s+\d+:|\s*$)")
_QUERY_ID = re.compile(rb"qid:\s*\S+")  # SVMlight's ranking field, which is no feature
_SPACED_COLON = re.compile(rb"[ \t]*:[ \t]*")  # some writers pad it
_NO_FEATURES = "{} has no features: expected lines like `1 3:0.5 7:2`."
_ONE_PAIR_A_LINE = bytes.maketrans(b" \t", b"\n\n")  # so that a CSV parser can read the pairs


@dataclass(frozen=True)
class LibsvmRows:
    features: Sparse
    labels: NDArray[Any]  # as spelled; empty where a line starts with a pair
    place: Place
    first_index: int  # 0 or 1: the file's number for the first column

    def as_contents(self, source: str) -> Contents:
        features = self.features
        n_rows, n_columns = features.shape
        if 3 * features.nnz > 2 * n_rows * n_columns:  # 12 bytes for each sparse entry, against 8 in an array
            features = features.toarray()
        labels = LabelColumn(self.labels, self.place)
        return Contents(
            source, features=features, labels=labels, place=self.place, first_index=self.first_index
        )


class _Pairs(NamedTuple):
    counts: Ints  # how many each row has
    indices: Ints
    values: Floats


def is_libsvm(file: File) -> bool:
    """By its suffix, or if most of the first lines that hold more than a label are pairs."""
    text = file.text
    if b":" in text and not _SUFFIXES.isdisjoint(suffix.lower() for suffix in file.path.suffixes[-2:]):
        return True
    sample = text[: 1 << 18].split(b"\n")[:200]  # a large file is not split whole
    lines = [line.partition(b"#")[0].strip() for line in sample]
    lines = [line for line in lines if re.search(rb"[:\s,;|]", line)]
    return 2 * sum(bool(_LIBSVM_LINE.match(line)) for line in lines) > len(lines)


def read_libsvm(file: File, options: ReadOptions, remarks: Remarks) -> Contents:
    rows = _libsvm_rows(file, remarks)
    if options.known is not None:
        features = _in_audits_columns(rows, options.known.matrix, file.name, remarks)
        return Contents(file.name, features=features, place=rows.place)
    if not rows.features.nnz:
        raise GraphPoisonError(_NO_FEATURES.format(file.name))
    return rows.as_contents(file.name)


def _in_audits_columns(rows: LibsvmRows, audit: MatrixLayout, source: str, remarks: Remarks) -> Sparse:
    """New rows need not use the first index or the last, so the audit tells both."""
    entries = rows.features.tocoo()
    if audit.first_index is None:
        remarks.note(f"Index 1 in {source} is the audit's first feature.")
    columns = entries.col + rows.first_index - (audit.first_index != 0)
    if (columns < 0).any():
        place = rows.place(int(entries.row[columns.argmin()]))
        raise GraphPoisonError(f"{place} has the index 0. Number the columns from 1.")
    kept = columns < audit.n_columns
    if n_beyond := int(np.count_nonzero(entries.data[~kept])):
        width = counted(audit.n_columns, "column")
        remarks.warn(f"Left out {counted(n_beyond, 'value')} of {source} past the audit's {width}.")
    shape = (entries.shape[0], audit.n_columns)
    return sparse.csr_array((entries.data[kept], (entries.row[kept], columns[kept])), shape=shape)


def _libsvm_rows(file: File, remarks: Remarks) -> LibsvmRows:
    """The rows of a file that may start with a line of counts."""
    counts = _COUNTS.match(file.text)
    if not counts:
        return parse_libsvm(file.text, file.name)
    rows = parse_libsvm(file.text[counts.end() - 1 :], file.name)  # its line end stays, for the line numbers
    n_rows, n_columns = map(int, counts.group(1, 2))
    limits.check_matrix_shape(file.name, n_rows, n_columns)
    found_rows, found_columns = rows.features.shape
    if n_rows != found_rows or n_columns < found_columns:
        raise GraphPoisonError(
            f"{file.name}, line 1 counts {n_rows:,} rows and {n_columns:,} columns, but the file has "
            f"{found_rows:,} and {found_columns:,}. It may be cut short: save it again, or remove the line."
        )
    rows.features.resize((n_rows, n_columns))
    remarks.note(f"{file.name}, line 1 counts the rows and columns.")
    return rows


def parse_libsvm(text: bytes, source: str) -> LibsvmRows:
    """Parse UTF-8 text. Columns count from 1, unless an index 0 occurs."""
    if limits.count_lines(text) > limits.MAX_ROWS:
        limits.check_matrix_shape(source, _count_rows(text), 1)
    if not text.isascii():  # no-break spaces and typographic minus signs
        text = text.replace("\u00a0".encode(), b" ").replace("\u2212".encode(), b"-")
    labels: list[str] = []
    line_numbers: list[int] = []
    blocks = []
    stream = io.BytesIO(text)
    number = 0
    with progress(f"Reading {source}", len(text)) as bar:
        while lines := stream.readlines(_BLOCK):
            first_row = len(labels)
            bodies = []
            for line in lines:
                number += 1
                if line := line.partition(b"#")[0].strip():
                    label, body = _split_label(line, f"{source}, line {number}")
                    labels.append(label)
                    bodies.append(body)
                    line_numbers.append(number)
            blocks.append(_read_in_bulk(bodies) or _read_singly(bodies, line_numbers[first_row:], source))
            bar.update(stream.tell() - bar.n)
    if not labels:
        raise GraphPoisonError(_NO_FEATURES.format(source))

    pairs = _Pairs(*map(np.concatenate, zip(*blocks, strict=True)))
    place = line_place(source, line_numbers)
    first_index = int(pairs.indices.min(initial=1))
    features = _as_matrix(pairs, first_index, place)
    return LibsvmRows(features, np.array(labels, dtype=object), place, first_index)


def _count_rows(text: bytes) -> int:
    n_rows = int(text[:1] not in b"\n#")  # empty lines and comments are no rows
    for start in range(0, len(text), _BLOCK):
        block = np.frombuffer(text[start : start + _BLOCK + 1], dtype=np.uint8)
        line_starts = block[1:][block[:-1] == ord("\n")]
        n_rows += int(np.isin(line_starts, list(b"\n#"), invert=True).sum())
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


def _read_in_bulk(bodies: list[bytes]) -> _Pairs | None:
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
    counts = np.array([body.count(b":") for body in bodies], dtype=np.int64)
    return _Pairs(counts, np.asarray(indices, np.int64), np.asarray(values, np.float64))


def _read_singly(bodies: list[bytes], line_numbers: list[int], source: str) -> _Pairs:
    """Slow, but it takes loose spacing and can name a bad pair."""
    counts = []
    indices = []
    values = []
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
    return _Pairs(np.array(counts, np.int64), np.array(indices, np.int64), np.array(values, np.float64))


def _as_matrix(pairs: _Pairs, first_index: int, place: Place) -> Sparse:
    n_rows = len(pairs.counts)
    columns = pairs.indices.astype(np.int32) - first_index
    n_columns = int(columns.max(initial=0)) + 1
    starts = np.concatenate([[0], np.cumsum(pairs.counts)]).astype(np.int32)
    features = sparse.csr_array((pairs.values, columns, starts), shape=(n_rows, n_columns))
    features.sort_indices()
    if not features.has_canonical_format:
        rows = np.repeat(np.arange(n_rows), pairs.counts)
        is_repeated = (np.diff(features.indices) == 0) & (np.diff(rows) == 0)
        entry = int(is_repeated.argmax())
        raise GraphPoisonError(
            f"{place(int(rows[entry]))}: column {features.indices[entry] + first_index} is given twice. "
            "Keep one value."
        )
    return features
