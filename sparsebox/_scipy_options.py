"""Translates the method names, options and callbacks of `scipy.optimize.minimize` into ours."""

import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from sparsebox._callables.evaluator import EVALUATION_OPTIONS
from sparsebox._methods.runner import BOX_METHODS
from sparsebox._monitor.observer import takes_result
from sparsebox._options import SHARED

# SciPy's methods, each with the option that its `tol` becomes here. With None it limits a step or a simplex,
# and the default test applies instead.
METHODS = {
    **dict.fromkeys(("l-bfgs-b", "bfgs", "cg", "tnc", "trust-constr"), "tol"),
    **dict.fromkeys(("dogleg", "trust-ncg", "trust-exact", "trust-krylov"), "tol"),
    **dict.fromkeys(("newton-cg", "nelder-mead", "powell", "cobyla", "cobyqa")),
    "slsqp": "ftol",
}
RENAMED = {
    "maxiter": "max_iter",
    "gtol": "tol",
    "disp": "verbose",
    "maxfun": "max_evaluations",
    "maxfev": "max_evaluations",
}
# These tune SciPy's own algorithms, or are further conditions on which they stop.
IGNORED = {
    *("xtol", "xrtol", "xatol", "fatol", "barrier_tol", "catol", "feasibility_tol", "f_target", "norm"),
    *("maxls", "c1", "c2", "hess_inv0", "iprint", "workers", "initial_simplex", "adaptive", "direc"),
    *("scale", "offset", "mesg_num", "maxCGit", "eta", "stepmx", "accuracy", "minfev", "rescale"),
    *("sparse_jacobian", "factorization_method", "initial_constr_penalty", "initial_barrier_parameter"),
    *("initial_barrier_tolerance", "initial_tr_radius", "final_tr_radius", "rhobeg"),
    *("initial_trust_radius", "max_trust_radius", "inexact", "subproblem_maxiter"),
}
KNOWN = {*SHARED, *EVALUATION_OPTIONS, *RENAMED, *IGNORED, "memory", "return_all"}
KNOWN.update(("hess_sparsity", "near_nullspace"))
KNOWN.update(*(method.parameters for method in BOX_METHODS.values()))


def scipy_name(method: object) -> str | None:
    """In lower case, if it names one of SciPy's methods."""
    return method.lower() if isinstance(method, str) and method.lower() in METHODS else None


def known_options(options: Mapping[str, Any], stacklevel: int) -> dict[str, Any]:
    """As in SciPy, any other is only a warning."""
    if unknown := [name for name in options if name not in KNOWN]:
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=stacklevel + 1
        )
    return {name: value for name, value in options.items() if name in KNOWN}


def translated(given: Mapping[str, Any], name: str | None, has_rows: bool) -> dict[str, Any]:
    """The options under our names, for a call that names SciPy's method `name`, or none of them."""
    options = {key: value for key, value in given.items() if value is not None and key not in IGNORED}
    if name == "tnc":  # its defaults are negative
        options = {key: value for key, value in options.items() if not (_is_finite(value) and value < 0)}
    if name is not None:
        options["method"] = "auto"
        options.setdefault("noise_suffices", True)
        if (tol := options.pop("tol", None)) is not None and (meaning := METHODS[name]) is not None:
            options.setdefault(meaning, tol)
    if "ftol" in options and (name in ("slsqp", "tnc") or has_rows):
        options["absolute_ftol"] = True
    for key in RENAMED.keys() & options.keys():
        value = options.pop(key)
        if key == "disp":  # a negative one means silence
            options["verbose"] = options.get("verbose") or (bool(value > 0) if _is_finite(value) else value)
        else:  # SciPy takes fractional limits
            options[RENAMED[key]] = math.ceil(value) if key != "gtol" and _is_finite(value) else value
    return options


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def takes_state(callback: Callable[..., Any], name: str | None) -> bool:
    """Whether it is trust-constr's ``callback(xk, state)``."""
    return _accepts(callback, 2) and (name == "trust-constr" or not _accepts(callback, 1))


def _accepts(function: Callable[..., Any], arguments: int) -> bool:
    try:
        inspect.signature(function).bind(*range(arguments))
    except (TypeError, ValueError):  # some builtins have no signature
        return False
    return True


def adapted_callback(
    callback: Callable[..., Any] | None, name: str | None, observe: Callable[[OptimizeResult], None]
) -> Callable[[OptimizeResult], None]:
    """It shows each state to `observe`, which may add fields, and then calls the caller's as SciPy would."""
    with_state = callback is not None and takes_state(callback, name)
    with_result = callback is not None and takes_result(callback)

    def adapted(intermediate_result: OptimizeResult) -> None:
        state = intermediate_result
        observe(state)
        if callback is None:
            return
        if with_result:
            answer = callback(intermediate_result=state)
        else:
            answer = callback(state.x.copy(), state) if with_state else callback(state.x)
        if (with_state or name == "trust-constr") and answer:
            raise StopIteration

    return adapted
