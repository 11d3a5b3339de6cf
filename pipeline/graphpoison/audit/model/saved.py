"""The model that an audit stores and serves: all that is needed to predict as it did, with a proof for each row.

A new row takes these steps, a block of rows at a time.

1. It is read, encoded and scaled as the audit's rows were (`split.encoding`), and compared with them (`drift`).
2. The victim gives it a row of K (`influence.extend`). A copy of an audited row gets that row's.
3. That row of K and the audit's labels give its prediction.
4. `trust` estimates its confidence, with the help of its novelty.
5. Its `fewest_flips` or `largest_shift` is proven, as for the audit's own rows (`proofs`).

What these steps need of the audit's rows is built once and then only read, so threads may share a model.

`SavedModel` is a stored format. To rename a field, or change its meaning, add a step to core/storage/migrations.py.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.audit.estimates.novelty import Novelty, node_points
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.model.drift import Drift, UsualValues
from graphpoison.audit.model.proofs import RowProofs, Rows
from graphpoison.audit.model.reasons import Reasons, place_of
from graphpoison.certify.labeled_rows import RowBound
from graphpoison.certify.parts import PartBound
from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import names_its_arguments, option
from graphpoison.data.encoding import Encoding
from graphpoison.data.premises import Premise, caveats
from graphpoison.data.remarks import Remarks, counted
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.decision import Rule, agreeing_scores
from graphpoison.victims.parts.new_rows import Refusal, WithCopies

if TYPE_CHECKING:
    import pandas as pd

    from graphpoison.audit.assessment import Assessment
    from graphpoison.data.io.new_rows import NewRows

_BLOCK_ROWS = 2048  # at a time, so that memory does not grow with the new rows
_CLASS_COLUMNS = ("prediction", "label", "flip_to")
_TEXT_COLUMNS = ("id", "annotator")
_RAW_ROWS = "This pipeline was fitted whole each time. To predict new rows, fit it and call its predict."
_OWN_GRAPH = (
    "This audit is of a scikit-learn estimator's graph, and that estimator has its own rule for new rows. Call its "
    "predict, or audit with victim='{}'."
)


class Explanation(NamedTuple):
    line: dict[str, Any]  # the row, as in predictions.csv
    labels: Columns  # those behind its prediction, heaviest first


@dataclass(frozen=True, eq=False, repr=False)
class SavedModel:
    """An audit's model. It holds the audit's rows and labels. Its fields are not public."""

    victim: str
    split: Split  # without the truth of the unlabelled rows
    influence: Influence  # with the rule for new rows, and without the leave-one-out weights
    trust: Trust
    classes: tuple[Any, ...] | None  # as the caller gave them
    c_max: int | None  # the budget that the audit's proof covers
    d_max: float | None
    prepare: Callable[[Any], Any] | None = None  # the caller's code, which makes the audit's X from theirs
    failed_premises: tuple[Premise, ...] = ()  # which its proofs assume
    premise_margin: float = inf  # the fewest changes that might overturn any other premise
    row_bound: RowBound | PartBound | None = None  # if the audit's proof counts votes

    @classmethod
    def of(
        cls,
        assessment: "Assessment",
        classes: Sequence[Any] | None = None,
        prepare: Callable[[Any], Any] | None = None,
    ) -> "SavedModel":
        """The model of an audit. It shares the assessment's arrays, and so costs no memory."""
        plan = assessment.plan
        split = assessment.split
        proof = assessment.proof
        trust = assessment.trust
        if trust is None:
            points = node_points(split, assessment.kernel, assessment.influence)
            trust = Trust.of(split, points, assessment.influence)
        no_weights = InfluenceMatrix(sparse.csr_array((len(split.labeled), len(split.labeled))))
        model = cls(
            victim=plan.model.name,
            split=replace(
                split.without_truth(),
                weights=None,
                previews=None,
                held_out_features=None,
                notes=(),
                warnings=(),
                premises=(),
            ),
            influence=replace(assessment.influence, leave_one_out=no_weights, held_out=None),
            trust=trust,
            classes=tuple(classes) if classes else split.classes,
            c_max=None if proof is None else plan.threat.c_max,
            d_max=plan.threat.d_max if plan.threat.spares_verified else None,  # any other moves features
            prepare=prepare,
            failed_premises=assessment.premises.failed,
            premise_margin=assessment.premises.margin,
            row_bound=None if proof is None else proof.row_bound,
        )
        # Only with a Gaussian graph, and labels that are held fixed, is scikit-learn's rule the same as ours.
        has_our_rule = assessment.kernel.gamma is not None and plan.model.is_harmonic
        if plan.request.own_graph and not has_our_rule:
            return model.refusing(_OWN_GRAPH.format(model.victim))
        if plan.model.takes_raw_rows:
            return model.refusing(_RAW_ROWS)
        if model.refusal is not None:
            return model.refusing(model.refusal)
        return model

    @property
    def counts_rows(self) -> bool:
        """Whether its proofs count changed labelled rows, and not only bad labels."""
        return self.row_bound is not None and self.row_bound.changes_rows

    # What users call

    @names_its_arguments
    def predict(self, X: Any) -> "pd.DataFrame":
        """Predict for new rows, which are read, encoded and scaled as the audit's were.

        Parameters
        ----------
        X : data frame, array, sparse matrix, record, list of records, dict of columns or AnnData
            Columns are matched by name where both sides have names.

        Returns
        -------
        DataFrame
            `row`, `prediction`, `confidence`, `unfamiliar`, `fewest_flips` or `largest_shift`, any `id`, and `novelty`.
        """
        remarks = Remarks()
        table: dict[str, Any] = {}
        for block in self.predicted(self._read(X, remarks), remarks):
            for name, cells in block.items():
                table.setdefault(name, []).extend(cells)
        _warn(remarks)
        return self._frame(table)

    @names_its_arguments
    def scores(self, X: Any) -> "pd.DataFrame":
        """Each class's score for new rows. These are what a `threshold` is set on, and are no probabilities.

        Returns
        -------
        DataFrame
            One column for each class. Each row sums to 1, or is NaN if no label reaches it.
        """
        return self._by_class(X, self._scores)

    @names_its_arguments
    def predict_proba(self, X: Any) -> "pd.DataFrame":
        """Each class's estimated probability for new rows. The class with the highest score gets its confidence.

        Returns
        -------
        DataFrame
            One column for each class. Each row sums to 1, or is NaN if no label reaches it.
        """
        return self._by_class(X, self._probabilities)

    @names_its_arguments
    def explain(self, row: Any) -> "pd.DataFrame":
        """The labels behind one prediction.

        Parameters
        ----------
        row : int, str, or a new row
            The number or id of one of the audit's unlabelled rows. Or one new row: a record, a flat list, or
            whatever `predict` takes.

        Returns
        -------
        DataFrame
            `row`, `label` and `weight`, heaviest first. With classes, `flip_to` is filled in for one smallest set of
            flips that turns the prediction.
        """
        if row is None or np.isscalar(row):
            return self._frame(self.explained(row).labels)
        remarks = Remarks()
        batch, *others = self._read(_as_one_row(row), remarks)
        if others or len(batch.is_blank) > 1:
            raise GraphPoisonError("explain takes one new row, and got several. Call it for each.")
        labels = self.explained_new(batch, remarks).labels
        _warn(remarks)
        return self._frame(labels)

    def __repr__(self) -> str:
        split = self.split
        task = "regression" if split.classes is None else counted(len(split.classes), "class")
        only = "only " if split.hides_labels else ""
        sizes = f"{counted(len(split.rows), 'row')} and {only}{counted(len(split.labeled), 'label')}"
        return f"<graphpoison model: {self.victim} for {task}, from {sizes}>"

    # The same without pandas, for the command line

    def predicted(self, batches: Iterable["NewRows"], remarks: Remarks) -> Iterator[Columns]:
        """The lines of predictions.csv for encoded rows, a block at a time. `remarks` are complete after the last."""
        split = self.split
        n_rows = 0
        n_unreachable = 0
        n_unfamiliar = 0
        drift = Drift(self._usual_values)
        for batch in self._blocks(map(drift.watch, batches)):
            columns = self._lines(self._placed(batch.features), batch)
            yield {"row": range(n_rows, n_rows + len(batch.is_blank)), **columns}
            n_rows += len(batch.is_blank)
            n_unreachable += columns["prediction"].count(None)
            n_unfamiliar += sum(columns["unfamiliar"])
        drift.report(remarks)
        drift.report_unfamiliar(n_unfamiliar, n_rows, self.trust.unfamiliar_share, remarks)
        _note_unreachable(n_unreachable, remarks)
        if split.hides_labels:
            remarks.warn(
                f"This model has learnt from only {len(split.labeled_once):,} of your {len(split.rows):,} "
                f"labelled rows. To use them all, audit with {option('n_labeled', 'all')}."
            )
        # Reading these rows has premises of its own, which only changed labelled rows can overturn.
        of_reading = remarks.premises if self.counts_rows else []
        remarks.warnings += caveats([*self.failed_premises, *of_reading], "Each row's proof")

    def explained(self, row: Any) -> Explanation:
        """One of the audit's unlabelled rows, given by its number or id, and the labels behind it."""
        self._check_has_weights()
        place = place_of(self.split, self.influence, row)
        nodes = self.influence.rows[[place]]
        rows = Rows(self.influence.matrix[[place]], np.array([place]))
        columns = self._columns(rows, self.trust.confidence[[place]], self.trust.unfamiliar[nodes])
        return self._explanation(self.split.about(nodes, columns), rows.matrix)

    def explained_new(self, batch: "NewRows", remarks: Remarks) -> Explanation:
        """The same for a batch of one new row."""
        self._check_has_weights()
        drift = Drift(self._usual_values)
        rows = self._placed(drift.watch(batch).features)
        if not rows.matrix.has_entries()[0]:
            raise GraphPoisonError(
                "No label reaches this row, so it has no prediction. Check its values and units."
            )
        drift.report(remarks)
        return self._explanation(self._lines(rows, batch), rows.matrix)

    def _check_has_weights(self) -> None:
        if not self.influence.matrix.is_linear:
            raise GraphPoisonError(
                f"{self.victim} is not linear in its labels, so they have no weights to show. Audit with "
                f"{option('victim', 'auto')} to see the labels behind a prediction."
            )

    def _explanation(self, table: Columns, weights: InfluenceMatrix) -> Explanation:
        """From a table of one line, and that row of K."""
        split = self.split
        line = {name: cells[0] for name, cells in table.items()}
        reasons = Reasons.of(split, weights)
        positions = reasons.positions
        columns: Columns = {
            "label": self._spelled(split.labels[positions]),
            "weight": reasons.weights.tolist(),
        }
        if split.classes is not None:
            flip_to = {position: split.classes[new_class] for position, new_class in reasons.flips.items()}
            columns["flip_to"] = [flip_to.get(position) for position in positions.tolist()]
        labels = split.about(split.labeled[positions], columns)
        if split.annotators is not None:
            labels["annotator"] = split.annotators[positions].tolist()
        return Explanation(line, labels)

    # Reading new rows

    @property
    def refusal(self) -> str | None:
        """Why it cannot predict new rows, if it cannot."""
        if isinstance(self.influence.extend, Refusal):
            return self.influence.extend.reason
        if self.influence.extend is None or self.split.encoding is None:
            return "This result has no rule for new rows. Run an audit on rows with features."
        return None

    def refusing(self, reason: str) -> "SavedModel":
        """A smaller model that refuses new rows, and still explains the audit's own."""
        influence = replace(self.influence, extend=Refusal(reason))
        return replace(self, split=replace(self.split, features=None), influence=influence, prepare=None)

    @property
    def encoding(self) -> Encoding:
        """How to read new rows. This is where a refusal is raised."""
        if self.refusal is not None or self.split.encoding is None:
            raise GraphPoisonError(self.refusal)
        return self.split.encoding

    @property
    def _rule(self) -> WithCopies:
        """From the features of new rows to their rows of K."""
        assert isinstance(self.influence.extend, WithCopies)
        return self.influence.extend

    @cached_property
    def _places_of_copies(self) -> Ints:
        """Where each of the rule's rows is in the audit's K, and then -1. No labelled row has copies."""
        return np.append(np.searchsorted(self.influence.rows, self._rule.rows), -1)

    def _placed(self, features: Matrix) -> Rows:
        originals = self._rule.originals(features)
        return Rows(self._rule.given(features, originals), self._places_of_copies[originals], features)

    def warm_up(self) -> None:
        """Build the searches and load the compiled loops, so that the first request need not wait for them."""
        from graphpoison.data.io.new_rows import NewRows

        if self.refusal is None and self.split.features is not None:
            features = self.split.features[self.split.labeled[:1]]
            batch = NewRows("", features, features, np.zeros(1, bool), None)
            self._lines(self._placed(features), batch)
            Drift(self._usual_values)

    @cached_property
    def _usual_values(self) -> UsualValues:
        return UsualValues(self.encoding, self.split)

    def _read(self, X: Any, remarks: Remarks) -> Iterable["NewRows"]:
        from graphpoison.data.io.new_rows import new_rows_from_memory

        encoding = self.encoding  # a refusal comes before any of the caller's code runs
        if self.prepare is not None:
            X = self.prepare(X)
        return new_rows_from_memory(X, encoding, remarks)

    def _blocks(self, batches: Iterable["NewRows"]) -> Iterator["NewRows"]:
        for batch in batches:
            blocks = list(row_blocks(len(batch.is_blank), 1, _BLOCK_ROWS))
            yield from map(batch.take, blocks) if len(blocks) > 1 else [batch]

    # Tables with a column for each class

    def _by_class(self, X: Any, values_of: Callable[[Rows, Bools, int], Floats]) -> "pd.DataFrame":
        """`values_of` takes some rows, which of them are blank, and the number of classes."""
        import pandas as pd

        n_classes = self.split.n_classes
        if n_classes is None:
            raise GraphPoisonError("This model predicts numeric values, which have no scores. Call predict.")
        remarks = Remarks()
        drift = Drift(self._usual_values)
        blocks = self._blocks(map(drift.watch, self._read(X, remarks)))
        values = np.vstack(
            [values_of(self._placed(batch.features), batch.is_blank, n_classes) for batch in blocks]
        )
        drift.report(remarks)
        _note_unreachable(int(np.isnan(values[:, 0]).sum()), remarks)
        _warn(remarks, depth=1)
        return pd.DataFrame(values, columns=list(self.classes or ()))

    def _scores(self, rows: Rows, _: Bools, n_classes: int) -> Floats:
        return agreeing_scores(rows.matrix, self.split.labels, n_classes)

    def _probabilities(self, rows: Rows, is_blank: Bools, n_classes: int) -> Floats:
        matrix = rows.matrix
        novelty = self._novelty_of(rows, is_blank)
        shares = self.trust.calibration.probabilities(matrix, self.split.labels, Rule(n_classes), novelty)
        return np.where(matrix.has_entries()[:, None], shares, np.nan)

    # The columns of predictions.csv

    def _lines(self, rows: Rows, batch: "NewRows") -> Columns:
        """All but the rows' numbers."""
        split = self.split
        novelty = self._novelty_of(rows, batch.is_blank)
        confidence = self.trust.calibration.confidence(rows.matrix, split.labels, Rule.of(split), novelty)
        columns = self._columns(rows, confidence, novelty > 1)
        if batch.ids is not None:
            columns["id"] = batch.ids.tolist()
        return columns | {"novelty": novelty.tolist()}

    def _columns(self, rows: Rows, confidence: Floats, unfamiliar: Bools) -> Columns:
        """A row that no label reaches is unfamiliar, and its other cells are empty."""
        is_reached = rows.matrix.has_entries()
        rows = rows.only(is_reached)
        predicted = Rule.of(self.split).predict(rows.matrix, self.split.labels)
        columns: Columns = {
            "prediction": _with_gaps(self._spelled(predicted), is_reached),
            "confidence": _with_gaps(confidence[is_reached].tolist(), is_reached),
            "unfamiliar": (unfamiliar | ~is_reached).tolist(),
        }
        proofs = RowProofs(
            self.split, self.influence, self.c_max, self.d_max, self.premise_margin, self.row_bound
        )
        for name, cells in proofs.columns(rows, predicted).items():
            columns[name] = _with_gaps(cells, is_reached)
        return columns

    @cached_property
    def _novelty(self) -> Novelty:
        assert self.split.features is not None
        return Novelty(self.split.features[self.split.labeled_once])

    def _novelty_of(self, rows: Rows, is_blank: Bools) -> Floats:
        """A copy of an audited row gets the audit's answer, which on a ready graph has followed the edges."""
        novelty = self._novelty.of(rows.features)
        if self.trust.novelty is not None:
            is_copy = rows.originals >= 0
            novelty[is_copy] = self.trust.novelty[self.influence.rows[rows.originals[is_copy]]]
        return np.where(is_blank, inf, novelty)

    def _spelled(self, values: NDArray[Any]) -> list[Any]:
        """Classes or regression targets, as the audit's input has them."""
        encoding = self.split.encoding
        if encoding is not None and self.split.classes is None:
            values = encoding.in_input_units(values)
        return self.split.spelled(values)

    def _frame(self, table: Columns) -> "pd.DataFrame":
        """The table with the caller's own objects for classes, and NaN for missing numbers."""
        import pandas as pd

        as_given: dict[Any, Any] = dict(zip(self.split.classes or (), self.classes or (), strict=False))
        columns: dict[str, Any] = {}
        for name, cells in table.items():
            has_gaps = None in cells
            if as_given and name in _CLASS_COLUMNS:
                classes = [as_given.get(cell) for cell in cells]
                # Beside a gap, pandas would turn whole numbers into floats.
                columns[name] = pd.Series(classes, dtype=object) if has_gaps else classes
            elif name in _TEXT_COLUMNS:
                columns[name] = cells
            else:  # pandas takes an array far more quickly than a list
                columns[name] = np.array(cells, dtype=np.float64 if has_gaps else None)
        return pd.DataFrame(columns, copy=False)


def _as_one_row(row: Any) -> Any:
    """A Series or a flat list as a table of one row."""
    if hasattr(row, "iloc") and row.ndim == 1:
        return row.to_frame().T.infer_objects()
    if getattr(row, "ndim", None) == 1:
        return row.reshape(1, -1)
    is_flat = isinstance(row, list | tuple) and any(map(np.isscalar, row))
    return [row] if is_flat else row


def _with_gaps(cells: Sequence[Any], is_present: Bools) -> list[Any]:
    column = np.full(len(is_present), None, dtype=object)
    column[is_present] = cells
    return list(column)


def _note_unreachable(count: int, remarks: Remarks) -> None:
    if count:
        rows = counted(count, "new row")
        remarks.warnings.append(
            f"No label reaches {rows}, so no prediction is given. Check for outliers and units."
        )


def _warn(remarks: Remarks, depth: int = 0) -> None:
    for warning in remarks.warnings:
        warnings.warn(
            warning, GraphPoisonWarning, stacklevel=4 + depth
        )  # the user's call, past its decorator
