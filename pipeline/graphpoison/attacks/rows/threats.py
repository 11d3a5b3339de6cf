"""The threats that move or insert rows. They change K, so a fresh fit scores them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.problem import (
    FeatureAttack,
    InsertedAttack,
    InsertProblem,
    Limits,
    MoveProblem,
    on_the_way,
    with_rows,
)
from graphpoison.attacks.threat import FittedVictim, Poison, Threat
from graphpoison.core.arrays import Columns, Floats, Ints, Matrix, dense
from graphpoison.core.catalog import either
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.remarks import counted
from graphpoison.data.scaling import stacked
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.model import Model

# The usual d_max on a Gaussian graph, in length scales. An edge of that length has the weight exp(-9).
_USUAL_DISTANCE = 3
# The usual c_max of unlabelled rows is a share of all rows: at least enough for one chain of neighbours, and no more
# than a person could look through.
_USUAL_SHARE = 0.01
_USUAL_COUNT_RANGE = (10, 30)


@dataclass(frozen=True)
class RowThreat(Threat):
    needs_features = True
    clip: bool | tuple[float, float] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.clip, bool):
            return
        if np.size(self.clip) != 2 or not self.clip[0] < self.clip[1]:
            raise GraphPoisonError(f"{option('clip')} takes true, false, or two numbers with low < high.")

    def check_victim(self, model: Model, kernel: str) -> None:
        if model.takes_raw_rows:
            raise GraphPoisonError(
                f"{self.subject} needs rows of numbers, and this {model.name} takes a table with text or gaps. "
                "Fit the pipeline's last step on the features that its other steps make."
            )
        if kernel == "precomputed" and model.reads_only_graph:
            able = [name for name, kind in Model.catalog().items() if not kind.reads_only_graph]
            raise GraphPoisonError(
                f"{self.subject} cannot harm {option('victim', model.name)} on a ready graph, where it reads no "
                f"features. Choose {option('kernel', 'knn')}, or the victim {either(able)}."
            )

    def limits(self, features: Matrix) -> Limits:
        """Each column's valid range: the one in `clip`, or else the data's."""
        if isinstance(self.clip, bool):
            return dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()
        low, high = self.clip
        return np.full(features.shape[1], float(low)), np.full(features.shape[1], float(high))

    def _poison(self, split: Split, answer: Answer, changed: dict[str, Matrix]) -> Poison:
        earlier = [self.at_budget(budget).apply(split, found) for budget, found in answer.earlier.items()]
        return Poison(self, split.labels, changed, answer.history, answer.details, tuple(earlier))


@dataclass(frozen=True)
class MovedRows(RowThreat):
    """The labelled rows' features move by at most d_max in Frobenius norm."""

    name = "feature_l2"
    subject = "Moving features"
    budgets = ("d_max",)
    budget_name = "Frobenius norm of the change to the features"
    problem_type = MoveProblem

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        """Without a gamma: enough for `count` rows to go as far as two rows usually lie apart."""
        if kernel.gamma is not None:
            return _USUAL_DISTANCE / sqrt(kernel.gamma)
        features = split.features
        assert features is not None
        if sparse.issparse(features):
            variance = squared_norms(features).mean() - np.square(features.mean(axis=0)).sum()
        else:
            variance = features.var(axis=0).sum()
        return sqrt(2 * max(variance, 0) * count)

    def problem(self, victim: FittedVictim) -> MoveProblem:
        split = victim.split
        objective = RefitObjective.of(self, victim)
        gamma = victim.kernel.gamma if victim.model.has_feature_attack else None
        return MoveProblem(
            model=victim.model,
            features=split.features,
            gamma=gamma or 0.0,
            labeled=split.labeled,
            labels=split.labels,
            n_classes=split.n_classes,
            rows=objective.rows,
            reference=objective.reference,
            radius=self.d_max or 0.0,
            budget=self.c_max,
            targeted=objective.targeted,
            limits=None if self.clip is False else self.limits(split.features),
            objective=objective,
        )

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, FeatureAttack)
        return self._poison(split, answer, {"features": answer.moved})

    def cut_down(self, split: Split, poison: Poison) -> Poison:
        assert split.features is not None
        moved = on_the_way(split.features[split.labeled], poison.moved_features, self._shares(split, poison))
        return self.apply(split, FeatureAttack(moved))

    def _shares(self, split: Split, poison: Poison) -> Floats:
        """How much of its move in that larger attack each labelled row keeps."""
        return np.full(len(split.labeled), self.budget / poison.threat.budget)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        if not self.n_changed(split, poison):
            return split
        return replace(split, features=with_rows(split.features, split.labeled, poison.moved_features))

    def action(self, split: Split) -> str:
        return f"Moving the {len(split.labeled):,} labelled rows' features by {self.d_max:g}"

    def sizes(self, split: Split, poison: Poison) -> Floats:
        return distances_moved(split, poison.moved_features)

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        distances = self.sizes(split, poison)
        farthest_first = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances)]
        columns: Columns = {
            "label": split.spelled(split.labels[farthest_first]),
            "distance": distances[farthest_first].tolist(),
        }
        return {"moved_rows.csv": split.about(split.labeled[farthest_first], columns)}

    def arrays(self, split: Split, poison: Poison) -> Mapping[str, Mapping[str, Any]]:
        """The labelled rows as the victim sees them, scaled. Sparse ones are in `scipy.sparse.load_npz`'s layout."""
        moved = split.in_callers_columns(poison.moved_features)
        arrays = {"rows": split.rows[split.labeled]}
        if sparse.issparse(moved):
            for name in ("data", "indices", "indptr", "shape", "format"):
                arrays[name] = getattr(moved, name)
        else:
            arrays["X"] = moved
        return {"poisoned_features.npz": arrays, **super().arrays(split, poison)}


