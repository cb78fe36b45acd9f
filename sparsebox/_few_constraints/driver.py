"""Solves a QP with few constraints: find a start, iterate until the verifier agrees, and test convexity."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._box.second_order import curvature_search
from sparsebox._constrained import certificates
from sparsebox._constrained.candidate import Candidate
from sparsebox._constrained.convexity import MAX_NEGATIVE_EIGENVALUE
from sparsebox._constrained.driver import MESSAGES, NOT_CONVEX, crossed_bounds, solve_constrained
from sparsebox._constrained.incumbent import Incumbent
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.verifier.optimality import bound_multipliers
from sparsebox._few_constraints.cascade import Level, cascade
from sparsebox._few_constraints.polyhedron import Projection
from sparsebox._few_constraints.projected_cg import ProjectedCg
from sparsebox._few_constraints.rays import flattest_ray
from sparsebox._few_constraints.setup import Setup
from sparsebox._monitor.observer import composed_iterate_map, log
from sparsebox._multilevel.active_set import is_warm
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._options import Options
from sparsebox._planning.matrix_stats import MAX_SMALL_SIZE
from sparsebox._planning.schedule import Rival, Schedule
from sparsebox._problem import QuadraticProblem, changed, start
from sparsebox._result import Result, Status, make_result, unsolved
from sparsebox._types import Vector
from sparsebox._verifier import DEFAULT_RTOL, Verifier

METHOD = "projected-cg"
# The residual, relative to the multipliers and to `rtol`, at which the verifier is first asked (tuned).
FIRST_LEVEL, SMALL_FIRST_LEVEL = 0.1, 1e-4
MAX_REFINEMENTS, MARGIN = 6, 10  # after it refuses, and the factor by which each aims below what is needed
MIN_RUNAWAY, RUNAWAY_INTERVAL = (
    2,
    100,
)  # a ray is sought if ‖x‖ grows by this factor; iterations between looks
MIN_INTERVAL = 15  # iterations between forecasts; each interval starts CG anew
PLAIN_MU = 0.1  # ASA's μ


@dataclass
class FewMemory:
    """What one solve leaves for the next."""

    setup: Setup | None = None
    y: Vector | None = None  # of the last solution, as a minimization


class FewSolve:
    def __init__(
        self,
        problem: QuadraticProblem,
        options: Options,
        monitor: Monitor,
        memory: FewMemory | None = None,
        convex: bool = False,
    ) -> None:
        """With `convex`, P is not tested, and negative curvature is followed like any other."""
        self.options, self.monitor = options, monitor
        self.memory = memory = memory or FewMemory()
        own = options.own(presolve=True, vertex=True, rtol=max(options.tol or 0, DEFAULT_RTOL))
        rtol = _checks.number(own["rtol"], "rtol", 0, 1)
        self.sign = -1.0 if problem.maximize else 1.0
        if memory.setup is None or not memory.setup.fits(problem):
            memory.setup = None  # frees it
            memory.setup = Setup(problem, -problem.P if problem.maximize else problem.P, options, monitor)
        self.setup = setup = memory.setup
        self.problem = changed(problem, P=setup.P, q=-problem.q) if problem.maximize else problem
        row_size = np.asarray(setup.objective.row_size)
        self.verifier = Verifier(self.problem, setup.objective.H, row_size)
        first = Candidate(x=start(problem, options.x0), y=np.zeros(problem.m), z_box=np.zeros(problem.n))
        self.incumbent = Incumbent(self.verifier, first, options.tol, rtol)
        self.polyhedron, self.x = setup.load(problem), setup.task.x
        self.x[:] = setup.in_order(first.x)
        q, null_space = setup.in_order(self.problem.q), setup.null_space(self.polyhedron)
        mu = MULTIGRID_MU if setup.stats is not None else PLAIN_MU
        self.method = ProjectedCg(setup.product, q, self.x, null_space, monitor, mu)
        self.tests_convexity = not (convex or setup.is_convex)
        if self.tests_convexity:
            self.method.min_curvature = -MAX_NEGATIVE_EIGENVALUE * max_abs(row_size)

    def result(self, interior: Rival | None = None) -> Result:
        """It gives up once the interior-point method is forecast to be the cheaper."""
        self.schedule = Schedule(self.setup.routes, self.monitor, interior, MIN_INTERVAL)

        def shown(x: Vector, f: float) -> tuple[Vector, float]:
            return self.setup.in_given_order(x), self.sign * f + self.problem.constant

        if crossed := crossed_bounds(self.problem):
            return self._report(
                Status.INFEASIBLE, f"The problem is infeasible: the bounds of {crossed} cross."
            )
        log(self.monitor, f"{METHOD} with preconditioner {self.setup.preconditioner}")
        with np.errstate(all="ignore"), composed_iterate_map(self.monitor, shown):
            try:
                stop = self._search()
            except CutShort:
                stop = self.monitor.limit
            if self.method.is_concave or (self.incumbent.verdict == Status.SOLVED and not self._is_convex()):
                return self._report(*NOT_CONVEX)
            verdict = self.incumbent.verdict
            if verdict is None or self.monitor.limit in (Stop.CALLBACK, Stop.TIME_LIMIT):
                return self._report(*unsolved(self.monitor.limit or stop))
            self.memory.y = self.incumbent.best.y if verdict == Status.SOLVED else None
            return self._report(verdict, MESSAGES[verdict])

    def _search(self) -> Stop:
        point = self._start()
        if not point.feasible:
            self._prove_infeasible(point)
            return Stop.STALLED
        self.origin = self._candidate()
        is_large = self.problem.n > MAX_SMALL_SIZE
        level, error = (FIRST_LEVEL if is_large else SMALL_FIRST_LEVEL) * self.incumbent.rtol, np.inf
        for _ in range(MAX_REFINEMENTS):
            stop = self._iterate(level)
            if self.incumbent.ray is not None:
                return stop
            if self.incumbent.accepts(self._candidate(), METHOD, METHOD) or self.monitor.limit:
                return stop
            previous, error = error, self._error()
            if stop != Stop.CONVERGED or not error < previous:
                break
            level = self.method.residual / (self.method.forces or 1) / max(error, 1) / MARGIN
        if not self.method.is_concave:
            self._prove_unbounded()
        return stop

    def _start(self) -> Projection:
        y, method, polyhedron = self.memory.y, self.method, self.polyhedron
        if y is not None and len(y) != self.problem.m:
            y = None
        if self.setup.multilevel and not (y is not None and self._is_warm(y)):
            hierarchy = self.setup.hierarchy
            hierarchy.update(self.setup.task.objective.H, self.monitor)
            level = Level(
                method.q, polyhedron.lb, polyhedron.ub, polyhedron.rows, polyhedron.row_lb, polyhedron.row_ub
            )
            self.x[:], y = cascade(hierarchy, level, np.zeros(self.problem.m), self.monitor)
        return method.start(y)

    def _is_warm(self, y: Vector) -> bool:
        polyhedron = self.polyhedron
        q = polyhedron.rows.add_transposed(y, self.method.q.copy())
        return is_warm(self.x, self.setup.product(self.x) + q, q, polyhedron.lb, polyhedron.ub)

    def _iterate(self, level: float) -> Stop:
        """Run the method, with a stronger preconditioner whenever its progress is slow."""
        setup, method, schedule, size = self.setup, self.method, self.schedule, np.inf
        while True:
            stop = schedule.iterate(
                partial(method.run, level),
                lambda: (method.residual, np.nan),
                max(RUNAWAY_INTERVAL, self.monitor.nit // 4),
            )
            if schedule.wants_interior:
                return Stop.STALLED
            if stop == Stop.RUNNING:
                setup.use_route()
                method.null_space = setup.null_space(self.polyhedron)
            elif stop != Stop.PAUSED:
                return stop
            elif method.x_norm > MIN_RUNAWAY * size and self._prove_unbounded():
                return Stop.DIVERGED
            size = min(size, method.x_norm)

    def _candidate(self) -> Candidate:
        method, polyhedron = self.method, self.polyhedron
        method.y = method.signed_multipliers()
        method.evaluate()
        z_box = bound_multipliers(self.x, method.g, polyhedron.lb, polyhedron.ub)
        return Candidate(
            x=self.setup.in_given_order(self.x), y=method.y, z_box=self.setup.in_given_order(z_box)
        )

    def _error(self) -> float:
        """Of the latest candidate, relative to the tolerances."""
        errors, tol = self.incumbent.latest, self.options.tol
        assert errors is not None
        return max(
            np.divide(errors.relative, self.incumbent.rtol),
            0 if tol is None else np.divide(errors.residual, tol),
        )

    def _prove_infeasible(self, point: Projection) -> None:
        """By the direction in which the projection's dual rose for ever, or else by an LP."""
        assert point.conflict is not None
        problem, nearest = self.problem, replace(self.incumbent.start, x=self.setup.in_given_order(point.x))
        for farkas in certificates.cleaned(point.conflict):
            if self.incumbent.accepts(replace(nearest, farkas=farkas), METHOD, METHOD):
                return
        lp = changed(problem, P=sp.csr_array(problem.P.shape), q=np.zeros(problem.n), maximize=False)
        answer = solve_constrained(lp, Options("interior"), self.monitor.nested())
        if answer["status"] == Status.INFEASIBLE:
            self.incumbent.accepts(
                replace(nearest, x=answer["x"], farkas=answer["certificate"]), METHOD, METHOD
            )

    def _prove_unbounded(self) -> bool:
        """Look for a ray near the direction in which x has gone."""
        setup, method = self.setup, self.method
        direction = self.x - setup.in_order(self.origin.x) if method.ray is None else method.ray
        slopes = setup.in_order(self.verifier.gradient(self.origin.x).g)
        for ray in flattest_ray(setup, self.polyhedron, slopes, direction, self.monitor):
            if self.incumbent.accepts(replace(self.origin, ray=setup.in_given_order(ray)), METHOD, METHOD):
                return True
        return False

    def _is_convex(self) -> bool:
        """Whether a search of all directions finds no negative curvature."""
        if self.tests_convexity:
            reach = 1 / np.sqrt(np.asarray(self.setup.objective.scale))
            d = curvature_search(self.setup, -reach, reach, np.random.default_rng(0))
            if inner(d, self.problem.P @ d) < self.method.min_curvature * inner(d, d):
                return False
            self.setup.is_convex = self.monitor.limit != Stop.TIME_LIMIT
        return True

    def _report(self, status: Status, message: str) -> Result:
        best = self.incumbent.best
        errors = self.incumbent.errors or self.verifier.errors(best.x, best.y, best.z_box)
        return make_result(
            status,
            message,
            METHOD,
            self.monitor,
            x=best.x,
            fun=self.sign * self.verifier.gradient(best.x).f + self.problem.constant,
            optimality=errors.residual,
            **best.dual_fields(self.sign),
            vertex=False,
            pivots=0,
            attempt=self.incumbent.attempt,
            preconditioner=self.setup.preconditioner,
        )
