"""`graphpoison explain`: one of an audit's predictions, in words."""

import re
from collections.abc import Sequence
from math import inf
from typing import Any

from graphpoison.audit.model.file import load
from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.arrays import Columns
from graphpoison.core.errors import printable
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted, quoted
from graphpoison.report.wording import amount, limit

_SUREST = 0.999  # so that an estimate is never printed as 100%
_SHOWN = 10  # labels; with the words around them they fit a small terminal


def _cell(value: Any) -> str:
    return (
        ""
        if value is None
        else amount(value, "rms_shift")
        if isinstance(value, float)
        else " ".join(str(value).split())
    )


def _lines(table: Columns, places: Sequence[int]) -> list[str]:
    table = table | {"weight": [f"{weight:.4g}" for weight in table["weight"]]}
    columns = [[name, *(_cell(cells[place]) for place in places)] for name, cells in table.items()]
    padded = ([cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns)
    return ["  " + "  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _what_else(model: SavedModel, fewest: int) -> str:
    """Why a row's proof may allow for fewer changes than the flips that are shown."""
    if fewest == model.premise_margin:
        return f"With {counted(fewest, 'change')}, an audit might build another model, so no more is proven."
    if model.row_bound is not None:
        return f"{counted(fewest, 'changed labelled row')} may be enough."
    return f"Allowing for the error of its solve, {counted(fewest, 'flip')} may be enough."


def explain_row(folder: str, row: str) -> int:
    model = load(folder)
    line, table = model.explained(int(row) if re.fullmatch(r"-?\d{1,18}", row) else row)
    name, n_labels = (
        f"Row {line['row']}" + (f" ({quoted(line['id'])})" if "id" in line else ""),
        len(table["row"]),
    )
    value = _cell(line["prediction"]) if model.classes is None else quoted(line["prediction"])
    lines = [
        f"{name} is predicted as {value}, with an estimated confidence of {min(line['confidence'], _SUREST):.1%}."
    ]
    lines += ["It is unfamiliar: it lies far from every label."] * line["unfamiliar"]
    heaviest = f"The {_SHOWN} heaviest of the" if n_labels > _SHOWN else "The"
    flips = [place for place, cell in enumerate(table.get("flip_to", ())) if cell is not None]
    plain = {column: cells for column, cells in table.items() if column != "flip_to"}
    lines += [
        "",
        f"{heaviest} {counted(n_labels, 'label')} behind it:",
        *_lines(plain, range(min(n_labels, _SHOWN))),
    ]
    if flips:
        lines += [
            "",
            f"It takes {counted(len(flips), 'flip')} to turn it, such as:",
            *_lines(table, flips[:_SHOWN]),
        ]
        lines += [
            f"  and {len(flips) - _SHOWN:,} more, which `graphpoison.load(FOLDER).explain(ROW)` lists."
        ] * (len(flips) > _SHOWN)
    elif model.classes is not None:
        lines += ["", "No change of unverified labels can turn it."]
    elif "largest_shift" in line:
        lines += [
            "",
            f"Bad labels within the audit's budget can move it by up to {limit(line['largest_shift'], 'rms_shift')}.",
        ]
    if line.get("fewest_flips", inf) < (len(flips) or inf):
        lines += [f"That is for flips, with the model as it is. {_what_else(model, line['fewest_flips'])}"]
    lines += caveats(model.failed_premises, "This")
    print(printable("\n".join(lines)))
    return 0
