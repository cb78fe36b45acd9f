"""sparsebox in place of L-BFGS-B: as a `method` of `scipy.optimize.minimize`, and as `fmin_l_bfgs_b`."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy

from sparsebox._minimize import minimize
from sparsebox._result import Result, Status
from sparsebox._scipy_fields import status_code
from sparsebox._scipy_options import known_options
from sparsebox._types import BoundsLike, ConstraintsLike, OperatorLike, Vector


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    jac: Callable[..., ArrayLike] | str | bool | None = None,
    hess: Callable[..., OperatorLike] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Result:
    """A `method` for `scipy.optimize.minimize`, or for the `minimizer_kwargs` of a global search.

    Parameters
    ----------
    fun, x0, args, jac, hess, hessp, bounds, constraints, callback
        As in `sparsebox.minimize`. SciPy passes them on.
    **options
        Those of `sparsebox.minimize`, SciPy's and `method` among them. An unknown one draws an
        `OptimizeWarning`. `tol` stands for `gtol`, but if noise in the function puts it out of reach, the
        accuracy that the noise allows is a success too.

    Returns
    -------
    Result
        With L-BFGS-B's fields and status codes: 0 solved, 1 a limit was reached, 99 stopped by the callback,
        and 2 anything else.

    Examples
    --------
    >>> import sparsebox as sb
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=sb.scipy_method)
    >>> result.status, result.x.round(6).tolist()
    (0, [1.0, 1.0])
    """
    options = {name: value for name, value in known_options(options, 3).items() if value is not None}
    if "tol" in options:
        options.setdefault("noise_suffices", True)
    result = minimize(fun, x0, args, "auto", jac, hess, hessp, bounds, constraints, None, callback, options)
    if isinstance(result.status, Status):  # else `options` has named one of SciPy's methods
        result["status"] = status_code(result.status, "l-bfgs-b")
    return result


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: ArrayLike,
    fprime: Callable[..., ArrayLike] | None = None,
    args: Sequence[object] = (),
    approx_grad: bool = False,
    bounds: BoundsLike = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = 1e-5,
    epsilon: ArrayLike = 1e-8,
    iprint: int | None = None,
    maxfun: float = 15000,
    maxiter: float = 15000,
    disp: int | None = None,
    callback: Callable[..., object] | None = None,
    maxls: int = 20,
) -> tuple[Vector, float, dict[str, Any]]:
    """Minimize a smooth function subject to bounds, as `scipy.optimize.fmin_l_bfgs_b` does.

    The method is "projected-lbfgs". The tolerances are SciPy's, and so depend on the units of f and x; those
    of `sparsebox.minimize` do not.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` returns the value, or (value, gradient) without `fprime` and `approx_grad`.
    x0 : array_like
        The start, which is clipped to the bounds.
    fprime : callable, optional
        ``fprime(x, *args)`` returns the gradient.
    args : sequence, optional
        Further arguments of `func` and `fprime`.
    approx_grad : bool, default False
        Use finite differences.
    bounds : sequence of (low, high) pairs, optional
        None stands for no bound.
    m : int, default 10
        The correction pairs kept.
    factr : float, default 1e7
        Stop when a step changes f by at most ``factr * eps * max(abs(f), 1)``.
    pgtol : float, default 1e-5
        Stop when no entry of the projected gradient is larger.
    epsilon : float or array_like, default 1e-8
        The step of forward differences.
    iprint, maxls : int, optional
        Without effect.
    maxfun, maxiter : int, default 15000
        The limits on evaluations and on iterations.
    disp : int, optional
        If positive, print a line for each iteration.
    callback : callable, optional
        Called after each iteration, as in `sparsebox.minimize`.

    Returns
    -------
    x : ndarray
        The minimizer.
    f : float
        The value there.
    d : dict
        ``warnflag`` is 0 if solved, 1 if a limit was reached, and otherwise 2. ``task`` gives the reason,
        ``grad`` the gradient, ``funcalls`` the evaluations and ``nit`` the iterations.

    Examples
    --------
    >>> import sparsebox as sb
    >>> from scipy.optimize import rosen, rosen_der
    >>> x, f, d = sb.fmin_l_bfgs_b(rosen, [-1.2, 1.0], rosen_der, bounds=[(None, 0.5), (0, 2)])
    >>> x.round(4).tolist(), d["warnflag"]
    ([0.5, 0.25], 0)
    """
    jac = None if approx_grad else True if fprime is None else fprime
    options: dict[str, Any] = {"maxcor": m, "ftol": factr * sys.float_info.epsilon, "tol": pgtol}
    options |= {"eps": epsilon, "maxfun": maxfun, "maxiter": maxiter, "disp": disp}
    result = scipy_method(func, np.ravel(x0), tuple(args), jac, None, None, bounds, (), callback, **options)
    details = {"grad": result.jac, "task": result.message, "funcalls": result.nfev, "nit": result.nit}
    return result.x, result.fun, details | {"warnflag": min(result.status, 2)}
