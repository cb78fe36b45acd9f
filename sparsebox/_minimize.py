"""`minimize`, with the arguments of SciPy's."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy

from sparsebox import _checks, _options
from sparsebox._barrier.driver import solve_barrier
from sparsebox._monitor.blas import limit_blas
from sparsebox._options import document_options
from sparsebox._problem import QuadraticProblem, SmoothProblem, unchecked
from sparsebox._result import Result
from sparsebox._solve import monitor_for, solve
from sparsebox._types import BoundsLike, ConstraintsLike, OperatorLike

RENAMED = {"maxiter": "max_iter", "gtol": "tol", "disp": "verbose", "maxfun": "max_evaluations"}
IGNORED = ("maxls", "iprint", "workers")  # they tune L-BFGS-B itself


@document_options
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    method: str | None = "auto",
    jac: Callable[..., ArrayLike] | str | bool | None = None,
    hess: Callable[..., OperatorLike] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    bounds: BoundsLike = None,
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    constraints: ConstraintsLike = (),
) -> Result:
    """Minimize a smooth function subject to bounds and linear constraints.

    No point outside the bounds is ever evaluated.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the value. NaN or infinity makes the line search step back.
    x0 : array_like
        The start, which is clipped to the bounds.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str, default "auto"
        "projected-lbfgs" without `hess`; with it "asa-bcp", or "multilevel" for a large mesh problem. With
        constraints it is "barrier".
    jac : callable, True or str, optional
        ``jac(x, *args)`` returns the gradient. True means that `fun` returns (value, gradient). Otherwise
        finite differences are used: forward ones at first, or central ones throughout for "3-point" and "cs".
    hess : callable, optional
        ``hess(x, *args)`` returns the Hessian: sparse, dense or a LinearOperator. Its entries make the solve
        much faster. SciPy's names and objects for an approximate Hessian count as none.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v, for "asa-bcp" and "projected-interior".
    bounds : Bounds or sequence of (low, high) pairs, optional
        None stands for no bound, and one pair applies to all variables.
    tol : float, optional
        An absolute tolerance on the largest entry of the projected gradient. By default the solve goes on
        until x and f have settled, or as far as noise in the function allows.
    callback : callable, optional
        Called after each iteration, as described below.
    options : dict, optional
        The options below, and those of L-BFGS-B: `gtol`, `maxiter`, `maxfun`, `disp`, `eps`,
        `finite_diff_rel_step` and `ftol`, which ends the solve when a step changes f by at most
        ``ftol * max(abs(f), 1)``. `maxls`, `iprint` and `workers` have no effect.
    constraints : scipy.optimize.LinearConstraint or sequence of them, optional
        Any number of equalities and inequalities, with dense or sparse matrices. x0 need not meet them. A
        `NonlinearConstraint` or a dict raises ValueError.

    Returns
    -------
    Result
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `njev`, `nhev` and `hess_inv`
        as in SciPy, and also `optimality` and the multipliers `z_box`. Finite differences leave NaN in `jac`
        and `z_box` for a fixed variable. With constraints there is no `hess_inv`; `y` has a multiplier for
        each of their rows, in order, with ∇f + Aᵀy + z_box = 0, and `constr_violation` is their largest
        violation. If they conflict, the status is 2, `certificate` proves it, and `fun` is NaN.

    {options}

    Examples
    --------
    >>> import sparsebox as sb
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = sb.minimize(rosen, [-1.2, 1.0], jac=rosen_der, bounds=[(None, 0.5), (0, 2)])
    >>> result.success, result.x.round(6).tolist()
    (True, [0.5, 0.25])

    With x₀ + x₁ ≤ 1:

    >>> from scipy.optimize import LinearConstraint
    >>> sb.minimize(rosen, [0, 0], jac=rosen_der, constraints=LinearConstraint([1, 1], ub=1)).x.round(4)
    array([0.6188, 0.3812])
    """
    extra = args if isinstance(args, tuple) else (args,)
    x0 = _checks.vector(x0, "x0")
    lb, ub = _checks.bound_pairs(bounds, len(x0))
    _checks.ordered(lb, ub)
    A, row_lb, row_ub = _checks.linear_constraints(constraints, len(x0))
    settings: dict[str, Any] = {"method": method, "tol": tol, "callback": callback}
    settings["hess_inv"] = not len(row_lb)
    settings |= _translated(options or {})
    if isinstance(jac, str):
        _checks.choice(jac, "jac", ("2-point", "3-point", "cs"))
        settings["three_point"] = jac != "2-point"

    def bind(function: Any, name: str) -> Callable[..., Any]:
        _checks.function(function, name)
        return lambda *vectors: function(*vectors, *extra)

    problem = unchecked(
        SmoothProblem,
        lb=lb,
        ub=ub,
        x0=x0,
        fun=bind(fun, "fun"),
        grad=None if jac is None or isinstance(jac, bool | str) else bind(jac, "jac"),
        fun_and_grad=bind(fun, "fun") if jac is True else None,
        # SciPy's names for approximations, and its quasi-Newton objects, leave the choice to the method.
        hess=None if hess is None or isinstance(hess, str) or hasattr(hess, "update") else bind(hess, "hess"),
        hessp=None if hessp is None else bind(hessp, "hessp"),
    )
    if not len(row_lb):
        return solve(problem, **settings)
    polyhedron = QuadraticProblem(A=A, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub)
    checked = _options.parse(settings)
    with limit_blas(checked.threads):
        return solve_barrier(problem, polyhedron, checked, monitor_for(polyhedron, checked))


def _translated(options: Mapping[str, Any]) -> dict[str, Any]:
    """L-BFGS-B's options under our names. It takes fractional limits, and a negative `disp` for silence."""
    given = {name: value for name, value in options.items() if value is not None and name not in IGNORED}
    for name in given.keys() & RENAMED.keys():
        value = given.pop(name)
        if name != "gtol" and isinstance(value, numbers.Real) and math.isfinite(value):
            value = float(value) > 0 if name == "disp" else math.ceil(value)
        given[RENAMED[name]] = value
    return given
