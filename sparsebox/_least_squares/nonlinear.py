"""`least_squares`, with the arguments and the result of `scipy.optimize.least_squares`."""

from __future__ import annotations

import multiprocessing
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import Bounds
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsebox import _checks, _options
from sparsebox._callables.constraints import Constraints
from sparsebox._callables.noise import EPS
from sparsebox._least_squares.conventions import SCIPY_STATUS, checked_bounds, verbosity
from sparsebox._least_squares.restrictions import restricted
from sparsebox._monitor.observer import make_monitor
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.losses import LOSSES, Loss
from sparsebox._nonlinear_fits.problem import Map, NonlinearFit
from sparsebox._nonlinear_fits.tolerances import Tolerances
from sparsebox._problem import unchecked
from sparsebox._result import SOLVED, Result
from sparsebox._solve import solve_with_rows
from sparsebox._types import BoundLike, ConstraintsLike, MatrixLike, Operator, OperatorLike, Vector

if TYPE_CHECKING:
    from typing_extensions import Unpack

EVALUATIONS_PER_VARIABLE = 1000  # by default
MAX_DENSE_RESULT = 10**7  # entries of a Jacobian whose pattern was found, and which SciPy would make dense
_STATUS_OF_TESTS = {("gtol",): 1, ("ftol",): 2, ("xtol",): 3, ("ftol", "xtol"): 4}


class LimitOptions(TypedDict, total=False):
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    history: bool


