"""The threats that move or insert rows. They change K, so a fresh fit scores them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from graphpoison.attacks.problem import Answer
from graphpoison.attacks.rows.gradient.problem import FeatureAttack
from graphpoison.attacks.rows.problem import InsertedAttack, InsertProblem, MoveProblem, Target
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


@dataclass(frozen=True)
class RowThreat(Threat):
    needs_features = True
    clip: bool | tuple[float, float] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.clip, bool) and not (np.size(self.clip) == 2 and self.clip[0] < self.clip[1]):
            raise GraphPoisonError(f"{option('clip')} takes true, false, or two numbers with low < high.")

    def check_victim(self, model: Model, kernel: str) -> None:
        if kernel == "precomputed" and model.reads_only_graph:
            able = [name for name, kind in Model.catalog().items() if not kind.reads_only_graph]
            raise GraphPoisonError(
                f"{self.subject} cannot harm {option('victim', model.name)} on a ready graph, where it reads no "
                f"features. Choose {option('kernel', 'knn')}, or the victim {either(able)}."
            )

    def limits(self, features: Matrix) -> tuple[Floats, Floats]:
        """Each column's valid range: the one in `clip`, or else the data's."""
        if isinstance(self.clip, bool):
            return dense(features.min(axis=0)).ravel(), dense(features.max(axis=0)).ravel()
        return np.full(features.shape[1], float(self.clip[0])), np.full(
            features.shape[1], float(self.clip[1])
        )

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        raise NotImplementedError

    def target(self, victim: FittedVictim) -> Target:
        def refit(answer: Answer) -> FittedVictim:
            assert victim.refit is not None
            return victim.refit(self.poisoned_data(victim.split, self.apply(victim.split, answer)))

        places, reference = self.goal.aim(victim.split, victim.influence)
        return Target(victim, refit, victim.influence.rows[places], reference, bool(self.goal.rows))


# A row that moves so many of the Gaussian kernel's length scales keeps exp(-9) of its weight to where it was.
_LENGTH_SCALES = 3


@dataclass(frozen=True)
class MovedRows(RowThreat):
    """The labelled rows' features move by at most d_max in Frobenius norm."""

    name = "feature_l2"
    budgets = ("d_max",)
    problem_type = MoveProblem
    subject = "Moving features"

    def usual_distance(self, split: Split, kernel: Kernel, count: int) -> float:
        """Without a gamma: enough for `count` rows to go as far as two rows usually lie apart."""
        if kernel.gamma is not None:
            return _LENGTH_SCALES / sqrt(kernel.gamma)
        features = split.features
        assert features is not None
        if sparse.issparse(features):
            variance = squared_norms(features).mean() - np.square(features.mean(axis=0)).sum()
        else:
            variance = features.var(axis=0).sum()
        return sqrt(2 * max(variance, 0) * count)

    def problem(self, victim: FittedVictim) -> MoveProblem:
        split, target = victim.split, self.target(victim)
        return MoveProblem(
            model=victim.model,
            features=split.features,
            gamma=(victim.model.has_feature_attack and victim.kernel.gamma) or 0.0,
            labeled=split.labeled,
            labels=split.labels,
            n_classes=split.n_classes,
            rows=target.rows,
            reference=target.reference,
            radius=self.d_max or 0.0,
            budget=self.c_max,
            targeted=target.targeted,
            limits=None if self.clip is False else self.limits(split.features),
            target=target,
        )

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, FeatureAttack)
        return Poison(self, split.labels, {"features": answer.moved}, answer.history, answer.details)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        from graphpoison.attacks.rows.gradient.moving_rows import with_rows

        if not self.n_changed(split, poison):
            return split
        return replace(split, features=with_rows(split.features, split.labeled, poison.changed["features"]))

    def action(self, split: Split) -> str:
        return f"Moving the {len(split.labeled):,} labelled rows' features by {self.d_max:g}"

    def sizes(self, split: Split, poison: Poison) -> Floats:
        assert split.features is not None
        clean, moved = split.features[split.labeled], poison.changed["features"]
        return np.sqrt(squared_norms((sparse.csr_array(moved) if sparse.issparse(clean) else moved) - clean))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        distances = self.sizes(split, poison)
        order = np.argsort(-distances, kind="stable")[: np.count_nonzero(distances)]
        columns: Columns = {
            "label": split.spelled(split.labels[order]),
            "distance": distances[order].tolist(),
        }
        return {"moved_rows.csv": split.about(split.labeled[order], columns)}

    def arrays(self, split: Split, poison: Poison) -> Mapping[str, Mapping[str, Any]]:
        """The labelled rows as the victim sees them, scaled. Sparse ones are in `scipy.sparse.load_npz`'s layout."""
        moved = split.in_callers_columns(poison.changed["features"])
        parts = {"X": moved}
        if sparse.issparse(moved):
            parts = {name: getattr(moved, name) for name in ("data", "indices", "indptr", "shape", "format")}
        own = {"rows": split.rows[split.labeled], **parts}
        return {"poisoned_features.npz": own, **super().arrays(split, poison)}


