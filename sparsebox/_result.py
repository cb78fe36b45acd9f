"""Statuses and results."""

import enum
import textwrap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult

from sparsebox._core.base.monitor import Stop
from sparsebox._pickling import restored, stored
from sparsebox._types import Vector

BASIS_STATUSES = ("basic", "lower", "upper", "zero")


class Status(enum.IntEnum):
    """How a solve ended. Codes 0 to 4 are those of `scipy.optimize.linprog`.

    Attributes
    ----------
    SOLVED
        The optimality conditions hold. Only then is ``success`` true.
    LIMIT
        A limit on iterations, evaluations or time was reached.
    INFEASIBLE
        The constraints and bounds cannot be met.
    UNBOUNDED
        The objective has no lower bound.
    NUMERICAL
        No progress is possible, or the function is not finite at the start. The message says which.
    NOT_CONVEX
        A QP with constraints has an indefinite P.
    ERROR
        In `solve_many`: this problem raised an exception.
    STOPPED
        The callback raised ``StopIteration``.

    Examples
    --------
    >>> import sparsebox as sb
    >>> sb.solve_lp([1], A_ub=[[1]], b_ub=[-1]).status == sb.Status.INFEASIBLE
    True
    """

    SOLVED = 0
    LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL = 4
    NOT_CONVEX = 5
    ERROR = 6
    STOPPED = 99  # as in SciPy


class Result(OptimizeResult):
    """The outcome of a solve: a `scipy.optimize.OptimizeResult`, whose fields are keys and attributes.

    A solve that does not succeed returns the best point that it reached.

    Attributes
    ----------
    x : ndarray
        The point.
    fun : float
        Its objective. In `lsq_linear` it is the residual vector.
    success : bool
        Whether the point has been verified as a solution.
    status : Status
        How the solve ended; ``message`` says it in words.
    optimality : float
        The largest absolute KKT residual.
    y, z, z_box : ndarray
        Multipliers with Px + q + Aᵀy + Gᵀz + z_box = 0. In a minimization a multiplier is negative at a
        lower bound and positive at an upper one. From `solve`, ``y`` has one for each row of A.
    certificate : ndarray or None
        Of an LP or QP: weights for the constraints that prove it infeasible, or a ray along which it is
        unbounded.
    method : str
        The method that produced the answer.
    nit, ncg, nfev, njev : int
        Iterations, those of conjugate gradients, and evaluations of the value and the gradient.
    seconds : float
        The time of the solve.

    Examples
    --------
    >>> import sparsebox as sb
    >>> result = sb.solve_qp([[2, 1], [1, 2]], [-4, -5], lb=0, ub=[3, 1])
    >>> result.success, result.x.round(6).tolist(), result.z_box.round(6).tolist()
    (True, [1.5, 1.0], [0.0, 1.5])
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (), stored(dict(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.update(restored(state))

    def __repr__(self) -> str:
        """The fields that one looks at first, and the names of the rest."""
        objective = "cost" if "cost" in self else "fun"  # in least squares `fun` is the residual vector
        first = ("success", "status", "message", objective, "x", "optimality", "method", "nit", "seconds")
        lines = {name: _brief(name, self[name]) for name in first if name in self}
        lines["also"] = ", ".join(name for name in self if name not in lines)
        wrapper = textwrap.TextWrapper(100, subsequent_indent=" " * 12)
        return "\n".join(wrapper.fill(f"{name:>10}: {text}") for name, text in lines.items() if text)


def _shortcut(name: str) -> property:
    """SciPy looks for a field only when no attribute is found, which a tiny solve would notice."""

    def get(result: Result) -> Any:
        return result[name] if name in result else result.__getattr__(name)

    return property(get)


for _name in ("x", "fun", "success", "status"):
    setattr(Result, _name, _shortcut(_name))


def _brief(name: str, value: Any) -> str:
    if isinstance(value, np.ndarray):
        text = np.array2string(
            value, threshold=6, edgeitems=3, formatter={"all": lambda entry: f"{entry:.6g}"}
        )
        return text if value.size <= 6 else f"{text} ({value.size:,} values)"
    if isinstance(value, float):
        return f"{value:.3g}" if name in ("optimality", "seconds") else f"{value:.12g}"
    return value.name if isinstance(value, Status) else str(value)


class Basis(NamedTuple):
    """A basis of an LP, as `Solver.basis` holds it.

    A status is "basic", or says where a nonbasic variable or constraint is held: at its "lower" or "upper"
    bound, or at "zero" if it has neither.

    Attributes
    ----------
    variables, constraints : ndarray of str
        The status of each. As many are basic as there are constraints.

    Examples
    --------
    >>> import sparsebox as sb
    >>> solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0))
    >>> solver.basis = sb.Basis(variables=["basic", "lower"], constraints=["lower"])
    >>> solver.solve().pivots
    0
    """

    variables: NDArray[np.str_]
    constraints: NDArray[np.str_]


class Ranging(NamedTuple):
    """What `Solver.ranging` returns: the interval in which each number can move alone, with the same basis.

    Attributes
    ----------
    q, lb, ub : (n, 2) ndarray
        The least and the greatest value of each cost, and of each bound of a variable.
    row_lb, row_ub : (m, 2) ndarray
        The same for the bounds of the constraints. Two bounds that are equal move together.

    Examples
    --------
    >>> import sparsebox as sb
    >>> sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0, ub=3)).ranging().row_lb
    array([[0., 3.]])
    """

    q: Vector
    lb: Vector
    ub: Vector
    row_lb: Vector
    row_ub: Vector


class Verdict(NamedTuple):
    status: Status
    message: str


SOLVED = Verdict(Status.SOLVED, "The optimality conditions hold.")
INFEASIBLE = Verdict(
    Status.INFEASIBLE, "The problem is infeasible: its constraints, weighted by `certificate`, conflict."
)
UNBOUNDED = Verdict(
    Status.UNBOUNDED, "The problem is unbounded: from x, the objective improves along `certificate`."
)
NOT_CONVEX = Verdict(
    Status.NOT_CONVEX,
    "The problem is not convex, as this method requires. `minimize` can find a local solution.",
)

_REFUTED = Verdict(Status.NUMERICAL, "The optimality conditions, recomputed from the data, do not hold.")
_UNFINISHED = {
    Stop.ITERATION_LIMIT: Verdict(Status.LIMIT, "The iteration limit was reached."),
    Stop.EVALUATION_LIMIT: Verdict(Status.LIMIT, "The limit on function evaluations was reached."),
    Stop.TIME_LIMIT: Verdict(Status.LIMIT, "The time limit was reached."),
    Stop.CALLBACK: Verdict(Status.STOPPED, "The callback raised StopIteration."),
    Stop.STALLED: Verdict(
        Status.NUMERICAL, "No step makes progress, and the optimality conditions do not hold."
    ),
    Stop.DIVERGED: Verdict(Status.NUMERICAL, "The iterates diverged."),
}


def unsolved(stop: Stop) -> Verdict:
    """For a solve whose last point has not been verified."""
    return _UNFINISHED.get(stop, _REFUTED)
