from dataclasses import dataclass

from graphpoison.attacks.problem import (
    FlipProblem,
    LabelAttack,
)
from graphpoison.attacks.solvers.solver import Attacker, Solver
from graphpoison.core.checks import NonNegative, Positive, Size
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option

_MOST = 1e6  # of lambda, tau and 1 / tau; beyond it the gradient's square leaves single precision


@dataclass(frozen=True)
class Probabilistic(Solver[FlipProblem]):
    """The paper's relaxation, which learns a chance of flipping for each label."""

    name = "probabilistic"
    steps: Size | None = None
    penalty: NonNegative | None = None  # the paper's lambda
    temperature: Positive = 0.5  # and its tau

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.penalty or 0) > _MOST or not 1 / _MOST <= self.temperature <= _MOST:
            raise GraphPoisonError(
                f"{option('solver.penalty')} runs from 0 to {_MOST:g}, and {option('solver.temperature')} "
                f"from {1 / _MOST:g} to {_MOST:g}. Choose values within those."
            )

    def solve(self, problem: FlipProblem, attacker: Attacker) -> LabelAttack:
        from graphpoison.attacks.labels.flips.probabilistic import DEFAULT_STEPS, probabilistic

        return probabilistic(
            problem, attacker.seed, self.steps or DEFAULT_STEPS, self.penalty, self.temperature
        )
