"""`lsq_linear`, with the arguments and the result of `scipy.optimize.lsq_linear`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks, _driver, _options
from sparsebox._callables.constraints import Constraints
from sparsebox._fits.design_matrix import checked_matrix
from sparsebox._fits.problem import FitProblem
from sparsebox._least_squares.columns import fit_columns
from sparsebox._least_squares.conventions import SCIPY_STATUS, checked_bounds, verbosity
from sparsebox._monitor.observer import make_monitor
from sparsebox._problem import changed, start, unchecked
from sparsebox._result import Result
from sparsebox._solve import solve_with_rows
from sparsebox._types import BoundLike, ConstraintsLike, OperatorLike, PreconditionerLike, Vector

if TYPE_CHECKING:
    from typing_extensions import Unpack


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
    b : array_like, shape (m,) or (m, k)
        The data, with one fit in each column. As in `nnls`, a single column counts as a vector.
    bounds : (lb, ub) or scipy.optimize.Bounds, optional
        Each is a number or a vector. Equal bounds fix a variable.
    method : str, optional
        ``"auto"``, or any name that ``result.method`` can hold. SciPy's ``"trf"`` and ``"bvls"`` mean
        ``"auto"``.
    tol : float, optional
        Stop early, once both ``optimality`` and the relative errors are this small.
    lsq_solver, lsmr_tol, lsmr_maxiter : optional
        Accepted as in SciPy, without effect.
    max_iter : int, optional
        As in `solve`. An iteration costs about one product with A and one with Aᵀ, far less than one of
        SciPy's.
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

        For a matrix b each array has a column for each fit. ``cost``, ``optimality``, ``nit``, ``success``,
        ``status`` and the lists ``method`` and ``certificate`` have an entry for each. There are no
        other fields but ``message`` and ``seconds``. Limits apply to each fit.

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

    A fit for each column of b:

    >>> sb.lsq_linear(np.eye(2), [[1, -1, 3], [2, 1, -2]], (0, 2)).x.round(6).tolist()
    [[1.0, 0.0, 2.0], [2.0, 1.0, 0.0]]
    """
    _checks.choice(lsq_solver, "lsq_solver", (None, "exact", "lsmr"))
    level = verbosity(verbose)
    method = "auto" if method in ("trf", "bvls") else method
    given = {"tol": tol, "max_iter": max_iter, "verbose": level == 2 or None, **options}
    given = {name: value for name, value in given.items() if value is not None}
    if method != "auto":
        given["method"] = method
    matrix = _checked(A)
    m, n = matrix.shape
    lb, ub = checked_bounds(bounds, n)
    data = _checks.real_array(b, "b")
    is_matrix = data.ndim == 2 and data.shape not in ((m, 1), (1, m))
    b = np.zeros(m) if is_matrix else _checks.vector(data, "b", m)
    problem = unchecked(FitProblem, matrix=matrix, b=b, ridge=_ridge(ridge, n), lb=lb, ub=ub)
    checked = _driver.check_options(problem, _options.parse(given)) if given else _options.DEFAULTS
    rows = Constraints(constraints, start(problem, checked.x0), lb, ub)

    def fit(problem: FitProblem) -> Result:
        result = solve_with_rows(problem, rows, checked, make_monitor(checked, n + rows.m))
        _add_scipy_fields(result, lb, ub, checked.tol, rows.m > 0)
        return result

    if is_matrix:
        is_plain = given.keys() <= {"threads"} and not rows.has_functions
        whole, B = changed(problem, **rows.rows()), _rows_of_data(data, m)
        result = fit_columns(whole, B, lambda b: fit(changed(problem, b=b)), is_plain, checked.threads)
    else:
        result = fit(problem)
    if level:
        print(f"{result.message}\n{np.sum(result.nit)} iterations, cost {np.sum(result.cost):.4e}")
    return result


def _rows_of_data(b: Vector, m: int) -> Vector:
    if len(b) != m:
        raise ValueError(f"b must be a vector or matrix with {m} rows, but has shape {b.shape}")
    _checks.finite(b=b)
    return np.array(b.T, order="C")


def _checked(A: Any) -> Any:
    if not (hasattr(A, "__dask_graph__") or isinstance(A, LinearOperator)):
        return checked_matrix(A, "A")
    if len(A.shape) != 2 or np.isnan(A.shape).any():
        raise ValueError(f"A must be a matrix of known shape, but has shape {A.shape}")
    return A


def _ridge(ridge: Any, n: int) -> Vector:
    if type(ridge) is float and ridge == 0:
        return np.zeros(n)
    weights = _checks.real_array(ridge, "ridge")
    weights = _checks.vector(np.full(n, weights) if weights.ndim == 0 else weights, "ridge", n)
    _checks.refuse(weights < 0, weights, "ridge")
    return weights


def _add_scipy_fields(result: Result, lb: Vector, ub: Vector, tol: float | None, has_rows: bool) -> None:
    x, is_solved = result["x"], result["success"]
    result["active_mask"] = active_mask = np.where(x <= lb, -1, x >= ub)
    if is_solved and not (has_rows or np.count_nonzero(active_mask)):
        result.update(status=3, unbounded_sol=(result["unbounded_sol"] or (x.copy(),))[:1])
    elif is_solved and tol is not None and result["optimality"] <= tol:
        result["status"] = 1
    else:
        result["status"] = SCIPY_STATUS[result["status"]]
