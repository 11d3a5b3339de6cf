"""`graphpoison predict`: a stored model's predictions for a new file, written a block at a time."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf
from pathlib import Path
from typing import Any

from graphpoison.audit.model.file import load
from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.arrays import Columns
from graphpoison.core.errors import GraphPoisonError, plain_warnings, print_warning, printable
from graphpoison.core.folder import MODEL, claimed, read_manifest
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.data.io.formats import existing_file
from graphpoison.data.io.new_rows import OVERRIDES, read_new_rows
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import Remarks, counted, quoted
from graphpoison.report.tables import as_csv
from graphpoison.report.wording import amount, limit
from graphpoison.run.config.composing import as_typed, hydra_session, job_tree, literal
from graphpoison.run.config.settings import read_settings

_TABLE = "predictions.csv"
_FOLDER_KEY = "hydra.run.dir"


def _settings(file: str, overrides: Sequence[str]) -> tuple[Path, dict[str, Any]]:
    """The folder to write to, and what the user says about reading the file."""
    keys = [_FOLDER_KEY, *map(option, OVERRIDES)]
    for text in overrides:
        if text.partition("=")[0] not in keys and text.lower() != "tracking.enabled=false":
            raise GraphPoisonError(
                f"predict does not take {text}: the audit has fixed the model, and nothing is sent to MLflow. "
                f"It takes {', '.join(keys)}."
            )
    with hydra_session() as hydra:
        config = hydra.compose(["dataset=file", literal("dataset.path", file), *as_typed(overrides, False)])
        options = read_settings(job_tree(config)).read_options
        return Path(config.hydra.run.dir), {name: getattr(options, name) for name in OVERRIDES}


def _write(model: SavedModel, blocks: Iterable[Columns], counts: Counter[str], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file, progress("Predicting", unit="rows") as bar:
        for block in blocks:
            text = as_csv(block)
            file.write(text.partition("\n")[2] if counts["rows"] else text)
            counts["rows"] += len(block["row"])
            counts["unfamiliar"] += sum(block["unfamiliar"])
            counts["safe"] += sum(
                (count or 0) > (model.c_max or 0) for count in block.get("fewest_flips", ())
            )
            counts["shift"] = max([counts["shift"], *filter(None, block.get("largest_shift", ()))])
            bar.update(len(block["row"]))


def _summary(model: SavedModel, counts: Counter[str]) -> list[str]:
    def share(name: str) -> str:
        return f"{counts[name]:,} of {counts['rows']:,}"

    lines = [f"Unfamiliar, as they are far from every label: {share('unfamiliar')}."]
    if model.split.classes is not None and model.c_max is not None:
        changes = counted(model.c_max, "wrong label" if model.row_bound is None else "changed labelled row")
        lines += [f"Proven to withstand the audit's {changes}: {share('safe')}."]
    elif counts["shift"]:
        most = limit(counts["shift"], "rms_shift")
        lines += [f"Bad labels within the audit's budget move no prediction by more than {most}."]
    return lines


def predict_file(source: str, file: str, overrides: Sequence[str]) -> int:
    folder, options = _settings(file, overrides)
    model, remarks, counts, path = load(source), Remarks(), Counter[str](), existing_file(file)
    encoding = model.encoding
    if (folder / MODEL).exists() or read_manifest(folder).keys() - {_TABLE}:
        raise GraphPoisonError(
            f"{folder} holds an audit or a run, which these predictions would replace. Choose another {_FOLDER_KEY}."
        )
    blocks = model.predicted(read_new_rows(path, encoding, remarks, **options), remarks)
    with claimed(folder, [_TABLE], [path], _FOLDER_KEY) as claim, plain_warnings():
        claim.publish({_TABLE: lambda table: _write(model, blocks, counts, table)})
    lines = [f"{path.name}: {counted(counts['rows'], 'row')}, predicted by {model.victim}."]
    lines += [f"  - {line}" for line in (*_summary(model, counts), *remarks.notes)]
    print(printable("\n".join([*lines, "", f"Results: {folder}", f"Predictions: {folder / _TABLE}"])))
    for warning in remarks.warnings:
        print_warning(warning)
    return 0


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
