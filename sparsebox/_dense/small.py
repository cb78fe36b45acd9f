"""Solves a small, strictly convex QP in one compiled call, since any setup in Python would cost far more."""

from scipy.sparse import csr_array

from sparsebox._checks import MIN_DENSITY
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.dense.dual_active_set import DualActiveSet
from sparsebox._options import DEFAULTS, Options
from sparsebox._problem import QuadraticProblem, changed, stored_hessian
from sparsebox._result import SOLVED, Result, make_result
from sparsebox._verifier import DEFAULT_RTOL, Verifier

METHOD = "dual-active-set"
MAX_SIZE, MAX_SPARSE_BOX_SIZE, MAX_ENTRIES = 99, 50, 20_000  # tuned: variables, and entries of A
_STATUS, _MESSAGE = SOLVED  # a starred argument would make a dictionary of the others


def try_small(problem: QuadraticProblem, options: Options, monitor: Monitor) -> Result | None:
    """The verified solution, or None if another method should be used."""
    P, n, m = stored_hessian(problem), len(problem.lb), len(problem.row_lb)
    if not (0 < n <= MAX_SIZE and type(P) is csr_array and _wants_only_the_answer(options)):
        return None
    entries = len(P.data)
    if entries < n or (not m and n > MAX_SPARSE_BOX_SIZE and entries < MIN_DENSITY * n * n):
        return None
    if len(problem.A.data) + m > MAX_ENTRIES or not monitor.within_limits():
        return None
    minimized = changed(problem, P=(P := -P), q=-problem.q) if problem.maximize else problem
    H, tol = Csr(P), options.tol
    verifier = Verifier(minimized, H)
    method = DualActiveSet(H, verifier.A, minimized)
    if (answer := method.solve()) is None:
        return None
    x, y, z_box = answer
    if m:
        gradient = verifier.gradient(x)
        errors = verifier.errors(x, y, z_box, gradient)
        f, optimality = gradient.f, errors.residual
    else:
        f, z_box, optimality, errors = verifier.check_box(x)
    if not max(errors.relative, errors.drift) <= DEFAULT_RTOL or (tol is not None and optimality > tol):
        return None
    monitor.nit += method.steps
    return make_result(
        _STATUS,
        _MESSAGE,
        METHOD,
        monitor,
        x=x,
        fun=(-f if problem.maximize else f) + problem.constant,
        optimality=optimality,
        y=0.0 - y if problem.maximize else y,
        z_box=0.0 - z_box if problem.maximize else z_box,
        certificate=None,
        nhev=0,
        preconditioner="none",
        vertex=False,
        pivots=0,
        attempt=METHOD,
    )


def _wants_only_the_answer(options: Options) -> bool:
    """The iterates lie outside the constraints, so no caller can start, stop or watch them."""
    return options is DEFAULTS or (
        options.method == options.preconditioner_name == "auto"
        and options.x0 is options.max_iter is options.callback is None
        and not (options.parameters or options.verbose or options.history)
    )
