"""The checked problems that every method receives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._types import Operator, Sparse, Vector


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """What all problems have: a box, and perhaps a start. The constructors trust their arguments."""

    lb: Vector
    ub: Vector
    x0: Vector | None = None
    name: str = ""
    grid: tuple[int, int] | None = None  # (nx, ny), for pictures; no method reads it

    @property
    def n(self) -> int:
        return len(self.lb)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuadraticProblem(Problem):
    """Minimize (or maximize) ½xᵀPx + qᵀx + constant with row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub."""

    P: Operator  # full and symmetric; without entries for an LP
    q: Vector
    A: Sparse  # without rows for a box QP
    row_lb: Vector
    row_ub: Vector
    constant: float = 0.0
    maximize: bool = False
    variable_names: list[str] | None = None
    row_names: list[str] | None = None

    @property
    def m(self) -> int:
        return len(self.row_lb)

    def fun(self, x: Any) -> float:
        x = _checks.shaped(x, "x", self.n)
        return float(x @ (0.5 * (self.P @ x) + self.q)) + self.constant

    def grad(self, x: Any) -> Vector:
        return self.P @ _checks.shaped(x, "x", self.n) + self.q

    def hess(self, x: Any = None) -> Operator:
        return self.P

    def __repr__(self) -> str:
        kind = "LP" if sp.issparse(self.P) and not self.P.nnz else "QP"
        return f"<{kind} {self.name or 'problem'}: {self.n:,} variables, {self.m:,} rows>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SmoothProblem(Problem):
    """Minimize fun(x) with lb ≤ x ≤ ub. What the callables return is checked at each call."""

    fun: Callable[[Vector], Any]
    grad: Callable[[Vector], Any] | None = None  # None, with no `fun_and_grad`: finite differences
    fun_and_grad: Callable[[Vector], Any] | None = None  # used in place of both when given
    hess: Callable[[Vector], Any] | None = None
    hessp: Callable[[Vector, Vector], Any] | None = None

    def __repr__(self) -> str:
        return f"<smooth {self.name or 'problem'}: {self.n:,} variables>"


SomeProblem = TypeVar("SomeProblem", bound=Problem)


def quadratic_problem(
    P: Any,
    q: Any,
    *,
    lb: Any = None,
    ub: Any = None,
    A: Any = None,
    row_lb: Any = None,
    row_ub: Any = None,
    triangle: str | None = None,
    **fields: Any,
) -> QuadraticProblem:
    """Check raw arrays and make a problem of them. P=None gives an LP."""
    P, q, n = _objective(P, q, triangle)
    A = no_rows(n) if A is None else _checks.matrix(A, "A", columns=n)
    lb, ub = _checks.box(lb, ub, n)
    row_lb, row_ub = _checks.box(row_lb, row_ub, A.shape[0], ("row_lb", "row_ub"))
    return QuadraticProblem(P=P, q=q, A=A, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, **fields)


def standard_form(
    P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any, triangle: str | None
) -> tuple[QuadraticProblem, int]:
    """The problem that the arguments of `solve_qp` describe, and the number of its equalities."""
    P, q, n = _objective(P, q, triangle)
    lb, ub = _checks.box(lb, ub, n)
    _checks.ordered(lb, ub)
    if A is None and b is None and G is None and h is None:
        nothing = np.empty(0)
        return QuadraticProblem(P=P, q=q, lb=lb, ub=ub, A=no_rows(n), row_lb=nothing, row_ub=nothing), 0
    A, b = _checks.equalities(A, b, ("A", "b"), n)
    G, h = _checks.inequalities(G, h, ("G", "h"), n)
    return QuadraticProblem(P=P, q=q, lb=lb, ub=ub, **stacked_rows(A, b, G, h)), len(b)


def _objective(P: Any, q: Any, triangle: str | None) -> tuple[Operator, Vector, int]:
    """P and q, checked, and their size."""
    q = _checks.vector(q, "q")
    n = len(q)
    return sp.csr_array((n, n)) if P is None else _checks.symmetric(P, "P", n, triangle), q, n


def stacked_rows(A: Sparse, b: Vector, G: Sparse, h: Vector) -> dict[str, Any]:
    """The fields of a problem with Ax = b and then Gx ≤ h."""
    return {
        "A": sp.vstack([A, G], format="csr"),
        "row_lb": np.concatenate([b, np.full(len(h), -np.inf)]),
        "row_ub": np.concatenate([b, np.where(h < _checks.INFINITE, h, np.inf)]),
    }


@lru_cache(maxsize=64)
def no_rows(n: int) -> Sparse:
    """Shared, because SciPy takes longer to make one than a small solve takes."""
    return sp.csr_array((0, n))


def start(problem: Problem, x0: Any) -> Vector:
    """A fresh start inside the box: the caller's, else the problem's, else the point nearest to 0."""
    x0 = problem.x0 if x0 is None else x0
    x = np.zeros(problem.n) if x0 is None else _checks.vector(x0, "x0", problem.n)
    return clipped(x, problem, x)


def clipped(x: Vector, problem: Problem, out: Vector) -> Vector:
    return np.minimum(np.maximum(x, problem.lb, out=out), problem.ub, out=out)


def changed(problem: SomeProblem, **fields: Any) -> SomeProblem:
    """`dataclasses.replace`, in a fifth of the time."""
    result = object.__new__(type(problem))
    vars(result).update(vars(problem), **fields)
    return result
