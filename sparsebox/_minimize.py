"""`minimize`, with the arguments of SciPy's."""

from collections.abc import Callable, Mapping
from typing import Any

from sparsebox import _checks
from sparsebox._problem import SmoothProblem, unchecked
from sparsebox._result import Result
from sparsebox._solve import solve

RENAMED = {"maxiter": "max_iter", "gtol": "tol", "disp": "verbose", "maxfun": "max_evaluations"}
IGNORED = ("maxls", "iprint", "workers")  # they tune L-BFGS-B itself


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = "auto",
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimize a smooth function in a box. No point outside the box is ever evaluated.

    `jac` is a function, True if `fun` returns (value, gradient), or left out for finite differences.
    `hess` returns the Hessian, sparse or dense, and makes the solve much faster. `options` takes the options
    of `solve` and those of L-BFGS-B.
    """
    args = args if isinstance(args, tuple) else (args,)
    x0 = _checks.vector(x0, "x0")
    lb, ub = _checks.bound_pairs(bounds, len(x0))
    _checks.ordered(lb, ub)
    given = {name: value for name, value in (options or {}).items() if value is not None}
    settings = {"method": method, "tol": tol, "callback": callback, "hess_inv": True}
    settings |= {name: value for name, value in given.items() if name not in (*IGNORED, *RENAMED)}
    settings |= {RENAMED[name]: value for name, value in given.items() if name in RENAMED}
    if isinstance(jac, str):
        _checks.choice(jac, "jac", ("2-point", "3-point", "cs"))
        settings["three_point"] = jac != "2-point"

    def bind(function: Any, name: str) -> Callable[..., Any]:
        _checks.function(function, name)
        return lambda *vectors: function(*vectors, *args)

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
    return solve(problem, **settings)
