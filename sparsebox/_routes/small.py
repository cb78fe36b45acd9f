"""A small QP, with the least setup. Planning its solve in Python would cost more than the solve does."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsebox import _costs as costs
from sparsebox._box.interior import relax_to_solution
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import first_above, max_abs
from sparsebox._core.dense.dual_active_set import DualActiveSet
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._options import DEFAULTS, RULE_OPTIONS, Options
from sparsebox._problem import QuadraticProblem, start
from sparsebox._result import SOLVED
from sparsebox._routes.task import QpTask
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.convexity import Convexity, convexity
from sparsebox._verify.hessian import Hessian, least_rounding
from sparsebox._verify.tolerance import DEFAULT_TOLERANCE, MARGIN, tolerance_of
from sparsebox._verify.verifier import Verifier

METHOD = "dual-active-set"
MIN_CURVATURE = 1e-9  # relative to the diagonal; with more, there is a minimum whatever the bounds

Solution = tuple[Vector, Vector, Vector, int]  # x, y, z_box and the iterations


def run(task: QpTask) -> Answer | None:
    """When the caller names the method."""
    monitor = task.monitor
    if task.hessian.is_operator or not task.problem.n:
        return None
    answer = _solve(task.problem, task.hessian.csr, task.options, monitor, by_dual=True, by_interior=False)
    if answer is not None and monitor.observer is not None and monitor.nit:
        monitor.nit -= 1  # only the last iterate is feasible, so it alone is shown
        monitor.report(answer.x, answer.fun, answer.optimality, "active set")
    return answer


def try_first(problem: QuadraticProblem, options: Options, monitor: Monitor, is_warm: bool) -> Answer | None:
    """For `auto`, before the driver sets anything up. None leaves the problem to the table of routes."""
    P, n, m = vars(problem)["P"], len(problem.lb), len(problem.row_lb)
    if not (n and isinstance(P, csr_array) and (options is DEFAULTS or _wants_only_the_answer(options))):
        return None
    entries = len(P.data)
    is_dense = entries >= costs.MIN_DENSITY * n * n
    by_dual = n <= costs.MAX_DUAL_SIZE and (m > 0 or n <= costs.MAX_SPARSE_DUAL_SIZE or is_dense)
    by_interior = not (m or is_warm)
    if entries < (1 if m else n) or len(problem.A.data) + m > costs.MAX_DUAL_ENTRIES:
        return None
    if not (by_dual or (by_interior and _is_cheap(n, entries, entries / 2, 0))):
        return None
    return _solve(problem, Csr(P), options, monitor, by_dual, by_interior)


def _wants_only_the_answer(options: Options) -> bool:
    """The iterates may lie outside the constraints, so no caller can start or watch them."""
    return (
        options.method == options.preconditioner_name == "auto"
        and options.x0 is options.callback is None
        and options.parameters.keys() <= RULE_OPTIONS
        and not (options.verbose or options.history)
    )


def _solve(
    problem: QuadraticProblem, H: Csr, options: Options, monitor: Monitor, by_dual: bool, by_interior: bool
) -> Answer | None:
    """Only a final verdict will do, since no search for a better one follows."""
    if not monitor.within_limits():
        return None
    verifier = Verifier(problem, H)
    method, margin = METHOD, 1
    solution = _by_dual_active_set(H, verifier, options, monitor) if by_dual else None
    if solution is None and by_interior:
        method, margin, solution = "interior", MARGIN, _by_interior_point(H, verifier, monitor)
    if solution is None or monitor.nit + solution[3] > monitor.max_iter:
        return None
    x, y, z_box, iterations = solution
    check = verifier.check(x, y, z_box) if len(y) else verifier.check_box(x)
    tolerance = DEFAULT_TOLERANCE if options is DEFAULTS else tolerance_of(options, len(y))
    if not (margin * tolerance.error(check) <= 1 and check.errors.doubt <= tolerance.rtol):
        return None
    monitor.nit += iterations
    return Answer(
        verdict=SOLVED,
        method=method,
        attempt=method,
        preconditioner="none" if method is METHOD else "cholesky",
        x=x,
        y=y,
        z_box=check.z_box,
        fun=check.f,
        optimality=check.optimality,
    )


def _by_dual_active_set(H: Csr, verifier: Verifier, options: Options, monitor: Monitor) -> Solution | None:
    method = DualActiveSet(H, verifier.A, verifier.problem, monitor)
    solution = method.solve()
    if solution is None or method.is_convex:
        return solution
    try:
        hessian = Hessian(H.as_scipy(), 1, options.parameters.get("assume_convex", False))
        return solution if convexity(hessian, monitor) is Convexity.CONVEX else None
    except CutShort:
        return None


def _is_cheap(n: int, nnz: int, factor_entries: float, flops: float) -> bool:
    return costs.BOX_INTERIOR.cost(n, nnz, factor_entries, flops) < costs.MAX_SMALL_INTERIOR_COST


def _by_interior_point(H: Csr, verifier: Verifier, monitor: Monitor) -> Solution | None:
    """For bounds alone, if the factor is small, and a minimum is sure to exist."""
    problem, own = verifier.problem, monitor.nested()
    q, lb, ub = problem.q, problem.lb, problem.ub
    try:
        tree = EliminationTree(H, minimum_degree(H, own), own)
        if first_above(lb, ub) >= 0 or not _is_cheap(H.rows, H.nnz, tree.entries, tree.flops):
            return None
        ldl = Ldl(H, Supernodes(H, tree, own), H.rows)
        if not (max(max_abs(lb), max_abs(ub)) < np.inf or ldl.is_definite(-MIN_CURVATURE * H.scale, own)):
            return None
    except CutShort:
        return None
    x = start(problem, None)
    method = BoxInterior(H, ldl, q, lb, ub, least_rounding(H.rows, H.nnz / H.rows))
    stop = method.run(x, own, partial(relax_to_solution, H, verifier, own))
    return (x, np.empty(0), np.empty(0), own.nit) if stop == Stop.CONVERGED and method.is_convex else None
