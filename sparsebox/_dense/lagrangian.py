"""A dense QP with slack variables, so that its constraints are equalities, and a point on the way to it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.dense.matrix import add_product, submatrix
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Vector

EPSILON = np.finfo(float).eps
LINEAR_SHARE = 0.3  # tuned: of |q| / (ub − lb), which stands in for the curvature of a nearly linear problem


@dataclass(eq=False)
class DenseLagrangian:
    """f(x) + yᵀ(Cx − d) in a box. The last variables are the slacks, which P and f leave out.

    A method adds ½·penalty·‖Cx − d‖², and keeps y at the multipliers that this term implies.
    """

    P: Vector
    columns: Vector  # of C, as rows
    d: Vector
    y: Vector
    lb: Vector
    ub: Vector
    diagonal: Vector  # of P, but positive for every variable other than a slack
    x: Vector
    g: Vector  # the gradient of f

    def residual(self) -> Vector:
        return self.x @ self.columns - self.d

    def gradient(self) -> Vector:
        return self.g + self.columns @ self.y

    def curvature(self, penalty: float) -> Vector:
        return self.diagonal + penalty * np.einsum("ij,ij->i", self.columns, self.columns)

    def inside(self) -> NDArray[np.bool_]:
        return (self.lb < self.x) & (self.x < self.ub)

    def violation(self, gradient: Vector) -> Vector:
        """How steeply each variable can descend. It is negative if a bound holds the variable."""
        down, up = (
            np.where(self.x > self.lb, gradient, -np.inf),
            np.where(self.x < self.ub, -gradient, -np.inf),
        )
        return np.maximum(down, up)

    def multipliers(self) -> tuple[Vector, Vector]:
        """(y, z_box), each with the sign that its bound allows, and zero off the bounds."""
        n = len(self.P)
        low, high = np.where(self.x <= self.lb, -np.inf, 0), np.where(self.x >= self.ub, np.inf, 0)
        y = np.clip(self.y, low[n:], high[n:])
        return y, np.clip(-self.g - self.columns @ y, low, high)[:n] + 0.0

    def restricted(self, kept: Indices) -> "DenseLagrangian":
        """A copy in which only these variables, which include the slacks, can move. It shares y."""
        P, columns = submatrix(self.P, kept[: len(kept) - len(self.y)]), self.columns[kept]
        vectors = (vector[kept] for vector in (self.lb, self.ub, self.diagonal, self.x, self.g))
        return DenseLagrangian(P, columns, self.x[kept] @ columns - self.residual(), self.y, *vectors)

    def absorb(self, part: "DenseLagrangian", kept: Indices) -> int:
        """Move to the point of a restricted copy. Returns the entries of P that both steps read."""
        step = np.zeros(len(self.x))
        step[kept] = part.x - self.x[kept]
        work = add_product(self.P, step, self.g) + len(kept) * len(self.P)
        self.x[kept], self.g[kept] = part.x, part.g
        return work


def with_slacks(
    problem: QuadraticProblem, P: Vector, scales: Vector, x: Vector, y: Vector
) -> DenseLagrangian:
    """The problem at (x, y), with each constraint multiplied by its scale."""
    C, zeros, diagonal = problem.A.toarray() * scales[:, None], np.zeros(problem.m), P.diagonal()
    low, high, g = scales * problem.row_lb, scales * problem.row_ub, np.append(problem.q, zeros)
    add_product(P, x, g)
    return DenseLagrangian(
        P,
        columns=np.ascontiguousarray(np.vstack([C.T, -np.eye(problem.m)])),
        d=zeros,
        y=y / scales,
        lb=np.append(problem.lb, low),
        ub=np.append(problem.ub, high),
        diagonal=np.append(np.where(diagonal > 0, diagonal, EPSILON * abs(diagonal).max()), zeros),
        x=np.append(x, np.clip(C @ x + y / scales, low, high)),
        g=g,
    )


def row_scales(problem: QuadraticProblem, P: Vector) -> Vector:
    """With these, a penalty of 1 adds about as much curvature to a typical variable as it has."""
    widths = np.where(problem.lb < problem.ub, problem.ub - problem.lb, np.inf)
    curvature = abs(P.diagonal()) + LINEAR_SHARE * abs(problem.q) / widths
    rows = abs(problem.A.toarray()) / np.sqrt(np.where(curvature > 0, curvature, curvature.mean()))
    sizes = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in rows])
    return 1 / (sizes * np.sqrt(max(np.count_nonzero(rows) / problem.n, 1)))
