"""The model that an audit stores and serves: all that is needed to predict as it did, with a proof for each row.

A new row takes these steps, a block of rows at a time.

1. It is read, encoded and scaled as the audit's rows were (`split.encoding`), and compared with them (`drift`).
2. The victim gives it a row of K (`influence.extend`). A copy of an audited row gets that row's.
3. That row of K and the audit's labels give its prediction.
4. `trust` estimates its confidence, with the help of its novelty.
5. Its `fewest_flips` or `largest_shift` is proven, as for the audit's own rows.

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

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.audit.estimates.novelty import Novelty, node_points
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.model.drift import Drift, UsualValues
from graphpoison.audit.model.reasons import Reasons, place_of
from graphpoison.certify.labeled_rows import RowBound, fewest_for_new_rows
from graphpoison.certify.parts import PartBound
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import names_its_arguments, option
from graphpoison.data.dataset import take
from graphpoison.data.encoding import Encoding
from graphpoison.data.premises import Premise, caveats
from graphpoison.data.remarks import Remarks, counted
from graphpoison.data.split import Split
from graphpoison.victims.influence import Influence, InfluenceMatrix
from graphpoison.victims.parts.copies import Votes
from graphpoison.victims.parts.decision import Rule, agreeing_scores
from graphpoison.victims.parts.new_rows import Refusal, WithCopies

if TYPE_CHECKING:
    import pandas as pd

    from graphpoison.audit.assessment import Assessment
    from graphpoison.data.io.new_rows import NewRows

_BLOCK_CELLS = 1 << 20  # entries of K at a time, so that memory does not grow with the new rows
_FEWEST_ROWS = 2048  # at a time, since each search for neighbours first prepares all of the audit's rows
_CLASS_COLUMNS = ("prediction", "label", "flip_to")
_RAW_ROWS = "This pipeline was fitted whole each time. To predict new rows, fit it and call its predict."
_OWN_GRAPH = (
    "This audit is of a scikit-learn estimator's graph, and that estimator has its own rule for new rows. Call its "
    "predict, or audit with victim='{}'."
)


class _Rows(NamedTuple):
    """Some rows to predict."""

    matrix: InfluenceMatrix  # their rows of K
    originals: Ints  # the row of the audit's K that each is a copy of, or -1
    features: Matrix | None = None  # not needed if all are copies

    def only(self, kept: Bools) -> "_Rows":
        if kept.all():
            return self
        features = None if self.features is None else self.features[np.flatnonzero(kept)]
        return _Rows(self.matrix[kept], self.originals[kept], features)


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
    def explain(self, row: int | str) -> "pd.DataFrame":
        """The labels behind the prediction for one of the audit's unlabelled rows, given by its number or id.

        Returns
        -------
        DataFrame
            `row`, `label` and `weight`, heaviest first. With classes, `flip_to` is filled in for one smallest set of
            flips that turns the prediction.
        """
        return self._frame(self.explained(row).labels)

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
        for features, is_blank, ids in self._blocks(map(drift.watch, batches)):
            rows = _Rows(self._rule(features), self._originals(features), features)
            novelty = self._novelty_of(features, is_blank, rows.originals)
            confidence = self.trust.calibration.confidence(rows.matrix, split.labels, Rule.of(split), novelty)
            columns = self._columns(rows, confidence, novelty > 1)
            if ids is not None:
                columns["id"] = ids.tolist()
            yield {"row": range(n_rows, n_rows + features.shape[0]), **columns, "novelty": novelty.tolist()}
            n_rows += features.shape[0]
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

    def explained(self, row: int | str) -> Explanation:
        """One of the audit's unlabelled rows, given by its number or id, and the labels behind it."""
        split = self.split
        if not self.influence.matrix.is_linear:
            raise GraphPoisonError(
                f"{self.victim} is not linear in its labels, so they have no weights to show. Audit with "
                f"{option('victim', 'auto')} to see the labels behind a prediction."
            )
        place = place_of(split, self.influence, row)
        nodes = self.influence.rows[[place]]
        rows = _Rows(self.influence.matrix[[place]], np.array([place]))
        columns = self._columns(rows, self.trust.confidence[[place]], self.trust.unfamiliar[nodes])
        line = {name: cells[0] for name, cells in split.about(nodes, columns).items()}

        reasons = Reasons.of(split, self.influence, place)
        positions = reasons.positions
        columns = {"label": self._spelled(split.labels[positions]), "weight": reasons.weights.tolist()}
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

    def _originals(self, features: Matrix) -> Ints:
        """For each new row, the row of the audit's K that it is a copy of, or -1. No labelled row has copies."""
        places = np.searchsorted(self.influence.rows, self._rule.rows)
        return np.asarray(np.append(places, -1)[self._rule.originals(features)])

    @cached_property
    def _usual_values(self) -> UsualValues:
        return UsualValues(self.encoding, self.split)

    def _read(self, X: Any, remarks: Remarks) -> Iterable["NewRows"]:
        from graphpoison.data.io.new_rows import new_rows_from_memory

        encoding = self.encoding  # a refusal comes before any of the caller's code runs
        if self.prepare is not None:
            X = self.prepare(X)
        return new_rows_from_memory(X, encoding, remarks)

    def _blocks(self, batches: Iterable["NewRows"]) -> Iterator[tuple[Matrix, Bools, NDArray[Any] | None]]:
        """A few new rows at a time: their features, which are blank, and their ids."""
        size = max(_FEWEST_ROWS, _BLOCK_CELLS // len(self.split.labeled))
        for batch in batches:
            for block in row_blocks(batch.features.shape[0], 1, size):
                yield batch.features[block], batch.is_blank[block], take(batch.ids, block)

    # Tables with a column for each class

    def _by_class(self, X: Any, values_of: Callable[[Matrix, Bools, int], Floats]) -> "pd.DataFrame":
        """`values_of` takes some rows' features, which of them are blank, and the number of classes."""
        import pandas as pd

        n_classes = self.split.n_classes
        if n_classes is None:
            raise GraphPoisonError("This model predicts numeric values, which have no scores. Call predict.")
        remarks = Remarks()
        drift = Drift(self._usual_values)
        blocks = self._blocks(map(drift.watch, self._read(X, remarks)))
        values = np.vstack([values_of(features, is_blank, n_classes) for features, is_blank, _ in blocks])
        drift.report(remarks)
        _note_unreachable(int(np.isnan(values[:, 0]).sum()), remarks)
        _warn(remarks, depth=1)
        return pd.DataFrame(values, columns=list(self.classes or ()))

    def _scores(self, features: Matrix, _: Bools, n_classes: int) -> Floats:
        return agreeing_scores(self._rule(features), self.split.labels, n_classes)

    def _probabilities(self, features: Matrix, is_blank: Bools, n_classes: int) -> Floats:
        matrix = self._rule(features)
        novelty = self._novelty_of(features, is_blank, self._originals(features))
        shares = self.trust.calibration.probabilities(matrix, self.split.labels, Rule(n_classes), novelty)
        return np.where(matrix.has_entries()[:, None], shares, np.nan)

    # The columns of predictions.csv

    def _columns(self, rows: _Rows, confidence: Floats, unfamiliar: Bools) -> Columns:
        """A row that no label reaches is unfamiliar, and its other cells are empty."""
        is_reached = rows.matrix.has_entries()
        rows = rows.only(is_reached)
        predicted = Rule.of(self.split).predict(rows.matrix, self.split.labels)
        columns: Columns = {
            "prediction": _with_gaps(self._spelled(predicted), is_reached),
            "confidence": _with_gaps(confidence[is_reached].tolist(), is_reached),
            "unfamiliar": (unfamiliar | ~is_reached).tolist(),
        }
        if self.split.n_classes is not None and (rows.matrix.is_linear or self.row_bound is not None):
            # So many changes might overturn a premise, and then no row's proof holds.
            fewest = np.minimum(self._fewest_changes(rows), self.premise_margin)
            counts = [count if count == inf else int(count) for count in fewest.tolist()]
            columns["fewest_flips"] = _with_gaps(counts, is_reached)
        elif self.d_max is not None and rows.matrix.is_linear:
            columns["largest_shift"] = _with_gaps(self._largest_shifts(rows, predicted).tolist(), is_reached)
        return columns

    @cached_property
    def _novelty(self) -> Novelty:
        assert self.split.features is not None
        return Novelty(self.split.features[self.split.labeled_once])

    def _novelty_of(self, features: Matrix, is_blank: Bools, originals: Ints) -> Floats:
        """A copy of an audited row gets the audit's answer, which on a ready graph has followed the edges."""
        novelty = self._novelty.of(features)
        if self.trust.novelty is not None:
            is_copy = originals >= 0
            novelty[is_copy] = self.trust.novelty[self.influence.rows[originals[is_copy]]]
        return np.where(is_blank, inf, novelty)

    def _fewest_changes(self, rows: _Rows) -> Floats:
        """That could turn each prediction: flips, or changed labelled rows if the audit's proof counts those."""
        split = self.split
        assert split.n_classes is not None
        if isinstance(self.row_bound, PartBound):
            assert isinstance(rows.matrix, Votes)
            return PartBound.of(split, rows.matrix, self.counts_rows).fewest_by_row
        is_new = rows.originals < 0
        if self.row_bound is None:
            error = self.influence.solve_error
            if error is not None:
                error = np.where(is_new, 0.0, error[rows.originals])
            problem = FlipProblem.of(split, rows.matrix)
            return fewest_flips(problem.influence, problem.labels, split.n_classes, problem.protected, error)
        fewest = self.row_bound[rows.originals].fewest_by_row
        if rows.features is not None and is_new.any():
            new = np.flatnonzero(is_new)
            fewest[new] = fewest_for_new_rows(self.row_bound, split, self._rule.of_others, rows.features[new])
        return np.asarray(fewest)

    def _largest_shifts(self, rows: _Rows, predicted: Floats) -> Floats:
        """Of each prediction, within the audit's budget and in the input's units."""
        split = self.split
        assert self.d_max is not None
        problem = ShiftProblem(
            rows.matrix, split.labels, predicted, self.d_max, self.c_max, False, split.protected
        )
        unit = 1.0 if split.encoding is None else split.encoding.target_unit
        return unit * largest_shifts(problem)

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
        columns: dict[str, Any] = dict(table)
        for name, cells in table.items():
            has_gaps = None in cells
            if as_given and name in _CLASS_COLUMNS:
                # Beside a gap, pandas would turn whole numbers into floats.
                dtype = object if has_gaps else None
                columns[name] = pd.Series([as_given.get(cell) for cell in cells], dtype=dtype)
            elif has_gaps:
                columns[name] = np.array(cells, dtype=np.float64)
        return pd.DataFrame(columns)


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
