"""`minimize`, with the arguments of SciPy's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult

from sparsebox import _checks, _driver, _options, _problem
from sparsebox._callables.constraints import Constraints
from sparsebox._monitor.observer import make_monitor, takes_result
from sparsebox._options import document_options
from sparsebox._problem import SmoothProblem, changed, unchecked
from sparsebox._result import Result
from sparsebox._scipy_bounds import bound_pairs
from sparsebox._scipy_fields import add_fields, add_state_fields
from sparsebox._scipy_options import adapted_callback, known_options, scipy_name, takes_state, translated
from sparsebox._solve import solve_with_rows
from sparsebox._types import BoundsLike, ConstraintsLike, OperatorLike, Vector


@document_options
def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: object = (),
    method: str | None = "auto",
    jac: Callable[..., ArrayLike] | str | bool | None = None,
    hess: Callable[..., OperatorLike] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., ArrayLike] | None = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimize a smooth function subject to bounds and linear constraints.

    No point outside the bounds is ever evaluated, and none with NaN or infinity.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the value. NaN or infinity makes the line search step back.
    x0 : array_like
        The start, which is clipped to the bounds.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str, default "auto"
        "projected-lbfgs", "asa-bcp" with `hess`, or "multilevel" for a large mesh problem, whose Hessian is
        found from `jac` if need be. With constraints it is "barrier". The name of any of SciPy's methods
        means "auto", and gives `tol`, the options and the result the meanings that they have for that method.
    jac : callable, True or str, optional
        ``jac(x, *args)`` returns the gradient. True means that `fun` returns (value, gradient). Otherwise
        finite differences are used: forward ones at first, or central ones throughout for "3-point" and "cs".
    hess : callable, optional
        ``hess(x, *args)`` returns the Hessian: sparse, dense or a LinearOperator. Its entries are used where
        they pay. SciPy's names and objects for an approximate Hessian count as none.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v, for "asa-bcp" and "projected-interior".
    bounds : Bounds or sequence of (low, high) pairs, optional
        None stands for no bound, and one pair applies to all variables.
    constraints : LinearConstraint, NonlinearConstraint, dict, or sequence of them, optional
        Any number of linear equalities and inequalities, as dense or sparse matrices or as functions. A
        function that is not linear raises ValueError. x0 need not meet them. `fun` and its derivatives are
        never called beyond an inequality that has ``keep_feasible=True``.
    tol : float, optional
        An absolute tolerance on the largest entry of the projected gradient. By default the solve goes on
        until x and f have settled, or as far as noise in the function allows.
    callback : callable, optional
        Called after each iteration, as described below, or as trust-constr's ``callback(xk, state)``, which
        may return True to stop.
    options : dict, optional
        The options below, and SciPy's: `gtol`, `maxiter`, `maxfun`, `maxfev`, `disp`, `eps`,
        `finite_diff_rel_step`, `return_all` and `ftol`, which ends the solve when a step changes f by at most
        ``ftol * max(abs(f), 1)``, or with constraints by at most `ftol`. Those that tune SciPy's own
        algorithms, such as `xtol`, `barrier_tol` and `maxls`, have no effect.

    Returns
    -------
    Result
        With `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `njev`, `nhev` and `hess_inv`
        as in SciPy, and also `optimality` and the multipliers `z_box`. Finite differences leave NaN in `jac`
        and `z_box` for a fixed variable. With constraints there is no `hess_inv`; `y` has a multiplier for
        each of their rows, in order, with ∇f + Aᵀy + z_box = 0, and `constr_violation` is their largest
        violation. If they conflict, the status is 2, `certificate` proves it, and `fun` is NaN. There
        are also SLSQP's `multipliers`, and trust-constr's `v`, `grad`, `lagrangian_grad` and `constr`.

    {options}

    Examples
    --------
    >>> import sparsebox as sb
    >>> from scipy.optimize import rosen, rosen_der
    >>> result = sb.minimize(rosen, [-1.2, 1.0], jac=rosen_der, bounds=[(None, 0.5), (0, 2)])
    >>> result.success, result.x.round(6).tolist()
    (True, [0.5, 0.25])

    With x₀ + x₁ ≤ 1:

    >>> from scipy.optimize import LinearConstraint
    >>> sb.minimize(rosen, [0, 0], jac=rosen_der, constraints=LinearConstraint([1, 1], ub=1)).x.round(4)
    array([0.6188, 0.3812])
    """
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {type(options).__name__}")
    given = {"method": method, "tol": tol, "callback": callback}
    given |= {key: value for key, value in (options or {}).items() if value is not None}
    if (name := scipy_name(given["method"])) is not None:
        given = known_options(given, 2)
    if isinstance(jac, str):
        _checks.choice(jac, "jac", ("2-point", "3-point", "cs"))
        given["three_point"] = jac != "2-point"
    problem = _smooth_problem(fun, x0, args, jac, hess, hessp, bounds)
    start = _problem.start(problem, _checks.vector(given["x0"], "x0", problem.n) if "x0" in given else None)
    rows = Constraints(constraints, start, problem.lb, problem.ub)
    settings = {"hess_inv": not rows.m} | translated(given, name, rows.m > 0)
    iterates = [start] if settings.pop("return_all", False) else None
    level = settings.get("verbose", 0) if name == "trust-constr" else 0
    if level == 1:  # asks for the outcome alone
        del settings["verbose"]
    checked = _driver.check_options(problem, _options.parse(settings))

    def observe(state: OptimizeResult) -> None:
        if iterates is not None:
            iterates.append(state.x.copy())
        add_state_fields(state, rows, bounds is not None)
        state.update(nfev=counted.calls, cg_niter=monitor.ncg, execution_time=monitor.seconds)

    if iterates is not None or _needs_state(checked.callback, name, rows):
        problem, counted = _with_count(problem)
        checked = checked.changed(callback=adapted_callback(checked.callback, name, observe))
    monitor = make_monitor(checked, problem.n + rows.m)
    marks = rows.keep_feasible if rows.keep_feasible.any() else False  # a transform may drop unmarked rows
    result = solve_with_rows(changed(problem, keep_feasible=marks), rows, checked, monitor)
    add_fields(result, name, rows, bounds is not None)
    if iterates is not None:
        result["allvecs"] = iterates
    if level:
        print(f"{result.message}\n{result.nit} iterations, {result.nfev} evaluations, f = {result.fun:.6e}")
    return result


