"""A victim that is not linear in its labels: any estimator with `fit` and `predict`.

It has no K. All that we can do with it is to fit it and read its scores, so an attack is searched for on linear
stand-ins and judged by fresh fits, and nothing is proved.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.progress import progress
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.custom import weights_for_user
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model
from graphpoison.victims.parts.cost import Cost, Shape, sparse_cost
from graphpoison.victims.parts.estimators import (
    Learnt,
    asks_for,
    fit_estimator,
    rows_of,
    sees_all_rows,
    tasks_of,
)
from graphpoison.victims.parts.fitted_scores import FittedScores
from graphpoison.victims.parts.new_rows import Refusal, WithCopies

N_FOLDS = 5
_REHEARSED = 1000  # labels, and as many other rows


@dataclass(frozen=True)
class BlackBox(Model):
    """A subclass gives its `estimator`, or replaces `learn_rows`."""

    is_linear = False
    needs_features = True
    uses_graph = False
    sketched_as = "ridge"

    @property
    def is_semi_supervised(self) -> bool:
        """Whether it learns from the unlabelled rows too."""
        return False

    def estimator(self, split: Split) -> Any:
        """An unfitted estimator for this data. It is cloned for each fit."""
        raise NotImplementedError

    def cost(self, shape: Shape) -> Cost:
        return sparse_cost(shape, 0)  # unknown, so it is never refused

    def inputs(self, split: Split) -> Any:
        """What the estimator gets as X. A graph's nodes that have no features get one column each."""
        return sparse.eye_array(len(split.rows), format="csr") if split.features is None else split.features

    def learn_rows(self, split: Split, kernel: Kernel, rows: Ints, seed: int) -> Learnt:
        """Fit the model to the split's labels, and score the unlabelled nodes `rows`."""
        graph = weights_for_user(split, kernel) if self.uses_graph else None
        return fit_estimator(self.name, self.estimator(split), split, self.inputs(split), graph, rows, seed)

    def learn(self, split: Split, kernel: Kernel, seed: int) -> Influence:
        """One fit, with the scores of all unlabelled and held-out rows and the rule for new ones.

        Labels are left out, by `out_of_fold`, only if the split predicts them.
        """
        rows = np.delete(np.arange(len(split.rows)), split.labeled)
        scores, extend, warnings, _ = self.learn_rows(split, kernel, rows, seed)
        held_out = None if split.held_out_features is None else extend(split.held_out_features)
        if not isinstance(extend, Refusal) and not self.takes_raw_rows:
            extend = WithCopies(extend, split.features, scores, rows)
        left_out = self.out_of_fold(split, kernel, seed) if split.predicts_labeled else _unscored(split)
        return Influence(scores, rows, left_out, None, held_out, extend, tuple(warnings))

    def rehearse(self, split: Split, seed: int) -> None:
        """Let it refuse the data now, and not after the attack, if a fit takes only a moment."""
        is_large = len(split.labeled) > _REHEARSED or self.is_semi_supervised
        if not is_large:
            rows = np.delete(np.arange(len(split.rows)), split.labeled)
            self.learn_rows(split, Kernel("none"), rows[:_REHEARSED], seed)

    def out_of_fold(self, split: Split, kernel: Kernel, seed: int) -> FittedScores:
        """Each label's scores from a fit without it. A row's labels share a fold, and each class is spread evenly.

        Where these scores are the predictions, the folds ignore the classes. Else one flip would redraw them all.
        """
        nodes, firsts, owners = np.unique(split.labeled, return_index=True, return_inverse=True)
        shuffled = np.random.default_rng(seed).permutation(len(nodes))
        ranks = (
            shuffled if split.predicts_labeled else np.argsort(np.lexsort((shuffled, split.labels[firsts])))
        )
        folds = ranks[owners] % N_FOLDS
        scores = _unscored(split)
        with progress("Predicting each label from the others", N_FOLDS) as bar:
            for fold in range(min(N_FOLDS, len(nodes)) if len(nodes) > 1 else 0):
                is_hidden = folds == fold
                rest = split.with_only_labels(~is_hidden)
                with suppress(GraphPoisonError):  # too few labels are left for it, so these are not judged
                    learnt = self.learn_rows(rest, kernel, split.labeled[is_hidden], seed)
                    scores.distinct[is_hidden] = learnt.scores.distinct
                bar.update()
        return scores


def _unscored(split: Split) -> FittedScores:
    return FittedScores(np.full((len(split.labeled), split.n_classes or 1), np.nan), labels=split.labels)


@dataclass(frozen=True)
class UserEstimator(BlackBox):
    """An estimator of the user's choice. It gets the graph if its `fit` names one."""

    name: str = ""
    given: Any = field(default=None, compare=False)
    source_hash: str = ""  # of its code and options, if a config names it
    # For a pipeline that must be fitted whole each time, the caller's own X, which our features were made from.
    raw_rows: Any = field(default=None, compare=False)

    @property
    def tasks(self) -> tuple[str, ...]:  # type: ignore[override]
        return tasks_of(self.given)

    @property
    def uses_graph(self) -> bool:  # type: ignore[override]
        return asks_for(self.given, "graph")

    @property
    def needs_features(self) -> bool:  # type: ignore[override]
        return not self.uses_graph

    @property
    def is_semi_supervised(self) -> bool:
        return sees_all_rows(self.given)

    @property
    def takes_raw_rows(self) -> bool:
        return self.raw_rows is not None

    @property
    def options(self) -> dict[str, Any]:
        return {}

    @property
    def identity(self) -> tuple[Any, ...]:
        return "estimator", self.source_hash

    def estimator(self, split: Split) -> Any:
        return self.given

    def inputs(self, split: Split) -> Any:
        if self.raw_rows is None:
            return super().inputs(split)
        return rows_of(self.raw_rows, split.rows)
