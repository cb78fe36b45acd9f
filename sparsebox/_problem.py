"""The problem classes, and the checks that turn a caller's arrays into a problem."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._checks import DenseSymmetric, no_rows
from sparsebox._core.base.conversions import padded, stacked
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import settle_bounds
from sparsebox._core.dense.matrix import survey
from sparsebox._costs import MIN_DENSE_SIZE, MIN_DENSITY
from sparsebox._pickling import Portable
from sparsebox._types import BoundLike, Indices, MatrixLike, Operator, OperatorLike, Sparse, Vector

_NOTHING = np.empty(0)
_set_attribute = object.__setattr__  # even of a frozen class


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem(Portable):
    """What all problems have. Only the public subclasses check their arguments."""

    lb: Vector
    ub: Vector
    # None only in a smooth problem without constraints, since older pickles lack them.
    A: Sparse = None
    row_lb: Any = None
    row_ub: Any = None
    x0: Vector | None = None
    name: str = ""
    grid: tuple[int, int] | None = None
    _given_dense: ClassVar[tuple[str, ...]] = ()  # from `dense_names`; it is no argument of `replace`

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.lb)

    @property
    def m(self) -> int:
        """The number of constraints, not counting bounds."""
        return 0 if self.row_lb is None else len(self.row_lb)

    def _set_rows(self, A: Any, row_lb: Any, row_ub: Any) -> None:
        if A is None and any(bound is not None and _length(bound) != 0 for bound in (row_lb, row_ub)):
            raise ValueError("row_lb and row_ub bound Ax, but A is not given; lb and ub bound x")
        rows = no_rows(self.n) if A is None else _checks.matrix(A, "A", columns=self.n)
        row_lb, row_ub = _checks.box(row_lb, row_ub, rows.shape[0], ("row_lb", "row_ub"))
        vars(self).update(A=rows, row_lb=row_lb, row_ub=row_ub)

    def _set_shared(self, n: int, lb: Any, ub: Any, x0: Any, name: str, grid: Any) -> None:
        lb, ub = _checks.box(lb, ub, n)
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {name!r}")
        if grid is not None:
            grid = tuple(_checks.count(size, "grid", low=1) for size in _checks.shaped(grid, "grid", 2))
            grid = grid if _fits("grid", grid[0] * grid[1], n) else None
        x0 = None if x0 is None else _checks.vector(x0, "x0", n)
        vars(self).update(lb=lb, ub=ub, x0=x0, name=name, grid=grid)


def stored_hessian(problem: QuadraticProblem) -> Operator | DenseSymmetric:
    """P as the problem keeps it. Reading ``problem.P`` converts a dense one, which is slow."""
    return vars(problem)["P"]


def is_linear(problem: QuadraticProblem) -> bool:
    P = vars(problem)["P"]
    return hasattr(P, "indptr") and not (len(P.data) and P.data.any())


def _public_hessian(problem: QuadraticProblem) -> Operator:
    P = stored_hessian(problem)
    return P.sparse if isinstance(P, DenseSymmetric) else P


@dataclass(frozen=True, eq=False, repr=False, init=False, kw_only=True)
class QuadraticProblem(Problem):
    """A linear or quadratic program: min ½xᵀPx + qᵀx + constant with row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub.

    Pass it to `solve`, `Solver` or `write`. The arguments, checked and converted, become read-only
    attributes; ``dataclasses.replace(problem, q=...)`` makes a changed copy. P and A may share memory with
    the caller's matrices.

    Parameters
    ----------
    P : (n, n) sparse or dense matrix, or LinearOperator, optional
        The symmetric Hessian; None gives an LP. With constraints it must be a positive semidefinite matrix.
    q : (n,) array_like, optional
        The linear term, 0 by default.
    A : (m, n) sparse or dense matrix, optional
        The constraint matrix.
    row_lb, row_ub : float or (m,) array_like, optional
        Bounds on Ax. Equal values make an equality. None, or a magnitude of 1e20 or more, means no bound.
    lb, ub : float or (n,) array_like, optional
        Bounds on x, likewise.
    triangle : {"upper", "lower"}, optional
        Says that P holds only that triangle.
    constant : float, default 0
        Added to the objective.
    maximize : bool, default False
        Maximize the objective instead.
    x0 : (n,) array_like, optional
        The default start.
    name : str, optional
        The name in messages, pictures and files.
    variable_names, row_names : sequence of str, optional
        The names in files.
    grid : (int, int), optional
        (nx, ny), if the variables are values on a grid, with x varying fastest. Only `plot` reads it.

    Examples
    --------
    The result has one multiplier for each row of A, with Px + q + Aᵀy + z_box = 0.

    >>> import sparsebox as sb
    >>> problem = sb.QuadraticProblem(
    ...     P=[[4, 1], [1, 2]], q=[1, 1], A=[[1, 1], [1, -1]], row_lb=[1, -0.2], row_ub=[1, 0.2]
    ... )
    >>> result = sb.solve(problem)
    >>> result.x.round(4), result.y.round(4)
    (array([0.4, 0.6]), array([-2.9, -0.3]))
    """

    # Full and symmetric; without entries for an LP.
    P: Operator = property(_public_hessian, doc="")  # noqa: RUF009
    q: Vector
    A: Sparse  # without rows for a box QP
    row_lb: Vector
    row_ub: Vector
    constant: float = 0.0
    maximize: bool = False
    variable_names: list[str] | None = None
    row_names: list[str] | None = None

    def __init__(
        self,
        P: OperatorLike | None = None,
        q: ArrayLike | None = None,
        A: MatrixLike | None = None,
        row_lb: BoundLike = None,
        row_ub: BoundLike = None,
        lb: BoundLike = None,
        ub: BoundLike = None,
        *,
        triangle: str | None = None,
        constant: float = 0.0,
        maximize: bool = False,
        x0: ArrayLike | None = None,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        grid: tuple[int, int] | None = None,
    ) -> None:
        is_csc, dense = getattr(P, "format", None) == "csc", dense_names({"P": P, "A": A})
        P, q, n = _objective(P, _zero_linear_term(P, A) if q is None else q, triangle)
        self._set_shared(n, lb, ub, x0, name, grid)
        self._set_rows(A, row_lb, row_ub)
        vars(self).update(
            P=P.copy() if is_csc or isinstance(P, DenseSymmetric) else P,  # the caller may reuse those
            q=q,
            constant=_checks.between(constant, "constant"),
            maximize=_checks.flag(maximize, "maximize"),
            variable_names=_names(variable_names, "variable_names", n),
            row_names=_names(row_names, "row_names", self.m),
            _given_dense=dense,
        )

    def fun(self, x: ArrayLike) -> float:
        """The objective at x."""
        x = _checks.shaped(x, "x", self.n)
        return float(x @ (0.5 * self._times(x) + self.q)) + self.constant

    def grad(self, x: ArrayLike) -> Vector:
        """The gradient Px + q."""
        return self._times(_checks.shaped(x, "x", self.n)) + self.q

    def _times(self, x: Vector) -> Vector:
        P = stored_hessian(self)
        return (P.array if isinstance(P, DenseSymmetric) else P) @ x

    def hess(self, x: ArrayLike | None = None) -> Operator:
        """The Hessian P, whatever x is."""
        return self.P

    def __repr__(self) -> str:
        kind = "LP" if getattr(stored_hessian(self), "nnz", None) == 0 else "QP"
        return f"<{kind} {self.name or 'problem'}: {self.n:,} variables, {self.m:,} constraints>"


@dataclass(frozen=True, eq=False, repr=False, init=False, kw_only=True)
class SmoothProblem(Problem):
    """The problem min fun(x) with row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub, for a smooth function.

    Pass it to `solve`, `Solver` or `solve_many`. The arguments, checked and converted, become read-only
    attributes; ``dataclasses.replace(problem, ub=...)`` makes a changed copy. The functions are called only
    at points within the bounds.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the objective. It may be left out if `fun_and_grad` is given.
    x0 : (n,) array_like
        The default start. It may be left out if `lb` or `ub` is a vector, which then gives n.
    grad : callable, optional
        ``grad(x)`` returns the gradient. Without it or `fun_and_grad`, finite differences are used.
    fun_and_grad : callable, optional
        ``fun_and_grad(x)`` returns both, and is then used in place of `fun` and `grad`.
    hess : callable, optional
        ``hess(x)`` returns the Hessian, as a sparse or dense matrix.
    hessp : callable, optional
        ``hessp(x, v)`` returns the product of the Hessian with v.
    lb, ub : float or (n,) array_like, optional
        Bounds on x. None, or a magnitude of 1e20 or more, means no bound.
    A : (m, n) sparse or dense matrix, optional
        The matrix of the linear constraints. x0 need not meet them.
    row_lb, row_ub : float or (m,) array_like, optional
        Bounds on Ax, likewise. Equal values make an equality.
    keep_feasible : bool or (m,) array_like, default False
        Marks the inequalities beyond which the functions must never be called.
    name : str, optional
        The name in messages and pictures.
    grid : (int, int), optional
        (nx, ny), if the variables are values on a grid, with x varying fastest. Only `plot` reads it.

    Examples
    --------
    >>> import sparsebox as sb
    >>> from scipy.optimize import rosen, rosen_der
    >>> problem = sb.SmoothProblem(rosen, [-1.2, 1], grad=rosen_der, ub=[0.5, 2])
    >>> sb.solve(problem).x.round(4)
    array([0.5 , 0.25])
    >>> sb.solve(sb.SmoothProblem(rosen, [0, 0], grad=rosen_der, A=[[1, 1]], row_ub=1)).x.round(4)
    array([0.6188, 0.3812])
    """

    fun: Callable[[Vector], Any]
    grad: Callable[[Vector], Any] | None = None
    fun_and_grad: Callable[[Vector], Any] | None = None
    hess: Callable[[Vector], Any] | None = None
    hessp: Callable[[Vector, Vector], Any] | None = None
    keep_feasible: Any = False

    def __init__(
        self,
        fun: Callable[[Vector], float] | None = None,
        x0: ArrayLike | None = None,
        *,
        grad: Callable[[Vector], ArrayLike] | None = None,
        fun_and_grad: Callable[[Vector], tuple[float, ArrayLike]] | None = None,
        hess: Callable[[Vector], MatrixLike] | None = None,
        hessp: Callable[[Vector, Vector], ArrayLike] | None = None,
        lb: BoundLike = None,
        ub: BoundLike = None,
        A: MatrixLike | None = None,
        row_lb: BoundLike = None,
        row_ub: BoundLike = None,
        keep_feasible: ArrayLike = False,
        name: str = "",
        grid: tuple[int, int] | None = None,
    ) -> None:
        if fun is None and fun_and_grad is not None:
            fun = partial(_value_only, fun_and_grad)
        functions = {"fun_and_grad": fun_and_grad, "fun": fun, "grad": grad, "hess": hess, "hessp": hessp}
        for label, function in functions.items():
            if function is not None or label == "fun":
                _checks.function(function, label)
        sizes = [size for bound in (lb, ub) if (size := _length(bound)) is not None]
        if x0 is None and not sizes:
            raise ValueError("the number of variables is unknown: give x0, or a vector for lb or ub")
        self._set_shared(max(sizes) if x0 is None else len(_checks.shaped(x0, "x0")), lb, ub, x0, name, grid)
        _checks.ordered(self.lb, self.ub)
        self._set_rows(A, row_lb, row_ub)
        is_kept = _checks.bound(keep_feasible, "keep_feasible", self.m, np.inf) == 1
        vars(self).update(functions, keep_feasible=is_kept if is_kept.any() else False)
        vars(self).update(_given_dense=dense_names({"A": A}))

    def __repr__(self) -> str:
        constraints = f", {self.m:,} constraints" if self.m else ""
        return f"<smooth {self.name or 'problem'}: {self.n:,} variables{constraints}>"


SomeProblem = TypeVar("SomeProblem", bound=Problem)
Frozen = TypeVar("Frozen", bound=Portable)


def unchecked(kind: type[SomeProblem], /, **fields: Any) -> SomeProblem:
    """A problem of data that is checked already. Fields that have defaults may be left out."""
    problem = object.__new__(kind)
    vars(problem).update(fields)
    return problem


def changed(original: Frozen, /, **fields: Any) -> Frozen:
    """A copy with some fields replaced: `dataclasses.replace` without the constructor's slow checks."""
    copy = object.__new__(type(original))
    _set_attribute(copy, "__dict__", original.__dict__ | fields)
    return copy


