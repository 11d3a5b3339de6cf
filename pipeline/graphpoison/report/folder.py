"""From a result to the files of its folder. A figure or a page that fails costs only itself."""

import io
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.model.file import writer
from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.folder import MODEL, Content, claimed
from graphpoison.core.options import if_offered, option
from graphpoison.core.progress import progress
from graphpoison.report import figures, style
from graphpoison.report.formats import as_csv
from graphpoison.report.images import image_side, images_figure
from graphpoison.report.metrics import FORMAT_VERSION, metrics
from graphpoison.report.picture import picture_figure
from graphpoison.report.tables import tables_of


def figures_of(result: Assessment, title: str, with_picture: bool) -> dict[str, Callable[[], Figure]]:
    """The figures that this run has, by file name. Each is a function, so that one that fails costs no other."""
    wanted: dict[str, Callable[[], Figure]] = {}
    has_curve = len(result.curve) > 1
    if has_curve:
        wanted["budget.png"] = partial(figures.budget_figure, result, title)
        if result.proof is not None and result.split.classes is not None:
            wanted["certified.png"] = partial(figures.certified_figure, result, title)
    if not has_curve or result.refitted_curve:
        wanted["result.png"] = partial(figures.bars_figure, result, title)
    first_series = next(iter(result.poison.history.values()), [])
    if len(first_series) > 1 and (has_curve or result.proof is None):
        wanted["history.png"] = partial(figures.history_figure, result)
    side = image_side(result) if result.poison.has_rows else None
    if side:
        wanted["images.png"] = partial(images_figure, result, side, title)
    if result.plan.threat.changes_edges:
        from graphpoison.report.edge_picture import edges_figure

        wanted["edges.png"] = partial(edges_figure, result, title)
    features = result.split.features
    is_planar = features is not None and features.shape[1] == 2
    if with_picture or is_planar or result.poison.has_rows:
        wanted["rows.png"] = partial(picture_figure, result, title)
    return wanted


@contextmanager
def _optional(name: str, failures: list[str]) -> Iterator[None]:
    """Turn an error in making this file into a message in `failures`."""
    try:
        yield
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        failures.append(f"{name} could not be made ({reason}). The other results stand.")


def _draw(wanted: Mapping[str, Callable[[], Figure]], failures: list[str]) -> dict[str, bytes]:
    images = {}
    for name, draw in wanted.items():
        with _optional(name, failures):
            images[name] = style.png(draw())
    return images


def _warn(failures: list[str]) -> None:
    for failure in failures:
        warnings.warn(failure, GraphPoisonWarning, stacklevel=4)


def draw_each(wanted: Mapping[str, Callable[[], Figure]]) -> dict[str, bytes]:
    """The figures as PNG files, and a warning for each that fails."""
    failures: list[str] = []
    images = _draw(wanted, failures)
    _warn(failures)
    return images


def _as_npz(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format_version=FORMAT_VERSION, **arrays)
    return buffer.getvalue()


def _metrics_text(result: Assessment) -> str:
    try:
        return json.dumps(metrics(result), indent=2, allow_nan=False) + "\n"
    except ValueError:
        how = if_offered("scale_target", f", as {option('scale_target', True)} does")
        raise GraphPoisonError(f"The errors overflow. Scale the labels down{how}.") from None


@progress("Writing the results")
def write_results(
    result: Assessment,
    folder: Path,
    title: str,
    config: dict[str, Any] | None,
    with_report: bool,
    classes: Sequence[Any] | None = None,
    prepare: Callable[[Any], Any] | None = None,
) -> list[str]:
    """Put the result in the place of the folder's earlier run, and return the names of its files.

    `classes` and `prepare` are those of an audit's `SavedModel`.
    """
    metrics_text = _metrics_text(result)
    failures: list[str] = []
    images = _draw(figures_of(result, title, with_report), failures)
    texts = {name: as_csv(table) for name, table in tables_of(result).items()}
    if config is not None:
        versioned = {"format_version": FORMAT_VERSION} | config
        texts["config.yaml"] = yaml.safe_dump(versioned, sort_keys=False, allow_unicode=True)
    if with_report:
        from graphpoison.report.page import render_page

        with _optional("report.html", failures):
            texts["report.html"] = render_page(result, title, images, list(texts))
    files: dict[str, Content] = {**images, **texts}
    for name, arrays in result.plan.threat.arrays(result.split, result.poison).items():
        files[name] = _as_npz(arrays)
    if result.plan.review.keeps_model:
        files[MODEL] = writer(SavedModel.of(result, classes, prepare))
    files["metrics.json"] = metrics_text  # last, so that it is there only when all the others are
    with claimed(folder, list(files)) as claim:
        claim.publish(files)
    _warn(failures)  # only now: the caller may have made warnings errors
    return list(files)
