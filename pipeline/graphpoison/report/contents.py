"""Which figures and tables a run has, by file name. `folder.py` writes them."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from graphpoison.audit.assessment import Assessment
from graphpoison.core.arrays import Columns
from graphpoison.report import figures, tables
from graphpoison.report.metrics import transfer_table


def figures_of(result: Assessment, title: str, with_picture: bool) -> dict[str, Callable[[], Figure]]:
    """A function for each figure, so that one that fails costs no other."""
    wanted: dict[str, Callable[[], Figure]] = {}
    has_curve = result.proof is not None and bool(result.proof.curve)
    if has_curve:
        wanted["budget.png"] = partial(figures.budget_figure, result, title)
        if result.split.classes is not None:
            wanted["certified.png"] = partial(figures.certified_figure, result, title)
    else:
        wanted["result.png"] = partial(figures.bars_figure, result, title)
    if len(next(iter(result.poison.history.values()), [])) > 1 and (has_curve or result.proof is None):
        wanted["history.png"] = partial(figures.history_figure, result)
    has_rows = result.poison.has_rows
    if has_rows:
        from graphpoison.report.images import image_side, images_figure

        if side := image_side(result):
            wanted["images.png"] = partial(images_figure, result, side, title)
    if result.plan.threat.changes_edges:
        from graphpoison.report.edge_picture import edges_figure

        wanted["edges.png"] = partial(edges_figure, result, title)
    features = result.split.features
    if with_picture or has_rows or (features is not None and features.shape[1] == 2):
        from graphpoison.report.picture import picture_figure

        wanted["rows.png"] = partial(picture_figure, result, title)
    return wanted


def tables_of(result: Assessment) -> dict[str, Columns]:
    wanted = {
        "perturbation.csv": (tables.perturbation, True),
        "predictions.csv": (tables.predictions, True),
        "curve.csv": (tables.curve, True),
        "history.csv": (tables.history, any(result.poison.history.values())),
        "verify.csv": (tables.verify, result.defence is not None or result.split.verified is not None),
        "suspects.csv": (tables.suspects, result.review is not None),
        "fragile.csv": (tables.fragile, result.proof is not None and bool(result.proof.curve)),
        "models.csv": (tables.models, result.comparison is not None),
        "classes.csv": (tables.classes, result.classes is not None),
        "label_next.csv": (tables.label_next, result.label_next is not None),
        "annotators.csv": (tables.annotators, result.annotators is not None),
        "transfer.csv": (transfer_table, bool(result.transfer)),
    }
    shared = {name: make(result) for name, (make, applies) in wanted.items() if applies}
    return shared | result.plan.threat.tables(result.split, result.poison)
