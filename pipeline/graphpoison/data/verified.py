"""Labels that the user has checked. They are corrected, and the attacker can no longer change them."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isclose, isfinite
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Ints, Matrix
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.dataset import Dataset
from graphpoison.data.remarks import counted, listed, quoted
from graphpoison.data.spelling import loose_identity, spell, tidy, to_number
from graphpoison.data.split import Split, check_labels

_COLUMNS = ("row", "id", "label", "verified_label", "row_check")
_SHOWN_PRECISION = 5e-3  # a spreadsheet may save a number with only the digits that it shows
_LONGEST_EXACT = 1e15  # and it keeps 15 at most
_GUARD = re.compile(r"""(?<![^;\s])'(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")  # the same within a cell
_AS_CONSONANTS = str.maketrans("0123456789abcdef", "bcdfghjklmnpqrst")  # no spreadsheet converts such a word


@dataclass(frozen=True)
class _Line:
    """Its cells as text, empty where not given."""

    place: str
    row: str = ""
    id: str = ""
    label: str = ""
    verified_label: str = ""
    row_check: str = ""

    def refuse(self, reason: str) -> NoReturn:
        raise GraphPoisonError(f"{self.place}: {reason}")


def _keyed_lines(source: Any, ids: dict[str, int]) -> tuple[list[_Line], tuple[str, ...]]:
    """A number is a row and a text is an id. A Series goes by the data's ids, unless its index is named row."""
    by_index = bool(ids) and not isinstance(source, Mapping) and source.index.name != "row"
    lines, warnings = [], list[str]()
    for key, label in source.items():
        by = "id" if by_index or isinstance(key, str) else "row"
        lines.append(_Line(f"verified[{key!r}]", **{by: spell(key)}, verified_label=spell(label)))
        if by == "row" and ids.get(spell(key), key) != key:
            warnings.append(
                f"verified[{key}] was taken as row {key}, counted from 0. For that id, write '{key}'."
            )
    return lines, tuple(warnings[:1])


def _lines(source: Any, split: Split) -> tuple[list[_Line], tuple[str, ...]]:
    """From a file, a DataFrame or a `{row: label}` mapping, or a list of those, with the reader's warnings."""
    from graphpoison.data.io.text_table import TextTable, read_text_table

    if isinstance(source, list | tuple) and not any(isinstance(own, Number) for own in source):
        parts = [_lines(own, split) for own in source]
        return [line for lines, _ in parts for line in lines], sum((warnings for _, warnings in parts), ())
    if isinstance(source, str | PathLike):
        name, table = Path(source).name, read_text_table(Path(source).expanduser())
    elif hasattr(source, "columns"):
        known = source.astype(object).where(source.notna(), None)
        texts = {str(column): list(map(spell, known[column])) for column in known}
        name, table = "verified", TextTable(texts, lambda number: f"verified, line {number + 1}", ())
    elif isinstance(source, Mapping) or hasattr(source, "items"):
        return _keyed_lines(
            source, {} if split.ids is None else dict(zip(split.ids.tolist(), split.rows, strict=True))
        )
    else:
        raise GraphPoisonError("verified must be a dictionary {row: label}, or a filled-in verify.csv.")
    columns = {column: cells for column in _COLUMNS if (cells := table.column(column)) is not None}
    if "verified_label" not in columns or not columns.keys() & {"row", "id"}:
        raise GraphPoisonError(
            f"{name} needs the column verified_label, and row or id. Start from verify.csv."
        )
    lines = zip(*columns.values(), strict=True)
    return [
        _Line(table.place(n), **dict(zip(columns, cells, strict=True))) for n, cells in enumerate(lines)
    ], table.warnings


def _spellings(cell: str) -> Iterator[str]:
    yield cell
    yield cell.removeprefix("'")  # our guard against formulas, if the spreadsheet kept it
    yield _GUARD.sub("", cell)
    if cell.count(",") == 1 and to_number(cell.replace(",", ".")) is not None:
        yield cell.replace(",", ".")


class _Names:
    """Find a cell among classes or ids: as spelled, or else as a spreadsheet may have changed it."""

    def __init__(self, names: Any) -> None:
        self._names, self._exact = names, dict[str, list[int]]()
        self._loose = dict[str | float, list[int]]()
        for index, name in enumerate(names):
            self._exact.setdefault(name, []).append(index)

    def find(self, cell: str, loosely: bool = False) -> list[int]:
        exact = next((self._exact[text] for text in _spellings(cell) if text in self._exact), None)
        if exact and not loosely:
            return exact
        if not self._loose:
            for index, name in enumerate(self._names):
                self._loose.setdefault(loose_identity(name), []).append(index)
        return next(
            (self._loose[key] for key in map(loose_identity, _spellings(cell)) if key in self._loose), []
        )