def least_squares(
    fun: Callable[..., ArrayLike],
    x0: ArrayLike,
    jac: Callable[..., OperatorLike] | str = "2-point",
    bounds: tuple[BoundLike, BoundLike] | Bounds = (-np.inf, np.inf),
    method: str = "auto",
    ftol: float | Literal["auto"] | None = "auto",
    xtol: float | Literal["auto"] | None = "auto",
    gtol: float | Literal["auto"] | None = "auto",
    x_scale: ArrayLike | str | None = None,
    loss: str | Callable[[Vector], ArrayLike] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: MatrixLike | None = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., object] | None = None,
    workers: int | Map | None = None,
    *,
    constraints: ConstraintsLike = (),
    **options: Unpack[LimitOptions],
) -> Result:
    """Minimize ½ Σ ρ(rᵢ²) for the residuals r = fun(x), as `scipy.optimize.least_squares` does.

    No point outside the bounds is ever evaluated, and none with NaN or infinity.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the m residuals. NaN or infinity makes the method step back.
    x0 : array_like, shape (n,)
        The start. It must lie within the bounds, and may lie on them.
    jac : callable or {"2-point", "3-point", "cs"}, optional
        ``jac(x, *args, **kwargs)`` returns the Jacobian: dense, sparse or a LinearOperator. Otherwise it is
        found by forward or central differences, or by the complex step.
    bounds : (lb, ub) or scipy.optimize.Bounds, optional
        Each is a number or a vector. Equal bounds fix a variable.
    method : str, optional
        There is one method, "levenberg-marquardt", which SciPy's "trf", "dogbox" and "lm" also mean. "lm"
        refuses what it refuses in SciPy, such as bounds, and gives `xtol` and `gtol` MINPACK's meanings.
    ftol, xtol, gtol : float or None, optional
        A number also ends the solve with success, by SciPy's test: when a step lowers the cost by less than
        ``ftol * cost``, or is shorter than ``xtol * (xtol + norm(x))``, or when ``optimality < gtol``. By
        default only the final check of a smooth function gives success. They must not all be None.
    x_scale : array_like or "jac", optional
        The scale of each variable, which shapes the trust region. The default is "jac", which takes the
        scales from the Jacobian, so that units do not matter.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable, optional
        ρ(z), where z is a squared residual. A callable returns ρ, ρ′ and ρ″ as an array of shape (3, m).
    f_scale : float, optional
        The size C from which a residual counts as an outlier. The loss becomes C²ρ(r²/C²).
    diff_step : array_like, optional
        The steps of differences, relative to x. By default they follow from the residuals.
    tr_solver, tr_options : optional
        Checked as in SciPy, without effect.
    jac_sparsity : sparse matrix or array_like, shape (m, n), optional
        For differences: the entries in which the Jacobian may be nonzero. Without it, a large problem finds
        them by probing.
    max_nfev : int, optional
        The limit on evaluations, not counting those for differences. By default 1,000 (n + 1).
    verbose : {0, 1, 2}, optional
        1 prints the outcome, and 2 each iteration.
    args, kwargs : optional
        Further arguments of `fun` and `jac`.
    callback : callable, optional
        Called after each iteration with a copy of x or, if its only parameter is named
        ``intermediate_result``, with an object that holds ``x``, ``fun``, ``cost``, ``nit``, ``nfev`` and
        ``optimality``. It stops the solve by raising ``StopIteration``.
    workers : int or map-like callable, optional
        Evaluates the points of differences: so many processes (-1 for all), or ``workers(fun, points)``.
    constraints : LinearConstraint, NonlinearConstraint, dict, or sequence of them, optional
        Linear equalities and inequalities on x, in the forms that `minimize` takes. x0 need not meet them.
    **options
        ``max_iter``, ``time_limit``, ``threads`` and ``history``, as in `solve`.

    Returns
    -------
    Result
        With SciPy's fields: ``x``, ``cost``, the residuals ``fun``, ``jac``, ``grad``, ``optimality``,
        ``active_mask``, ``nfev``, ``njev``, ``success`` and ``message``. With a robust loss ``jac`` is
        scaled so that JᵀJ is the Gauss–Newton matrix. ``status`` is 1 if the optimality conditions or
        `gtol` hold, 2 if `ftol` does or noise allows no lower cost, 3 for `xtol`, 4 for both, 0 if a limit
        was reached, -1 if no step makes progress, and -2 if the callback stopped it. ``z_box`` holds the
        multipliers of the bounds, and ``y`` those of the constraints' rows. If these conflict, the status is
        -3 and ``certificate`` proves it.

    Examples
    --------
    >>> import numpy as np
    >>> import sparsebox as sb
    >>> def residuals(x):
    ...     return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
    >>> result = sb.least_squares(residuals, [-1.2, 1], bounds=(-np.inf, [0.5, 2]))
    >>> result.success, result.x.round(6).tolist(), result.active_mask.tolist()
    (True, [0.5, 0.25], [1, 0])

    With x₀ + x₁ ≤ 1:

    >>> from scipy.optimize import LinearConstraint
    >>> sb.least_squares(residuals, [0, 0], constraints=LinearConstraint([1, 1], ub=1)).x.round(4)
    array([0.6188, 0.3812])
    """
    _checks.choice(method, "method", ("auto", "levenberg-marquardt", "trf", "dogbox", "lm"))
    _checks.function(fun, "fun")
    if unknown := options.keys() - LimitOptions.__optional_keys__:
        raise TypeError(f"least_squares() got an unexpected keyword argument {min(unknown)!r}")
    x0, level = _start(x0), verbosity(verbose)
    n, (lb, ub) = len(x0), _bounds(bounds, x0)
    if not callable(jac):
        _checks.choice(jac, "jac", ("2-point", "3-point", "cs"))
    has_pattern = jac_sparsity is not None and not callable(jac)
    limit = EVALUATIONS_PER_VARIABLE * (n + 1) if max_nfev is None else max_nfev
    rows = Constraints(constraints, x0, lb, ub)
    if rows.m and rows.keep_feasible.any():
        raise ValueError("least_squares does not take keep_feasible=True, since differences may cross a row")
    if method == "lm" and callback is not None:
        warnings.warn("Callback function specified, but not supported with `lm` method.", stacklevel=2)
        callback = None
    given = {name: value for name, value in (("callback", callback), ("verbose", level == 2)) if value}
    checked = _options.parse({**options, **given})
    with ExitStack() as stack:
        problem = unchecked(
            NonlinearFit,
            fun=_bound(fun, args, kwargs),
            jac=_bound(jac, args, kwargs) if callable(jac) else jac,
            lb=lb,
            ub=ub,
            x0=x0,
            loss=_loss(loss, f_scale),
            x_scale=_scales(x_scale, n),
            tolerances=_tolerances(ftol, xtol, gtol, method),
            max_nfev=np.inf if limit == np.inf else _checks.count(limit, "max_nfev", low=1),
            diff_step=None if diff_step is None else np.abs(_per_variable(diff_step, "diff_step", n)),
            sparsity=_checks.matrix(jac_sparsity, "jac_sparsity", columns=n).copy() if has_pattern else None,
            workers=_workers(workers, stack),
        )
        problem = restricted(problem, method, tr_solver, tr_options, isinstance(x_scale, str))
        result = solve_with_rows(problem, rows, checked, make_monitor(checked, n + rows.m))
    _add_scipy_fields(result, problem)
    if method == "lm" and not callable(jac):
        result["njev"] = None
    if level:
        print(f"{result.message}\n{result.nfev} evaluations, cost {result.cost:.4e}")
    return result


