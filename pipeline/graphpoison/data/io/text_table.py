"""A small table that a person has filled in, as named columns of text."""

from dataclasses import dataclass
from pathlib import Path

from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.formats import read_file
from graphpoison.data.remarks import Place, Remarks
from graphpoison.data.spelling import name_key


@dataclass(frozen=True)
class TextTable:
    columns: dict[str, list[str]]  # by name as the file spells it; an empty cell is ""
    place: Place  # from a row to "verify.csv, line 12"
    warnings: tuple[str, ...]

    def column(self, name: str) -> list[str] | None:
        """The column of this name, in any case, spacing and punctuation."""
        return next((cells for key, cells in self.columns.items() if name_key(key) == name_key(name)), None)


def read_text_table(path: Path) -> TextTable:
    """Read a table with a header: CSV in any encoding and with any delimiter, xlsx or Parquet."""
    remarks = Remarks()
    table = read_file(path, ReadOptions(), remarks).arranged(True, remarks).table
    if table is None:
        raise GraphPoisonError(f"{path.name} is not a table. Save it as CSV or xlsx.")
    columns = {column.name: column.texts for column in table.columns}
    return TextTable(columns, table.place, tuple(remarks.warnings))
