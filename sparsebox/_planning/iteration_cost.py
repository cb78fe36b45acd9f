"""What a solve is expected to cost with each preconditioner, before any iteration has run.

Costs here and in the forecasts count the time of two entries in a product with the Hessian.
"""

import math
from typing import Any, NamedTuple

from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MatrixStats

# All are measured or tuned. The pairs are costs for each variable and for each entry.
STEP_COST = {"jacobi": (5, 0.6), "lin-more": (6, 2.2), "multigrid": (30, 4.5), "aggregation": (30, 3)}
SMOOTH_STEP_COST = 45  # for each variable, of a line search on a function that is not quadratic
INCOMPLETE_SETUP = 100, 7  # the second is for each pair of entries in a row
MULTIGRID_SETUP, AGGREGATION_SETUP = 100, 150  # for each entry; the first includes the cascade
HIERARCHY_OVERHEAD = 2e6  # of the Python that builds and visits the levels
MIN_ITERATIONS, ITERATIONS_PER_LEVEL, ITERATIONS_PER_ROOT = 30, 3, 35  # of Jacobi
MULTIGRID_ITERATIONS, ITERATIONS_PER_POSITIVE, AGGREGATION_ITERATIONS = 20, 140, 30
MAX_POSITIVE_SHARE = 0.6  # interpolation uses only the negative entries
# Incomplete Cholesky saves this factor of iterations, or the second if the positive entries are large.
INCOMPLETE_GAIN, WEAK_INCOMPLETE_GAIN, MAX_POSITIVE_COUPLING = 4, 2, 0.8
LATE_INCOMPLETE_ITERATIONS = 300  # it is reliable only without positive entries, on an M-matrix


class IterationCost(NamedTuple):
    preconditioner: Any
    setup: float
    step: float
    iterations: float
    late_iterations: float = 0  # the least to expect once a weaker preconditioner has disappointed

    @property
    def cost(self) -> float:
        return self.setup + self.step * self.iterations


def step_cost(preconditioner: str, n: int, nnz: int) -> float:
    per_variable, per_entry = STEP_COST.get(preconditioner, STEP_COST["jacobi"])
    return per_variable * n + per_entry * nnz + 1


def plan_preconditioners(
    stats: MatrixStats, extra_step: float = 0, may_aggregate: bool = False
) -> list[IterationCost]:
    """The cheapest preconditioner, and then the stronger ones. Each step costs `extra_step` more."""
    plan = [jacobi_cost(stats, extra_step), incomplete_cost(stats, extra_step)]
    if stats.n > MAX_SMALL_SIZE and may_aggregate and stats.is_solid:
        plan.append(aggregation_cost(stats))
    elif stats.n > MAX_SMALL_SIZE and stats.positive_share < MAX_POSITIVE_SHARE:
        plan.append(multigrid_cost(stats, extra_step))
    return plan[plan.index(min(plan, key=lambda stage: stage.cost)) :]


def jacobi_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    return IterationCost(
        "jacobi", 0, step_cost("jacobi", stats.n, stats.nnz) + extra_step, _jacobi_iterations(stats)
    )


def incomplete_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    is_stable = stats.coupling * stats.positive_share < MAX_POSITIVE_COUPLING
    gain = INCOMPLETE_GAIN if is_stable else WEAK_INCOMPLETE_GAIN
    setup = INCOMPLETE_SETUP[0] * stats.n + INCOMPLETE_SETUP[1] * stats.squared_lengths
    step = step_cost("lin-more", stats.n, stats.nnz) + extra_step
    late = LATE_INCOMPLETE_ITERATIONS if stats.positive_share > 0 else 0
    return IterationCost("lin-more", setup, step, _jacobi_iterations(stats) / gain, late)


def multigrid_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    """Gauss–Seidel smooths less well the larger the positive entries are beside the diagonal."""
    positive = stats.coupling * stats.positive_share
    iterations = MULTIGRID_ITERATIONS + ITERATIONS_PER_POSITIVE * positive * positive
    step = step_cost("multigrid", stats.n, stats.nnz) + extra_step
    dimension = min(max(math.log(stats.n + 1, max(stats.depth / 2, 2)), 2), 3)  # the levels fill in with it
    setup = HIERARCHY_OVERHEAD + MULTIGRID_SETUP * (dimension - 1) * stats.nnz
    return IterationCost("multigrid", setup, step, iterations)


def aggregation_cost(stats: MatrixStats) -> IterationCost:
    step = step_cost("aggregation", stats.n, stats.nnz)
    setup = HIERARCHY_OVERHEAD + AGGREGATION_SETUP * stats.nnz
    return IterationCost("aggregation", setup, step, AGGREGATION_ITERATIONS)


def given_cost(options: Options, n: int, nnz: int, extra_step: float = 0) -> IterationCost:
    """For the caller's own choice, of which nothing is known in advance."""
    return IterationCost(
        options.preconditioner, 0, step_cost(options.preconditioner_name, n, nnz) + extra_step, 0
    )


def _jacobi_iterations(stats: MatrixStats) -> float:
    """An iteration reaches one edge further, but a dominant diagonal bounds the condition number."""
    coupling = min(stats.coupling, stats.n)  # more is possible only in an indefinite matrix
    across = MIN_ITERATIONS * max(coupling, 1) + ITERATIONS_PER_LEVEL * coupling**1.5 * stats.depth
    if coupling >= 1:
        return across
    return min(across, ITERATIONS_PER_ROOT * math.sqrt((1 + coupling) / (1 - coupling)))


def wants_multilevel(options: Options, stats: MatrixStats | None) -> bool:
    """For a smooth function: whether the caller asks for it, or leaves the choice and it is the cheapest."""
    if options.method == options.preconditioner_name == "auto" and stats is not None:
        return plan_preconditioners(stats, SMOOTH_STEP_COST * stats.n)[0].preconditioner == "multigrid"
    return options.method == "multilevel"
