"""The boundary to a user's own victim, solver or threat.

Their function gets arrays that it cannot write to (`read_only`), and the costly ones only if it reads them
(`OnDemand`). Its answer is copied and checked, and what is wrong with it is told under its name (`answers_of`).
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Matrix
from graphpoison.core.errors import GraphPoisonError

_LARGEST = 1e100  # of any number in an answer, as these will be squared and summed


class BadAnswerError(GraphPoisonError):
    """Its message lacks the subject and the last full stop, which `answers_of` adds."""


@contextmanager
def answers_of(who: str) -> Iterator[None]:
    """Call the user's function and check its answer within this. `who` starts the message, as in "The solver mine"."""
    try:
        yield
    except BadAnswerError as error:
        raise GraphPoisonError(f"{who} {error}.") from None
    except ValueError as error:
        if "read-only" not in str(error):  # NumPy has no class for this error
            raise
        raise GraphPoisonError(
            f"{who} wrote to an array that it was given. Change a `.copy()` of it."
        ) from error


class OnDemand:
    """Lets a dataclass build attributes when they are first read, such as a Gaussian graph's full matrix."""

    def on_demand(self, **builders: Callable[[], Any]) -> Self:
        """Replace these attributes in place. If the builders can be pickled, so can the object."""
        for name in builders:
            vars(self).pop(name, None)
        vars(self)["_builders"] = builders
        return self

    def __getattr__(self, name: str) -> Any:
        builders = vars(self).get("_builders", {})
        if name in builders:
            vars(self)[name] = builders[name]()
        return object.__getattribute__(self, name)


def _sparse_copy(value: Any) -> Matrix:
    matrix = value.copy()
    if hasattr(matrix, "check_format"):  # conversions and compiled loops trust the indices
        matrix.check_format()
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    matrix = matrix.astype(np.float64, casting="same_kind", copy=False)
    matrix.eliminate_zeros()
    return matrix


def as_numbers(value: Any, what: str, fix: str = "Give an array, or a well-formed sparse matrix") -> Matrix:
    """A copy in float64, as the user may change the original later. `what` names its entries, in the plural.

    A sparse matrix becomes a `csr_array`, with its duplicates summed and no stored zeros.
    """
    try:
        if sparse.issparse(value):
            return _sparse_copy(value)
        array = np.asarray(value)
        return array.astype(np.float64, order="C", casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise BadAnswerError(f"gave {what} that are not real numbers. {fix}") from None


def check_finite(numbers: Matrix, what: str) -> None:
    entries = numbers.data if sparse.issparse(numbers) else numbers
    size = np.maximum(entries.max(initial=0), -entries.min(initial=0))
    if not size <= _LARGEST:
        raise BadAnswerError(f"gave {what} with NaN, infinity or a number above 1e100. Fix those entries")
