"""The commands on an audit's stored model: `graphpoison predict` for a new file, and `explain` for one row."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Any

from graphpoison.audit.model.file import read_model
from graphpoison.audit.model.saved import Explanation, SavedModel
from graphpoison.core.arrays import Columns
from graphpoison.core.errors import GraphPoisonError, plain_warnings, print_warning, printable
from graphpoison.core.folder import MODEL, claimed, read_manifest
from graphpoison.core.options import option
from graphpoison.core.progress import progress
from graphpoison.data.io.formats import existing_file
from graphpoison.data.io.new_rows import OVERRIDES, read_new_rows
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import Remarks, counted, quoted
from graphpoison.report.formats import as_csv
from graphpoison.report.rounding import limit, rounded

_TABLE = "predictions.csv"
_FOLDER_KEY = "hydra.run.dir"
_HIGHEST_CONFIDENCE = 0.999  # so that an estimate is never printed as 100%
_MOST_LABELS_SHOWN = 10  # with the words around them they fit a small terminal


@dataclass
class _Totals:
    """Of the predictions that have been written so far."""

    n_rows: int = 0
    n_unfamiliar: int = 0
    n_certified: int = 0  # those that withstand the audit's budget
    largest_shift: float = 0

    def add(self, block: Columns, budget: int) -> None:
        self.n_rows += len(block["row"])
        self.n_unfamiliar += sum(block["unfamiliar"])
        self.n_certified += sum(flips > budget for flips in block.get("fewest_flips", ()) if flips)
        shifts = [shift for shift in block.get("largest_shift", ()) if shift]
        self.largest_shift = max([self.largest_shift, *shifts])


def _read_overrides(file: str, overrides: Sequence[str]) -> tuple[Path, dict[str, Any]]:
    """The folder to write to, and what the user says about reading the file."""
    keys = [_FOLDER_KEY, *map(option, OVERRIDES)]
    for text in overrides:
        key, equals, _ = text.partition("=")
        if not (equals and key in keys) and text.lower() != "tracking.enabled=false":
            raise GraphPoisonError(
                f"predict does not take {text}: the audit has fixed the model, and nothing is sent to MLflow. "
                f"It takes {', '.join(keys)}."
            )
    given = dict(text.split("=", 1) for text in overrides if not text.lower().startswith("tracking."))
    folder = given.pop(_FOLDER_KEY, f"outputs/runs/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}")
    if not given and re.fullmatch(r"[\w./-]+", folder):  # nothing is left for Hydra, which is slow to start
        return Path(folder), {}
    from graphpoison.run.config.composing import as_typed, hydra_session, job_tree, literal
    from graphpoison.run.config.settings import read_settings

    with hydra_session() as hydra:
        typed = as_typed(overrides, sweep=False)
        config = hydra.compose(["dataset=file", literal("dataset.path", file), *typed])
        options = read_settings(job_tree(config)).read_options
        return Path(config.hydra.run.dir), {name: getattr(options, name) for name in OVERRIDES}


def _write_predictions(model: SavedModel, blocks: Iterable[Columns], totals: _Totals, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file, progress("Predicting", unit="rows") as bar:
        for block in blocks:
            text = as_csv(block)
            file.write(text.partition("\n")[2] if totals.n_rows else text)  # the header only once
            totals.add(block, model.c_max or 0)
            bar.update(len(block["row"]))


def _summary(model: SavedModel, totals: _Totals) -> list[str]:
    of_all = f"of {totals.n_rows:,}"
    lines = [f"Unfamiliar, as they are far from every label: {totals.n_unfamiliar:,} {of_all}."]
    if model.split.classes is not None and model.c_max is not None:
        changes = counted(model.c_max, "changed labelled row" if model.counts_rows else "wrong label")
        lines.append(f"Proven to withstand the audit's {changes}: {totals.n_certified:,} {of_all}.")
    elif totals.largest_shift:
        shift = limit(totals.largest_shift, "rms_shift")
        lines.append(f"Bad labels within the audit's budget move no prediction by more than {shift}.")
    return lines


def predict_file(source: str, file: str, overrides: Sequence[str]) -> None:
    """Predict the rows of `file` with the model in `source`. They are written a block at a time."""
    folder, options = _read_overrides(file, overrides)
    model = read_model(source)
    path = existing_file(file)
    encoding = model.encoding  # refuses a model that cannot take new rows
    if (folder / MODEL).exists() or read_manifest(folder).keys() - {_TABLE}:
        raise GraphPoisonError(
            f"{folder} holds an audit or a run, which these predictions would replace. Choose another {_FOLDER_KEY}."
        )
    remarks = Remarks()
    totals = _Totals()
    blocks = model.predicted(read_new_rows(path, encoding, remarks, **options), remarks)
    with claimed(folder, [_TABLE], [path], _FOLDER_KEY) as claim, plain_warnings():
        claim.publish({_TABLE: lambda table: _write_predictions(model, blocks, totals, table)})
    lines = [f"{path.name}: {counted(totals.n_rows, 'row')}, predicted by {model.victim}."]
    lines += [f"  - {line}" for line in (*_summary(model, totals), *remarks.notes)]
    lines += ["", f"Results: {folder}", f"Predictions: {folder / _TABLE}"]
    print(printable("\n".join(lines)))
    for warning in remarks.warnings:
        print_warning(warning)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return rounded(value, "rms_shift")
    return " ".join(str(value).split())


def _aligned(labels: Columns, positions: Sequence[int]) -> list[str]:
    """The first few of these labels, as lines of a table."""
    labels = labels | {"weight": [f"{weight:.4g}" for weight in labels["weight"]]}
    columns = []
    for name, values in labels.items():
        cells = [name, *(_cell(values[position]) for position in positions[:_MOST_LABELS_SHOWN])]
        width = max(map(len, cells))
        columns.append([cell.ljust(width) for cell in cells])
    return ["  " + "  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def _prediction_lines(model: SavedModel, row: dict[str, Any]) -> list[str]:
    name = f"Row {row['row']}"
    if "id" in row:
        name += f" ({quoted(row['id'])})"
    value = _cell(row["prediction"]) if model.classes is None else quoted(row["prediction"])
    confidence = min(row["confidence"], _HIGHEST_CONFIDENCE)
    lines = [f"{name} is predicted as {value}, with an estimated confidence of {confidence:.1%}."]
    if row["unfamiliar"]:
        lines.append("It is unfamiliar: it lies far from every label.")
    return lines


def _label_lines(labels: Columns) -> list[str]:
    n_labels = len(labels["row"])
    which = f"The {_MOST_LABELS_SHOWN} heaviest of the" if n_labels > _MOST_LABELS_SHOWN else "The"
    without_flips = {name: values for name, values in labels.items() if name != "flip_to"}
    return ["", f"{which} {counted(n_labels, 'label')} behind it:", *_aligned(without_flips, range(n_labels))]


def _why_fewer_may_do(model: SavedModel, fewest: int) -> str:
    """Why a row's proof may allow for fewer changes than the flips that are shown."""
    if fewest == model.premise_margin:
        return f"With {counted(fewest, 'change')}, an audit might build another model, so no more is proven."
    if model.counts_rows:
        return f"{counted(fewest, 'changed labelled row')} may be enough."
    return f"Allowing for the error of its solve, {counted(fewest, 'flip')} may be enough."


