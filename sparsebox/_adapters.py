"""What the adapters for CVXPY, Pyomo and PuLP share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._problem import QuadraticProblem, all_bounds
from sparsebox._result import Result, Status
from sparsebox._types import Sparse

FEASIBILITY_RTOL = 1e-6  # the customary tolerance of LP solvers


def from_triplets(triplets: Iterable[tuple[int, int, float]], shape: tuple[int, int]) -> Sparse:
    """The matrix with these (row, column, value) entries. Duplicates add up."""
    table = np.fromiter(triplets, dtype=[("row", np.int32), ("column", np.int32), ("value", float)])
    return sp.csr_array((table["value"], (table["row"], table["column"])), shape)


def has_solution(problem: QuadraticProblem, result: Result) -> bool:
    """Whether x is optimal, or is feasible and comes from a solve that was stopped early."""
    if result.status not in (Status.LIMIT, Status.STOPPED):
        return result.success
    x = result.x
    values = np.concatenate([x, problem.A @ x])
    tolerance = FEASIBILITY_RTOL * (1 + np.concatenate([abs(x), abs(problem.A) @ abs(x)]))
    lower, upper = all_bounds(problem)
    return bool((np.maximum(lower - values, values - upper) <= tolerance).all())


def timed_out(result: Result, time_limit: float | None) -> bool:
    return result.status == Status.LIMIT and time_limit is not None and result.seconds >= time_limit


def same_options(new: dict[str, Any], old: dict[str, Any]) -> bool:
    plain = str | int | float
    return new.keys() == old.keys() and all(
        value is old[name] or (isinstance(value, plain) and value == old[name]) for name, value in new.items()
    )
