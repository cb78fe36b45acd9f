"""sparsebox as a `method` of `scipy.optimize.minimize`, in place of L-BFGS-B."""

import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from sparsebox._callables.evaluator import EVALUATION_OPTIONS
from sparsebox._methods.runner import METHODS, PARAMETERS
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
    options.setdefault("ftol", options.get("tol"))  # as SciPy does for L-BFGS-B
    result = minimize(fun, x0, args, "auto", jac, hess, hessp, bounds, None, callback, options)
    result["status"] = int(result.status) if result.status in SAME_CODE else 2
    return result
