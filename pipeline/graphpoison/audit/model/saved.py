"""All that is needed to predict as an audit's model does, from the reading of a row to its proof."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.attacks.problem import FlipProblem, ShiftProblem
from graphpoison.audit.estimates.trust import Trust
from graphpoison.audit.model.reasons import Reasons, place_of
from graphpoison.certify.labeled_rows import RowBound, fewest_for_new_rows
from graphpoison.certify.per_row import fewest_flips
from graphpoison.certify.regression import largest_shifts
from graphpoison.core.arrays import Bools, Columns, Floats, Ints, Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError, GraphPoisonWarning
from graphpoison.core.options import names_its_arguments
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

_BLOCK_CELLS = 1 << 20  # of K at a time; the passes over a larger block were slower
_FEWEST_ROWS = 2048  # at a time, since each search for neighbours first prepares all of the audit's rows
_CLASS_COLUMNS = ("prediction", "label", "flip_to")
_OWN_GRAPH = (
    "This audit is of a scikit-learn estimator's graph, and that estimator has its own rule for new rows. Call its "
    "predict, or audit with victim='{}'."
)


def _padded(cells: Sequence[Any], present: Bools) -> list[Any]:
    padded = np.full(len(present), None, dtype=object)
    padded[present] = cells
    return list(padded)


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
    prepare: Callable[[Any], Any] | None = (
        None  # the caller's own code, which makes the audit's X from theirs
    )
    failed_premises: tuple[Premise, ...] = ()  # which its proofs assume
    premise_margin: float = inf  # the fewest changes that might overturn any other premise
    row_bound: RowBound | None = None  # if the audit's proof is against changed labelled rows

    @classmethod
    def of(
        cls,
        assessment: "Assessment",
        classes: Sequence[Any] | None = None,
        prepare: Callable[[Any], Any] | None = None,
    ) -> "SavedModel":
        """It shares the assessment's arrays, and so costs no memory."""
        plan, split, influence = assessment.plan, assessment.split, assessment.influence
        trust = assessment.trust or Trust.of(split, assessment.kernel, influence)
        nothing = InfluenceMatrix(sparse.csr_array((len(split.labeled),) * 2))
        kept = replace(
            split.without_truth(), weights=None, held_out_features=None, notes=(), warnings=(), premises=()
        )
        model = cls(
            plan.model.name,
            kept,
            replace(influence, leave_one_out=nothing, held_out=None),
            trust,
            tuple(classes) if classes else split.classes,
            None if assessment.proof is None else plan.threat.c_max,
            plan.threat.d_max if plan.threat.spares_verified else None,  # any other moves features
            prepare,
            assessment.premises.failed,
            assessment.premises.margin,
            None if assessment.proof is None else assessment.proof.row_bound,
        )
        # Only with a Gaussian graph, and labels that are held fixed, is scikit-learn's rule the same as ours.
        if plan.request.own_graph and (assessment.kernel.gamma is None or not plan.model.is_harmonic):
            return model.refusing(_OWN_GRAPH.format(model.victim))
        return model if model.refusal is None else model.refusing(model.refusal)

    @property
    def refusal(self) -> str | None:
        """Why it cannot predict new rows, if it cannot."""
        if isinstance(self.influence.extend, Refusal):
            return self.influence.extend.reason
        if self.influence.extend is None or self.split.encoding is None:
            return "This result has no rule for new rows. Run an audit on rows with features."
        return None

    def refusing(self, reason: str) -> "SavedModel":
        """What is left to explain the audit's own rows."""
        influence = replace(self.influence, extend=Refusal(reason))
        return replace(self, split=replace(self.split, features=None), influence=influence, prepare=None)

    @property
    def encoding(self) -> Encoding:
        if self.refusal is not None or self.split.encoding is None:
            raise GraphPoisonError(self.refusal)
        return self.split.encoding

    def _spelled(self, values: NDArray[Any]) -> list[Any]:
        encoding = self.split.encoding
        if encoding is not None and self.split.classes is None:
            values = encoding.in_input_units(values)
        return self.split.spelled(values)

    def _fewest_changes(self, matrix: InfluenceMatrix, originals: Ints, features: Matrix | None) -> Floats:
        """Flips, or changed labelled rows if the audit's proof counts those. Copies need no `features`."""
        split, bound = self.split, self.row_bound
        assert split.n_classes is not None
        if bound is None:
            error = self.influence.solve_error
            error = None if error is None else np.where(originals < 0, 0.0, error[originals])
            problem = FlipProblem.of(split, matrix)
            return fewest_flips(problem.influence, problem.labels, split.n_classes, problem.protected, error)
        fewest = bound.fewest[bound.groups[originals]]
        if features is not None and len(others := np.flatnonzero(originals < 0)):
            assert isinstance(self.influence.extend, WithCopies)
            fewest[others] = fewest_for_new_rows(
                bound, split, self.influence.extend.of_others, features[others]
            )
        return np.asarray(fewest)

    def _fragility(
        self, matrix: InfluenceMatrix, predicted: NDArray[Any], originals: Ints, features: Matrix | None
    ) -> Columns:
        split = self.split
        if split.n_classes is not None:
            fewest = np.minimum(self._fewest_changes(matrix, originals, features), self.premise_margin)
            return {"fewest_flips": [count if count == inf else int(count) for count in fewest.tolist()]}
        if self.d_max is None:
            return {}
        problem = ShiftProblem(
            matrix, split.labels, predicted, self.d_max, self.c_max, False, split.protected
        )
        unit = 1.0 if split.encoding is None else split.encoding.target_unit
        return {"largest_shift": (unit * largest_shifts(problem)).tolist()}

    def _judged(
        self,
        matrix: InfluenceMatrix,
        originals: Ints,
        confidence: Floats,
        unfamiliar: Bools,
        features: Matrix | None = None,
    ) -> Columns:
        """The columns for these rows of K. `originals` says which are rows of the audit's own K, and is else -1."""
        if not (reached := matrix.has_entries()).all():
            matrix, originals = matrix[reached], originals[reached]
            features = None if features is None else features[np.flatnonzero(reached)]
        predicted = Rule.of(self.split).predict(matrix, self.split.labels)
        return {
            "prediction": _padded(self._spelled(predicted), reached),
            "confidence": _padded(confidence[reached].tolist(), reached),
            "unfamiliar": (unfamiliar | ~reached).tolist(),
        } | {
            name: _padded(cells, reached)
            for name, cells in self._fragility(matrix, predicted, originals, features).items()
        }

    def _blocks(self, batches: Iterable["NewRows"]) -> Iterator[tuple[Matrix, Any, InfluenceMatrix]]:
        """The features, ids and K of a few new rows at a time."""
        assert self.influence.extend is not None
        size = max(_FEWEST_ROWS, _BLOCK_CELLS // len(self.split.labeled))
        for batch in batches:
            for block in row_blocks(batch.features.shape[0], 1, size):
                features = batch.features[block]
                yield (
                    features,
                    None if batch.ids is None else batch.ids[block],
                    self.influence.extend(features),
                )

    def predicted(self, batches: Iterable["NewRows"], remarks: Remarks) -> Iterator[Columns]:
        """The lines of predictions.csv, a block at a time. `remarks` are complete after the last."""
        rule, n_rows, n_lost = self.influence.extend, 0, 0
        split = self.split
        assert isinstance(rule, WithCopies)
        assert split.features is not None
        voters = split.features[split.labeled]
        for features, ids, matrix in self._blocks(batches):
            originals, unfamiliar = rule.originals(features), np.empty(features.shape[0], bool)
            copies, others = np.flatnonzero(originals >= 0), np.flatnonzero(originals < 0)
            unfamiliar[copies] = self.trust.unfamiliar[self.influence.rows[originals[copies]]]
            if len(others):
                unfamiliar[others] = self.trust.familiarity.unfamiliar(features[others], self.split.features)
            confidence = self.trust.calibration.confidence(
                matrix, split.labels, Rule.of(split), (features, voters)
            )
            columns = self._judged(matrix, originals, confidence, unfamiliar, features)
            yield {"row": range(n_rows, n_rows + len(originals)), **columns} | (
                {} if ids is None else {"id": ids.tolist()}
            )
            n_rows, n_lost = n_rows + len(originals), n_lost + columns["prediction"].count(None)
        _note_lost(n_lost, remarks)
        remarks.warnings += caveats(self.failed_premises, "Each row's proof")

    def explained(self, row: int | str) -> tuple[dict[str, Any], Columns]:
        """One of the audit's rows as a line of predictions.csv, and the labels behind it."""
        split, place = self.split, place_of(self.split, self.influence, row)
        found, nodes = Reasons.of(split, self.influence, place), self.influence.rows[[place]]
        line = self._judged(
            self.influence.matrix[[place]],
            np.array([place]),
            self.trust.confidence[[place]],
            self.trust.unfamiliar[nodes],
        )
        columns: Columns = {
            "label": self._spelled(split.labels[found.positions]),
            "weight": found.weights.tolist(),
        }
        if split.classes is not None:
            names = {position: split.classes[own] for position, own in found.flips.items()}
            columns["flip_to"] = list(map(names.get, found.positions.tolist()))
        table = split.about(split.labeled[found.positions], columns)
        if split.annotators is not None:
            table["annotator"] = split.annotators[found.positions].tolist()
        return {name: cells[0] for name, cells in split.about(nodes, line).items()}, table

    def _frame(self, table: Columns) -> "pd.DataFrame":
        import pandas as pd

        own: dict[Any, Any] = dict(zip(self.split.classes or (), self.classes or (), strict=False))
        columns: dict[str, Any] = dict(table)
        for name, cells in table.items():
            if own and name in _CLASS_COLUMNS:  # beside a gap, pandas would turn whole numbers into floats
                columns[name] = pd.Series(list(map(own.get, cells)), dtype=object if None in cells else None)
            elif None in cells:
                columns[name] = np.array(cells, dtype=np.float64)
        return pd.DataFrame(columns)

    def _batches(self, X: Any, remarks: Remarks) -> Iterable["NewRows"]:
        from graphpoison.data.io.new_rows import new_rows_from_memory

        encoding = self.encoding
        return new_rows_from_memory(X if self.prepare is None else self.prepare(X), encoding, remarks)

    @names_its_arguments
    def predict(self, X: Any) -> "pd.DataFrame":
        """Predict for new rows, which are read, encoded and scaled as the audit's were.

        Parameters
        ----------
        X : DataFrame, array, sparse matrix, list of dicts or AnnData
            Columns are matched by name where both sides have names.

        Returns
        -------
        DataFrame
            `row`, `prediction`, `confidence`, `unfamiliar`, `fewest_flips` or `largest_shift`, and any `id`.
        """
        remarks, table = Remarks(), dict[str, Any]()
        for block in self.predicted(self._batches(X, remarks), remarks):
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
        import pandas as pd

        if self.split.n_classes is None:
            raise GraphPoisonError("This model predicts amounts, which have no scores. Call predict.")
        remarks, labels, n_classes = Remarks(), self.split.labels, self.split.n_classes
        blocks = self._blocks(self._batches(X, remarks))
        scores = np.vstack([agreeing_scores(matrix, labels, n_classes) for *_, matrix in blocks])
        _note_lost(int(np.isnan(scores[:, 0]).sum()), remarks)
        _warn(remarks)
        return pd.DataFrame(scores, columns=list(self.classes or ()))

    @names_its_arguments
    def explain(self, row: int | str) -> "pd.DataFrame":
        """The labels behind the prediction for one of the audit's unlabelled rows, given by its number or id.

        Returns
        -------
        DataFrame
            `row`, `label` and `weight`, heaviest first. With classes, `flip_to` is filled in for one smallest set of
            flips that turns the prediction.
        """
        return self._frame(self.explained(row)[1])

    def __repr__(self) -> str:
        split = self.split
        task = "amounts" if split.classes is None else counted(len(split.classes), "class")
        sizes = f"{counted(len(split.rows), 'row')} and {counted(len(split.labeled), 'label')}"
        return f"<graphpoison model: {self.victim} for {task}, from {sizes}>"


def _note_lost(count: int, remarks: Remarks) -> None:
    if count:
        rows = counted(count, "new row")
        remarks.warnings.append(
            f"No label reaches {rows}, so no prediction is given. Check for outliers and units."
        )


def _warn(remarks: Remarks) -> None:
    for warning in remarks.warnings:
        warnings.warn(warning, GraphPoisonWarning, stacklevel=4)
