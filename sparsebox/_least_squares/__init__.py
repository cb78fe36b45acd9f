"""`lsq_linear`, with the arguments and the result of `scipy.optimize.lsq_linear`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks, _options
from sparsebox._callables.constraints import Constraints
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._least_squares.constrained import FIT_METHODS, ConstrainedFit
from sparsebox._least_squares.design_matrix import (
    DenseMatrix,
    DesignMatrix,
    OperatorMatrix,
    SparseMatrix,
    checked_matrix,
)
from sparsebox._least_squares.driver import MAX_DIRECT_SIZE, Fit
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BOX_METHODS, PARAMETERS
from sparsebox._monitor.blas import limit_blas
from sparsebox._monitor.observer import make_monitor
from sparsebox._problem import QuadraticProblem, box_problem, start
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved
from sparsebox._types import BoundLike, ConstraintsLike, OperatorLike, PreconditionerLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

_SCIPY_STATUS = {
    Status.SOLVED: 2,
    Status.LIMIT: 0,
    Status.NUMERICAL: -1,
    Status.STOPPED: -2,
    Status.INFEASIBLE: -3,
}


class FitOptions(TypedDict, total=False):
    x0: ArrayLike | None
    preconditioner: PreconditionerLike | None
    time_limit: float | None
    threads: int | None
    callback: Callable[..., Any] | None
    history: bool


def lsq_linear(
    A: OperatorLike,
    b: ArrayLike,
    bounds: tuple[BoundLike, BoundLike] | Bounds = (-np.inf, np.inf),
    method: str = "auto",
    tol: float | None = None,
    lsq_solver: str | None = None,
    lsmr_tol: float | str | None = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
    ridge: ArrayLike = 0.0,
    constraints: ConstraintsLike = (),
    **options: Unpack[FitOptions],
) -> Result:
    """Minimize ½‖Ax − b‖² + ½·ridge·‖x‖² with lb ≤ x ≤ ub, as `scipy.optimize.lsq_linear` does.

    Parameters
    ----------
    A : sparse matrix, array_like, LinearOperator or Dask array, shape (m, n)
        The design matrix. An operator needs ``rmatvec``.
    b : array_like, shape (m,)
        The data.
    bounds : (lb, ub) or scipy.optimize.Bounds, optional
        Each is a number or a vector. Equal bounds fix a variable.
    method : str, optional
        ``"auto"``, or a method of `solve` for bounds. SciPy's ``"trf"`` and ``"bvls"`` mean ``"auto"``. With
        constraints: ``"projected-cg"`` or ``"interior"``.
    tol : float, optional
        Stop early, once ``optimality`` is this small. It is absolute, so it depends on the units.
    lsq_solver, lsmr_tol, lsmr_maxiter : optional
        Accepted as in SciPy, without effect.
    max_iter : int, optional
        100,000 unless given. An iteration costs about one product with A and one with Aᵀ, far less than
        one of SciPy's.
    verbose : {0, 1, 2}, optional
        1 prints the outcome, and 2 each iteration.
    ridge : float or array_like, optional
        The weight of ½‖x‖², or one weight for each variable.
    constraints : LinearConstraint, NonlinearConstraint, dict, or sequence of them, optional
        Linear equalities and inequalities on x, such as a sum of 1, in the forms that `minimize` takes.
    **options
        ``x0``, ``preconditioner``, ``time_limit``, ``threads``, ``callback`` and ``history``, as in `solve`.

    Returns
    -------
    Result
        With SciPy's fields: ``x``, the residual vector ``fun``, the objective ``cost``, ``optimality``,
        ``active_mask``, ``unbounded_sol``, ``nit``, ``success`` and ``message``. ``status`` is as in SciPy:
        3 solved with no bound active, 2 solved, 1 solved to `tol`, 0 a limit was reached, -1 no progress,
        -2 stopped by the callback. ``z_box`` holds the multipliers of the bounds, and ``y`` those of the
        constraints' rows. If these conflict, the status is -3 and ``certificate`` proves it.

    Examples
    --------
    >>> import numpy as np
    >>> import sparsebox as sb
    >>> result = sb.lsq_linear([[1, 1], [1, 2], [1, 3]], [4, 1, 1], bounds=(0, np.inf))
    >>> result.x.round(6).tolist(), round(result.cost, 6)
    ([2.0, 0.0], 3.0)

    Weights that add up to 1:

    >>> from scipy.optimize import LinearConstraint
    >>> total = LinearConstraint(np.ones(3), 1, 1)
    >>> sb.lsq_linear(np.eye(3), [0.9, 0.5, 0.1], (0, np.inf), constraints=total).x.round(6).tolist()
    [0.7, 0.3, 0.0]
    """
    _checks.choice(lsq_solver, "lsq_solver", (None, "exact", "lsmr"))
    level = _checks.count(int(verbose) if isinstance(verbose, bool) else verbose, "verbose", high=2)
    method = "auto" if method in ("trf", "bvls") else method
    given = {"method": method, "tol": tol, "max_iter": max_iter, "verbose": level == 2, **options}
    in_blocks = hasattr(A, "__dask_graph__")
    matrix = _checked(A, in_blocks)
    m, n = matrix.shape
    if options.get("preconditioner") is not None and not isinstance(options["preconditioner"], str):
        given["preconditioner"] = preconditioners.checked_inverse(options["preconditioner"], n)
    checked = _options.parse(given)
    b = _checks.vector(b, "b", m)
    box = _box(bounds, n)
    x = start(box, checked.x0)
    rows = Constraints(constraints, x, box.lb, box.ub)
    # Checked here too, since a fit may be done before any method starts.
    if rows.m:
        _checks.choice(checked.method, "with constraints, method", FIT_METHODS)
        _checks.choice(checked.preconditioner_name, "with constraints, preconditioner", ("auto",))
        checked.own()
    else:
        _checks.choice(checked.method, "method", ("auto", "multilevel", *BOX_METHODS))
        checked.own(**PARAMETERS)
    monitor = make_monitor(checked)
    has_rows = rows.find_rows(monitor)
    polyhedron = rows.polyhedron()

    # A point that overflows is never accepted.
    with np.errstate(all="ignore"), limit_blas(checked.threads, m + n):
        design = _design(matrix, _ridge(ridge, n), in_blocks)
        fit = (ConstrainedFit if rows.m and has_rows else Fit)(design, b, x, polyhedron, checked, monitor)
        one_pass = in_blocks and n <= MAX_DIRECT_SIZE and checked.method == "auto" and not polyhedron.m
        solved = False
        with suppress(CutShort):
            solved = has_rows and (fit.solve_directly() if one_pass else fit.solve())
        if not (has_rows and rows.confirm(fit.x)):
            solved, fit.infeasible = False, None
        result = _result(fit, solved, monitor)
    rows.mark_unknown(result.z_box)
    if level:
        print(f"{result.message}\n{result.nit} iterations, cost {result.cost:.4e}")
    return result


def _checked(A: Any, in_blocks: bool) -> Any:
    if not (in_blocks or isinstance(A, LinearOperator)):
        return checked_matrix(A, "A")
    if len(A.shape) != 2 or np.isnan(A.shape).any():
        raise ValueError(f"A must be a matrix of known shape, but has shape {A.shape}")
    return A


def _box(bounds: Any, n: int) -> QuadraticProblem:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    try:
        lb, ub = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be (lb, ub) or a Bounds, not a pair for each variable") from None
    lb, ub = _checks.box(lb, ub, n)
    _checks.ordered(lb, ub)
    return box_problem(lb, ub)


def _ridge(ridge: Any, n: int) -> Any:
    weights = _checks.real_array(ridge, "ridge")
    weights = _checks.vector(np.full(n, weights) if weights.ndim == 0 else weights, "ridge", n)
    _checks.refuse(weights < 0, weights, "ridge")
    return weights


def _design(A: Any, ridge: Any, in_blocks: bool) -> DesignMatrix:
    if in_blocks:
        from sparsebox._least_squares.dask_matrix import DaskMatrix  # Dask is an extra

        return DaskMatrix(A, ridge)
    if isinstance(A, LinearOperator):
        return OperatorMatrix(A, ridge)
    return DenseMatrix(A, ridge) if isinstance(A, np.ndarray) else SparseMatrix(A, ridge)


def _result(fit: Fit, solved: bool, monitor: Monitor) -> Result:
    x, measure, tol, conflict = fit.x, fit.optimality(), fit.options.tol, fit.infeasible
    active_mask = np.where(x <= fit.lb, -1, np.where(x >= fit.ub, 1, 0))
    within_tol = tol is not None and measure <= tol
    solved = solved and (within_tol or fit.is_verified())
    unconstrained = solved and not (active_mask.any() or fit.polyhedron.m)
    without_bounds = fit.unconstrained_solution()
    verdict = SOLVED if solved else unsolved(monitor.limit or fit.stop)
    if conflict is not None:
        verdict = conflict.status, conflict.message
    result = make_result(
        *verdict,
        fit.method,
        monitor,
        x=x,
        fun=fit.residual,
        cost=0.5 * fit.size * fit.size,
        optimality=measure,
        active_mask=active_mask,
        unbounded_sol=(without_bounds or (x.copy(),))[:1] if unconstrained else without_bounds,
        y=fit.y,
        z_box=fit.bound_multipliers(),
        certificate=None if conflict is None else conflict.certificate,
        nfev=fit.nfev,
        njev=fit.nfev,
        preconditioner=fit.preconditioner,
    )
    result["status"] = 3 if unconstrained else 1 if solved and within_tol else _SCIPY_STATUS[result.status]
    return result
