"""A table file's cells, by format."""

from collections.abc import Container

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.tables.delimited import read_delimited
from graphpoison.data.io.tables.layout import arrange
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Remarks


def load_table(
    content: bytes,
    kind: str,
    source: str,
    options: ReadOptions,
    remarks: Remarks,
    data_words: Container[str] = (),
) -> tuple[Table, Column | None]:
    """The table, and the index that a Parquet file may carry. Text must already be UTF-8."""
    if kind == "parquet":
        from graphpoison.data.io.tables.frames import read_parquet

        return read_parquet(content, source)
    if kind == "xlsx":
        from graphpoison.data.io.tables.workbook import read_workbook

        grid = read_workbook(content, source, options.sheet, remarks)
    else:
        grid = read_delimited(content, source, options.delimiter, remarks)
    return arrange(grid, options.header, remarks, data_words), None
