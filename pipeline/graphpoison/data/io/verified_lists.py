"""Read the lists of verified labels that the user hands back. `verified_lines` tells what each line means."""

from collections.abc import Mapping
from contextlib import suppress
from math import isnan
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset, ReadOptions
from graphpoison.data.io.formats import read_file
from graphpoison.data.io.verified_lines import LabelMatcher, Line, RowMatcher
from graphpoison.data.remarks import Place, Remarks, counted, listed, quoted
from graphpoison.data.spelling import name_key, spell
from graphpoison.data.split import Split

_COLUMNS = ("row", "id", "label", "verified_label", "row_check")


def read_verified(
    source: Any, split: Split, data: Dataset | Split, remarks: Remarks
) -> tuple[dict[int, float], tuple[str, ...] | None]:
    """The verified class index or target of each node that has one, and the classes, with any new ones last.

    A row that is set aside has NaN. `source` and `data` are as in `with_verified`.
    """
    rows = RowMatcher(split, data)
    matcher = LabelMatcher(split)
    labels: dict[int, float] = {}
    for line, node in _found(_lines(source, split, remarks), rows, remarks):
        row = split.rows[node]
        if line.label and not matcher.has_label(node, line):
            line.refuse(
                f"the data does not give row {row} the label {quoted(line.label)}, so the list seems to belong "
                "to other data. If you have corrected the data, write the same label under verified_label."
            )
        if line.verified_label:
            value = matcher.verified_value(line)
            earlier = labels.setdefault(node, value)
            if earlier != value and not (isnan(earlier) and isnan(value)):
                line.refuse(f"row {row} has another verified label further up. Keep one of them.")
    if new_classes := matcher.new_classes:
        remarks.warn(
            f"The verified labels add {counted(len(new_classes), 'class')} that the data lacks: "
            f"{listed(new_classes)}. If that is a slip, correct it in the list."
        )
    if labels and isinstance(source, str | PathLike) and Path(source).name == "label_next.csv":
        _warn_of_forgotten_list(Path(source).expanduser().with_name("verify.csv"), rows, labels, remarks)
    return labels, None if split.classes is None else (*split.classes, *new_classes)


def _found(lines: list[Line], rows: RowMatcher, remarks: Remarks) -> list[tuple[Line, int]]:
    """Each line with its node. Rows may have been deleted since the list was made, but not all of them."""
    nodes = {line: rows.node(line) for line in lines if line.row or line.id or line.verified_label}
    found = [(line, node) for line, node in nodes.items() if node is not None]
    if nodes and not found:
        first = next(iter(nodes))
        first.refuse(f"no rows have the id {quoted(first.id)}. Is this list from other data?")
    if lost := [line.id for line, node in nodes.items() if node is None and line.verified_label]:
        remarks.warn(
            f"Left out {counted(len(lost), 'verified label')}, as no row of this run has such an id: "
            f"{listed(lost, 5)}. If those rows were not deleted, correct the ids."
        )
    if n_moved := sum(bool(line.row) and not rows.has_number(node, line) for line, node in found):
        remarks.note(f"Found {counted(n_moved, 'listed row')} by id, as the rows have moved since.")
    return found


def _lines(source: Any, split: Split, remarks: Remarks) -> list[Line]:
    if isinstance(source, list | tuple) and not any(isinstance(part, Number) for part in source):
        return [line for part in source for line in _lines(part, split, remarks)]
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        table = read_file(path, ReadOptions(), remarks).arranged(header=True, remarks=remarks).table
        if table is None:
            raise GraphPoisonError(f"{path.name} is not a table. Save it as CSV or xlsx.")
        return _lines_of_columns(
            {column.name: column.texts for column in table.columns}, path.name, table.place
        )
    if hasattr(source, "columns"):  # a DataFrame
        cells = source.astype(object).where(source.notna(), None)
        columns = {str(name): list(map(spell, cells[name])) for name in cells}
        return _lines_of_columns(columns, "verified", lambda row: f"verified, line {row + 1}")
    if hasattr(source, "items"):
        return _lines_of_mapping(source, split, remarks)
    raise GraphPoisonError("verified must be a dictionary {row: label}, or a filled-in verify.csv.")


def _lines_of_columns(columns: dict[str, list[str]], source: str, place: Place) -> list[Line]:
    fields = {name_key(name): name for name in _COLUMNS}
    found: dict[str, list[str]] = {}
    for name, cells in columns.items():
        if field := fields.get(name_key(name)):
            found.setdefault(field, cells)
    if "verified_label" not in found or not ("row" in found or "id" in found):
        raise GraphPoisonError(
            f"{source} needs the column verified_label, and row or id. Start from verify.csv."
        )
    return [
        Line(place(row), **{field: cells[row] for field, cells in found.items()})
        for row in range(len(found["verified_label"]))
    ]


def _lines_of_mapping(source: Any, split: Split, remarks: Remarks) -> list[Line]:
    """A number is a row and a text is an id. A Series goes by the data's ids, unless its index is named row."""
    row_of_id = {} if split.ids is None else dict(zip(split.ids.tolist(), split.rows, strict=True))
    keys_are_ids = bool(row_of_id) and not isinstance(source, Mapping) and source.index.name != "row"
    lines = []
    ambiguous = []  # row numbers that are also the id of another row
    for key, label in source.items():
        place = f"verified[{key!r}]"
        if keys_are_ids or isinstance(key, str):
            lines.append(Line(place, id=spell(key), verified_label=spell(label)))
        else:
            lines.append(Line(place, row=spell(key), verified_label=spell(label)))
            if row_of_id.get(spell(key), key) != key:
                ambiguous.append(key)
    if ambiguous:
        key = ambiguous[0]
        remarks.warn(f"verified[{key}] was taken as row {key}, counted from 0. For that id, write '{key}'.")
    return lines


def _warn_of_forgotten_list(path: Path, rows: RowMatcher, labels: dict[int, float], remarks: Remarks) -> None:
    """label_next.csv came alone, and the verify.csv at `path` beside it may hold labels too."""
    with suppress(GraphPoisonError, OSError):  # the user did not ask for that file
        lines = _lines(path, rows.split, Remarks())
        n_forgotten = len({rows.node(line) for line in lines if line.verified_label} - {None, *labels})
        if n_forgotten:
            both = option("verified", ["FOLDER/verify.csv", "FOLDER/label_next.csv"]).replace(", ", ",")
            remarks.warn(
                f"{path} holds {counted(n_forgotten, 'verified label')} that this run lacks. Pass both: {both}."
            )
