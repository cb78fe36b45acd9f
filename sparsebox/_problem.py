"""The checked problems that every method receives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
    q = _checks.vector(q, "q")
    n = len(q)
    P = sp.csr_array((n, n)) if P is None else _checks.symmetric(P, "P", n, triangle)
    A = sp.csr_array((0, n)) if A is None else _checks.matrix(A, "A", columns=n)
    lb, ub = _checks.box(lb, ub, n)
    row_lb, row_ub = _checks.box(row_lb, row_ub, A.shape[0], ("row_lb", "row_ub"))
    return QuadraticProblem(P=P, q=q, A=A, row_lb=row_lb, row_ub=row_ub, lb=lb, ub=ub, **fields)


def start(problem: Problem, x0: Any) -> Vector:
    """A fresh start inside the box: the caller's, else the problem's, else the point nearest to 0."""
    x0 = problem.x0 if x0 is None else x0
    x = np.zeros(problem.n) if x0 is None else _checks.vector(x0, "x0", problem.n)
    return np.clip(x, problem.lb, problem.ub, out=x)
