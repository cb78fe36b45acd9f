"""The default for a box QP, which changes the preconditioner or the method if progress is slow."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from sparsebox import _costs as costs
from sparsebox._box.alternating_scaling import AlternatingScaling
from sparsebox._box.curvature_search import SEARCH_SHARE, first_steps
from sparsebox._box.interior import solve_interior
from sparsebox._caching import cached_property
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._core.box.point import Point
from sparsebox._core.box.quadratic_stopping import QuadraticTest
from sparsebox._core.box.stopping import SmoothTest
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._methods.preconditioners import choose
from sparsebox._methods.runner import BoxTask, MethodRunner, QuadraticSolver, is_uneven
from sparsebox._monitor.observer import log
from sparsebox._multilevel.active_set import STEPS_BETWEEN_CORRECTIONS, find_active_set, is_warm
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._multilevel.primal_dual import guess_active_sets
from sparsebox._multilevel.reordering import PermutedTask
from sparsebox._multilevel.setup import MultilevelSetup, aggregation_cycle
from sparsebox._options import RULE_OPTIONS, Options, thread_count
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.iteration_cost import IterationCost, jacobi_cost, plan_box
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._planning.schedule import Schedule
from sparsebox._transforms.permutation import forward
from sparsebox._types import Vector


class AutoStrategy:
    """A `QuadraticSolver` that starts with the method expected to be the cheapest, or that served last time.

    It changes to a stronger preconditioner, or to an interior-point solve, as soon as the rest is forecast to
    cost more than that. The exact Cholesky factor finishes whatever the interior-point method leaves.
    """

    def __init__(self, task: BoxTask, options: Options, setup: MultilevelSetup | None = None) -> None:
        stats = MatrixStats(task.H, task.objective.H)
        self.stats, self.monitor = stats, task.monitor
        threads, own = thread_count(options), {"mu": MULTIGRID_MU, **options.parameters}
        self.modes = own.get("near_nullspace")
        self.options = options.changed(method="pasa", threads=threads, parameters=own)
        self.may_factor = options.preconditioner_name == "auto"
        self.interior_cost = InteriorCost(stats, self.monitor)
        self.factors_first = False
        self.needs_search = not (task.objective.dominant or own.get("assume_convex"))
        self.plan = self._plan(options)
        first, last = self.plan[0].preconditioner, self.plan[-1].preconditioner
        self.multilevel = options.method == "multilevel" or first == "multigrid"
        fixed = task.lb == task.ub
        if setup is None or not setup.fits(task.H, fixed):
            may_reorder = self.multilevel and options.preconditioner_name != "supplied"
            by_nodes = self.may_factor and last == "aggregation"
            is_large = stats.n > costs.MAX_SMALL_SIZE
            setup = MultilevelSetup(stats, fixed, threads, may_reorder and is_large, by_nodes)
        self.setup, self.hierarchy, self.order = setup, setup.hierarchy, setup.order
        self.permuted = None if setup.order is None else PermutedTask(task, setup.order, threads)
        self.given, self.task = task, task if self.permuted is None else self.permuted.task
        self.is_convex = False  # as far as a factorization has shown
        self.interior_iterations = 0  # of the latest such solve, if it succeeded
        self.cycle: AggregationCycle | None = None
        self._use("jacobi" if self._lacks_cycle else first)
        self.method = "pasa" if self.factors_first else self.runner.method

    def _plan(self, options: Options) -> list[IterationCost]:
        stats, stages = self.stats, plan_box(options, self.stats)
        if not self.may_factor or options.method == "multilevel":
            return stages
        first, interior = stages[0], self.interior_cost
        expected = costs.RISK * first.cost + costs.ITERATION_OVERHEAD
        if self.needs_search:  # a factorization would prove that H is convex
            expected += costs.SEARCH_OVERHEAD + first.step * first_steps(stats.n, first.preconditioner)
        is_free = options.parameters.keys() <= RULE_OPTIONS  # any other option is one of the iteration's
        with suppress(CutShort):
            self.factors_first = is_free and interior.is_below(min(expected, costs.MAX_UNPROBED_COST))
            if first.setup and interior.seems_below(expected):
                return [jacobi_cost(stats)]  # it needs no setup, and shows whether the problem is easy
        return stages

    @cached_property
    def _stiff_cost(self) -> InteriorCost:
        return self.interior_cost.by_model(costs.STIFF_BOX_INTERIOR)

    @property
    def _lacks_cycle(self) -> bool:
        return self.may_factor and self.plan[0].preconditioner == "aggregation" and self.cycle is None

    def _aggregate(self) -> AggregationCycle:
        modes = None if self.modes is None else forward(self.modes, self.order)
        self.cycle = aggregation_cycle(self.task, self.stats, modes, self.hierarchy.threads)
        return self.cycle

    def _use(self, preconditioner: Any) -> None:
        self._requested, self.preconditioner = preconditioner, choose(preconditioner, self.task.H)
        vars(self).pop("runner", None)

    @cached_property
    def runner(self) -> MethodRunner:
        """A small problem that the interior-point method solves never needs one."""
        return MethodRunner(self.task, self.options.changed(preconditioner=self._requested), self.hierarchy)

    @property
    def test(self) -> QuadraticTest | SmoothTest:
        return self.runner.test

    @property
    def point(self) -> Point:
        return self.runner.point

    def set_data(self, q: Vector, lb: Vector, ub: Vector) -> None:
        self.given = self.given.with_data(q, lb, ub)
        if self.permuted is None:
            self.task = self.given
            if "runner" in vars(self):
                self.runner.set_data(q, lb, ub)

    def run(self, budget: float = np.inf) -> Stop:
        self.last_iteration, self.paused_at = self.monitor.nit + budget, -1
        try:
            if self.interior_iterations and not (self.may_factor or getattr(self.test, "refining", False)):
                return self._solve_again()
            if self.factors_first and self.may_factor and not self._is_warm():
                self.method = "pasa"
                log(self.monitor, "interior with preconditioner cholesky")
                if (stop := self._solve_interior()) != Stop.RUNNING:
                    return stop if self._is_final(stop) else self._finish_by_factoring(stop)
                self.factors_first = False
            self.method = "multilevel" if self.multilevel else self.runner.method
            self.preconditioner = self.runner.preconditioner
            interior = self.interior_cost if self.may_factor else None
            check_share = SEARCH_SHARE if self.needs_search else 0
            self.schedule = Schedule(self.plan, self.monitor, interior, check_share=check_share)
            if self._lacks_cycle:
                self._use(self._aggregate())
            log(self.monitor, f"{self.method} with preconditioner {self.preconditioner}")
            stop = self._in_order(self._follow_plan)
            return self._finish_by_factoring(self._solve_interior()) if stop == Stop.RUNNING else stop
        except CutShort:
            return self.monitor.limit

    def _solve_again(self) -> Stop:
        """After an interior-point solve. A small change takes few steps with the exact factor."""
        steps = max(self.interior_iterations // 2, costs.MIN_WARM_FACTOR_STEPS)
        self.method = self.runner.method
        log(self.monitor, f"{self.method} with preconditioner {self.preconditioner}")
        stop = self._in_order(lambda: self.runner.run(min(steps, self.last_iteration - self.monitor.nit)))
        if stop != Stop.PAUSED or self.monitor.nit >= self.last_iteration:
            return stop
        log(self.monitor, "progress is poor: changing to the interior-point method")
        return self._finish_by_factoring(self._solve_interior())

    def _is_warm(self) -> bool:
        objective, x, lb, ub, *_ = self.given
        return is_warm(x, objective.evaluate(x)[1], np.asarray(objective.q), lb, ub)

    def _in_order(self, run: Callable[[], Stop]) -> Stop:
        return run() if self.permuted is None else self.permuted.run(self.given, run)

    def _follow_plan(self) -> Stop:
        """RUNNING if the interior-point method should take over."""
        if self.multilevel and (stop := find_active_set(self.runner, self._after_cascade)) != Stop.PAUSED:
            return stop
        while (stop := self._iterate_to_end()) == Stop.RUNNING and not self.schedule.wants_interior:
            self._use(self._aggregate() if self._lacks_cycle else self.plan[0].preconditioner)
        return stop

    def _iterate_to_end(self) -> Stop:
        """If multigrid is slow for a matrix that suits it, the cause may be the bounds."""
        stage, schedule = self.plan[0], self.schedule
        while stage.preconditioner == "multigrid" and self.monitor.nit < self.last_iteration:
            if (stop := self._iterate(STEPS_BETWEEN_CORRECTIONS)) != Stop.PAUSED:
                return stop
            cost = costs.PRIMAL_DUAL_FACES * stage.iterations * stage.step
            if schedule.forecast.remaining > cost and not schedule.interior_is_below(cost):
                log(self.monitor, "progress is poor: trying the primal-dual active-set method")
                guess_active_sets(self.runner)
                break
        return self._iterate(np.inf)

    def _after_cascade(self, iterations: float) -> Stop:
        self.schedule.charge(costs.CASCADE_STEPS)
        return self._iterate(iterations)

    def _iterate(self, iterations: float) -> Stop:
        iterations = min(iterations, self.last_iteration - self.monitor.nit)
        return self.schedule.iterate(self._resume, self._progress, iterations)

    def _progress(self) -> tuple[float, float]:
        """The residual and f. Also updates the estimate for the interior-point method."""
        if self.multilevel and self.may_factor:
            _, x, lb, ub, *_ = self.task
            is_held = np.count_nonzero((x == lb) | (x == ub)) > costs.MAX_UPDATED_SHARE * len(x)
            self.schedule.interior = self.interior_cost if is_held else self._stiff_cost
        return self.point.residual, self.point.f

    def _resume(self, steps: int) -> Stop:
        """The method keeps its state, unless another has made an iteration since it paused."""
        stop = self.runner.run(steps, resume=self.monitor.nit == self.paused_at)
        self.paused_at = self.monitor.nit
        return stop

    def _solve_interior(self) -> Stop:
        """RUNNING if H is indefinite."""
        pattern, before = self.interior_cost.orderings.pattern, self.monitor.nit
        stop, self.is_convex = solve_interior(self.given, pattern, thread_count(self.options))
        if stop == Stop.CONVERGED:
            self.method, self.preconditioner = "interior", "cholesky"
        self.interior_iterations = (
            self.monitor.nit - before if stop == Stop.CONVERGED and self.is_convex else 0
        )
        return stop

    def _is_final(self, stop: Stop) -> bool:
        return stop == Stop.CONVERGED and self.options.tol is None

    def _finish_by_factoring(self, stop: Stop) -> Stop:
        """The interior-point solve ended with `stop`. This and all later runs use the exact factor."""
        self.plan, self.may_factor, self.multilevel, self.cycle = self.plan[:1], False, False, None
        self._use("cholesky")
        if self._is_final(stop):
            return stop
        return self._in_order(lambda: self.runner.run(self.last_iteration - self.monitor.nit))


def plan(task: BoxTask, options: Options, setup: Any = None) -> QuadraticSolver:
    """The solver for a box QP: an `AutoStrategy` if the choices are left to us and H is a matrix."""
    free_choice = options.method == options.preconditioner_name == "auto"
    if task.H is not None and (free_choice or options.method == "multilevel"):
        return AutoStrategy(task, options, setup)
    runner = MethodRunner(task, options)
    is_plain = options.preconditioner_name == "auto" and runner.preconditioner == "none"
    if is_plain and runner.method != "projected-interior" and is_uneven(task.objective):
        return AlternatingScaling(runner, options)
    return runner