def dense_names(data: Mapping[str, Any], earlier: tuple[str, ...] = ()) -> tuple[str, ...]:
    """Those of the matrices that the caller has given dense. Their gradients must include their zeros."""
    return tuple(
        name
        for name in ("P", "A", "G")
        if (name in earlier if (value := data.get(name)) is None else not hasattr(value, "nnz"))
    )


def _length(bound: Any) -> int | None:
    """None for a scalar, or for no bound."""
    return np.size(bound) if np.ndim(bound) else None


def _zero_linear_term(P: Any, A: Any) -> Vector:
    if P is None and A is None:
        raise ValueError("the number of variables is unknown: give P, q or A")
    name, matrix = ("A", A) if P is None else ("P", P)
    shape = getattr(matrix, "shape", None) or _checks.matrix(matrix, name).shape
    return np.zeros(_checks.count(shape[-1], f"the width of {name}", high=_checks.MAX_DIMENSION))


def _names(names: Any, label: str, size: int) -> list[str] | None:
    if names is None:
        return None
    listed = list(names)
    if isinstance(names, str) or not all(issubclass(kind, str) for kind in set(map(type, listed))):
        raise TypeError(f"{label} must be a sequence of strings")
    return listed if _fits(label, len(listed), size) else None


def _fits(label: str, size: int, expected: int) -> bool:
    """A mismatch only warns, because `dataclasses.replace` passes the old labels when it adds constraints."""
    if size != expected:
        warnings.warn(f"{label} is ignored: it has {size} entries, not {expected}", stacklevel=4)
    return size == expected


