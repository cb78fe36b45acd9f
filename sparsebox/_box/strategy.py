"""Strategies for a box QP, which change the preconditioner or the scaling when progress is slow."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import Stop
from sparsebox._methods.runner import BoxSolver, BoxTask, MethodRunner, accept_if_lower, is_uneven
from sparsebox._monitor.observer import log
from sparsebox._multilevel.active_set import find_active_set
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._multilevel.matrix_stats import MAX_SMALL_SIZE, MatrixStats, wants_multilevel
from sparsebox._multilevel.reordering import PermutedTask
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count
from sparsebox._problem import QuadraticProblem

# All are tuned. Costs and work budgets count products with the Hessian.
MIN_REDUCTION = 30  # a stage goes on while each work budget cuts the residual by this factor
# Factorizations that a solve takes by an interior-point method, with Cholesky, and with Lin–Moré.
INTERIOR_FACTORIZATIONS, COMPLETE_FACTORIZATIONS, INCOMPLETE_FACTORIZATIONS = 40, 2, 3
MAX_INCOMPLETE_COST = 200  # a small problem starts with Lin–Moré if its factorization costs no more
MULTIGRID_BUDGET, LIN_MORE_BUDGET, BUDGET_BEFORE_MULTIGRID = 300, 500, 400
FIRST_SCALING_BUDGET, SCALING_BUDGET_GROWTH = 100, 3  # this budget counts iterations
ITERATION_COST = {"jacobi": 2.5, "lin-more": 4.5, "multigrid": 12}


class Stage(NamedTuple):
    preconditioner: Any
    work_budget: float  # about the cost of setting up the next stage
    interior_start: bool = False


def iterative_stages(stats: MatrixStats, options: Options, multilevel: bool) -> list[Stage]:
    if options.preconditioner_name != "auto":
        return [Stage(options.preconditioner, np.inf)]
    if multilevel:
        return [Stage("multigrid", MULTIGRID_BUDGET)]
    if stats.suits_multigrid:
        return [Stage("lin-more", BUDGET_BEFORE_MULTIGRID), Stage("multigrid", MULTIGRID_BUDGET)]
    if stats.n > MAX_SMALL_SIZE or stats.incomplete_cost > MAX_INCOMPLETE_COST:
        return [
            Stage("jacobi", INCOMPLETE_FACTORIZATIONS * stats.incomplete_cost),
            Stage("lin-more", LIN_MORE_BUDGET),
        ]
    return [Stage("lin-more", LIN_MORE_BUDGET)]


def direct_stages(stats: MatrixStats, task: BoxTask, best_iterative: str) -> list[Stage]:
    """Iterate for as long as factoring would take, and then factor.

    An interior-point method finds the active set of a large problem in the fewest factorizations.
    """
    interior = bool(stats.n > MAX_SMALL_SIZE and (np.isfinite(task.lb) | np.isfinite(task.ub)).any())
    cost = (INTERIOR_FACTORIZATIONS if interior else COMPLETE_FACTORIZATIONS) * stats.complete_cost
    return [Stage(best_iterative, cost), Stage("cholesky", np.inf, interior)]


def iteration_cost(preconditioner: str) -> float:
    return ITERATION_COST.get(preconditioner, 1)


class AutoStrategy:
    """A `BoxSolver` that works through a list of stages. A later run starts at the stage last reached."""

    def __init__(self, task: BoxTask, options: Options, setup: MultilevelSetup | None = None) -> None:
        self.stats, self.monitor = MatrixStats(task.H, task.objective.H), task.monitor
        self.multilevel = wants_multilevel(options, self.stats)
        threads, own = thread_count(options), {"mu": MULTIGRID_MU, **options.parameters}
        self.options = replace(options, method="pasa", threads=threads, parameters=own)
        fixed = task.lb == task.ub
        if setup is None or not setup.fits(task.H, fixed):
            may_reorder = self.multilevel and options.preconditioner_name != "supplied"
            setup = MultilevelSetup(self.stats, fixed, threads, may_reorder and self.stats.n > MAX_SMALL_SIZE)
        self.setup, self.hierarchy, self.order = setup, setup.hierarchy, setup.order
        self.permuted = None if setup.order is None else PermutedTask(task, setup.order, threads)
        self.task = task if self.permuted is None else self.permuted.task
        self.stages = iterative_stages(self.stats, options, self.multilevel)  # the first is the current one
        self._use(self.stages[0].preconditioner)
        self.method = "multilevel" if self.multilevel else self.runner.method

    def _use(self, preconditioner: Any) -> None:
        self.runner = MethodRunner(
            self.task, replace(self.options, preconditioner=preconditioner), self.hierarchy
        )
        self.test, self.point = self.runner.test, self.runner.point
        self.preconditioner = self.runner.preconditioner

    def run(self, budget: float = np.inf) -> Stop:
        last_iteration = self.monitor.nit + budget
        if self.permuted is None:
            return self._run(last_iteration)
        return self.permuted.run(lambda: self._run(last_iteration))

    def _run(self, last_iteration: float) -> Stop:
        log(self.monitor, f"{self.method} with preconditioner {self.preconditioner}")
        if self.multilevel and (stop := find_active_set(self.runner)) != Stop.PAUSED:
            return stop
        residual, resume = np.inf, False
        while True:
            iterations = max(self.stages[0].work_budget / iteration_cost(self.preconditioner), 2)
            stop = self.runner.run(min(iterations, last_iteration - self.monitor.nit), resume)
            if stop != Stop.PAUSED or self.monitor.nit >= last_iteration:
                return stop
            resume = True
            if MIN_REDUCTION * self.point.residual < residual:
                residual = self.point.residual
            elif self._next_stage():
                residual, resume = np.inf, False

    def _next_stage(self) -> bool:
        """Move to the next stage. True if that changes the preconditioner."""
        if len(self.stages) == 1:  # only now, since the cost of factoring takes time to estimate
            best = self.preconditioner if self.hierarchy.levels else "lin-more"
            self.stages += direct_stages(self.stats, self.task, best)
        del self.stages[0]
        stage = self.stages[0]
        if stage.interior_start:
            self._start_from_interior()
        if stage.preconditioner == self.preconditioner:
            return False
        log(self.monitor, f"progress is poor: changing to preconditioner {stage.preconditioner}")
        self._use(stage.preconditioner)
        return True

    def _start_from_interior(self) -> None:
        objective, _, lb, ub, *_ = self.task
        problem = QuadraticProblem(objective.H.as_scipy(), objective.q, lb=lb, ub=ub)
        result = solve_constrained(problem, Options("interior"), self.monitor.nested())
        if result.success:
            step = result.z_box / np.asarray(objective.scale)
            x = np.where(-step > result.x - lb, lb, np.where(step > ub - result.x, ub, result.x))
            accept_if_lower(self.task, np.clip(x, lb, ub), self.point.f, "interior")


class AlternatingScaling:
    """A `BoxSolver` for a method without a preconditioner, on a QP whose diagonal is very uneven.

    A unit diagonal undoes bad scaling of the variables, but spreads eigenvalues that were clustered, as in
    the identity plus a matrix of low rank. So a slow run is followed by one in the other variables.
    """

    order: NDArray[np.int32] | None = None

    def __init__(self, scaled: MethodRunner, options: Options) -> None:
        self.task, self.hierarchy = scaled.task, scaled.hierarchy
        self.method, self.preconditioner = scaled.method, scaled.preconditioner
        self.runners = (
            scaled,
            MethodRunner(self.task, replace(options, preconditioner="none"), self.hierarchy),
        )
        self.test, self.point = scaled.test, scaled.point

    def run(self, budget: float = np.inf) -> Stop:
        monitor, (runner, other) = self.task.monitor, self.runners
        last_iteration, iterations = monitor.nit + budget, FIRST_SCALING_BUDGET
        while True:
            self.test, self.point = runner.test, runner.point
            stop = runner.run(min(iterations, last_iteration - monitor.nit))
            is_scaled = runner is self.runners[0]
            is_slow = stop == Stop.PAUSED or (stop == Stop.STALLED and not is_scaled)
            if not is_slow or monitor.nit >= last_iteration:
                return stop
            runner, other = other, runner
            iterations *= 1 if is_scaled else SCALING_BUDGET_GROWTH


def plan(task: BoxTask, options: Options, setup: MultilevelSetup | None = None) -> BoxSolver:
    """The solver for a box QP: an `AutoStrategy` if the choices are left to us and H is a matrix."""
    free_choice = options.method == options.preconditioner_name == "auto"
    if task.H is None:
        wants_multilevel(options, None)
    elif free_choice or options.method == "multilevel":
        return AutoStrategy(task, options, setup)
    runner = MethodRunner(task, options)
    is_plain = options.preconditioner_name == "auto" and runner.preconditioner == "none"
    if is_plain and runner.method != "projected-interior" and is_uneven(task.objective):
        return AlternatingScaling(runner, options)
    return runner