@dataclass(frozen=True)
class FewMovedRows(MovedRows):
    """At most c_max labelled rows move, by at most d_max in Frobenius norm."""

    name = "feature_rows"
    budgets = ("c_max", "d_max")  # type: ignore[assignment]
    from_recipe = ("c_max",)
    budget_name = "moved rows"
    counts_labeled_rows = True

    def _shares(self, split: Split, poison: Poison) -> Floats:
        shares = np.zeros(len(split.labeled))
        farthest_first = np.argsort(-self.sizes(split, poison), kind="stable")
        shares[farthest_first[: self.c_max]] = 1.0
        return shares

    def action(self, split: Split) -> str:
        return f"Moving the features of {self.c_max} of the {len(split.labeled):,} labelled rows by {self.d_max:g}"


@dataclass(frozen=True)
class InsertedRows(RowThreat):
    """Rows are appended after the last one. They always keep to a range, and on a ready graph have no edges."""

    subject = "Inserting rows"
    budgets = ("c_max",)
    budget_name = "inserted rows"
    problem_type = InsertProblem
    are_labeled: ClassVar[bool]
    clip: bool | tuple[float, float] = True

    def check_count(self, n_labeled: int) -> None:
        """Any number can be inserted."""

    def problem(self, victim: FittedVictim) -> InsertProblem:
        limits = self.limits(victim.split.features)
        return InsertProblem(RefitObjective.of(self, victim), self.c_max or 0, self.are_labeled, limits)

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, InsertedAttack)
        changed = {"inserted_features": answer.features}
        if answer.labels is not None:
            changed["inserted_labels"] = answer.labels
        return self._poison(split, answer, changed)

    def cut_down(self, split: Split, poison: Poison) -> Poison:
        return Poison(self, split.labels, {name: rows[: self.c_max] for name, rows in poison.changed.items()})

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        if not poison.n_inserted:
            return split
        longer = with_new_nodes(split, poison.n_inserted)
        longer = replace(longer, features=stacked(split.features, poison.inserted_features))
        if poison.inserted_labels is None:
            return longer
        labeled = np.append(split.labeled, np.arange(len(split.rows), len(longer.rows)))
        return replace(longer, labeled=labeled, target=np.append(split.target, poison.inserted_labels))

    def action(self, split: Split) -> str:
        rows = counted(self.c_max or 0, "labelled row" if self.are_labeled else "unlabelled row")
        return f"Inserting {rows} among the {len(split.rows):,}"

    def n_changed(self, split: Split, poison: Poison) -> int:
        return poison.n_inserted

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        return {"inserted_rows.csv": inserted_rows_table(split, poison)}


@dataclass(frozen=True)
class InsertedLabeled(InsertedRows):
    """At most c_max rows are inserted, with any labels."""

    name = "insert_labeled"
    are_labeled = True
    counts_labeled_rows = True


@dataclass(frozen=True)
class InsertedUnlabeled(InsertedRows):
    """At most c_max rows are inserted, without labels."""

    name = "insert_unlabeled"
    are_labeled = False

    def n_countable(self, split: Split) -> int:
        return len(split.rows)

    def count(self, split: Split) -> int:
        if self.c_max is not None:
            return self.c_max
        return int(np.clip(round(_USUAL_SHARE * len(split.rows)), *_USUAL_COUNT_RANGE))


def distances_moved(split: Split, moved: Matrix) -> Floats:
    """How far each labelled row is from its row in `moved`."""
    assert split.features is not None
    if sparse.issparse(split.features):
        moved = sparse.csr_array(moved)
    return np.sqrt(squared_norms(moved - split.features[split.labeled]))


def new_row_numbers(split: Split, n_new: int) -> Ints:
    return np.asarray(split.rows[-1] + 1 + np.arange(n_new))


def with_new_nodes(split: Split, n_new: int) -> Split:
    """The split with more nodes at its end, which have no label and no edge. The caller adds their features."""
    numbers = new_row_numbers(split, n_new)
    weights = split.weights
    if weights is not None and n_new:
        weights = sparse.csr_array(sparse.block_diag([weights, sparse.csr_array((n_new, n_new))]))
    ids = split.ids
    if ids is not None and n_new:
        ids = np.append(ids, [f"inserted-{number}" for number in numbers])
    return replace(
        split,
        rows=np.append(split.rows, numbers),
        target=np.append(split.target, np.full(n_new, np.nan)),
        weights=weights,
        ids=ids,
        draw_ranks=None,
        row_checks=None,
        annotators=None,
    )


def inserted_rows_table(split: Split, poison: Poison) -> Columns:
    """Each inserted row, with its label and the nearest row of the input."""
    from graphpoison.graph.neighbors.knn import query_neighbours

    table: Columns = {"row": new_row_numbers(split, poison.n_inserted).tolist()}
    if poison.inserted_labels is not None:
        table["label"] = split.spelled(poison.inserted_labels)
    if not poison.n_inserted:
        return table | {"nearest_row": [], "distance": []}
    nearest, squared = query_neighbours(split.features, poison.inserted_features, 1)
    table["nearest_row"] = split.rows[nearest[:, 0]].tolist()
    table["distance"] = np.sqrt(squared[:, 0]).tolist()
    return table
