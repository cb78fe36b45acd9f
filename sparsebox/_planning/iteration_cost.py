"""What a solve is expected to cost with each preconditioner, before any iteration has run."""

import math
from typing import Any, NamedTuple

from sparsebox import _costs as costs
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MatrixStats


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
    per_variable, per_entry = costs.STEP_COST.get(preconditioner, costs.STEP_COST["jacobi"])
    return per_variable * n + per_entry * nnz + 2  # never 0, since it divides


def plan_box(options: Options, stats: MatrixStats) -> list[IterationCost]:
    """For a box QP: the preconditioner that the options call for, or else a plan."""
    if options.preconditioner_name != "auto":
        return [given_cost(options, stats.n, stats.nnz)]
    if options.method == "multilevel":
        return [multigrid_cost(stats)]
    if options.parameters.get("near_nullspace") is not None and stats.n > costs.MAX_SMALL_SIZE:
        return [aggregation_cost(stats)]
    return plan_preconditioners(stats, may_aggregate=True)


def plan_preconditioners(
    stats: MatrixStats, extra_step: float = 0, may_aggregate: bool = False
) -> list[IterationCost]:
    """The cheapest preconditioner, and then the stronger ones. Each step costs `extra_step` more."""
    plan = [jacobi_cost(stats, extra_step), incomplete_cost(stats, extra_step)]
    if stats.n > costs.MAX_SMALL_SIZE and may_aggregate and stats.is_solid:
        plan.append(aggregation_cost(stats))
    elif stats.n > costs.MAX_SMALL_SIZE and stats.positive_share < costs.MAX_POSITIVE_SHARE:
        plan.append(multigrid_cost(stats, extra_step))
    return plan[plan.index(min(plan, key=lambda stage: stage.cost)) :]


def jacobi_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    step = step_cost("jacobi", stats.n, stats.nnz) + extra_step
    return IterationCost("jacobi", 0, step, _jacobi_iterations(stats))


def incomplete_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    is_stable = stats.coupling * stats.positive_share < costs.MAX_POSITIVE_COUPLING
    gain = costs.INCOMPLETE_GAIN if is_stable else costs.WEAK_INCOMPLETE_GAIN
    setup = costs.INCOMPLETE_ROW_SETUP * stats.n + costs.INCOMPLETE_PAIR_SETUP * stats.squared_lengths
    step = step_cost("lin-more", stats.n, stats.nnz) + extra_step
    late = costs.LATE_INCOMPLETE_ITERATIONS if stats.positive_share > 0 else 0
    return IterationCost("lin-more", setup, step, _jacobi_iterations(stats) / gain, late)


def multigrid_cost(stats: MatrixStats, extra_step: float = 0) -> IterationCost:
    """Gauss–Seidel smooths less well the larger the positive entries are beside the diagonal."""
    positive = stats.coupling * stats.positive_share**2  # a small share, as in finite elements, does no harm
    iterations = costs.MULTIGRID_ITERATIONS + costs.ITERATIONS_PER_POSITIVE * positive * positive
    step = step_cost("multigrid", stats.n, stats.nnz) + extra_step
    setup = costs.HIERARCHY_OVERHEAD + costs.MULTIGRID_ROW_SETUP * stats.n
    setup += costs.MULTIGRID_ENTRY_SETUP * stats.nnz
    return IterationCost("multigrid", setup, step, iterations)


def aggregation_cost(stats: MatrixStats) -> IterationCost:
    step = step_cost("aggregation", stats.n, stats.nnz)
    setup = costs.HIERARCHY_OVERHEAD + costs.AGGREGATION_SETUP * stats.nnz
    return IterationCost("aggregation", setup, step, costs.AGGREGATION_ITERATIONS)


def given_cost(options: Options, n: int, nnz: int, extra_step: float = 0) -> IterationCost:
    """For the caller's own choice, of which nothing is known in advance."""
    step = step_cost(options.preconditioner_name, n, nnz) + extra_step
    return IterationCost(options.preconditioner, 0, step, 0)


def _jacobi_iterations(stats: MatrixStats) -> float:
    """An iteration reaches one edge further, but a dominant diagonal bounds the condition number."""
    coupling = min(stats.coupling, stats.n)  # more is possible only in an indefinite matrix
    across = costs.MIN_JACOBI_ITERATIONS * max(coupling, 1)
    across += costs.ITERATIONS_PER_DEPTH * coupling**1.5 * stats.depth
    if coupling >= 1:
        return across
    return min(across, costs.ITERATIONS_PER_ROOT * math.sqrt((1 + coupling) / (1 - coupling)))
