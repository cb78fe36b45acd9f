"""Solves a small QP with the least setup, since planning the solve in Python would cost more than it does."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from sparsebox._box.degenerate import relax_to_solution
from sparsebox._box.quadratic import MARGIN
from sparsebox._checks import MIN_DENSITY
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor, Stop
from sparsebox._core.base.reductions import first_above, max_abs
from sparsebox._core.dense.dual_active_set import DualActiveSet
from sparsebox._core.ldl.amd import minimum_degree
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.symbolic import Supernodes
from sparsebox._core.ldl.tree import EliminationTree
from sparsebox._core.methods.box_interior import BoxInterior
from sparsebox._options import DEFAULTS, Options
from sparsebox._planning.interior_cost import solve_cost
from sparsebox._problem import QuadraticProblem, changed, start, stored_hessian
from sparsebox._result import SOLVED, Result, make_result
from sparsebox._types import Vector
from sparsebox._verifier import DEFAULT_RTOL, Verifier

DUAL_ACTIVE_SET = "dual-active-set"
# All are tuned. The first three are for the dual active-set method: variables, and entries of A.
MAX_SIZE, MAX_SPARSE_BOX_SIZE, MAX_ENTRIES = 99, 50, 30_000
MAX_INTERIOR_COST = 9e5
MIN_CURVATURE = 1e-9  # relative to the diagonal; with less, the objective may have no lower bound

_STATUS, _MESSAGE = SOLVED  # a starred argument would make a dictionary of the others
Answer = tuple[Vector, Vector, Vector, int]  # x, y, z_box and the iterations


def try_small(problem: QuadraticProblem, options: Options, monitor: Monitor, is_warm: bool) -> Result | None:
    """The verified solution, or None if another method should be used."""
    P, n, m = stored_hessian(problem), len(problem.lb), len(problem.row_lb)
    if not (n and isinstance(P, csr_array) and _wants_only_the_answer(options)):
        return None
    entries = len(P.data)
    is_dense = n <= MAX_SIZE and (m or n <= MAX_SPARSE_BOX_SIZE or entries >= MIN_DENSITY * n * n)
    if entries < (1 if m else n) or not monitor.within_limits():
        return None
    if len(problem.A.data) + m > MAX_ENTRIES or not (is_dense or _is_cheap(n, entries, entries / 2, 0)):
        return None
    if not is_dense and (m or is_warm):
        return None
    minimized = changed(problem, P=(P := -P), q=-problem.q) if problem.maximize else problem
    H, tol = Csr(P), options.tol
    verifier = Verifier(minimized, H)
    method, answer = DUAL_ACTIVE_SET, DualActiveSet(H, verifier.A, minimized).solve() if is_dense else None
    if answer is None and not (m or is_warm):
        method, answer = "interior", _by_interior_point(H, verifier, monitor)
    if answer is None:
        return None
    x, y, z_box, iterations = answer
    if m:
        gradient = verifier.gradient(x)
        errors = verifier.errors(x, y, z_box, gradient)
        f, optimality = gradient.f, errors.residual
    else:
        f, z_box, optimality, errors = verifier.check_box(x)
    rtol = DEFAULT_RTOL if method == DUAL_ACTIVE_SET else DEFAULT_RTOL / MARGIN
    if not max(errors.relative, errors.drift) <= rtol or (tol is not None and optimality > tol):
        return None
    if errors.hidden_slope > DEFAULT_RTOL:  # there may be a ray
        return None
    monitor.nit += iterations
    return make_result(
        _STATUS,
        _MESSAGE,
        method,
        monitor,
        x=x,
        fun=(-f if problem.maximize else f) + problem.constant,
        optimality=optimality,
        y=0.0 - y if problem.maximize else y,
        z_box=0.0 - z_box if problem.maximize else z_box,
        certificate=None,
        nhev=0,
        preconditioner="none" if method == DUAL_ACTIVE_SET else "cholesky",
        vertex=False,
        pivots=0,
        attempt=method,
    )


def _wants_only_the_answer(options: Options) -> bool:
    """The iterates may lie outside the constraints, so no caller can start, stop or watch them."""
    return options is DEFAULTS or (
        options.method == options.preconditioner_name == "auto"
        and options.x0 is options.max_iter is options.callback is None
        and not (options.parameters or options.verbose or options.history)
    )


def _is_cheap(n: int, nnz: int, factor_entries: float, flops: float) -> bool:
    return solve_cost(n, nnz, factor_entries, flops) < MAX_INTERIOR_COST


def _by_interior_point(H: Csr, verifier: Verifier, monitor: Monitor) -> Answer | None:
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
    stop = BoxInterior(H, ldl, q, lb, ub).run(x, own, partial(relax_to_solution, H, verifier, own))
    return (x, np.empty(0), np.empty(0), own.nit) if stop == Stop.CONVERGED else None
