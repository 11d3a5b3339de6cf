"""What `attack` and `audit` return."""

import html
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.model.saved import SavedModel
from graphpoison.audit.verdict import verdict_of
from graphpoison.core.arrays import Columns, Matrix
from graphpoison.core.errors import GraphPoisonWarning
from graphpoison.core.options import names_its_arguments
from graphpoison.data.scaling import in_input_units, unscaled
from graphpoison.report import advice, tables, wording
from graphpoison.report.metrics import metrics

_CLASS_COLUMNS = ("label", "poisoned_label", "clean", "poisoned", "suggested", "verified_label", "class")


def _with_new_classes(given: list[Any] | None, spellings: tuple[str, ...] | None) -> Sequence[Any] | None:
    """The classes as the caller gave them, and then any that only the verified labels have."""
    if not given or spellings is None:
        return spellings
    new: list[Any] = list(spellings[len(given) :])
    if all(isinstance(name, int | float) and not isinstance(name, bool) for name in given):
        new = [type(given[0])(float(name)) for name in new]
    return [*given, *new]


class Result:
    """An attack with its proof and defence. Print it for a summary; a notebook shows its report.

    The tables are DataFrames with the columns of the CSV files of the same names. Their `row` counts the
    input's rows from 0.
    """

    def __init__(
        self,
        assessment: Assessment,
        classes: list[Any] | None = None,
        prepare: Callable[[Any], Any] | None = None,
    ) -> None:
        self._assessment = assessment
        self._prepare = prepare
        self._classes = _with_new_classes(classes, assessment.split.classes)
        for warning in assessment.warnings:
            warnings.warn(warning, GraphPoisonWarning, stacklevel=4)

    @property
    def metric(self) -> str:
        """`error_rate` or `rmse` against the truth; without one, `changed_share` or `rms_shift`."""
        return self._assessment.metric

    @property
    def clean_error(self) -> float:
        """The error on the unlabelled rows before the attack. Without a truth it is 0."""
        return self._assessment.score.error.clean

    @property
    def poisoned_error(self) -> float:
        """The error on the unlabelled rows after the attack, in the sense of `metric`."""
        return self._assessment.score.error.poisoned

    @property
    def upper_bound(self) -> float | None:
        """Proven: no attack within the budget does worse. None where the threat has no bound."""
        return self._assessment.upper_bound

    @property
    def verdict(self) -> str:
        """The headline as a word: `withstands`, `uncertain`, `fragile` or `unreliable`."""
        return verdict_of(self._assessment).word

    @property
    def metrics(self) -> dict[str, Any]:
        """All of `metrics.json`."""
        return metrics(self._assessment)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The texts of the warnings that this result raised."""
        return self._assessment.warnings

    @property
    def poisoned_labels(self) -> NDArray[Any]:
        """The labels of the labelled rows, in row order, after the attack."""
        labels = self._assessment.poison.labels
        return labels.copy() if self._classes is None else np.array(self._classes)[labels]

    @property
    def poisoned_features(self) -> Matrix | None:
        """The features of the labelled rows, in row order, after a feature attack."""
        moved = self._assessment.poison.moved_features
        return None if moved is None else self._assessment.split.in_callers_columns(moved)

    @property
    def inserted_features(self) -> Matrix | None:
        """The rows that the attack appends after the last one, in the input's own units."""
        split = self._assessment.split
        rows = self._assessment.poison.inserted_features
        return None if rows is None else split.in_callers_columns(unscaled(split, rows)).copy()

    @property
    def inserted_labels(self) -> NDArray[Any] | None:
        """Their labels, after `insert_labeled`."""
        if (labels := self._assessment.poison.inserted_labels) is None:
            return None
        if self._classes is None:
            return in_input_units(self._assessment.split, labels).copy()
        return np.asarray(np.array(self._classes)[labels])

    @property
    def changed_edges(self) -> pd.DataFrame:
        """The edges that the attack added or removed: `source`, `target`, `weight` and `poisoned_weight`."""
        found = self._assessment
        threats_tables = found.plan.threat.tables(found.split, found.poison)
        empty: Columns = {name: [] for name in ("source", "target", "weight", "poisoned_weight")}
        return pd.DataFrame(threats_tables.get("changed_edges.csv", empty))

    def _frame(self, table: Columns) -> pd.DataFrame:
        """The table, with its classes as the caller gave them and not as text."""
        spellings = self._assessment.split.classes
        if spellings is not None and self._classes is not None:
            as_given: dict[Any, Any] = dict(zip(spellings, self._classes, strict=True))
            table = table | {
                name: [as_given.get(cell, cell) for cell in table[name]]
                for name in _CLASS_COLUMNS
                if name in table
            }
        return pd.DataFrame(table)

    @property
    def perturbation(self) -> pd.DataFrame:
        """The labels that the attack changes."""
        return self._frame(tables.perturbation(self._assessment))

    @property
    def predictions(self) -> pd.DataFrame:
        """Each unlabelled row, clean and poisoned, with its `fewest_flips` or `largest_shift`.

        An audit adds `confidence`, which is an estimate, `unfamiliar` and `novelty`.
        """
        return self._frame(tables.predictions(self._assessment))

    @property
    def labels(self) -> pd.DataFrame:
        """Every row's `label`, with its `source` (verified, given or predicted) and an estimated `confidence`."""
        return self._frame(tables.labels(self._assessment)).astype({"confidence": float})

    @property
    def curve(self) -> pd.DataFrame:
        """Attack and bound against budget. The bound is NaN where nothing is proved."""
        return self._frame(tables.curve(self._assessment)).astype({"upper_bound": float})

    @property
    def history(self) -> pd.DataFrame:
        """The solver's steps."""
        return self._frame(tables.history(self._assessment))

    @property
    def verify(self) -> pd.DataFrame:
        """The labels to check, most useful first, then those verified already.

        Fill in its column `verified_label`, and pass it back as `verified`.
        """
        frame = self._frame(tables.verify(self._assessment))
        return frame.astype({"verified_label": object, "rank": "Int64" if frame["rank"].hasnans else "int64"})

    @property
    def label_next(self) -> pd.DataFrame:
        """Unlabelled rows worth labelling, best first.

        Fill in its column `verified_label`, and pass it back with the checks: `verified=[result.verify, table]`.
        """
        return self._frame(tables.label_next(self._assessment)).astype({"row": int, "verified_label": object})

    @property
    def classes(self) -> pd.DataFrame:
        """For each class, the share of its predictions that bad labels can take, and its precision and recall."""
        return self._frame(tables.classes(self._assessment))

    @property
    def annotators(self) -> pd.DataFrame:
        """Who disagrees most with the others, and the harm if all of their labels are wrong."""
        return self._frame(tables.annotators(self._assessment))

    @property
    def transfer(self) -> pd.DataFrame:
        """Each model of `transfer`, with its error when it is fitted to the clean data and to the poisoned."""
        return pd.DataFrame(tables.transfer(self._assessment))

    @property
    def models(self) -> pd.DataFrame:
        """The victims that an audit compared, with the one that it recommends. Empty after `attack`."""
        return self._frame(tables.models(self._assessment))

    @property
    def suspects(self) -> pd.DataFrame:
        """Given labels that are at odds with the others, the likeliest mistake first, after a label attack."""
        return self._frame(tables.suspects(self._assessment) if self._assessment.review else {"row": []})

    @cached_property
    def _model(self) -> SavedModel:
        return SavedModel.of(self._assessment, self._classes, self._prepare)

    def predict(self, X: Any) -> pd.DataFrame:
        """Predict for new rows, which are read, encoded and scaled as the audit's were.

        Returns
        -------
        DataFrame
            `row`, `prediction`, `confidence`, `unfamiliar`, `fewest_flips` or `largest_shift`, and `novelty`.
        """
        return self._model.predict(X)

    def scores(self, X: Any) -> pd.DataFrame:
        """Each class's score for new rows, on which a `threshold` is set."""
        return self._model.scores(X)

    def predict_proba(self, X: Any) -> pd.DataFrame:
        """Each class's estimated probability for new rows."""
        return self._model.predict_proba(X)

    def explain(self, row: Any) -> pd.DataFrame:
        """The labels behind the prediction for an unlabelled row, given by its number or its id, or for one new row.

        Returns
        -------
        DataFrame
            `row`, `label` and `weight`, heaviest first. `flip_to` marks the fewest flips that turn the prediction.
        """
        return self._model.explain(row)

    @names_its_arguments
    def save(self, folder: str | PathLike[str]) -> None:
        """Write a run's folder, with `report.html`. It replaces an earlier run there, and no other file.

        An audit also stores its model, for `graphpoison.load`. That file holds your rows.
        """
        from graphpoison.report.folder import write_results

        write_results(self._assessment, Path(folder), "your data", None, True, self._classes, self._prepare)

    @names_its_arguments
    def _repr_html_(self) -> str:
        from graphpoison.report.folder import draw_each, figures_of
        from graphpoison.report.page import render_page

        images = draw_each(figures_of(self._assessment, "your data", with_picture=True))
        page = render_page(self._assessment, "your data", images)
        # A frame keeps the page's styles out of the notebook.
        look = 'sandbox title="Label audit" style="width:100%;height:48rem;border:0"'
        return f'<iframe {look} srcdoc="{html.escape(page)}"></iframe>'

    @names_its_arguments
    def __repr__(self) -> str:
        if self._assessment.plan.review.gives_advice:
            return advice.as_text(self._assessment, files=False)
        return wording.summary(self._assessment)
