"""`curve_fit`, with the arguments and the results of `scipy.optimize.curve_fit`."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeWarning
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsebox import _checks
from sparsebox._callables.constraints import Constraints
from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import Monitor
from sparsebox._least_squares.conventions import checked_bounds
from sparsebox._least_squares.covariance import inverse_gram
from sparsebox._least_squares.nonlinear import least_squares
from sparsebox._linalg.memory import factor_fits
from sparsebox._result import Result
from sparsebox._types import BoundLike, Mask, Operator, OperatorLike, Sparse, Vector

LEASTSQ_KEYWORDS = {"col_deriv", "ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag"}


def curve_fit(
    f: Callable[..., ArrayLike],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: tuple[BoundLike, BoundLike] | Bounds = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., OperatorLike] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: Literal["raise", "omit"] | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit the model ``f(xdata, *params)`` to `ydata` by least squares, as `scipy.optimize.curve_fit` does.

    Parameters
    ----------
    f : callable
        The model. It takes `xdata`, and then each parameter as an argument of its own.
    xdata : array_like or object
        A list, tuple or array becomes an array of floats. Anything else reaches `f` as it is.
    ydata : array_like
        The m values to fit.
    p0 : array_like, optional
        The start. By default the signature of `f` gives the number of parameters, and each starts at 1, or 1
        inside its only bound, or midway between two.
    sigma : float, (m,) or (m, m) array_like, optional
        The standard deviations of the errors in `ydata`, or their covariance matrix.
    absolute_sigma : bool, default False
        Take `sigma` as it is. Otherwise only its ratios count, and the residuals give its scale.
    check_finite : bool, optional
        Refuse NaN and infinity in the data. True by default, unless `nan_policy` is given.
    bounds : (lb, ub) or scipy.optimize.Bounds, optional
        Each is a number or a vector. Equal bounds fix a parameter.
    method : str, optional
        SciPy's names all mean the method of `least_squares`. As in SciPy, the default is "lm" without
        bounds and further keywords. It changes the meaning of `xtol` and `gtol`, and the covariance of a
        singular fit.
    jac : callable or str, optional
        ``jac(xdata, *params)`` returns the Jacobian of the model: dense, sparse or a LinearOperator. A
        string names a difference scheme, as in `least_squares`.
    full_output : bool, default False
        Also return `infodict`, `mesg` and `ier`.
    nan_policy : {"raise", "omit"}, optional
        What to do with the points that hold NaN.
    **kwargs
        The keywords of `least_squares`, such as `loss`, `jac_sparsity` and `constraints`, with any method.
        Of those of SciPy's ``leastsq``, `maxfev` means `max_nfev`; `epsfcn`, `diag` and `col_deriv` keep
        their meanings; and `factor` has no effect.

    Returns
    -------
    popt : ndarray
        The parameters.
    pcov : ndarray
        Their estimated covariance: the inverse of JᵀJ, times the variance of the residuals unless
        `absolute_sigma` is set. Active bounds and inequalities play no part, but fixed parameters and
        equalities do. If the data do not determine it, it is infinite, with an ``OptimizeWarning``; with
        bounds, or a method other than "lm", a singular JᵀJ gives its pseudo-inverse instead.
    infodict : dict
        ``nfev`` and the weighted residuals ``fvec``. For "lm" and a dense Jacobian, also ``fjac``, ``ipvt``
        and ``qtf`` of its pivoted QR factorization.
    mesg, ier : str, int
        The message and the status of `least_squares`.

    Raises
    ------
    RuntimeError
        If the fit does not succeed.

    Examples
    --------
    >>> import numpy as np
    >>> import sparsebox as sb
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> popt, pcov = sb.curve_fit(decay, [0, 1, 2, 3], [4.1, 2.3, 1.5, 0.9], bounds=(0, np.inf))
    >>> popt.round(3).tolist(), np.sqrt(pcov.diagonal()).round(3).tolist()
    ([4.06, 0.518], [0.098, 0.027])
    """
    _checks.function(f, "f")
    if "args" in kwargs or "kwargs" in kwargs:
        raise ValueError("curve_fit takes no args or kwargs; bind them to f with functools.partial")
    lb, ub = checked_bounds(bounds, n := _parameter_count(f) if p0 is None else np.size(p0))
    is_unbounded = not (np.isfinite(lb).any() or np.isfinite(ub).any())
    is_lm = method == "lm" or (method is None and is_unbounded and kwargs.keys() <= LEASTSQ_KEYWORDS)
    if is_lm and not is_unbounded:
        raise ValueError('method="lm" takes no bounds; leave the method out')
    xdata, ydata, is_kept = _data(xdata, ydata, check_finite, nan_policy)
    if is_lm and 1 < ydata.size < n:
        raise TypeError(f"The number of func parameters={n} must not exceed that of the data, {ydata.size}")
    if not factor_fits(3 * n * n):
        raise MemoryError(f"the covariance of {n:,} parameters does not fit in memory; use least_squares")
    curve = _Curve(f, jac, xdata, ydata, _weights(sigma, ydata, is_kept), kwargs.pop("col_deriv", False))
    keywords = _translated(kwargs, is_lm)
    if is_lm:  # the name matters only to two tolerances, and would refuse a sparse Jacobian
        method = "lm" if keywords.keys() & {"xtol", "gtol"} else None
    start = _default_start(lb, ub) if p0 is None else np.ravel(p0)
    derivative = curve.jacobian if callable(jac) else jac or "2-point"
    result = least_squares(curve.residuals, start, derivative, (lb, ub), method or "auto", **keywords)
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")
    covariance = _covariance(
        result, lb < ub, _equalities(kwargs.get("constraints"), result.x, lb, ub), absolute_sigma, is_lm
    )
    if not full_output:
        return result.x, covariance
    return result.x, covariance, _details(result, is_lm), result.message, result.status


