"""A small QP, with the least setup. Planning its solve in Python would cost more than the solve does."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sparsebox import _costs as costs
from sparsebox._box.interior import relax_to_solution
from sparsebox._checks import DenseSymmetric
from sparsebox._constrained import unplanned
from sparsebox._constrained.kept_factor import KeptFactor
from sparsebox._constrained.warm_start import WarmStart
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import first_above, max_abs
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified_dual import VerifiedDual
from sparsebox._options import DEFAULTS, RULE_OPTIONS, Options
from sparsebox._problem import Problem, QuadraticProblem, start
from sparsebox._result import INFEASIBLE, SOLVED
from sparsebox._routes.task import Memory, QpTask, Resolver
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer, Candidate
from sparsebox._verify.certificates import conflict_of
from sparsebox._verify.convexity import Convexity, convexity
from sparsebox._verify.hessian import Hessian, least_rounding
from sparsebox._verify.tolerance import MARGIN, tolerance_of
from sparsebox._verify.verifier import Verifier

METHOD = "dual-active-set"
MIN_CURVATURE = 1e-9  # relative to the diagonal; with more, there is a minimum whatever the bounds
MAX_NEGATIVE_CURVATURE = 1e-10  # likewise; more could make x a saddle point
MAX_SLIGHT_CURVATURE = 1e-6  # likewise; up to here the digits of P may explain it

Found = tuple[Candidate, int] | None  # a point, and the iterations that it took


class DualResolver(Resolver):
    """The dual active-set method for one P and A. It keeps its factors and its active set.

    Where the problems differ so much that another route would be cheaper, it rests for a while.
    """

    method = attempt = METHOD
    kernel: VerifiedDual | None = None  # until it is set up, and unless P is convex

    def __init__(self, problem: QuadraticProblem, fair_steps: float = inf) -> None:
        """`fair_steps` cost as much as a solve by another route."""
        self.P, self.A, self.fair_steps = vars(problem)["P"], problem.A, fair_steps
        self.patience = Patience(1 + costs.DUAL_SETUP_SHARE * len(problem.lb) / (fair_steps or 1))
        self.is_set_up, self.solves = False, 0

    def fits(self, problem: QuadraticProblem) -> bool:
        return vars(problem)["P"] is self.P and problem.A is self.A

    def has_waited(self) -> bool:
        """Whether another route has spent as much on this P and A as the setup costs. Ask once a problem."""
        n, self.solves = self.A.shape[1], self.solves + 1
        is_cheaper = self.fair_steps >= costs.WARM_DUAL_SHARE * n
        return is_cheaper and (self.solves - 1) * self.fair_steps >= costs.DUAL_SETUP_SHARE * n

    def set_up(
        self,
        problem: QuadraticProblem,
        options: Options,
        monitor: Monitor,
        x0: Vector | None,
        earlier: VerifiedDual | None = None,
    ) -> Answer | None:
        """And solve. The active set of an earlier method, or else that of x0, is the first guess."""
        if not monitor.within_limits():
            return None
        is_dense = isinstance(self.P, DenseSymmetric)
        verifier = Hessian(self.P, 1).verifier(problem) if is_dense else Verifier(problem, Csr(self.P))
        kernel = VerifiedDual(verifier, self.patience, self.fair_steps, earlier)
        if x0 is not None and (earlier is None or options.x0 is not None):
            kernel.start_from(problem, x0)
        if kernel.is_definite(0, monitor) or _is_semidefinite(kernel, problem, options, monitor):
            self.kernel = kernel
        self.is_set_up = not monitor.limit
        return None if self.kernel is None else self.by_kernel(problem, options, monitor)

    def solve(self, problem: QuadraticProblem, options: Options, monitor: Monitor) -> Answer | None:
        if self.kernel is None or not (self.fits(problem) and self.patience.allows()):
            return None
        if options.x0 is not None:
            self.kernel.start_from(problem, options.x0)
        return self.by_kernel(problem, options, monitor)


def run(task: QpTask) -> Answer | None:
    """When the caller names the method."""
    problem, monitor = task.problem, task.monitor
    if task.hessian.is_operator or not problem.n:
        return None
    answer = DualResolver(problem).set_up(problem, task.options, monitor, task.x0)
    if answer is not None and monitor.observer is not None and monitor.nit:
        monitor.nit -= 1  # only the last iterate is feasible, so it alone is shown
        monitor.report(answer.x, answer.fun, answer.optimality, "active set")
    return answer


def try_first(
    problem: QuadraticProblem,
    options: Options,
    monitor: Monitor,
    x0: Vector | None = None,
    memory: Memory | None = None,
) -> Answer | None:
    """Before the driver sets anything up. None leaves the problem to the table of routes."""
    P, n, m = vars(problem)["P"], len(problem.lb), len(problem.row_lb)
    entries = len(P.data) if isinstance(P, csr_array) else n * n * isinstance(P, DenseSymmetric)
    if entries < (1 if m else n or 1) or not (options is DEFAULTS or _wants_only_the_answer(options)):
        return None
    rows = _general_rows(problem.A) if m and n > costs.ALWAYS_DUAL_SIZE else m
    shape = costs.QpShape(n, rows, entries, len(problem.A.data))
    answer, is_reused = None, memory is not None and memory.is_reused
    if memory is not None and is_reused:
        answer = _keep_dual(problem, options, monitor, x0, memory, shape)
    elif n <= costs.ALWAYS_DUAL_SIZE or _fair_steps(shape, options, False) >= n:
        answer = DualResolver(problem).set_up(problem, options, monitor, x0)
    if answer is not None or not isinstance(P, csr_array) or options.method != "auto":
        return answer
    if x0 is not None and not (memory and options.x0 is None and _has_lost_cheap_factor(problem, memory)):
        return None
    nnz = entries + 2 * shape.row_entries
    if rows and unplanned.is_cheap(n + m, nnz, nnz / 2, 0):
        answer = _by_interior_point(problem, options, monitor, _with_rows)
    elif not m and _is_cheap(n, nnz, nnz / 2, 0):
        answer = _by_interior_point(problem, options, monitor, _in_box)
    if memory is not None and is_reused:
        memory.is_cheap = answer is not None
        if answer is not None and answer.farkas is None:
            point = Candidate(x=answer.x.copy(), y=answer.y.copy(), z_box=answer.z_box.copy())
            memory.factor = KeptFactor(problem, Csr(P), point, WarmStart(iterations=monitor.nit))
    return answer


def _has_lost_cheap_factor(problem: QuadraticProblem, memory: Memory) -> bool:
    """A cold solve without a plan is then quicker than a warm one with a plan."""
    return memory.is_cheap and not (memory.factor and memory.factor.fits(problem, Csr(problem.P)))


def _general_rows(A: Sparse) -> int:
    """The other routes turn constraints on single variables into bounds."""
    return int(np.count_nonzero(A.indptr[1:] - A.indptr[:-1] > 1))


def _fair_steps(shape: costs.QpShape, options: Options, is_warm: bool) -> float:
    return inf if options.method == METHOD else costs.fair_dual_steps(shape, is_warm)


def _wants_only_the_answer(options: Options) -> bool:
    """The iterates may lie outside the constraints, so no caller can watch them."""
    return (
        options.method in ("auto", METHOD)
        and options.preconditioner_name == "auto"
        and options.parameters.keys() <= RULE_OPTIONS
        and not (options.verbose or options.history or options.callback is not None)
    )


def _keep_dual(
    problem: QuadraticProblem,
    options: Options,
    monitor: Monitor,
    x0: Vector | None,
    memory: Memory,
    shape: costs.QpShape,
) -> Answer | None:
    """If only its warm solves would be the cheapest, the method waits to see whether P and A stay."""
    last: Any = memory.setups.get(METHOD)
    if (kept := last) is None or not kept.fits(problem):
        kept = memory.setups[METHOD] = DualResolver(problem, _fair_steps(shape, options, True))
    if kept.patience.is_resting and x0 is not None:  # its own active set is going stale
        kept.kernel.start_from(problem, x0)
    if kept is memory.resolver:  # the driver has asked it already
        return None
    answer = None
    if kept.is_set_up:
        answer = kept.solve(problem, options, monitor)
    elif _fair_steps(shape, options, False) >= shape.n or kept.has_waited():
        answer = kept.set_up(problem, options, monitor, x0, last and last.kernel)
    if answer is not None:
        memory.resolver = kept
    return answer


def _is_semidefinite(method: VerifiedDual, problem: Problem, options: Options, monitor: Monitor) -> bool:
    P, n, is_assumed = vars(problem)["P"], problem.n, options.parameters.get("assume_convex", False)
    rounding = least_rounding(n, n if isinstance(P, DenseSymmetric) else len(P.data) / n)
    if is_assumed or method.is_definite(min(rounding, MAX_NEGATIVE_CURVATURE), monitor):
        return True
    try:
        is_nearly = method.is_definite(MAX_SLIGHT_CURVATURE, monitor)
        return is_nearly and convexity(Hessian(P, 1), monitor) is Convexity.CONVEX
    except CutShort:
        return False


def _is_cheap(n: int, nnz: int, factor_entries: float, flops: float) -> bool:
    return costs.BOX_INTERIOR.cost(n, nnz, factor_entries, flops) < costs.MAX_SMALL_INTERIOR_COST


def _by_interior_point(
    problem: QuadraticProblem, options: Options, monitor: Monitor, method: Callable[..., Found]
) -> Answer | None:
    """Only a final verdict will do, since no search for a better one follows."""
    if not monitor.within_limits():
        return None
    verifier, found = Verifier(problem, H := Csr(problem.P)), None
    with suppress(CutShort):
        found = method(H, verifier, options, monitor)
    if found is None or monitor.nit + found[1] > monitor.max_iter:
        return None
    (point, iterations), tolerance, conflict = found, tolerance_of(options, problem.m), 0.0
    check = verifier.check(point.x, point.y, point.z_box) if problem.m else verifier.check_box(point.x)
    if point.farkas is None:
        is_final = MARGIN * tolerance.error(check) <= 1 and check.errors.doubt <= tolerance.rtol
    else:
        size, conflict = conflict_of(verifier, point.farkas, point.x)
        is_final = size > 2 * tolerance.rtol
    if not is_final:
        return None
    monitor.nit += iterations
    return Answer(
        verdict=SOLVED if point.farkas is None else INFEASIBLE,
        method="interior",
        attempt="interior",
        preconditioner="none" if problem.m else "cholesky",
        x=point.x,
        y=point.y,
        z_box=check.z_box,
        fun=check.f,
        optimality=check.optimality,
        farkas=point.farkas,
        conflict=conflict,
    )


def _in_box(H: Csr, verifier: Verifier, _: Options, monitor: Monitor) -> Found:
    """If the factor is small, and a minimum is sure to exist."""
    problem, own = verifier.problem, monitor.nested()
    q, lb, ub = problem.q, problem.lb, problem.ub
    tree = EliminationTree(H, minimum_degree(H, own), own)
    if first_above(lb, ub) >= 0 or not _is_cheap(H.rows, H.nnz, tree.entries, tree.flops):
        return None
    ldl = Ldl(H, Supernodes(H, tree, own), H.rows)
    if not (max(max_abs(lb), max_abs(ub)) < np.inf or ldl.is_definite(-MIN_CURVATURE * H.scale, own)):
        return None
    x, method = start(problem, None), BoxInterior(H, ldl, q, lb, ub, least_rounding(H.rows, H.nnz / H.rows))
    stop = method.run(x, own, partial(relax_to_solution, H, verifier, own))
    is_solved = stop == Stop.CONVERGED and method.is_convex
    return (Candidate(x=x, y=np.empty(0), z_box=np.empty(0)), own.nit) if is_solved else None


def _with_rows(H: Csr, verifier: Verifier, options: Options, monitor: Monitor) -> Found:
    def is_convex() -> bool:
        hessian = Hessian(verifier.problem.P, 1, options.parameters.get("assume_convex", False))
        hessian.csr = H
        return not hessian.doubtful_rows.any() or convexity(hessian, monitor) is Convexity.CONVEX

    with np.errstate(all="ignore"):
        return unplanned.solve_unplanned(verifier, H, is_convex, monitor)
