"""Checks the options against the problem and the table of routes, once, before anything runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsebox import _checks
from sparsebox._driver.table import ROUTES, is_operator, routes_of
from sparsebox._linalg.cholmod import require_cholmod
from sparsebox._methods import preconditioners
from sparsebox._methods.runner import BOX_METHODS
from sparsebox._options import SHARED, Options
from sparsebox._problem import Problem, QuadraticProblem

# Each takes the value and the option's name. Any other option is a flag, or is checked below.
_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "rtol": partial(_checks.number, low=0, high=1),
    "mu": partial(_checks.number, low=1e-12, high=1),
    "ftol": _checks.number,
    "lipschitz": partial(_checks.between, low=0),
    "memory": partial(_checks.count, high=10_000),
    "lookback": partial(_checks.count, high=10_000),
    "maxcor": partial(_checks.count, low=1, high=10_000),
    "max_evaluations": lambda value, name: (
        2**62 if value == np.inf else min(_checks.count(value, name), 2**62)
    ),
    "inner": partial(_checks.choice, allowed=BOX_METHODS),
}


def check_options(problem: Problem, options: Options) -> Options:
    """The options with their values converted. What is accepted does not depend on the problem's size."""
    if (
        options.method == options.preconditioner_name == "auto"
        and options.x0 is None
        and not options.parameters
    ):
        return options
    method, n = options.method, problem.n
    if not (routes := routes_of(problem, method)):
        names = (name for route in ROUTES if isinstance(problem, route.kind) for name in route.methods)
        _checks.choice(method, "method", dict.fromkeys(["auto", *names]))
    parameters = {}
    for name, value in options.parameters.items():
        if not any(name in route.methods[method] for route in routes):
            own = sorted({name for route in routes for name in route.methods[method]} - {*SHARED})
            raise TypeError(
                f"unknown option {name!r} for method {method!r}; it takes {', '.join([*SHARED, *own])}"
            )
        if value is not None:
            parameters[name] = _checked(name, value, method, n)
    preconditioner = options.preconditioner
    if isinstance(preconditioner, str):
        _checks.choice(preconditioner, "preconditioner", preconditioners.NAMES)
        if preconditioner == "cholmod":
            require_cholmod()
    else:
        preconditioner = preconditioners.checked_inverse(preconditioner, n)
    x0 = None if options.x0 is None else _checks.vector(options.x0, "x0", n)
    options = options.changed(parameters=parameters, preconditioner=preconditioner, x0=x0)
    if isinstance(problem, QuadraticProblem):
        _check_hessian(problem, options, routes[0].name == "factored")
    return options


def _checked(name: str, value: Any, method: str, n: int) -> Any:
    if name == "near_nullspace":
        return _checks.modes(value, n)
    if name == "hess_sparsity":
        return _checks.matrix(value, name, n, n).copy()
    if name in ("eps", "finite_diff_rel_step"):
        return np.abs(_checks.bound(value, name, n, np.inf))
    if name == "search":
        return _checks.choice(value, name, BOX_METHODS.get(method, BOX_METHODS["projected-lbfgs"]).searches)
    return _CHECKS.get(name, _checks.flag)(value, name)


def _check_hessian(problem: QuadraticProblem, options: Options, is_factored: bool) -> None:
    if is_operator(problem):
        if is_factored:
            raise TypeError(
                f"for method={options.method!r}, P must be a sparse or dense matrix, not a LinearOperator"
            )
        preconditioners.require_entries(options)
    elif options.method in ("penalty", "simplex") and problem.P.data.any():
        raise ValueError(f'method="{options.method}" solves linear programs only, but P is not zero')
