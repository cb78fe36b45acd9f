"""An LP or convex QP with any constraints: presolve, and then a list of attempts until one is verified."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import proxy

import numpy as np

from sparsebox import _costs as costs
from sparsebox._constrained.attempts import Attempts, may_pivot
from sparsebox._constrained.kept_basis import KeptBasis
from sparsebox._constrained.kept_factor import KeptFactor
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import first_above
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified_simplex import VerifiedSimplex
from sparsebox._monitor.blas import MIN_THREADED_SIZE, limit_blas
from sparsebox._monitor.observer import log
from sparsebox._options import Options
from sparsebox._problem import Problem, QuadraticProblem, is_linear, start
from sparsebox._result import NOT_CONVEX, SOLVED, Status, Verdict, unsolved
from sparsebox._routes.task import Memory, QpTask, Resolver, starting_point
from sparsebox._transforms.distant_bounds import without_distant_bounds
from sparsebox._transforms.large_costs import with_capped_costs
from sparsebox._transforms.presolve import Reduction
from sparsebox._types import Indices, Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.convexity import Convexity, convexity, is_local_minimizer
from sparsebox._verify.incumbent import Incumbent
from sparsebox._verify.tolerance import tolerance_of
from sparsebox._verify.verifier import Verifier

NAME = "factored"
NEEDS_COLD_START = "needs a cold start"  # is among the setups when a warm one has just failed
WARM = "warm start"
DIRECT = "direct simplex"
PRESOLVE_TOLERANCE = 1e-9  # a conflict this slight may be overlooked; well below what the verifier allows
MAX_SIZE = 2**30  # variables and constraints; each has two bounds, which are numbered in 32 bits
NO_VERTEX = Verdict(
    SOLVED.status, f"{SOLVED.message} No vertex was reached, so x may lie inside the optimal face."
)


def run(task: QpTask) -> Answer | None:
    if task.problem.n + task.problem.m >= MAX_SIZE:
        raise ValueError(f"a problem must have fewer than {MAX_SIZE:,} variables and constraints together")
    if task.memory.is_cheap:  # `try_first` has tried the kept factor
        return _solve(task)
    return _by_kept_factor(task.problem, task.options, task.monitor, task.memory) or _solve(task)


def _by_kept_factor(
    problem: QuadraticProblem, options: Options, monitor: Monitor, memory: Memory
) -> Answer | None:
    """It becomes the resolver only here, so that the routes above have their turn at a re-solve."""
    if memory.factor is None or isinstance(memory.resolver, QpResolver):
        return None
    answer = (resolver := QpResolver(memory, memory.factor)).solve(problem, options, monitor)
    if answer is None or resolver.factor.guessing.is_resting:
        return answer
    if memory.resolver is None or not memory.resolver.fits(problem):
        memory.resolver = resolver
    return answer


def _solve(task: QpTask) -> Answer | None:
    """A start may shorten a solve, but must not cost it the verdict that a cold one would reach."""
    warm = None
    if not task.memory.setups.pop(NEEDS_COLD_START, False) and (task.x0 is not None or task.earlier):
        warm = _Solve(task, task.earlier).answer()
        if warm is None or warm.verdict.status != Status.NUMERICAL:
            return warm
        log(task.monitor, "starting again without the given point")
    cold = _Solve(replace(task, x0=None), None).answer()
    if warm and cold and cold.verdict.status in (Status.NUMERICAL, Status.LIMIT):
        return cold if cold.optimality <= warm.optimality else replace(warm, verdict=cold.verdict)
    return cold


def try_first(
    problem: QuadraticProblem, options: Options, monitor: Monitor, x0: Vector | None, memory: Memory | None
) -> Answer | None:
    """A small problem is solved sooner than its solve could be planned. None leaves it to the routes."""
    if memory and memory.is_cheap and (answer := _by_kept_factor(problem, options, monitor, memory)):
        return answer
    n, m = len(problem.lb), len(problem.row_lb)
    cost = costs.DIRECT_PIVOT_COST * (1 + min(n, m)) * (n + m + len(problem.A.data))
    if not (n and cost <= costs.DIRECT_LP_COST and is_linear(problem)):
        return None
    is_wanted = options.method in ("auto", "simplex") and options.parameters.get("vertex", True)
    if not (is_wanted and may_pivot(problem, options, monitor)):
        return None
    is_cold = x0 is None or (memory is not None and NEEDS_COLD_START in memory.setups)
    log(monitor, f"attempt: {DIRECT}")
    memory = memory or Memory()
    resolver = LpResolver(memory, KeptBasis(problem, None if is_cold else starting_point(problem, x0)))
    resolver.kernel = kernel = resolver.basis.kernel(problem, resolver.patience, monitor)
    kernel.most_work = costs.DIRECT_LP_COST
    if (answer := resolver.pivot(problem, options, monitor, DIRECT)) is None or monitor.limit:
        return None
    if memory.is_reused:
        memory.setups.pop(NEEDS_COLD_START, None)
        memory.resolver, resolver.cold_rate = resolver, kernel.work / (1 + n + m) ** 2
        resolver.set_budget(kernel, problem)
    return answer


def kept_basis(problem: QuadraticProblem, memory: Memory) -> KeptBasis | None:
    """The resolver's, or else one from the last solution, as after a method that needs no basis."""
    if isinstance(memory.resolver, LpResolver) and memory.resolver.basis.shape == problem.A.shape:
        return memory.resolver.basis
    return None if (point := memory.solution_of(problem)) is None else KeptBasis(problem, point)


