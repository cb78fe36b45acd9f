"""`solve_lp`, with the arguments and the result of `scipy.optimize.linprog`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from sparsebox import _checks, _options
from sparsebox._monitor.observer import takes_result
from sparsebox._options import TuningOptions
from sparsebox._problem import QuadraticProblem, compiled_rows, no_hessian, stacked_rows, unchecked
from sparsebox._result import Result
from sparsebox._scipy_bounds import NONNEGATIVE, linprog_bounds
from sparsebox._solve import solve_checked, split_multipliers
from sparsebox._types import BoundsLike, MatrixLike, Vector
from sparsebox._verify.tolerance import DEFAULT_RTOL

if TYPE_CHECKING:
    from typing_extensions import Unpack

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex")
_RENAMED = {"maxiter": "max_iter", "disp": "verbose"}
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
_WITHOUT_EFFECT = ("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes")
_OURS = (*_options.SHARED, "presolve", "vertex", "rtol", "inner")


def solve_lp(
    c: ArrayLike,
    A_ub: MatrixLike | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: MatrixLike | None = None,
    b_eq: ArrayLike | None = None,
    bounds: BoundsLike = NONNEGATIVE,
    method: str = "auto",
    callback: Callable[..., object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
    **keywords: Unpack[TuningOptions],
) -> Result:
    """Minimize cᵀx with A_ub x ≤ b_ub, A_eq x = b_eq and bounds, as `scipy.optimize.linprog` does.

    Parameters
    ----------
    c : (n,) array_like
        The cost.
    A_ub, A_eq : sparse or dense matrix with n columns, optional
        The matrices of the inequalities and the equalities.
    b_ub, b_eq : array_like, optional
        Their right-hand sides. An entry of `b_ub` may be +inf.
    bounds : (low, high), sequence of n such pairs, or Bounds, default (0, None)
        None, NaN or a magnitude of 1e20 or more means no bound. Bounds that cross give status 2.
    method : str, default "auto"
        "auto" chooses between "simplex" and "interior" with crossover, by their cost. Any other method of
        `solve` may be named. SciPy's other names all mean "auto".
    callback : callable, optional
        Called after each iteration with a copy of x, which also has linprog's fields as attributes: ``x``,
        ``fun``, ``slack``, ``con``, ``nit`` and so on. It stops the solve by raising ``StopIteration``.
    options : dict, optional
        Any of the keywords below, or linprog's ``maxiter``, ``disp`` and tolerances. An unknown entry
        gives an ``OptimizeWarning``.
    x0 : (n,) array_like, optional
        A guess at the solution.
    integrality : array_like, optional
        Must be 0: all variables are continuous.
    **keywords
        The options of `solve`. Those for an LP are ``rtol`` (the relative tolerance on the residuals and
        the duality gap), ``tol``, ``presolve``, ``vertex``, ``inner``, ``max_iter``, ``time_limit``,
        ``threads``, ``verbose`` and ``history``.

    Returns
    -------
    Result
        With linprog's fields and status codes: ``x``, ``fun``, ``success``, ``status``, ``slack``, ``con``,
        and ``residual`` and ``marginals`` in each of ``ineqlin``, ``eqlin``, ``lower`` and ``upper``. The
        multipliers satisfy c + A_eqᵀy + A_ubᵀz + z_box = 0. ``certificate`` proves status 2 or 3.

    Examples
    --------
    >>> import sparsebox as sb
    >>> result = sb.solve_lp([-1, -2], A_ub=[[1, 1], [1, 3]], b_ub=[4, 6])
    >>> result.x, result.ineqlin.marginals
    (array([3., 1.]), array([-0.5, -0.5]))
    """
    c = _checks.vector(c, "c")
    n = len(c)
    A_eq, b_eq = _checks.equalities(A_eq, b_eq, ("A_eq", "b_eq"), n)
    A_ub, b_ub = _checks.inequalities(A_ub, b_ub, ("A_ub", "b_ub"), n)
    lb, ub = linprog_bounds(bounds, n)
    if integrality is not None and (integer := _checks.shaped(integrality, "integrality") != 0).any():
        raise ValueError(f"integrality[{integer.argmax()}] is not 0, but all variables must be continuous")
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS:
        method = "auto"
    given = {"method": method, "callback": callback, "x0": x0, **_translated(options, keywords)}

    def residuals(x: Vector) -> dict[str, Vector]:
        values = compiled_rows(problem).dot(x)
        return {"slack": b_ub - values[len(b_eq) :], "con": b_eq - values[: len(b_eq)]}

    if callable(given["callback"]):
        given["callback"] = _with_linprog_fields(given["callback"], residuals)

    problem = unchecked(
        QuadraticProblem, P=no_hessian(n), q=c, lb=lb, ub=ub, **stacked_rows(A_eq, b_eq, A_ub, b_ub)
    )
    is_default = len(given) == 3 and given["callback"] is given["x0"] is None and given["method"] == "auto"
    result = split_multipliers(solve_checked(problem, {} if is_default else given), len(b_eq))
    x, z_box = result["x"], result["z_box"]
    result.update(residuals(x))
    result.update(
        crossover_nit=result["pivots"],
        ineqlin=OptimizeResult(residual=result["slack"], marginals=0.0 - result["z"]),
        eqlin=OptimizeResult(residual=result["con"], marginals=0.0 - result["y"]),
        lower=OptimizeResult(residual=x - lb, marginals=0.0 - np.minimum(z_box, 0)),
        upper=OptimizeResult(residual=ub - x, marginals=0.0 - np.maximum(z_box, 0)),
    )
    return result


def _with_linprog_fields(
    callback: Callable[..., Any], residuals: Callable[[Vector], dict[str, Vector]]
) -> Callable[[OptimizeResult], None]:
    wants_result = takes_result(callback)

    def wrapper(intermediate_result: OptimizeResult) -> None:
        state = intermediate_result
        state.update(residuals(state.x), phase=1, status=0, success=False, complete=False, message="")
        if wants_result:
            callback(intermediate_result=state)
        else:
            iterate = state.x.view(_Iterate)
            vars(iterate).update(state)
            callback(iterate)

    return wrapper


class _Iterate(np.ndarray):
    """x with the fields of a result: our callbacks take x, linprog's take a result, and both look alike."""

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else np.asarray(self)[key]

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return np.asarray(array)[()]  # arithmetic gives plain arrays and scalars

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _translated(options: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """All the options under our names. As in linprog, an unknown entry of `options` is only a warning."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    result: dict[str, Any] = {}
    tolerances = []
    for name, value in {**(options or {}), **keywords}.items():
        if name in _WITHOUT_EFFECT or value is None:
            continue
        if name in _TOLERANCES:
            tolerances.append(_checks.number(value, name, low=0))
        elif name in _OURS or name in _RENAMED or name in keywords:
            result[_RENAMED.get(name, name)] = value
        else:
            warnings.warn(f"unknown option {name!r} is ignored", OptimizeWarning, stacklevel=3)
    if tolerances:  # each is about one condition, so a loose one must not loosen the others
        result.setdefault("rtol", min(*tolerances, DEFAULT_RTOL))
    return result
