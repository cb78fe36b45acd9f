"""The products with a solution's Jacobian, by the keywords in which the caller has stated the problem."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _checks
from sparsebox._core.base.csr import Csr
from sparsebox._core.derivatives.face import bound_gradients, on_pattern
from sparsebox._derivatives.derivative import Derivative
from sparsebox._problem import no_compiled_rows
from sparsebox._types import Indices, Operator, Vector


class Adjoint:
    """The gradients of a loss whose gradient by x is dx. Those of a matrix are summed over the batch.

    `equalities` counts the rows of A in the arguments of `solve_qp`, and is None for a problem object.
    """

    def __init__(self, derivative: Derivative, dx: Vector, equalities: int | None) -> None:
        self.derivative, self.equalities, sides = derivative, equalities, derivative.sides
        self.u, self.w = derivative.solve(dx, np.zeros(sides.shape))
        if derivative.is_linear:  # the costs of an LP move nothing, so this is rounding
            self.u[:] = 0
        (lower, upper), n = bound_gradients(sides, self.w), dx.shape[1]
        self.vectors = {"q": 0.0 - self.u, "lb": lower[:, :n], "ub": upper[:, :n]}
        if equalities is None:
            self.vectors.update(row_lb=lower[:, n:], row_ub=upper[:, n:])
        else:
            self.vectors.update(b=self.w[:, n : n + equalities].copy(), h=upper[:, n + equalities :])

    def matrix(self, name: str, pattern: Csr | None, triangle: str | None) -> Any:
        """For P, A or G. Without a pattern it is dense."""
        x, y, u = self.derivative.x, self.derivative.y, self.u
        if name == "P":
            a, b, c, d = -0.5 * u, x, x, -0.5 * u
        else:
            rows = _rows(name, self.equalities, y.shape[1])
            a, b, c, d = -y[:, rows], u, -self.w[:, x.shape[1] :][:, rows], x
        is_halved, sign = name == "P" and triangle is not None, 1 if triangle == "upper" else -1
        if pattern is None:
            gradient = np.concatenate([a, c]).T @ np.concatenate([b, d])
            if is_halved:
                column = np.arange(len(gradient))
                gradient *= _multiplicity(column[:, None], column, sign)
        else:
            gradient = on_pattern(pattern, a, b, c, d)
            if is_halved:
                row = np.repeat(np.arange(pattern.rows), np.diff(gradient.indptr))
                gradient.data *= _multiplicity(row, gradient.indices, sign)
        return gradient

    def hessian_operator(self) -> LinearOperator:
        (u,), (x,) = self.u, self.derivative.x

        def product(v: Vector) -> Vector:
            return -0.5 * (u * (x @ v) + x * (u @ v))

        return LinearOperator((len(x), len(x)), product, product, dtype=float)


def _multiplicity(i: Indices, j: Indices, sign: int) -> Indices:
    """How often an entry counts in P. One in the triangle stands for its mirror image too."""
    return 1 + sign * np.sign(j - i)


def _rows(name: str, equalities: int | None, m: int) -> slice:
    """Those that a keyword describes."""
    if equalities is None:
        return slice(0, m)
    return slice(equalities, m) if name in ("G", "h") else slice(0, equalities)


def vjp(
    derivative: Derivative, dx: Any, names: Collection[str], equalities: int | None, triangle: str | None
) -> dict[str, Any]:
    hessian, dense = derivative.hessian, derivative.problem._given_dense
    adjoint = Adjoint(derivative, _checks.vector(dx, "dx", hessian.size)[None], equalities)
    gradients: dict[str, Operator] = {}
    for name in names:
        if name == "P" and hessian.is_operator:
            gradients[name] = adjoint.hessian_operator()
        elif name in ("P", "A", "G"):
            pattern = None if name in dense else _pattern(derivative, name, equalities, triangle)
            gradients[name] = adjoint.matrix(name, pattern, triangle)
        else:
            gradients[name] = adjoint.vectors[name][0]
    return gradients


def _pattern(derivative: Derivative, name: str, equalities: int | None, triangle: str | None) -> Csr:
    if name == "P":
        P = derivative.hessian.matrix
        half = sp.triu if triangle == "upper" else sp.tril
        return derivative.hessian.csr if triangle is None else Csr(sp.csr_array(half(P)))
    A, rows = derivative.A, _rows(name, equalities, derivative.A.rows)
    if rows.stop - rows.start == A.rows:
        return A
    return Csr(derivative.problem.A[rows]) if rows.stop > rows.start else no_compiled_rows(A.columns)


def jvp(
    derivative: Derivative, changes: Mapping[str, Any], equalities: int | None, triangle: str | None
) -> Vector:
    (x,), (y,), (sides,) = derivative.x, derivative.y, derivative.sides
    n, m = len(x), len(y)
    f, g = np.zeros(n), np.zeros(n + m)
    for name, value in changes.items():
        if value is None:
            continue
        rows = _rows(name, equalities, m)
        if name == "q":
            f -= _vector(value, name, n)
        elif name == "P" and (triangle is not None or isinstance(value, LinearOperator)):
            f -= _checks.symmetric(value, name, n, triangle) @ x
        elif name == "P":
            change = _checks.matrix(value, name, n, n)
            f -= (change @ x + x @ change) / 2
        elif name in ("A", "G"):
            change = _checks.matrix(value, name, len(y[rows]), n)
            f -= y[rows] @ change
            g[n:][rows] -= change @ x
        else:
            part = slice(0, n) if name in ("lb", "ub") else slice(n + rows.start, n + rows.stop)
            is_moved = True if name == "b" else sides[part] == (-1 if name.endswith("lb") else 1)
            g[part] += is_moved * _vector(value, name, len(g[part]))
    if derivative.is_linear:
        f[:] = 0
    return derivative.solve(f[None], g[None])[0][0]


def _vector(value: Any, name: str, size: int) -> Vector:
    """A number stands for all entries."""
    array = _checks.real_array(value, name)
    return _checks.vector(np.full(size, array.item()) if array.size == 1 else array, name, size)