class LpResolver(Resolver):
    """Pivots from the last basis, for as long as that promises to beat a cold start."""

    method, attempt, vertex = "simplex", WARM, True

    def __init__(self, memory: Memory, basis: KeptBasis, cold_cost: float = np.inf) -> None:
        self.memory, self.basis = proxy(memory), basis
        # As the LP grows, so do both the number of pivots and the cost of each.
        self.cold_rate = cold_cost / (1 + sum(basis.shape)) ** 2
        self.patience: Patience = (
            memory.resolver.patience if isinstance(memory.resolver, LpResolver) else Patience()
        )

    def solve(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        if problem.A.shape != self.basis.shape or not (problem.n and is_linear(problem)):
            return None
        answer = None
        if self.patience.allows():
            if (kernel := self.basis.kernel(problem, self.patience, monitor)) is not self.kernel:
                self.kernel = kernel
                self.set_budget(kernel, problem)
            answer = self.pivot(problem, options, monitor, WARM)
        if answer is None:
            self.memory.setups[NEEDS_COLD_START] = True
        return answer

    def set_budget(self, kernel: VerifiedSimplex, problem: QuadraticProblem) -> None:
        size, entries = sum(self.basis.shape), len(problem.A.data)
        setup_cost = costs.DIRECT_LP_COST / 2 + costs.LP_SETUP_COST * (size + entries)
        kernel.cold_work = cold_work = setup_cost + self.cold_rate * (1 + size) ** 2
        likely_work = min(
            max(cold_work, costs.least_interior_cost(size, entries)), costs.COLD_LP_GROWTH * cold_work
        )
        kernel.most_work = costs.WARM_LP_SHARE * likely_work + costs.DIRECT_LP_COST

    def pivot(
        self, problem: QuadraticProblem, options: Options, monitor: Monitor, attempt: str
    ) -> Answer | None:
        """None if it reaches neither a final verdict nor a limit. All its pivots are one iteration."""
        assert self.kernel is not None
        nit = monitor.nit
        if (answer := self.by_kernel(problem, options, monitor)) is not None:
            answer.attempt, monitor.nit = attempt, nit
            self.memory.solution = None  # the basis says more
        else:
            incumbent, is_final = self.basis.review(problem, tolerance_of(options, problem.m), attempt)
            if not (is_final or monitor.limit):
                return None
            answer = incumbent.answer("simplex", monitor.limit, pivots=self.kernel.pivots)
        if answer.pivots and monitor.report(answer.x, answer.fun, answer.optimality, "simplex"):
            return replace(answer, verdict=unsolved(monitor.limit), vertex=False, ray=None, farkas=None)
        return answer

    def renumbered(self, earlier: Problem, variables: Indices, rows: Indices) -> Resolver | None:
        if (earlier.m, earlier.n) != self.basis.shape:  # the route had a transform of it
            return None
        self.basis.renumber(variables, rows, Monitor())
        self.kernel = None
        return self


class QpResolver(Resolver):
    """Corrects the last active set, or else runs the interior-point method, with the setup that it keeps."""

    method, attempt = "active-set", WARM

    def __init__(self, memory: Memory, factor: KeptFactor) -> None:
        self.memory, self.factor = proxy(memory), factor

    def solve(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        memory, factor, size, self.kernel = self.memory, self.factor, problem.n + problem.m, None
        hessian = memory.hessian_of(problem, options)
        if options.x0 is not None or hessian.is_operator or not factor.fits(problem, hessian.csr):
            if memory.resolver is self:
                memory.resolver, memory.solution = None, factor.solution
            return None
        if first_above(problem.lb, problem.ub) >= 0 or first_above(problem.row_lb, problem.row_ub) >= 0:
            return None
        verifier, incumbent, is_final = hessian.verifier(problem), None, False
        with suppress(CutShort), np.errstate(all="ignore"), limit_blas(options.threads, size):
            if hessian.csr.nnz and convexity(hessian, monitor) is not Convexity.CONVEX:
                return None
            self.kernel = factor.kernel(hessian.csr, verifier, options, monitor)
            given = options.threads if size >= MIN_THREADED_SIZE else None
            self.blas_threads = factor.blas_threads or given
            with limit_blas(factor.blas_threads):
                if factor.guessing.allows() and (answer := self.by_kernel(problem, options, monitor)):
                    return answer
            incumbent = self._incumbent(verifier, options)
            is_final = monitor.within_limits() and factor.iterate(incumbent, options, monitor, WARM)
        if not (is_final or monitor.limit):
            memory.setups[NEEDS_COLD_START] = True
            return None
        if memory.resolver is self and factor.guessing.is_resting:  # another route may do better
            memory.resolver, memory.solution = None, factor.solution
        return (incumbent or self._incumbent(verifier, options)).answer("interior", monitor.limit)

    def _incumbent(self, verifier: Verifier, options: Options) -> Incumbent:
        first = starting_point(verifier.problem, self.factor.solution.x)
        return Incumbent(verifier, first, tolerance_of(options, verifier.problem.m))

    def renumbered(self, earlier: Problem, variables: Indices, rows: Indices) -> None:
        self.memory.solution = self.factor.solution


class _Solve:
    def __init__(self, task: QpTask, earlier: Candidate | None) -> None:
        self.task, self.monitor, self.P = task, task.monitor, task.hessian.csr
        self.options = options = task.options.changed(x0=task.x0)
        self.is_linear, self.pivots = is_linear(task.problem), 0
        by_default = options.method not in ("interior", "active-set")
        self.wants_vertex = self.is_linear and options.parameters.get("vertex", by_default)
        self.warm: WarmStart = task.memory.setups.setdefault(NAME, WarmStart())
        self.warm.solution = earlier
        self.remainder = 0  # the variables and constraints that presolve has left

    def answer(self) -> Answer | None:
        task, monitor, incumbent, verdict = self.task, self.monitor, self.task.incumbent(), None
        with suppress(CutShort):
            found = Convexity.CONVEX if self.is_linear else convexity(task.hessian, monitor)
            if found is not Convexity.CONVEX and not task.problem.m and self.options.method == "auto":
                return None  # with bounds alone that is no fault of the problem
            if found is not Convexity.INDEFINITE:
                # The simplex method does not mind large costs.
                self._solve(
                    incumbent, [without_distant_bounds, with_capped_costs][: 1 if self.is_linear else 2]
                )
            if found is Convexity.INDEFINITE or (found is Convexity.NEARLY and not self._stands(incumbent)):
                verdict = NOT_CONVEX
        if incumbent.verdict is SOLVED:
            task.memory.solution = incumbent.best
            if task.memory.is_reused and self.options.method != "penalty":
                self._keep(incumbent.best)
        method = self.options.method if self.options.method in ("penalty", "simplex") else "interior"
        answer = incumbent.answer(method, monitor.limit or Stop.STALLED, verdict, pivots=self.pivots)
        lacks_vertex = answer.verdict is SOLVED and self.wants_vertex and not answer.vertex
        return replace(answer, verdict=NO_VERTEX) if lacks_vertex else answer

    def _keep(self, solution: Candidate) -> None:
        """Leave a resolver for the next solve."""
        memory, problem = self.task.memory, self.task.problem
        memory.factor, memory.is_cheap = None, False
        if isinstance(memory.resolver, QpResolver):
            memory.resolver = None
        if self.wants_vertex:
            memory.resolver = LpResolver(memory, KeptBasis(problem, solution), self.warm.cost)
        elif problem.n and self.remainder >= max(costs.MIN_KEPT_SHARE * (problem.n + problem.m), 1):
            memory.factor = KeptFactor(problem, self.P, solution, self.warm)

    def _stands(self, incumbent: Incumbent) -> bool:
        """Whether the outcome holds though P is only nearly convex. It may raise CutShort."""
        if incumbent.verdict is not SOLVED:
            return incumbent.verdict is not None or bool(self.monitor.limit)
        incumbent.verdict = None  # until the test has ended
        if is_local_minimizer(self.task.hessian, self.task.problem, incumbent.best, self.monitor):
            incumbent.verdict = SOLVED
        return incumbent.verdict is SOLVED

    def _solve(self, incumbent: Incumbent, relaxations: Sequence[Callable[[Verifier], Any]]) -> None:
        """First without the extreme numbers that each of the `relaxations` finds."""
        for k, relax in enumerate(relaxations):
            if (relaxed := relax(incumbent.verifier)) is None:
                continue
            log(self.monitor, relaxed.description)
            first = replace(incumbent.start, x=start(relaxed.problem, self.task.x0))
            found = Incumbent(Verifier(relaxed.problem, self.P), first, incumbent.tolerance)
            self._solve(found, relaxations[k + 1 :])
            for point in (found.best,) if found.verdict is SOLVED else (found.anchor, found.best):
                incumbent.accepts(
                    relaxed.back(point), found.attempt or "interior", found.method or "interior"
                )
            if incumbent.verdict is not None or not self.monitor.within_limits():
                return
        self._search(incumbent)

    def _search(self, incumbent: Incumbent) -> None:
        problem, A = incumbent.verifier.problem, incumbent.verifier.A
        # A conflict may be too slight to settle the matter, and presolve then overlooks it.
        for tolerance in (0.0, PRESOLVE_TOLERANCE) if self.options.parameters.get("presolve", True) else ():
            reduction = Reduction(problem, self.P, A, tolerance, self.monitor)
            if (conflict := reduction.conflict()) is None:
                self._attempt(reduction, incumbent)
                # Postsolve can lose the digits that the verifier needs, as beside a huge bound.
                if incumbent.verdict is not None or not reduction.is_smaller:
                    return
                break
            if incumbent.accepts(conflict, "presolve", "presolve"):
                return
        if self.monitor.within_limits():
            self._attempt(Reduction(problem, self.P, A, None, self.monitor), incumbent)

    def _attempt(self, reduction: Reduction, incumbent: Incumbent) -> None:
        attempts = Attempts(reduction, incumbent, self.warm, self.monitor, self.wants_vertex, self.options)
        self.remainder = reduction.problem.n + reduction.problem.m
        try:
            with attempts.shown():
                attempts.run()
        finally:
            self.pivots += attempts.pivots