def _attack_lines(model: SavedModel, row: dict[str, Any], labels: Columns) -> list[str]:
    """What bad labels can do to the row."""
    flips = [position for position, to in enumerate(labels.get("flip_to", ())) if to is not None]
    lines = []
    if flips:
        lines += ["", f"It takes {counted(len(flips), 'flip')} to turn it, such as:"]
        lines += _aligned(labels, flips)
        n_hidden = len(flips) - _MOST_LABELS_SHOWN
        if n_hidden > 0:
            lines.append(f"  and {n_hidden:,} more, which `graphpoison.load(FOLDER).explain(ROW)` lists.")
    elif model.classes is not None:
        lines += ["", "No change of unverified labels can turn it."]
    elif "largest_shift" in row:
        shift = limit(row["largest_shift"], "rms_shift")
        lines += ["", f"Bad labels within the audit's budget can move it by up to {shift}."]
    proven = row.get("fewest_flips", inf)
    found = len(flips) or inf
    if proven < found:
        lines.append(f"That is for flips, with the model as it is. {_why_fewer_may_do(model, proven)}")
    return lines


def _explained_in_file(model: SavedModel, row: int | str, file: str, overrides: Sequence[str]) -> Explanation:
    _, options = _read_overrides(file, overrides)
    remarks = Remarks()
    n_rows = 0
    found = None
    for batch in read_new_rows(existing_file(file), model.encoding, remarks, **options):
        numbers = range(n_rows, n_rows + len(batch.is_blank))
        ids = [] if batch.ids is None else batch.ids.tolist()
        names: Sequence[Any] = ids if isinstance(row, str) else numbers
        if found is None and row in names:
            place = names.index(row)
            line, labels = model.explained_new(batch.take(slice(place, place + 1)), remarks)
            found = Explanation(line | {"row": numbers[place]}, labels)
        n_rows = numbers.stop
    if found is None:
        raise GraphPoisonError(
            f"{file} has no row {quoted(row)}. Give a number from 0 to {n_rows - 1}, or an id."
        )
    for warning in remarks.warnings:  # which are complete only after the last batch
        print_warning(warning)
    return found


def explain_row(folder: str, name: str, file: str | None = None, overrides: Sequence[str] = ()) -> None:
    """Put a prediction into words. `name` is its row's number or id: in `file`, or else in the audit."""
    model = read_model(folder)
    is_number = re.fullmatch(r"-?\d{1,18}", name)  # a longer one would overflow, and must be an id
    row = int(name) if is_number else name
    line, labels = model.explained(row) if file is None else _explained_in_file(model, row, file, overrides)
    lines = _prediction_lines(model, line) + _label_lines(labels) + _attack_lines(model, line, labels)
    lines += caveats(model.failed_premises, "This")
    print(printable("\n".join(lines)))