def _start(x0: Any) -> Vector:
    if np.iscomplexobj(x0):
        raise ValueError("x0 must be real")
    if np.ndim(x0) > 1 or not np.size(x0):
        raise ValueError(f"x0 must be a vector with at least one entry, but has shape {np.shape(x0)}")
    return _checks.vector(x0, "x0")


def _bounds(bounds: Any, x0: Vector) -> tuple[Vector, Vector]:
    lb, ub = checked_bounds(bounds, len(x0))
    if len(x0) > 1 and isinstance(bounds, tuple | list) and any(np.shape(end) == (1,) for end in bounds):
        raise ValueError(f"each of the bounds must be a number or have {len(x0)} entries, but one has 1")
    if np.count_nonzero(is_outside := (x0 < lb) | (x0 > ub)):
        j = is_outside.argmax()
        raise ValueError(
            f"Initial guess is outside of provided bounds: entry {j} is {x0[j]}, not in [{lb[j]}, {ub[j]}]"
        )
    return lb, ub


def _bound(
    function: Callable[..., Any], args: Any, kwargs: Mapping[str, Any] | None
) -> Callable[[Vector], Any]:
    """A function of x alone, which can be pickled for the workers if the given one can."""
    args = tuple(args)
    return partial(_call, function, args, dict(kwargs or {})) if args or kwargs else function


def _call(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any], x: Vector) -> Any:
    return function(x, *args, **kwargs)


def _loss(loss: Any, f_scale: Any) -> Loss:
    rho = loss if callable(loss) else LOSSES[_checks.choice(loss, "loss", LOSSES)]
    return Loss(rho, 1.0 if rho is None else _checks.between(f_scale, "f_scale", low=0))


def _per_variable(value: Any, name: str, n: int) -> Vector:
    if np.iscomplexobj(value):
        raise ValueError(f"{name} must be real")
    array = _checks.real_array(value, name)
    return _checks.vector(np.full(n, array.item()) if array.size == 1 else array, name, n)


def _scales(x_scale: Any, n: int) -> Vector | None:
    if x_scale is None or isinstance(x_scale, str):
        _checks.choice(x_scale, "x_scale", (None, "jac"))
        return None
    scales = _per_variable(x_scale, "x_scale", n)
    _checks.refuse(scales <= 0, scales, "x_scale")
    return scales


def _tolerances(ftol: Any, xtol: Any, gtol: Any, method: str) -> Tolerances:
    given = {"ftol": ftol, "xtol": xtol, "gtol": gtol}
    numbers = {
        name: 0.0 if value is None else _checks.number(value, name)
        for name, value in given.items()
        if not (isinstance(value, str) and value == "auto")
    }
    if method == "lm" and min(numbers.values(), default=1) < EPS:
        raise ValueError(f'with method="lm", no tolerance may be None or below {EPS:.2e}')
    if len(numbers) == len(given) and max(numbers.values()) < EPS:
        raise ValueError(f"at least one of ftol, xtol and gtol must be {EPS:.2e} or more")
    return Tolerances(**numbers, is_scaled=method == "lm")


def _workers(workers: Any, stack: ExitStack) -> Map:
    if callable(workers):
        return workers
    if workers is None or workers == 1:
        return map
    count = None if workers == -1 else _checks.count(workers, "workers", low=1)
    return stack.enter_context(multiprocessing.Pool(count)).map


def _add_scipy_fields(result: Result, problem: NonlinearFit) -> None:
    x, point, met = result["x"], result.pop("point", None), result.pop("met", ())
    result["active_mask"] = np.where(x <= problem.lb, -1, x >= problem.ub)
    if result["success"]:
        result["status"] = _STATUS_OF_TESTS.get(
            tuple(sorted(met)), 1 if result["message"] == SOLVED.message else 2
        )
    else:
        result["status"] = SCIPY_STATUS[result["status"]]
    if point is None:
        result.update(cost=np.nan, fun=None, jac=None, grad=None)
    else:
        result.update(
            cost=point.cost, fun=point.residuals, jac=_jacobian(point, problem), grad=point.gradient
        )


def _jacobian(point: Iterate, problem: NonlinearFit) -> Operator:
    J, is_found = point.given, problem.sparsity is None and not callable(problem.jac)
    if is_found and sp.issparse(J) and J.shape[0] * J.shape[1] <= MAX_DENSE_RESULT:
        J = J.toarray()
    if problem.loss.rho is None:
        return J
    roots = sp.diags_array(np.sqrt(np.maximum(point.curvatures, EPS)), format="csr")
    return aslinearoperator(roots) @ J if isinstance(J, LinearOperator) else roots @ J