@dataclass(frozen=True)
class _Curve:
    """`weights` are the reciprocals of the standard deviations, or the Cholesky factor of a covariance."""

    f: Callable[..., Any]
    jac: Any
    xdata: Any
    ydata: Vector
    weights: Vector | None
    is_transposed: bool

    def residuals(self, parameters: Vector) -> Vector:
        values = np.asarray(self.f(self.xdata, *parameters))
        if values.shape != self.ydata.shape and values.size > 1 < self.ydata.size:
            raise ValueError(f"f returned shape {values.shape}, but ydata has shape {self.ydata.shape}")
        residuals = (values - self.ydata).ravel()
        if self.weights is None:
            return residuals
        return self.weights * residuals if self.weights.ndim == 1 else self._decorrelated(residuals)

    def jacobian(self, parameters: Vector) -> Operator:
        J = self.jac(self.xdata, *parameters)
        if not (sp.issparse(J) or isinstance(J, LinearOperator)):
            J = np.asarray(J)
            J = J.reshape(-1, 1) if J.ndim == 1 == len(parameters) else J.T if self.is_transposed else J
        if self.weights is None or len(self.weights) not in (1, J.shape[0]):  # the shape is checked later
            return J
        if self.weights.ndim == 2:
            return self._decorrelated(J @ np.eye(len(parameters)))
        weights = sp.diags_array(np.broadcast_to(self.weights, J.shape[0]))
        return aslinearoperator(weights) @ J if isinstance(J, LinearOperator) else weights @ J

    def _decorrelated(self, values: Vector) -> Vector:
        return scipy.linalg.solve_triangular(self.weights, values, lower=True, check_finite=False)


def _parameter_count(f: Callable[..., Any]) -> int:
    parameters = inspect.signature(f).parameters.values()
    count = sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) - 1
    if count < 1:
        raise ValueError("the signature of f does not show the number of parameters; give p0")
    return count


def _default_start(lb: Vector, ub: Vector) -> Vector:
    has_lb, has_ub = np.isfinite(lb), np.isfinite(ub)
    low, high = np.where(has_lb, lb, 0), np.where(has_ub, ub, 0)
    return np.where(has_ub, np.where(has_lb, (low + high) / 2, high - 1), low + 1)


