"""`auto` and `multilevel` for a box QP: choose from measurements, and change course when progress is poor."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sparsebox._constrained.driver import solve_constrained
from sparsebox._core.base.monitor import Stop
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.optimality import conditions, optimality
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._methods.runner import BoxTask, MethodRunner
from sparsebox._monitor.observer import log
from sparsebox._multilevel.cascade import MU, cascade, correct
from sparsebox._multilevel.matrix_stats import SMALL, MatrixStats, wants_multilevel
from sparsebox._multilevel.reordering import PermutedTask
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._options import Options, thread_count
from sparsebox._problem import quadratic_problem
from sparsebox._types import Vector

WARM = 0.05  # a start whose residual is this share of the load needs no cascade
FAR = 8  # cells that the edge of the active set would rather not crawl
PATIENCE = 16  # iterations, before the cascade runs again anyway
MAX_CORRECTIONS = 3
PROBE = 80  # products with H that a look for negative curvature may take, at least
GOOD = 30  # a stage goes on while each of its turns cuts the residual by this factor
INTERIOR_COST = 40  # in factorizations
ITERATION_COST = {"jacobi": 2.5, "lin-more": 4.5, "multigrid": 12}  # in products with H


class AutoStrategy:
    """`run` may be repeated after q, the box and x have been changed in place."""

    def __init__(self, task: BoxTask, options: Options, layout: MultilevelSetup | None = None) -> None:
        self.stats, self.monitor = MatrixStats(task.H, task.objective.H), task.monitor
        self.multilevel = wants_multilevel(options, self.stats)
        threads, own = thread_count(options), {"mu": MU, **options.parameters}
        self.options = replace(options, method="pasa", threads=threads, parameters=own)
        fixed = task.lb == task.ub
        if layout is None or not layout.suits(task.H, fixed):
            may_renumber = self.multilevel and options.preconditioner_name != "supplied"
            layout = MultilevelSetup(self.stats, fixed, threads, may_renumber and self.stats.n > SMALL)
        self.layout, self.hierarchy = layout, layout.hierarchy
        self.renumbered = None if layout.order is None else PermutedTask(task, layout.order, threads)
        self.task = task if self.renumbered is None else self.renumbered.task
        self.stage = 0
        preconditioner, self.turn = next(self._stages())
        self._use(preconditioner)
        self.method = "multilevel" if self.multilevel else self.descent.method

    def _stages(self) -> Iterator[tuple[Any, float]]:
        """Each preconditioner in turn, with the work after which the next one is worth its cost."""
        stats = self.stats
        if self.options.preconditioner_name != "auto":
            yield self.options.preconditioner, np.inf
        if self.multilevel:
            yield "multigrid", 300
        elif stats.suits_multigrid:
            yield "lin-more", 400
            yield "multigrid", 300
        elif stats.n > SMALL or stats.incomplete_cost > 200:
            yield "jacobi", 3 * stats.incomplete_cost
        if not self.hierarchy.levels:
            yield "lin-more", 500
        needs_interior = stats.n > SMALL and (np.isfinite(self.task.lb) | np.isfinite(self.task.ub)).any()
        last_cost = (INTERIOR_COST if needs_interior else 2) * stats.complete_cost
        if last_cost > 600:
            yield self.preconditioner, last_cost
        if needs_interior:
            self._start_from_interior()
        yield "cholesky", np.inf

    def _use(self, preconditioner: Any) -> None:
        options = replace(self.options, preconditioner=preconditioner)
        self.descent = MethodRunner(self.task, options, self.hierarchy)
        self.test, self.preconditioner = self.descent.test, self.descent.preconditioner

    def run(self) -> None:
        return self._run() if self.renumbered is None else self.renumbered.run(self._run)

    def minimize_curvature(self, d: Vector, low: Vector, high: Vector) -> None:
        """Lower ½dᵀHd in another box, in place, for a fraction of the work that the solve took."""
        order = slice(None) if self.layout.order is None else self.layout.order
        own = d[order]
        name = "lin-more" if self.preconditioner in ("cholesky", "supplied") else self.preconditioner
        steps = max(PROBE / ITERATION_COST.get(name, 1), self.monitor.nit / 4)
        cone = Quadratic(self.task.objective.H, np.zeros(len(d)), 0, self.hierarchy.threads)
        task = BoxTask(cone, own, low[order], high[order], self.monitor.nested(int(steps)), self.stats.H)
        MethodRunner(task, replace(self.options, preconditioner=name, tol=None), self.hierarchy).run()
        d[order] = own

    def _run(self) -> None:
        log(self.monitor, f"{self.method} with preconditioner {self.preconditioner}")
        if self.multilevel and not self._find_active_set():
            return
        before = np.inf
        while self._pauses_after(self.turn / ITERATION_COST.get(self.preconditioner, 1)):
            if GOOD * self.descent.point.residual < before:
                before = self.descent.point.residual
                continue
            self.stage += 1  # a stored generator would keep this object, and its memory, in a cycle
            preconditioner, self.turn = next(islice(self._stages(), self.stage, None))
            if preconditioner != self.preconditioner:
                log(self.monitor, f"progress is poor: changing to preconditioner {preconditioner}")
                self._use(preconditioner)
                before = np.inf

    def _find_active_set(self) -> bool:
        """Run the cascade, and again while the active set is far off. False if the solve ends."""
        objective, x, lb, ub, *_ = self.task
        q = np.asarray(objective.q)
        f, g = objective.evaluate(x)
        warm = _is_warm(x, g, q, lb, ub)
        if not warm:
            f = self._offer(self._coarsely(cascade, q, lb, ub), f, "cascade")
        for _ in range(MAX_CORRECTIONS):
            if not self._pauses_after(PATIENCE if warm else 2):
                return False
            if not (warm or self._edge_is_far(f)) and not self._pauses_after(PATIENCE):
                return False
            point = self.descent.point
            f = self._offer(self._coarsely(correct, x, np.asarray(point.g), lb, ub), point.f, "cascade")
            if f == point.f:
                break
        return True

    def _edge_is_far(self, before: float) -> bool:
        """The gain of a Newton step shows how many cells of a plane mesh the edge is off by.

        The first step mends other errors too, so a large gain must be confirmed by a second.
        """
        point, constant = self.descent.point, self.task.objective.constant
        large, after = FAR**2 * abs(point.f - constant) / self.stats.n, point.f
        return before - after > large and self._pauses_after(2) and after - point.f > large

    def _coarsely(self, method: Callable[..., Vector], *vectors: Vector) -> Vector:
        if not self.monitor.resume():
            return self.task.x
        self.hierarchy.update(self.task.objective.H)
        with np.errstate(all="ignore"):  # a coarse problem may be unbounded
            return method(self.hierarchy, *vectors, self.monitor)

    def _start_from_interior(self) -> None:
        """Where factoring is the only way, an interior method finds the active set in the fewest factors."""
        objective, _, lb, ub, *_ = self.task
        problem = quadratic_problem(objective.H.as_scipy(), objective.q, lb=lb, ub=ub)
        result = solve_constrained(problem, Options("interior"), self.monitor.nested())
        if result.success:
            push = result.z_box / np.asarray(objective.scale)
            x = np.where(-push > result.x - lb, lb, np.where(push > ub - result.x, ub, result.x))
            self._offer(np.clip(x, lb, ub), self.descent.point.f, "interior")

    def _offer(self, candidate: Vector, f: float, phase: str) -> float:
        """Take the candidate as the next iterate, if its value is below f. Returns the iterate's value."""
        objective, x, lb, ub, *_ = self.task
        value, g = objective.evaluate(candidate)
        if candidate is x or not -np.inf < value < f:
            return f
        x[:] = candidate
        self.monitor.report(x, value, optimality(x, g, lb, ub) if self.monitor.observed else 0, phase)
        return value

    def _pauses_after(self, iterations: float) -> bool:
        """Run for that long. True if the solve can go on."""
        monitor, limit = self.monitor, self.monitor.max_iter
        monitor.max_iter = min(limit, monitor.nit + int(min(max(iterations, 2), 2**60)))
        try:
            self.descent.run()
        finally:
            monitor.max_iter = limit
        return monitor.stop == Stop.ITERATION_LIMIT and monitor.resume()


def _is_warm(x: Vector, g: Vector, q: Vector, lb: Vector, ub: Vector) -> bool:
    z_box, _, residual = conditions(x, g, lb, ub)
    return residual * residual <= WARM**2 * inner(q, q * (z_box == 0))


def plan(
    task: BoxTask, options: Options, layout: MultilevelSetup | None = None
) -> AutoStrategy | MethodRunner:
    """What runs a box QP: a `AutoStrategy`, unless the choices are fixed or H has no entries to measure."""
    free_choice = options.method == options.preconditioner_name == "auto"
    if task.H is None:
        wants_multilevel(options, None)
    elif free_choice or options.method == "multilevel":
        return AutoStrategy(task, options, layout)
    return MethodRunner(task, options)
