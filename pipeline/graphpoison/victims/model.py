"""What every victim declares, and what its fit gives. docs/library.md shows how to add a victim."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.catalog import Declared, either
from graphpoison.core.csr import from_lists
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.premises import Premise
from graphpoison.data.split import Split
from graphpoison.graph.base import Graph
from graphpoison.victims.influence import Extension, Influence
from graphpoison.victims.parts.cost import Cost, Shape, dense_cost
from graphpoison.victims.parts.new_rows import NeighboursMean, SharedOut

LARGEST_FEATURE = 1e150  # beyond this, a sum of squared features overflows


@dataclass(frozen=True)
class Fit:
    """K for the graph's unlabelled rows, and the rule that gives K for new rows."""

    influence: Influence
    extend: Extension

    @property
    def whole(self) -> Influence:
        """Both in one object, as a stored model holds them."""
        return replace(self.influence, extend=self.extend)


@dataclass(frozen=True)
class Model(Declared):
    """A way from a graph and its labelled rows to K. Unless it is a `BlackBox`, it never sees the labels' values.

    A subclass's fields are its options. Its class attributes and properties tell the other packages what it can do.
    """

    package = "graphpoison.victims"
    prefix = "victim."
    tasks: ClassVar[tuple[str, ...]] = ("classification", "regression")
    is_linear: ClassVar[bool] = True  # in its labels, so that it has a K; any other is a `BlackBox`
    averages: ClassVar[bool] = False  # each row of K is non-negative and sums to 1
    needs_features: ClassVar[bool] = False
    uses_graph: ClassVar[bool] = True
    places_by_graph: ClassVar[bool] = True  # if it uses a graph, a new row needs edges to that
    has_feature_attack: ClassVar[bool] = False  # attacks/rows/gradient knows its gradient
    is_harmonic: ClassVar[bool] = False  # labels stay fixed, and any other score is its neighbours' mean
    reads_only_graph: ClassVar[bool] = False  # so on a ready graph, no change of features can harm it
    # The victim that stands in for it in attacks/rows/sketch.py. None if it can run there itself, as it needs
    # only the features, the degrees and the harmonic solution.
    sketched_as: ClassVar[str | None] = "label_propagation"

    @property
    def can_refit(self) -> bool:
        """Whether it can be fitted to other rows. A K that the user gave ready cannot."""
        return True

    @property
    def takes_raw_rows(self) -> bool:
        """Whether it learns from the caller's own table, and not from the features that were made of that."""
        return False

    @property
    def has_row_bound(self) -> bool:
        """Whether a labelled row sways only one vote, so that certify/labeled_rows.py or parts.py covers it."""
        return False

    @property
    def reads_class_count(self) -> bool:
        """Whether its predictions depend on how many classes there are."""
        return False

    @property
    def ignores_labeled_features(self) -> bool:
        """Whether the labelled rows' features only place those rows, so that scaling must ignore them too."""
        return False

    def premises(self, split: Split) -> Iterable[Premise]:
        """What else it infers from the labelled rows, that a bound on it must assume."""
        return ()

    def counts_classes(self, n_labeled: int, n_classes: int) -> bool:
        """Whether it could predict otherwise from so many labels, were the classes fewer."""
        return self.reads_class_count

    def as_one_of(self, n_copies: int) -> "Model":
        """The model as one of so many copies that vote."""
        return self

    def cost(self, shape: Shape) -> Cost:
        """The memory and time that a job of this size needs. A victim with a sparse K returns `sparse_cost`."""
        return dense_cost(shape)

    def fit(self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None) -> list[Fit]:
        """One fit for each set of labelled nodes, from as few factorisations as the victim allows.

        Each set is ascending, and its order is that of K's columns. `n_classes` is None for regression.
        """
        raise NotImplementedError

    def influences(
        self, graph: Graph, labeled_sets: Sequence[Ints], n_classes: int | None = None
    ) -> list[Influence]:
        """As `fit`, without the rules for new rows."""
        return [fit.influence for fit in self.fit(graph, labeled_sets, n_classes)]

    def check(self, task: str, has_features: bool = True) -> None:
        """Refuse data that this victim cannot learn from, and name the victims that can."""

        def suits(victim: Model | type[Model]) -> bool:
            return task in victim.tasks and (has_features or not victim.needs_features)

        if suits(self):
            return
        fault = "needs features, and a ready graph has none" if task in self.tasks else f"cannot do {task}"
        others = [name for name, victim in Model.catalog().items() if suits(victim)]
        raise GraphPoisonError(f"{option('victim', self.name)} {fault}. Choose {either(others)}.")


def sparse_votes(voters: Ints, votes: Floats, n_labeled: int) -> Sparse:
    """K from each row's (rows, width) distinct labels and their weights, with sorted indices and no stored zeros."""
    matrix = from_lists(voters, votes, n_labeled)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def on_graph(graph: Graph, influence: Influence, labeled: Ints, labeled_matrix: Floats | None = None) -> Fit:
    """The fit of a dense K that gives a new row the weighted mean of its neighbours' scores.

    `labeled_matrix` holds the labelled nodes' rows of K, if they are not the identity.
    """
    matrix = influence.matrix.toarray()
    rows = influence.rows
    rule = NeighboursMean(graph.neighbour_shares, graph.n_nodes, matrix, rows, labeled, labeled_matrix)
    return Fit(influence, rule)


def for_answers(fit: Fit, labeled: Ints) -> Fit:
    """Let several annotators' labels for one row share that row's weight equally.

    `labeled` holds the node of each label, ascending, and `fit` was made on its distinct nodes. The result has a
    column for each label. A row's labels are left out together, so that none of them is predicted by another.
    """
    nodes, owners = np.unique(labeled, return_inverse=True)
    if len(nodes) == len(labeled):
        return fit
    matrix = fit.influence.matrix.split_columns(owners)
    leave_one_out = fit.influence.leave_one_out[owners].split_columns(owners)
    influence = replace(fit.influence, matrix=matrix, leave_one_out=leave_one_out)
    return Fit(influence, SharedOut(fit.extend, owners))
