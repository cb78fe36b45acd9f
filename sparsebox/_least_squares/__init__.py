"""`lsq_linear`, with the arguments and the result of `scipy.optimize.lsq_linear`."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks, _options
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.optimality import bound_multipliers, optimality
from sparsebox._least_squares.design_matrix import (
    DenseDesign,
    Design,
    OperatorDesign,
    SparseDesign,
    checked_matrix,
)
from sparsebox._least_squares.driver import DIRECT, Fit
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import METHODS, PARAMETERS
from sparsebox._monitor.observer import make_monitor
from sparsebox._problem import Problem, start
from sparsebox._result import SOLVED, Result, Status, make_result, unsolved

_SCIPY_STATUS = {Status.SOLVED: 2, Status.LIMIT: 0, Status.NUMERICAL: -1, Status.STOPPED: -2}


def lsq_linear(
    A: Any,
    b: Any,
    bounds: Any = (-np.inf, np.inf),
    method: str = "auto",
    tol: float | None = None,
    lsq_solver: str | None = None,
    lsmr_tol: Any = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
    ridge: Any = 0.0,
    **options: Any,
) -> Result:
    """Minimize ½‖Ax − b‖² + ½·ridge·‖x‖² with lb ≤ x ≤ ub, where `bounds` is (lb, ub) or a `Bounds`.

    A is sparse, dense, a LinearOperator or a Dask array. As in SciPy, `fun` is the residual vector, `cost`
    is the objective and a positive `status` means success. docs/how-to/least-squares.md has the details.
    """
    _checks.choice(lsq_solver, "lsq_solver", (None, "exact", "lsmr"))
    level = _checks.count(int(verbose) if isinstance(verbose, bool) else verbose, "verbose", high=2)
    method = "auto" if method in ("trf", "bvls") else method
    given = {"method": method, "tol": tol, "max_iter": max_iter, "verbose": level == 2, **options}
    in_blocks = hasattr(A, "__dask_graph__")
    if not (in_blocks or isinstance(A, LinearOperator)):
        A = checked_matrix(A, "A")
    elif len(A.shape) != 2 or np.isnan(A.shape).any():
        raise ValueError(f"A must be a matrix of known shape, but has shape {A.shape}")
    m, n = A.shape
    if options.get("preconditioner") is not None and not isinstance(options["preconditioner"], str):
        given["preconditioner"] = preconditioners.checked_inverse(options["preconditioner"], n)
    checked = _options.parse(given)
    # Checked here too, since a fit may be done before any method starts.
    _checks.choice(checked.method, "method", ("auto", "multilevel", *METHODS))
    checked.own(**PARAMETERS)
    b = _checks.vector(b, "b", m)
    box = _box(bounds, n)
    x = start(box, checked.x0)
    monitor = make_monitor(checked)

    design = _design(A, _ridge(ridge, n), in_blocks)
    with np.errstate(over="ignore", invalid="ignore"):  # a point that overflows is never accepted
        fit = Fit(design, b, x, box.lb, box.ub, checked, monitor)
        one_pass = in_blocks and n <= DIRECT and checked.method == "auto"
        result = _result(fit, fit.solve_directly() if one_pass else fit.solve(), monitor)
    if level:
        print(f"{result.message}\n{result.nit} iterations, cost {result.cost:.4e}")
    return result


def _box(bounds: Any, n: int) -> Problem:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    try:
        lb, ub = (None, None) if bounds is None else bounds
    except (TypeError, ValueError):
        raise ValueError("bounds must be (lb, ub) or a Bounds, not a pair for each variable") from None
    lb, ub = _checks.box(lb, ub, n)
    _checks.ordered(lb, ub)
    return Problem(lb=lb, ub=ub)


def _ridge(ridge: Any, n: int) -> Any:
    weights = _checks.real_array(ridge, "ridge")
    weights = _checks.vector(np.full(n, weights) if weights.ndim == 0 else weights, "ridge", n)
    _checks.refuse(weights < 0, weights, "ridge")
    return weights


def _design(A: Any, ridge: Any, in_blocks: bool) -> Design:
    if in_blocks:
        from sparsebox._least_squares.dask_matrix import BlockDesign  # Dask is an extra

        return BlockDesign(A, ridge)
    if isinstance(A, LinearOperator):
        return OperatorDesign(A, ridge)
    return DenseDesign(A, ridge) if isinstance(A, np.ndarray) else SparseDesign(A, ridge)


def _result(fit: Fit, solved: bool, monitor: Monitor) -> Result:
    x, g, tol = fit.x, fit.gradient(), fit.options.tol
    measure = optimality(x, g, fit.lb, fit.ub)
    active_mask = np.where(x <= fit.lb, -1, np.where(x >= fit.ub, 1, 0))
    unconstrained = solved and not active_mask.any()
    result = make_result(
        *(SOLVED if solved else unsolved(monitor.limit or fit.stop)),
        fit.method,
        monitor,
        x=x,
        fun=fit.residual,
        cost=0.5 * fit.size * fit.size,
        optimality=measure,
        active_mask=active_mask,
        unbounded_sol=(x.copy(),) if unconstrained else None,
        z_box=bound_multipliers(x, g, fit.lb, fit.ub),
        nfev=fit.nfev,
        njev=fit.nfev,
        preconditioner=fit.preconditioner,
    )
    within_tol = solved and tol is not None and measure <= tol
    result["status"] = 3 if unconstrained else 1 if within_tol else _SCIPY_STATUS[result.status]
    return result
