"""`solve_lp`, with the arguments and the result of `scipy.optimize.linprog`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, OptimizeWarning

from sparsebox import _checks, _options
from sparsebox._constrained.driver import solve_constrained
from sparsebox._constrained.optimality import DEFAULT_RTOL
from sparsebox._monitor.observer import make_monitor
from sparsebox._problem import QuadraticProblem, stacked_rows, unchecked
from sparsebox._result import Result

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
_RENAMED = {"maxiter": "max_iter", "disp": "verbose"}
_TOLERANCES = ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "ipm_optimality_tolerance")
_WITHOUT_EFFECT = ("simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes")
_OURS = (*_options.SHARED, "presolve", "vertex", "rtol", "inner")


def solve_lp(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "auto",
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
    **keywords: Any,
) -> Result:
    """Minimize cᵀx with A_ub x ≤ b_ub, A_eq x = b_eq and the bounds, which are x ≥ 0 unless given.

    Options may be keywords or entries of `options`, under our names or linprog's. The result has linprog's
    fields, and multipliers with c + A_eqᵀy + A_ubᵀz + z_box = 0.
    """
    c = _checks.vector(c, "c")
    n = len(c)
    A_eq, b_eq = _checks.equalities(A_eq, b_eq, ("A_eq", "b_eq"), n)
    A_ub, b_ub = _checks.inequalities(A_ub, b_ub, ("A_ub", "b_ub"), n)
    if bounds is None or (isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 0):
        bounds = (0, None)
    lb, ub = _checks.bound_pairs(bounds, n)
    if integrality is not None and (integer := _checks.shaped(integrality, "integrality") != 0).any():
        raise ValueError(f"integrality[{integer.argmax()}] is not 0, but all variables must be continuous")
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS:
        method = "auto"
    given = {"method": method, "callback": callback, "x0": x0, **_translated(options, keywords)}
    checked = _options.parse(given)

    problem = unchecked(
        QuadraticProblem, P=sp.csr_array((n, n)), q=c, lb=lb, ub=ub, **stacked_rows(A_eq, b_eq, A_ub, b_ub)
    )
    result = solve_constrained(problem, checked, make_monitor(checked))
    x, (y, z), z_box = result.x, np.split(result.y, [len(b_eq)]), result.z_box
    slack, con = b_ub - A_ub @ x, b_eq - A_eq @ x
    result.update(
        y=y,
        z=z,
        slack=slack,
        con=con,
        crossover_nit=result.pivots,
        ineqlin=OptimizeResult(residual=slack, marginals=0.0 - z),
        eqlin=OptimizeResult(residual=con, marginals=0.0 - y),
        lower=OptimizeResult(residual=x - lb, marginals=0.0 - np.minimum(z_box, 0)),
        upper=OptimizeResult(residual=ub - x, marginals=0.0 - np.maximum(z_box, 0)),
    )
    return result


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