@dataclass(frozen=True)
class FewMovedRows(MovedRows):
    """At most c_max labelled rows move, by at most d_max in Frobenius norm."""

    name = "feature_rows"
    counts_labeled_rows = True
    budgets, from_recipe = ("c_max", "d_max"), ("c_max",)  # type: ignore[assignment]

    def action(self, split: Split) -> str:
        return f"Moving the features of {self.c_max} of the {len(split.labeled):,} labelled rows by {self.d_max:g}"


# Unless it is given, c_max is 1% of the rows, but enough for one chain of neighbours, and no more than a person
# could look through.
_SHARE, _FEWEST, _MOST = 0.01, 10, 30


def _new_rows(split: Split, poison: Poison) -> Ints:
    """The inserted rows' numbers."""
    return np.asarray(split.rows[-1] + 1 + np.arange(poison.changed["inserted_features"].shape[0]))


@dataclass(frozen=True)
class InsertedRows(RowThreat):
    """Rows are appended after the last one. They always keep to a range, and on a ready graph have no edges."""

    budgets = ("c_max",)
    problem_type = InsertProblem
    subject = "Inserting rows"
    are_labeled: ClassVar[bool]
    clip: bool | tuple[float, float] = True

    def check_count(self, n_labeled: int) -> None:
        """Any number can be inserted."""

    def problem(self, victim: FittedVictim) -> InsertProblem:
        limits = self.limits(victim.split.features)
        return InsertProblem(self.target(victim), self.c_max or 0, self.are_labeled, limits)

    def apply(self, split: Split, answer: Answer) -> Poison:
        assert isinstance(answer, InsertedAttack)
        labels = {} if answer.labels is None else {"inserted_labels": answer.labels}
        changed = {"inserted_features": answer.features, **labels}
        return Poison(self, split.labels, changed, answer.history, answer.details)

    def poisoned_data(self, split: Split, poison: Poison) -> Split:
        rows, labels = _new_rows(split, poison), poison.changed.get("inserted_labels")
        if not len(rows):
            return split
        nodes, weights, ids = len(split.rows) + np.arange(len(rows)), split.weights, split.ids
        if weights is not None:
            weights = sparse.csr_array(sparse.block_diag([weights, sparse.csr_array((len(rows),) * 2)]))
        return replace(
            split,
            rows=np.append(split.rows, rows),
            labeled=split.labeled if labels is None else np.append(split.labeled, nodes),
            target=np.append(split.target, np.full(len(rows), np.nan) if labels is None else labels),
            features=stacked(split.features, poison.changed["inserted_features"]),
            weights=weights,
            ids=None if ids is None else np.append(ids, [f"inserted-{row}" for row in rows]),
            draw_ranks=None,
            row_checks=None,
            annotators=None,
        )

    def action(self, split: Split) -> str:
        rows = counted(self.c_max or 0, "labelled row" if self.are_labeled else "unlabelled row")
        return f"Inserting {rows} among the {len(split.rows):,}"

    def n_changed(self, split: Split, poison: Poison) -> int:
        return len(_new_rows(split, poison))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        from graphpoison.graph.neighbors.knn import query_neighbours

        rows, labels = _new_rows(split, poison), poison.changed.get("inserted_labels")
        nearest, squared = np.empty((0, 1), np.int64), np.empty((0, 1))
        if len(rows):
            nearest, squared = query_neighbours(split.features, poison.changed["inserted_features"], 1)
        table: Columns = {
            "row": rows.tolist(),
            **({} if labels is None else {"label": split.spelled(labels)}),
            "nearest_row": split.rows[nearest[:, 0]].tolist(),
            "distance": np.sqrt(squared[:, 0]).tolist(),
        }
        return {"inserted_rows.csv": table}


@dataclass(frozen=True)
class InsertedLabeled(InsertedRows):
    """At most c_max rows are inserted, with any labels."""

    name, are_labeled = "insert_labeled", True
    counts_labeled_rows = True


@dataclass(frozen=True)
class InsertedUnlabeled(InsertedRows):
    """At most c_max rows are inserted, without labels."""

    name, are_labeled = "insert_unlabeled", False

    def count(self, split: Split) -> int:
        usual = min(max(round(_SHARE * len(split.rows)), _FEWEST), _MOST)
        return usual if self.c_max is None else self.c_max