def _data(
    xdata: Any, ydata: Any, check_finite: bool | None, nan_policy: Any
) -> tuple[Any, Vector, Mask | None]:
    """Also which points are kept, if NaN may have removed some."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}, not {nan_policy!r}")
    arrays = {"ydata": _checks.real_array(ydata, "ydata")}
    if isinstance(xdata, list | tuple | np.ndarray) or (nan_policy and hasattr(xdata, "__array__")):
        arrays["xdata"] = xdata = _checks.real_array(xdata, "xdata")
    ydata, is_kept = arrays["ydata"], None
    if nan_policy is None if check_finite is None else check_finite:
        _checks.finite(**arrays)
    elif nan_policy and any(np.isnan(array).any() for array in arrays.values()):
        if nan_policy == "raise":
            raise ValueError("The input contains nan values")
        if ydata.ndim != 1 or np.shape(xdata)[-1:] != ydata.shape:
            raise ValueError('for nan_policy="omit", the last axis of xdata must match the vector ydata')
        is_kept = ~(np.isnan(ydata) | np.isnan(xdata).reshape(-1, len(ydata)).any(axis=0))
        xdata, ydata = xdata[..., is_kept], ydata[is_kept]
    if not ydata.size:
        raise ValueError("ydata must not be empty")
    return xdata, ydata, is_kept


def _weights(sigma: Any, ydata: Vector, is_kept: Mask | None) -> Vector | None:
    if sigma is None:
        return None
    sigma, m = _checks.real_array(sigma, "sigma"), ydata.size
    if is_kept is not None and sigma.ndim and set(sigma.shape) == {len(is_kept)}:
        sigma = sigma[np.ix_(*[is_kept] * sigma.ndim)]
    if sigma.size == 1 or sigma.shape in ((m,), ydata.shape):
        _checks.refuse(np.isnan(sigma) | (sigma == 0), sigma, "sigma")
        return 1 / sigma.ravel()
    if sigma.shape != (m, m):
        raise ValueError(f"sigma must be a number, or have shape ({m},) or ({m}, {m}), not {sigma.shape}")
    _checks.finite(sigma=sigma)
    try:
        return scipy.linalg.cholesky(sigma, lower=True)
    except scipy.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite") from None


def _translated(keywords: dict[str, Any], is_lm: bool) -> dict[str, Any]:
    """With those of `leastsq` as `least_squares` names them."""
    keywords = {name: value for name, value in keywords.items() if name != "factor"}
    for name in keywords.keys() & {"ftol", "xtol", "gtol"} if is_lm else ():
        if _checks.number(keywords[name], name) < EPS:  # `leastsq` allows that
            del keywords[name]
    if limit := keywords.pop("maxfev", None):
        keywords.setdefault("max_nfev", limit)
    if precision := keywords.pop("epsfcn", None):
        keywords.setdefault("diff_step", _checks.between(precision, "epsfcn", low=0) ** 0.5)
    if (diag := keywords.pop("diag", None)) is not None:
        keywords.setdefault("x_scale", 1 / _checks.vector(diag, "diag"))
    return keywords


def _equalities(constraints: Any, x: Vector, lb: Vector, ub: Vector) -> Sparse | None:
    if constraints is None:
        return None
    given = Constraints(constraints, x, lb, ub)
    given.find_rows(Monitor())
    rows = given.rows()
    return rows["A"][rows["row_lb"] == rows["row_ub"]]


def _covariance(
    result: Result, is_free: Mask, equalities: Sparse | None, is_absolute: bool, is_lm: bool
) -> Vector:
    covariance, directions, is_regular = inverse_gram(result.jac, is_free, equalities)
    freedom = len(result.fun) - directions
    if (is_lm and not is_regular) or (freedom <= 0 and not is_absolute):
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=3)
        covariance.fill(np.inf)
    elif not is_absolute:
        covariance *= 2 * result.cost / freedom
    return covariance


def _details(result: Result, is_lm: bool) -> dict[str, Any]:
    details = {"nfev": result.nfev, "fvec": result.fun}
    if is_lm and isinstance(result.jac, np.ndarray):
        Q, R, order = scipy.linalg.qr(result.jac, mode="economic", pivoting=True)
        packed = np.zeros(result.jac.shape[::-1])
        packed[:, : len(R)] = R.T
        details.update(fjac=packed, ipvt=order, qtf=result.fun @ Q)
    return details
