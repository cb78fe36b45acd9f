"""The combinations of arguments that SciPy's `least_squares` refuses. A program may rely on those errors."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._problem import changed
from sparsebox._types import Vector

LSMR_OPTIONS = {"regularize", "damp", "atol", "btol", "conlim", "maxiter", "show", "x0"}


def restricted(
    problem: NonlinearFit,
    method: str,
    tr_solver: Any,
    tr_options: Mapping[str, Any] | None,
    needs_entries: bool,
) -> NonlinearFit:
    """Its functions raise what shows only in their values. `needs_entries` stands for x_scale="jac"."""
    _checks.choice(tr_solver, "tr_solver", (None, "exact", "lsmr"))
    if tr_solver == "lsmr" and (unknown := set(tr_options or ()) - LSMR_OPTIONS):
        raise TypeError(f"unknown option {min(unknown)!r} in tr_options")
    dense_only = 'method="lm"' if method == "lm" else 'tr_solver="exact"' if tr_solver == "exact" else ""
    if dense_only and problem.sparsity is not None:
        raise ValueError(f"{dense_only} takes no jac_sparsity; leave it out")
    if method == "lm":
        if np.isfinite(problem.lb).any() or np.isfinite(problem.ub).any() or problem.loss.rho is not None:
            raise ValueError('method="lm" takes neither bounds nor a robust loss; leave it out')
        problem = changed(problem, fun=partial(_enough_residuals, problem.fun))
    if callable(problem.jac) and (dense_only or needs_entries):
        problem = changed(problem, jac=partial(_allowed_jacobian, problem.jac, dense_only))
    return problem


def _enough_residuals(fun: Callable[[Vector], Any], x: Vector) -> Any:
    if np.size(residuals := fun(x)) < len(x):
        raise ValueError('method="lm" needs at least as many residuals as variables; leave it out')
    return residuals


def _allowed_jacobian(jac: Callable[[Vector], Any], dense_only: str, x: Vector) -> Any:
    if isinstance(J := jac(x), LinearOperator) or (dense_only and sp.issparse(J)):
        choice = dense_only or 'x_scale="jac"'
        raise ValueError(f"{choice} does not go with a Jacobian of type {type(J).__name__}; leave it out")
    return J
