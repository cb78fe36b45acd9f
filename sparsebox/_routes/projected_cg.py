"""A QP with constraints: find a start, iterate until the verifier agrees, and test convexity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import scipy.sparse as sp

from sparsebox import _costs as costs
from sparsebox._box.curvature_search import CurvatureSearch
from sparsebox._core.base.monitor import CutShort, Stop
from sparsebox._core.verifier.optimality import bound_multipliers
from sparsebox._monitor.observer import log, shown_as
from sparsebox._multilevel.active_set import is_warm
from sparsebox._multilevel.cascade import MULTIGRID_MU
from sparsebox._options import Options
from sparsebox._planning.interior_cost import InteriorCost
from sparsebox._planning.row_stats import column_pairs
from sparsebox._planning.schedule import Alternative, KnownCost, Schedule
from sparsebox._problem import changed
from sparsebox._projected_cg.cascade import CoarseData, cascade
from sparsebox._projected_cg.method import ProjectedCg, flatten
from sparsebox._projected_cg.polyhedron import Projection
from sparsebox._projected_cg.setup import ProjectedCgSetup
from sparsebox._result import NOT_CONVEX, SOLVED
from sparsebox._routes.task import QpTask
from sparsebox._transforms.permutation import back, forward
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.convexity import Convexity, convexity, is_local_minimizer, slight_allowance
from sparsebox._verify.rays import cleaned, rays
from sparsebox._verify.tolerance import MARGIN

METHOD = "projected-cg"
PLAIN_MU = 0.1  # ASA's μ
FIRST_LEVEL = 0.1  # the residual, relative to the multipliers and to `rtol`, at which the verifier is asked
SMALL_FIRST_LEVEL = 1e-4  # the same for a small problem
MAX_REFINEMENTS = 6  # after it refuses
MIN_RUNAWAY = 2  # a ray is sought if ‖x‖ grows by this factor
RUNAWAY_INTERVAL = 100  # iterations between looks at ‖x‖


def run(task: QpTask) -> Answer | None:
    setups, problem = task.memory.setups, task.problem
    is_optional = (
        task.options.method == "auto" and problem.m > costs.MAX_FEW_ROWS and not task.hessian.is_operator
    )
    pairs = column_pairs(problem.A) if is_optional else 0
    if (overlaps := pairs > problem.A.nnz) and not _may_spare_factor(task, pairs):
        return None
    if METHOD not in setups or not setups[METHOD].fits(task.problem, task.hessian):
        setups.pop(METHOD, None)  # frees it
        setups[METHOD] = ProjectedCgSetup(task.problem, task.hessian, task.options, task.monitor)
    setup = setups[METHOD]
    alternative = _alternative(task, setup, not overlaps)
    if is_optional and alternative is not None and alternative.is_below(costs.RISK * setup.plan[0].cost):
        return None
    if setup.gram is not None:
        setup.gram.on_solve = _budget(
            setup.solve_cost, _alternative(task, setup, True) if is_optional else None
        )
    try:
        return _Solve(task, setup, alternative).answer()
    except _TooSlow:
        log(task.monitor, "the projections converge poorly: changing to the interior-point method")
        return None


class _TooSlow(Exception):
    pass


def _budget(cost: float, alternative: Alternative | None) -> Callable[[], None]:
    """A forecast counts steps, but on nearly dependent rows one projection may take hundreds of solves."""
    solves = count(1)

    def charge() -> None:
        if alternative is not None and alternative.is_below(next(solves) * cost / costs.SPENT_SHARE):
            raise _TooSlow

    return charge


def _may_spare_factor(task: QpTask, pairs: float) -> bool:
    """Where rows overlap, each projection forms and factors their Gram matrix. That of P must cost more."""
    least = max(
        costs.MIN_COUPLED_ROW * task.problem.n, costs.MIN_COUPLED_ENTRIES, pairs / costs.MAX_GRAM_PAIRS
    )
    return task.hessian.matrix.nnz >= least


def _alternative(task: QpTask, setup: ProjectedCgSetup, counts_rows: bool) -> Alternative | None:
    """It gives up once the interior-point method is forecast to be the cheaper."""
    options, problem = task.options, task.problem
    steps = options.parameters.get("give_up_after", task.operator_budget)  # a fit's route sets it
    if options.method == "auto" and setup.stats is None and costs.needs_entries(problem.n, problem.m):
        steps = min(steps, problem.n)  # the products that would find the entries
    if steps < np.inf:
        return KnownCost(steps * setup.plan[0].step)
    if options.method != "auto" or setup.stats is None:
        return None
    row_cost = costs.INTERIOR_ROW_COST + costs.INTERIOR_ENTRY_COST * problem.A.nnz / problem.n
    return InteriorCost(
        setup.stats,
        task.monitor,
        costs.BOX_INTERIOR._replace(row=row_cost) if counts_rows else costs.BOX_INTERIOR,
    )


class _Solve:
    def __init__(self, task: QpTask, setup: ProjectedCgSetup, alternative: Alternative | None) -> None:
        self.task, self.problem, self.monitor, self.setup = task, task.problem, task.monitor, setup
        self.incumbent, self.order = task.incumbent(), setup.order
        self.polyhedron, self.x = setup.load(task.problem), setup.task.x
        self.x[:] = forward(self.incumbent.start.x, self.order)
        q, null_space = forward(self.problem.q, self.order), setup.null_space(self.polyhedron)
        mu = MULTIGRID_MU if setup.stats is not None else PLAIN_MU
        self.method = ProjectedCg(setup.product, q, self.x, null_space, self.monitor, mu)
        task.hessian.products = 0
        if not (task.hessian.is_convex or task.hessian.objective.dominant):
            self.method.allowance = forward(slight_allowance(task.hessian), self.order)
        self.schedule = Schedule(setup.plan, self.monitor, alternative, costs.MIN_PROJECTED_STEPS)

    def answer(self) -> Answer:
        incumbent, verdict = self.incumbent, None
        log(self.monitor, f"{METHOD} with preconditioner {self.setup.preconditioner}")
        try:
            with shown_as(self.monitor, lambda x, f: (back(x, self.order), f)):
                stop = self._search()
            if self.method.is_concave or (incumbent.verdict is SOLVED and not self._is_minimizer()):
                verdict = NOT_CONVEX
        except CutShort:
            stop = self.monitor.limit
            incumbent.withdraw(incumbent.best, incumbent.check)
        if verdict is None and incumbent.verdict is SOLVED:
            self.task.memory.solution = incumbent.best
        products = self.method.products + self.task.hessian.products
        fields = {"preconditioner": self.setup.preconditioner, "nhev": products}
        return incumbent.answer(METHOD, self.monitor.limit or stop, verdict, **fields)

    def _search(self) -> Stop:
        incumbent, point = self.incumbent, self._start()
        if not point.feasible:
            self._prove_infeasible(point)
            return Stop.STALLED
        self.origin = self._candidate()
        is_large = self.problem.n > costs.MAX_SMALL_SIZE
        level, error = (FIRST_LEVEL if is_large else SMALL_FIRST_LEVEL) * incumbent.rtol, np.inf
        for _ in range(MAX_REFINEMENTS):
            stop = self._iterate(level)
            if incumbent.ray is not None:
                return stop
            if incumbent.accepts(self._candidate(), METHOD, METHOD) or self.monitor.limit:
                return stop
            assert incumbent.latest is not None
            previous, error = error, incumbent.tolerance.error(incumbent.latest)
            if stop != Stop.CONVERGED or not error < previous:
                break
            level = self.method.residual / (self.method.forces or 1) / max(error, 1) / MARGIN
        if not self.method.is_concave:
            self._prove_unbounded()
        return stop

    def _start(self) -> Projection:
        earlier, method, polyhedron = self.task.earlier, self.method, self.polyhedron
        y = None if earlier is None else earlier.y
        if self.setup.multilevel and not (y is not None and self._is_warm(y)):
            hierarchy = self.setup.hierarchy
            hierarchy.update(self.setup.task.objective.H, self.monitor)
            data = CoarseData(
                method.q, polyhedron.lb, polyhedron.ub, polyhedron.rows, polyhedron.row_lb, polyhedron.row_ub
            )
            self.x[:], y = cascade(hierarchy, data, np.zeros(self.problem.m), self.monitor)
        return method.start(y, earlier is not None and y is earlier.y)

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
        return Candidate(x=back(self.x, self.order), y=method.y, z_box=back(z_box, self.order))

    def _prove_infeasible(self, point: Projection) -> None:
        """By the direction in which the projection's dual rose for ever, or else by an LP."""
        assert point.conflict is not None
        problem, nearest = self.problem, replace(self.incumbent.start, x=back(point.x, self.order))
        for farkas in cleaned(point.conflict):
            if self.incumbent.accepts(replace(nearest, farkas=farkas), METHOD, METHOD):
                return
        lp = changed(problem, P=sp.csr_array((problem.n, problem.n)), q=np.zeros(problem.n))
        found = self.task.solve(lp, Options("interior"), self.monitor.nested())
        if found.farkas is not None:
            self.incumbent.accepts(replace(nearest, x=found.x, farkas=found.farkas), METHOD, METHOD)

    def _prove_unbounded(self) -> bool:
        """Look for a ray near the direction in which x has gone."""
        order, origin, ray = self.order, self.origin, self.method.ray
        slopes = forward(self.incumbent.verifier.gradient(origin.x).g, order)

        def flattened(d: Vector) -> list[Vector]:
            own = forward(d, order)
            return [back(own, order)] if flatten(self.method, self.setup.weights, slopes, own) else []

        direction = back(self.x, order) - origin.x if ray is None else back(ray, order)
        claims = rays(self.problem, direction, origin, flattened)
        return any(self.incumbent.accepts(claim, METHOD, METHOD) for claim in claims)

    def _is_minimizer(self) -> bool:
        hessian, point, monitor = self.task.hessian, self.incumbent.best, self.monitor
        idle = (point.x == self.incumbent.start.x) & (point.z_box == 0)
        if (cycle := self.setup.cycle) is not None:
            cycle.active = np.zeros_like(cycle.active)  # the search is on P alone
        passes = CurvatureSearch(hessian, self.setup, self.task.options, monitor, idle).passes
        found = convexity(hessian, monitor, passes)
        if found is Convexity.NEARLY:
            return is_local_minimizer(hessian, self.problem, point, monitor, passes)
        return found is Convexity.CONVEX