def _value_only(fun_and_grad: Callable[[Vector], Any], x: Vector) -> float:
    return fun_and_grad(x)[0]


def standard_form(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any, triangle: str | None
) -> tuple[QuadraticProblem, int]:
    """The problem that the arguments of `solve_qp` describe, and the number of its equalities."""
    P, q, n = _objective(P, q, triangle)
    lb, ub = _checks.box(lb, ub, n)
    _checks.ordered(lb, ub)
    if A is None and b is None and G is None and h is None:
        return box_problem(lb, ub, P=P, q=q), 0
    A, b = _checks.equalities(A, b, ("A", "b"), n)
    G, h = _checks.inequalities(G, h, ("G", "h"), n)
    return unchecked(QuadraticProblem, P=P, q=q, lb=lb, ub=ub, **stacked_rows(A, b, G, h)), len(b)


def box_problem(lb: Vector, ub: Vector, **objective: Any) -> QuadraticProblem:
    """Of checked data. P and q may be left out, if whatever gets the problem does not read them."""
    problem = object.__new__(QuadraticProblem)
    vars(problem).update(objective, lb=lb, ub=ub, A=no_rows(len(lb)), row_lb=_NOTHING, row_ub=_NOTHING)
    return problem


def compiled_rows(problem: Problem) -> Csr:
    return Csr(problem.A) if len(problem.row_lb) else no_compiled_rows(len(problem.lb))


