"""Limits on the size of input. They are far above real use, and stop a wrong file before it fills memory."""

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.resources import require_memory

MAX_BYTES = 2_000_000_000  # of a file's content, after decompression
MAX_EXPANSION = 500  # decompressed size over file size ...
EXPANSION_FREE_BYTES = 200_000_000  # ... once the content is larger than this
MAX_ROWS = 20_000_000  # K for so many rows and 100 labels would take 16 GB
MAX_COLUMN_INDEX = 100_000_000  # of sparse features
MAX_TABLE_COLUMNS = 100_000  # each is examined on its own, in Python
MAX_TABLE_CELLS = 200_000_000  # 1.6 GB as numbers, and several times that as text
MAX_CLASSES = 1_000  # more are likelier to be ids or regression targets
_GRAPH_TEXT_GROWTH = 15  # bytes that networkx needs for each byte of GraphML or GML


def count_lines(text: bytes) -> int:
    """Quick enough to refuse a file before it is parsed."""
    return text.count(b"\n", 0, -1) + 1


def check_content_size(source: str, n_bytes: int, stored_bytes: int) -> None:
    if n_bytes > MAX_BYTES:
        raise GraphPoisonError(
            f"{source} holds more than the limit of {MAX_BYTES / 1e9:g} GB, uncompressed. "
            "Save a sample of its rows."
        )
    if n_bytes > max(EXPANSION_FREE_BYTES, MAX_EXPANSION * stored_bytes):
        raise GraphPoisonError(
            f"{source} expands past the limit of {MAX_EXPANSION} times its size. "
            "If it is real data, save it uncompressed."
        )


def check_matrix_shape(source: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_columns > MAX_COLUMN_INDEX:
        raise GraphPoisonError(
            f"{source} is {n_rows:,} x {n_columns:,}; the limit is {MAX_ROWS:,} rows and "
            f"{MAX_COLUMN_INDEX:,} columns. Save a part of it."
        )


def check_table_shape(source: str, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_ROWS or n_columns > MAX_TABLE_COLUMNS or n_rows * n_columns > MAX_TABLE_CELLS:
        raise GraphPoisonError(
            f"{source} has at least {n_rows:,} x {n_columns:,} cells; the limit for a table is {MAX_ROWS:,} "
            f"rows, {MAX_TABLE_COLUMNS:,} columns and {MAX_TABLE_CELLS:,} cells. "
            "Save a sample of it, or use .npz or LIBSVM."
        )


def check_array_size(source: str, n_entries: int, entry_bytes: int = 8) -> None:
    """For an array whose size is declared before its entries are read."""
    if n_entries * entry_bytes > MAX_BYTES:
        raise GraphPoisonError(
            f"{source} has {n_entries:,} entries, more than the limit of {MAX_BYTES / 1e9:g} GB. "
            "Save a part of it."
        )
    if n_entries * entry_bytes > EXPANSION_FREE_BYTES:
        require_memory(n_entries * entry_bytes, f"Reading {source}", "Save a part of it.")


def check_graph_text(source: str, n_bytes: int) -> None:
    require_memory(_GRAPH_TEXT_GROWTH * n_bytes, f"Reading {source}", "Save it as an edge list or as .npz.")
