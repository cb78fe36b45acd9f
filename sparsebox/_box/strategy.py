"""Strategies for a box QP, which change the method, preconditioner or scaling if progress is slow."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox import _checks
from sparsebox._box.degenerate import relax_to_solution
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.rigid_modes import rigid_body_modes
from sparsebox._methods.runner import BoxSolver, BoxTask, MethodRunner, is_uneven
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import log
from sparsebox._multilevel.active_set import find_active_set
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._multilevel.forecast import Forecast, InteriorCost
from sparsebox._multilevel.matrix_stats import MAX_SMALL_SIZE, MatrixStats, wants_multilevel
from sparsebox._multilevel.reordering import PermutedTask
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count

# All are tuned. Costs and work budgets count products with the Hessian.
MIN_REDUCTION = 30  # a stage goes on while each work budget cuts the residual by this factor
INCOMPLETE_FACTORIZATIONS = 3  # that a solve takes with Lin–Moré
MAX_INCOMPLETE_COST = 200  # a small problem starts with Lin–Moré if its factorization costs no more
MULTIGRID_BUDGET, LIN_MORE_BUDGET, BUDGET_BEFORE_MULTIGRID = 300, 500, 400
FIRST_SCALING_BUDGET, SCALING_BUDGET_GROWTH = 100, 3  # this budget counts iterations
ITERATION_COST = {"jacobi": 2.5, "lin-more": 4.5, "multigrid": 12, "aggregation": 8}
AGGREGATION_COST = 150  # of its setup
MIN_INTERVAL, INTERVAL = 30, 0.25  # between forecasts: a cost, or else a share of the cost so far
MIN_INTERVAL_ENTRIES = 30_000  # a product with fewer takes less time than the Python around it


class Stage(NamedTuple):
    preconditioner: Any
    work_budget: float  # about the cost of setting up the next stage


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


def iteration_cost(preconditioner: str) -> float:
    return ITERATION_COST.get(preconditioner, 1)


class AutoStrategy:
    """A `BoxSolver` that works through a list of stages. A later run starts at the stage last reached.

    It iterates with ever stronger preconditioners. As soon as the rest is forecast to cost more than an
    interior-point solve, that takes over, and the exact Cholesky factor finishes whatever it leaves.
    """

    def __init__(self, task: BoxTask, options: Options, setup: MultilevelSetup | None = None) -> None:
        stats = MatrixStats(task.H, task.objective.H)
        self.stats, self.monitor = stats, task.monitor
        threads, own = thread_count(options), {"mu": MULTIGRID_MU, **options.parameters}
        self.modes = _checks.modes(own.pop("near_nullspace", None), stats.n)
        self.options = replace(options, method="pasa", threads=threads, parameters=own)
        is_large = options.method == "auto" and stats.n > MAX_SMALL_SIZE
        self.is_band = is_band = is_large and stats.is_narrow
        aggregates = is_large and not is_band and (self.modes is not None or stats.is_solid)
        self.multilevel = not (is_band or aggregates) and wants_multilevel(options, stats)
        fixed = task.lb == task.ub
        if setup is None or not setup.fits(task.H, fixed):
            may_reorder = (
                self.multilevel and options.preconditioner_name != "supplied" and stats.n > MAX_SMALL_SIZE
            )
            setup = MultilevelSetup(stats, fixed, threads, may_reorder, aggregates)
        self.setup, self.hierarchy, self.order = setup, setup.hierarchy, setup.order
        self.permuted = None if setup.order is None else PermutedTask(task, setup.order, threads)
        self.given, self.task = task, task if self.permuted is None else self.permuted.task
        if is_band or aggregates:  # the first stage is the current one
            self.stages = [Stage("jacobi" if is_band else "aggregation", np.inf)]
        else:
            self.stages = iterative_stages(stats, options, self.multilevel)
        self.may_factor = options.preconditioner_name == "auto"
        self.interior_cost = InteriorCost(self.stats, self.monitor)
        self.is_convex = False  # as far as a factorization has shown
        self.cycle: AggregationCycle | None = None
        self._use("jacobi" if aggregates else self.stages[0].preconditioner)
        self.method = self.runner.method

    def _aggregate(self) -> AggregationCycle:
        H, threads, modes = self.task.objective.H, self.hierarchy.threads, self.modes
        if modes is None:
            modes = rigid_body_modes(H, threads, self.monitor)
        elif self.order is not None:
            modes = modes[self.order]
        self.forecast.spent += AGGREGATION_COST
        return AggregationCycle(H, int(self.stats.components.max()) + 1, modes, threads, self.monitor)

    def _use(self, preconditioner: Any) -> None:
        self.runner = MethodRunner(
            self.task, replace(self.options, preconditioner=preconditioner), self.hierarchy
        )
        self.test, self.point = self.runner.test, self.runner.point
        self.preconditioner = self.runner.preconditioner

    def run(self, budget: float = np.inf) -> Stop:
        self.last_iteration, self.forecast = self.monitor.nit + budget, Forecast(self.is_band)
        self.method = "multilevel" if self.multilevel else self.runner.method
        try:
            if self.stages[0].preconditioner == "aggregation" and self.cycle is None:
                self.cycle = self._aggregate()
                self._use(self.cycle)
            log(self.monitor, f"{self.method} with preconditioner {self.preconditioner}")
            stop = self._in_order(self._iterate_by_stages)
            return self._factor() if stop == Stop.RUNNING else stop
        except CutShort:
            return self.monitor.limit

    def _in_order(self, run: Callable[[], Stop]) -> Stop:
        return run() if self.permuted is None else self.permuted.run(run)

    def _iterate_by_stages(self) -> Stop:
        if self.multilevel and (stop := find_active_set(self.runner, self._iterate)) != Stop.PAUSED:
            return stop
        residual, resume = np.inf, False
        while True:
            stop = self._iterate(
                max(self.stages[0].work_budget / iteration_cost(self.preconditioner), 2), resume
            )
            if stop != Stop.PAUSED or self.monitor.nit >= self.last_iteration:
                return stop
            resume = True
            if MIN_REDUCTION * self.point.residual < residual:
                residual = self.point.residual
            elif len(self.stages) > 1:
                del self.stages[0]
                log(
                    self.monitor,
                    f"progress is poor: changing to preconditioner {self.stages[0].preconditioner}",
                )
                self._use(self.stages[0].preconditioner)
                residual, resume = np.inf, False

    def _iterate(self, iterations: float, resume: bool = False) -> Stop:
        """RUNNING if the interior-point method should take over."""
        monitor, forecast, cost = self.monitor, self.forecast, iteration_cost(self.preconditioner)
        last = min(monitor.nit + iterations, self.last_iteration)
        least = MIN_INTERVAL * max(MIN_INTERVAL_ENTRIES / (self.stats.H.nnz + self.stats.n + 1), 1) ** 0.5
        while monitor.nit < last:
            before, interval = monitor.nit, max(least, INTERVAL * forecast.spent) / cost
            stop, resume = self.runner.run(math.ceil(min(interval, last - before)), resume), True
            if stop != Stop.PAUSED:
                return stop
            forecast.note((monitor.nit - before) * cost, self.point.residual)
            if self.may_factor and self.interior_cost.is_below(forecast.affordable):
                return Stop.RUNNING
        return Stop.PAUSED

    def _factor(self) -> Stop:
        """A convex problem gets an interior-point solve. The iteration then goes on with the exact factor."""
        log(self.monitor, "progress is poor: changing to the interior-point method")
        (objective, x, lb, ub, monitor, _), f = self.given, self.point.f
        H, point = objective.H, x.copy()
        ldl = Ldl(H, self.interior_cost.orderings.pattern, len(x), thread_count(self.options))
        with limit_blas(1 if ldl.threads > 1 else None):
            stop = BoxInterior(H, ldl, objective.q, lb, ub).run(
                point, monitor, partial(relax_to_solution, self.given)
            )
        del ldl
        self.cycle = None
        self.is_convex = stop != Stop.RUNNING and not monitor.limit
        if stop == Stop.CONVERGED or -np.inf < objective.evaluate(point)[0] < f:
            x[:] = point
        self.stages, self.may_factor, self.multilevel = [Stage("cholesky", np.inf)], False, False
        self._use("cholesky")
        if stop == Stop.CONVERGED:
            self.method = "interior"
            if self.options.tol is None:
                return stop
        return self._in_order(lambda: self.runner.run(self.last_iteration - monitor.nit))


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
