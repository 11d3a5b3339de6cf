"""What every solver declares. docs/extending.md shows how to add one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar, get_type_hints

from graphpoison.attacks.problem import Answer, Problem
from graphpoison.core.arrays import Floats, Ints
from graphpoison.core.catalog import Declared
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
    """The type of `solve`'s problem says which threats it fits. Methods are imported late, so a listing loads none."""

    package, prefix = "graphpoison.attacks.solvers", "solver."
    can_aim: ClassVar[bool] = True  # at the targets of a targeted attack

    @classmethod
    def fits(cls, problem_type: type[Problem]) -> bool:
        return issubclass(problem_type, get_type_hints(cls.solve)["problem"])

    def solve(self, problem: Solved, attacker: Attacker) -> Answer:
        raise NotImplementedError

    def check_size(self, n_free_labels: int, n_classes: int | None, budget: int) -> None:
        """Refuse a problem that is too large, before the graph is built."""
