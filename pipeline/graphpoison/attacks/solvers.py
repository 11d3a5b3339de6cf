"""The table of solvers: each one's name and options, the problems that it fits, and the method that it calls.

docs/library.md shows how to add one. Methods are imported when they are called, so that listing the solvers, or
checking a config, loads none of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar, get_type_hints

from graphpoison.attacks.edges.problem import EdgeProblem
from graphpoison.attacks.problem import (
    AllShiftsProblem,
    Answer,
    FewShiftsProblem,
    FlipProblem,
    LabelProblem,
    Problem,
    SelfSolvingProblem,
    ShiftProblem,
)
from graphpoison.attacks.rows.problem import InsertProblem, MoveProblem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.catalog import Declared
from graphpoison.core.checks import NonNegative, Positive, Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel

Solved = TypeVar("Solved", bound=Problem)


@dataclass(frozen=True)
class Attacker:
    """What a solver may use besides its problem."""

    seed: int
    centrality: Callable[[str], Floats]  # of each label in the attacker's graph, by the measure's name
    split: Split  # without the truth, unless the attacker knows it
    kernel: Kernel  # the graph that it believes in
    rows: Ints  # the nodes whose predictions count


@dataclass(frozen=True)
class Solver(Declared, Generic[Solved]):
    """A way to answer a threat's problem. The type of `solve`'s problem says which threats it fits."""

    package = "graphpoison.attacks"
    prefix = "solver."
    can_aim: ClassVar[bool] = True  # at the targets of a targeted attack
    follows_gradient: ClassVar[bool] = False  # so it needs a Gaussian graph, and `Model.has_feature_attack`
    finds_only_direction: ClassVar[bool] = False  # so the opposite change is scored too

    @classmethod
    def _modules(cls) -> list[str]:
        return ["solvers"]

    @classmethod
    def fits(cls, problem_type: type[Problem]) -> bool:
        return issubclass(problem_type, get_type_hints(cls.solve)["problem"])

    def solve(self, problem: Solved, attacker: Attacker) -> Answer:
        """A change within the problem's budget, of the type that the threat's `apply` takes."""
        raise NotImplementedError

    def check_size(self, n_free_labels: int, n_classes: int | None, budget: int) -> None:
        """Refuse a problem that is too large, before the graph is built."""


@dataclass(frozen=True)
class Auto(Solver[Problem]):
    """The strongest solver that fits the constraint."""

    name = "auto"
    effort: NonNegative = 1.0

    def solve(self, problem: Problem, attacker: Attacker) -> Answer:
        match problem:
            case FlipProblem():
                from graphpoison.attacks.labels.flips.local_search import local_search

                return local_search(problem, attacker.seed, self.effort)
            case ShiftProblem():
                from graphpoison.attacks.labels.shifts.support_search import strongest_shift

                return strongest_shift(problem, self.effort)
            case MoveProblem():
                from graphpoison.attacks.rows.search import move_rows

                return move_rows(problem, attacker.seed, self.effort)
            case InsertProblem():
                from graphpoison.attacks.rows.search import insert_rows

                return insert_rows(problem, attacker.seed, self.effort)
            case EdgeProblem():
                from graphpoison.attacks.edges.search import search_edges

                return search_edges(problem, attacker.seed, self.effort)
        assert isinstance(problem, SelfSolvingProblem)
        return problem.solve(attacker.seed)


@dataclass(frozen=True)
class Exhaustive(Solver[FlipProblem | FewShiftsProblem]):
    """Every choice of labels, where they are few enough."""

    name = "exhaustive"

    def solve(self, problem: FlipProblem | FewShiftsProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.flips.exhaustive import exhaustive
        from graphpoison.attacks.labels.shifts.support_search import exhaustive_support

        if isinstance(problem, FlipProblem):
            return exhaustive(problem)
        return exhaustive_support(problem)

    def check_size(self, n_free_labels: int, n_classes: int | None, budget: int) -> None:
        from graphpoison.attacks.labels.flips.exhaustive import check_exhaustive_size
        from graphpoison.attacks.labels.shifts.support_search import check_support_count

        if n_classes is None:
            check_support_count(n_free_labels, budget)
        else:
            check_exhaustive_size(n_free_labels, n_classes, budget)


# The paper's solvers


@dataclass(frozen=True)
class Greedy(Solver[FlipProblem]):
    """The best single flip, again and again."""

    name = "greedy"

    def solve(self, problem: FlipProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.flips.greedy import greedy

        return greedy(problem)


_LARGEST_SETTING = 1e6  # of lambda, tau and 1 / tau; beyond it the gradient's square leaves single precision


@dataclass(frozen=True)
class Probabilistic(Solver[FlipProblem]):
    """The paper's relaxation, which learns a chance of flipping for each label."""

    name = "probabilistic"
    steps: Size | None = None
    penalty: NonNegative | None = None  # the paper's lambda
    temperature: Positive = 0.5  # and its tau

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.penalty or 0, self.temperature, 1 / self.temperature) > _LARGEST_SETTING:
            raise GraphPoisonError(
                f"{option('solver.penalty')} runs from 0 to {_LARGEST_SETTING:g}, and {option('solver.temperature')} "
                f"from {1 / _LARGEST_SETTING:g} to {_LARGEST_SETTING:g}. Choose values within those."
            )

    def solve(self, problem: FlipProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.flips.probabilistic import DEFAULT_STEPS, probabilistic

        steps = self.steps or DEFAULT_STEPS
        return probabilistic(problem, attacker.seed, steps, self.penalty, self.temperature)


@dataclass(frozen=True)
class Svd(Solver[AllShiftsProblem]):
    """The top singular vector of K."""

    name = "svd"
    can_aim = False
    finds_only_direction = True

    def solve(self, problem: AllShiftsProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.shifts.shift import svd

        return svd(problem)


@dataclass(frozen=True)
class TrustRegion(Solver[AllShiftsProblem]):
    """The paper's two-phase Algorithm 1."""

    name = "trust_region"
    steps: Size | None = None

    def solve(self, problem: AllShiftsProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.shifts.trust_region import MAX_ITERATIONS, trust_region

        return trust_region(problem, attacker.seed, self.steps or MAX_ITERATIONS)


@dataclass(frozen=True)
class SparsePca(Solver[FewShiftsProblem]):
    """Sparse PCA picks the labels, and an exact solve moves them."""

    name = "sparse_pca"
    can_aim = False
    penalty: NonNegative | None = None  # the LASSO's lambda

    def solve(self, problem: FewShiftsProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.shifts.support_search import sparse_pca

        return sparse_pca(problem, self.penalty or 0.0)


@dataclass(frozen=True)
class Proximal(Solver[MoveProblem]):
    """Projected or group-LASSO proximal gradient on the features."""

    name = "proximal"
    follows_gradient = True
    steps: Size | None = None
    effort: NonNegative = 1.0
    penalty: NonNegative | None = None  # the group LASSO's lambda

    def solve(self, problem: MoveProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.rows.gradient.proximal import proximal, steps_for

        return proximal(problem, attacker.seed, self.steps or steps_for(self.effort), self.penalty or 0.0)


# Baselines


@dataclass(frozen=True)
class Random(Solver[Problem]):
    """Baseline: a random change that spends the budget."""

    name = "random"

    def solve(self, problem: Problem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.edges.baselines import random_edges
        from graphpoison.attacks.labels.baselines import random_flips, random_shift
        from graphpoison.attacks.rows.baselines import insert_at_random, move_at_random

        match problem:
            case FlipProblem():
                return random_flips(problem, attacker.seed)
            case ShiftProblem():
                return random_shift(problem, attacker.seed)
            case MoveProblem():
                return move_at_random(problem, attacker.seed)
            case InsertProblem():
                return insert_at_random(problem, attacker.seed)
            case EdgeProblem():
                return random_edges(problem, attacker.seed)
        assert isinstance(problem, SelfSolvingProblem)
        return problem.solve(attacker.seed)


@dataclass(frozen=True)
class Degree(Solver[LabelProblem]):
    """Baseline: the labels of highest degree."""

    name = "degree"

    def solve(self, problem: LabelProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.labels.baselines import central_flips, central_shift

        centrality = attacker.centrality(self.name)
        if isinstance(problem, FlipProblem):
            return central_flips(problem, centrality)
        return central_shift(problem, centrality)


@dataclass(frozen=True)
class PageRank(Degree):
    """Baseline: the labels of highest PageRank."""

    name = "pagerank"


@dataclass(frozen=True)
class Centroid(Solver[MoveProblem | InsertProblem]):
    """Baseline: bring another class's labels to the centre of the largest class."""

    name = "centroid"

    def solve(self, problem: MoveProblem | InsertProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.rows.baselines import insert_at_centre, move_to_centre

        if isinstance(problem, MoveProblem):
            return move_to_centre(problem)
        return insert_at_centre(problem)


@dataclass(frozen=True)
class Dice(Solver[EdgeProblem]):
    """Baseline: remove edges within a class and add edges between classes, at random."""

    name = "dice"

    def solve(self, problem: EdgeProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.edges.baselines import dice

        return dice(problem, attacker.seed)


@dataclass(frozen=True)
class NextClass(Solver[EdgeProblem]):
    """Baseline: join the labelled nodes of each class to nodes of the next, at random."""

    name = "next_class"

    def solve(self, problem: EdgeProblem, attacker: Attacker) -> Answer:
        from graphpoison.attacks.edges.baselines import next_class

        return next_class(problem, attacker.seed)