def _smooth_problem(
    fun: Any, x0: Any, args: object, jac: Any, hess: Any, hessp: Any, bounds: Any
) -> SmoothProblem:
    extra = args if isinstance(args, tuple) else (args,)
    x0 = _checks.vector(x0, "x0")
    lb, ub = bound_pairs(bounds, len(x0))
    _checks.ordered(lb, ub)

    def bind(function: Any, name: str) -> Callable[..., Any]:
        _checks.function(function, name)
        return lambda *vectors: function(*vectors, *extra)

    return unchecked(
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


def _needs_state(callback: Callable[..., Any] | None, name: str | None, rows: Constraints) -> bool:
    """Whether the callback may read the fields of trust-constr's state."""
    if callback is None:
        return False
    return name == "trust-constr" or takes_state(callback, name) or (rows.m > 0 and takes_result(callback))


class _Counted:
    def __init__(self, function: Callable[[Vector], Any]) -> None:
        self.function, self.calls = function, 0

    def __call__(self, x: Vector) -> Any:
        self.calls += 1
        return self.function(x)


def _with_count(problem: SmoothProblem) -> tuple[SmoothProblem, _Counted]:
    field = "fun" if problem.fun_and_grad is None else "fun_and_grad"
    counted = _Counted(getattr(problem, field))
    return changed(problem, **{field: counted}), counted