def no_hessian(n: int) -> Sparse:
    return padded(no_rows(0), n, n)


@lru_cache(maxsize=256)
def no_compiled_rows(n: int) -> Csr:
    return Csr(no_rows(n))


def _objective(P: Any, q: Any, triangle: str | None) -> tuple[Operator, Vector, int]:
    """P and q, checked, and their size."""
    q = _checks.vector(q, "q")
    n = len(q)
    if isinstance(P, _checks._CheckedOperator):  # `dataclasses.replace` must not nest the wrappers
        P = P.operator
    return no_hessian(n) if P is None else quadratic_term(P, n, triangle), q, n


def quadratic_term(value: Any, size: int, triangle: str | None) -> Operator | DenseSymmetric:
    """P, checked, which may share the caller's memory. Only a large dense array stays dense."""
    may_stay_dense = size >= MIN_DENSE_SIZE and triangle is None
    if not may_stay_dense or sp.issparse(value) or isinstance(value, LinearOperator):
        return _checks.symmetric(value, "P", size, triangle)
    array = _checks.real_array(value, "P")
    if array.shape == (size, size) and np.mean(array[:: size // 16] != 0) >= MIN_DENSITY:
        array = np.ascontiguousarray(array.T if array.flags.f_contiguous else array)
        is_symmetric, has_convex_pairs = survey(array, _checks.NEGLIGIBLE_ASYMMETRY)
        if is_symmetric:
            return DenseSymmetric(array, has_convex_pairs)
        is_rounded, has_convex_pairs = survey(array, _checks.rounding_of(value, _checks.SUM_ASYMMETRY))
        if is_rounded:
            return DenseSymmetric(0.5 * array + 0.5 * array.T, has_convex_pairs)
    return _checks.symmetric(value, "P", size)  # which names the fault, if there is one


def stacked_rows(A: Sparse, b: Vector, G: Sparse, h: Vector) -> dict[str, Any]:
    """The fields of a problem with Ax = b and then Gx ≤ h."""
    row_ub = np.concatenate([b, h])
    row_lb = row_ub.copy()
    row_lb[len(b) :] = -np.inf
    settle_bounds(row_ub[len(b) :], np.inf, _checks.INFINITE)
    rows = stacked(A, G) if len(b) and len(h) else A if len(b) else G
    return {"A": rows, "row_lb": row_lb, "row_ub": row_ub}


def all_bounds(problem: Problem) -> tuple[Vector, Vector]:
    """The lower and the upper bounds of the variables, each followed by those of the rows."""
    return np.concatenate([problem.lb, problem.row_lb]), np.concatenate([problem.ub, problem.row_ub])


def renumbered(values: Any, numbers: Indices, new: int = 0) -> Any:
    """The entries with these numbers, and `new` for the number -1."""
    extended = np.empty(len(values) + 1, values.dtype)
    extended[:-1], extended[-1] = values, new
    return extended[numbers]


def start(problem: Problem, x0: Vector | None) -> Vector:
    """A fresh start inside the box: the given one, else the problem's, else the point nearest to 0."""
    x0 = problem.x0 if x0 is None else x0
    x = np.zeros(problem.n) if x0 is None else x0.copy()
    return clipped(x, problem, x)


def clipped(x: Vector, problem: Problem, out: Vector) -> Vector:
    return np.minimum(np.maximum(x, problem.lb, out=out), problem.ub, out=out)