def _stored_values(matrix: Matrix, rows: Ints) -> Iterator[tuple[NDArray[Any], bytes]]:
    """Each row's values, and for a sparse matrix their columns."""
    if not sparse.issparse(matrix):
        return ((matrix[row], b"") for row in rows)
    chosen = sparse.csr_array(matrix[rows]).sorted_indices()
    columns = chosen.indices.astype("<i8")
    return (
        (chosen.data[start:stop], columns[start:stop].tobytes()) for start, stop in pairwise(chosen.indptr)
    )


def row_checks(data: Dataset | Split, rows: Ints) -> NDArray[np.str_]:
    """A short word for each row's content, by which a list made for other data is recognised."""
    matrix: Any = data.weights if data.features is None else data.features
    words = []
    for values, columns in () if matrix is None else _stored_values(matrix, rows):
        sample = tuple(values[values != 0][:: 1 + values.size // 256].tolist())
        # Six digits, so that the same file read by another parser gives the same word.
        text = ("%.6g " * len(sample) % sample)[:-1].encode() + columns * (data.features is None)
        words.append(hashlib.sha256(text).hexdigest()[:6].translate(_AS_CONSONANTS))
    return np.array(words or [""] * len(rows), dtype=np.str_)


class _Reader:
    def __init__(self, split: Split, data: Dataset | Split) -> None:
        self.split, self.data = split, data
        self.classes = _Names(split.classes or ())
        self.ids = None if split.ids is None else _Names(split.ids.tolist())

    def node(self, line: _Line) -> int:
        rows, other = self.split.rows, "Is this list from other data?"
        if line.row:
            number = to_number(line.row)
            node = int(np.searchsorted(rows, number or 0))
            if number is None or node == len(rows) or rows[node] != number:
                line.refuse(
                    f"this run has no row {quoted(line.row)}. Rows count from 0 to {rows[-1]}. {other}"
                )
            if line.id and not self._may_have_id(node, line):
                line.refuse(f"row {line.row} does not have the id {quoted(line.id)}. {other}")
            return node
        if not line.id or self.ids is None:
            line.refuse(
                "it names no row" + (", and this data has no ids" if line.id else "") + ". Give its number."
            )
        nodes = self.ids.find(line.id)
        if len(nodes) != 1:
            line.refuse(f"{len(nodes) or 'no'} rows have the id {quoted(line.id)}. Give the row's number.")
        return nodes[0]

    def _may_have_id(self, node: int, line: _Line) -> bool:
        """A spreadsheet rounds long numbers, and turns ids such as 3-4 into dates. `row_check` then decides."""
        if (
            self.ids is None
            or self.split.ids is None
            or node in (named := self.ids.find(line.id, loosely=True))
        ):
            return True
        own, shown = to_number(self.split.ids[node]), to_number(line.id.replace(",", "."))
        if own is not None and shown is not None:
            is_rounded = "e" in line.id.lower() or abs(own) >= _LONGEST_EXACT
            return is_rounded and isclose(own, shown, rel_tol=_SHOWN_PRECISION)
        return bool(line.row_check) and not named

    def value(self, cell: str) -> float | None:
        if self.split.classes is not None:
            found = self.classes.find(cell)
            return found[0] if len(found) == 1 else None
        return next(
            (x for x in map(to_number, _spellings(tidy(cell))) if x is not None and isfinite(x)), None
        )

    def verified(self, line: _Line) -> float:
        value, cell, classes = (
            self.value(line.verified_label),
            quoted(line.verified_label),
            self.split.classes,
        )
        if value is None:
            wanted = "a number" if classes is None else f"one of the classes {listed(classes)}"
            line.refuse(f"{cell} is not {wanted}. Write the right label, or leave the cell empty.")
        whole, comma, decimals = line.verified_label.lstrip("+-").partition(",")
        if classes is None and comma and len(decimals) == 3 and 0 < len(whole.lstrip("0")) <= 3:
            line.refuse(
                f"the comma in {cell} could mark thousands or decimals. Write it with a point, or none."
            )
        return value

    def check_origin(self, line: _Line, node: int) -> None:
        split, row = self.split, self.split.rows[node]
        if line.row_check and line.row_check != row_checks(self.data, np.array([row]))[0]:
            line.refuse(
                f"row {row} has other features than when this list was made, so the list seems to belong to "
                "other data. If you have only edited the data, delete the column row_check."
            )
        tolerance = _SHOWN_PRECISION if split.classes is None else 0
        values = (self.value(cell) for cell in (line.label, line.verified_label))
        given = [split.target[node], *(() if split.answers is None else split.answers[split.labeled == node])]
        if line.label and not any(
            x is not None and isclose(x, own, rel_tol=tolerance) for x in values for own in given
        ):
            line.refuse(
                f"the data does not give row {row} the label {quoted(line.label)}, so the list seems to belong "
                "to other data. If you have corrected the data, write the same label under verified_label."
            )


def with_verified(split: Split, source: Any, data: Dataset | Split) -> Split:
    """The split with the labels in `source`, if any, set and protected. `data` holds its rows as they were read."""
    split = split if source is None else _verify(split, source, data)
    return replace(split, row_checks=row_checks(data, split.rows[split.labeled]))


def _left_behind(source: Any, split: Split, found: Mapping[int, float]) -> list[str]:
    """A warning if label_next.csv comes alone, while the verify.csv beside it holds labels too."""
    if not isinstance(source, str | PathLike) or Path(source).name != "label_next.csv":
        return []
    other = Path(source).expanduser().with_name("verify.csv")
    with suppress(GraphPoisonError, OSError):  # the user did not ask for that file
        reader, lines = _Reader(split, split), _lines(other, split)[0]
        if n_left := sum(reader.node(line) not in found for line in lines if line.verified_label):
            both = option("verified", ["FOLDER/verify.csv", "FOLDER/label_next.csv"]).replace(", ", ",")
            return [
                f"{other} holds {counted(n_left, 'verified label')} that this run lacks. Pass both: {both}."
            ]
    return []


def _verify(split: Split, source: Any, data: Dataset | Split) -> Split:
    (lines, warnings), reader = _lines(source, split), _Reader(split, data)
    found: dict[int, float] = {}
    for line in (line for line in lines if line.row or line.id or line.verified_label):
        node = reader.node(line)
        reader.check_origin(line, node)
        if line.verified_label and found.setdefault(node, value := reader.verified(line)) != value:
            line.refuse(f"row {split.rows[node]} has another verified label further up. Keep one of them.")
    if not found:
        empty = f"{option('verified')} holds no verified label, so nothing changed. Fill in verified_label."
        return replace(split, warnings=(*split.warnings, *warnings, empty))
    nodes, warnings = np.array(sorted(found)), (*warnings, *_left_behind(source, split, found))
    added = np.setdiff1d(nodes, split.labeled)
    target, places = split.target.copy(), np.searchsorted(split.labeled, added)
    labeled = np.insert(split.labeled, places, added)
    target[nodes] = [found[node] for node in nodes]
    if len(np.unique(labeled)) == len(target):
        raise GraphPoisonError("With these labels verified, no unlabelled row is left to predict. Add some.")
    ranks = np.arange(len(labeled)) + len(labeled)  # new labels count as drawn last
    if split.draw_ranks is not None:
        ranks[np.isin(labeled, split.labeled)] = split.draw_ranks
    outdated = check_labels(replace(split, warnings=())).warnings
    return check_labels(
        replace(
            split,
            target=target,
            labeled=labeled,
            draw_ranks=np.argsort(np.argsort(ranks)),
            answers=None if split.answers is None else np.insert(split.answers, places, np.nan),
            annotators=None if split.annotators is None else np.insert(split.annotators, places, ""),
            verified=nodes,
            unverified_labels=np.where(np.isin(nodes, split.labeled), split.target[nodes], np.nan),
            warnings=(*(text for text in split.warnings if text not in outdated), *warnings),
        )
    )


def before_verification(split: Split) -> Split:
    """The labels as the data gave them."""
    assert split.verified is not None
    assert split.unverified_labels is not None
    target = split.without_truth().target
    target[split.verified] = split.unverified_labels
    given = ~np.isnan(target[split.labeled])
    per_label = {
        name: getattr(split, name)
        for name in ("labeled", "answers", "annotators", "draw_ranks", "row_checks")
    }
    kept = {name: own[given] for name, own in per_label.items() if own is not None}
    return replace(split, target=target, verified=None, **kept)


def outcomes(split: Split) -> list[str]:
    """For each verified label, whether it was confirmed, corrected or added."""
    if split.verified is None or split.unverified_labels is None:
        return []
    pairs = zip(split.unverified_labels, split.target[split.verified], strict=True)
    return [
        "added" if np.isnan(old) else "confirmed" if isclose(old, new) else "corrected" for old, new in pairs
    ]
