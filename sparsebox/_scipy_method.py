"""sparsebox as a `method` of `scipy.optimize.minimize`, in place of L-BFGS-B."""

import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from sparsebox._descent import METHODS, PARAMETERS
from sparsebox._functions import EVALUATION_OPTIONS
from sparsebox._minimize import IGNORED, RENAMED, minimize
from sparsebox._options import SHARED
from sparsebox._result import Result, Status

KNOWN = {*SHARED, *EVALUATION_OPTIONS, *RENAMED, *IGNORED, *PARAMETERS}
KNOWN.update(*(method.parameters for method in METHODS.values()))
# L-BFGS-B has one code, 2, for every other outcome.
SAME_CODE = (Status.SOLVED, Status.LIMIT, Status.STOPPED)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Result:
    """Pass this as `method` to `scipy.optimize.minimize`, or in the `minimizer_kwargs` of a global search.

    `options` takes the options of L-BFGS-B and those of `sparsebox.minimize`, with `method` among them. The
    result has L-BFGS-B's fields and status codes.
    """
    if not (constraints is None or (isinstance(constraints, tuple | list) and not constraints)):
        raise ValueError("constraints are not supported by sparsebox.scipy_method, only bounds")
    unknown = [name for name in options if name not in KNOWN]
    if unknown:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3)
    options = {name: value for name, value in options.items() if name in KNOWN and value is not None}

    def run(start: Any, settings: dict[str, Any]) -> Result:
        return minimize(fun, start, args, "auto", jac, hess, hessp, bounds, None, callback, settings)

    result = run(x0, options)
    asks_gradient = "tol" in options or "gtol" in options
    if (
        result.status == Status.NUMERICAL
        and result.nit
        and asks_gradient
        and options.get("ftol", options.get("tol"))
    ):
        # L-BFGS-B would end on `ftol` where rounding puts `gtol` out of reach. We ask for the default test.
        first = result
        result = run(first.x, {name: options[name] for name in options.keys() - {"tol", "gtol", "x0"}})
        for count in ("nit", "ncg", "nfev", "njev", "nhev", "seconds"):
            result[count] += first[count]
        result["hess_inv"] = first.get("hess_inv")
        if result.success:
            result["message"] = "The optimality conditions hold as nearly as rounding allows."
    result["status"] = int(result.status) if result.status in SAME_CODE else 2
    return result
