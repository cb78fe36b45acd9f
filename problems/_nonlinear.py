"""The problems with a general smooth objective. They have bounds only if the caller gives some."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparsebox import _checks
from sparsebox._core.objectives.minpack2 import Density, Strip
from sparsebox._problem import SmoothProblem, unchecked
from sparsebox._types import BoundLike, Sparse, Vector
from sparsebox.problems._grid import Grid


def combustion(
    nx: int, ny: int | None = None, lam: float = 5.0, *, lb: BoundLike = None, ub: BoundLike = None
) -> SmoothProblem:
    """Steady-state combustion: minimize ∫ ½‖∇v‖² − lam eᵛ over the unit square.

    Without an upper bound the objective is unbounded below; it has a local minimizer for `lam` up to 6.8.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    lam : float, default 5
        The Frank-Kamenetskii parameter, which is positive.
    lb, ub : float or (nx * ny,) array_like, optional
        Bounds on v; none by default.

    Returns
    -------
    SmoothProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.combustion(20, ub=0.2)).fun, 5)
    -5.43886
    """
    grid = Grid.checked(nx, ny)
    lam = _checks.between(lam, "lam", low=0)
    x0 = lam / (lam + 1) * np.sqrt(grid.distance())
    return Combustion(grid, Density.DIRICHLET, lam).problem("combustion", x0, lb, ub)


def optimal_design(
    nx: int, ny: int | None = None, lam: float = 0.008, *, lb: BoundLike = None, ub: BoundLike = None
) -> SmoothProblem:
    """Optimal design with composite materials: minimize ∫ ψ(‖∇v‖) + v over the unit square.

    ψ(t) is t² up to √lam, then 2t√lam − lam up to 2√lam, then ½t² + lam. The Hessian jumps at the joints.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    lam : float, default 0.008
        The positive parameter of ψ.
    lb, ub : float or (nx * ny,) array_like, optional
        Bounds on v; none by default.

    Returns
    -------
    SmoothProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.optimal_design(20, lb=-0.02)).fun, 5)
    -0.00814
    """
    grid = Grid.checked(nx, ny)
    lam = _checks.between(lam, "lam", low=0)
    return Design(grid, Density.DESIGN, lam).problem("optimal_design", -(grid.distance() ** 2), lb, ub)


def minimal_surface(
    nx: int, ny: int | None = None, *, lb: BoundLike = None, ub: BoundLike = None
) -> SmoothProblem:
    """Minimize the area ∫ √(1 + ‖∇v‖²) over (−½, ½)², with the boundary of Enneper's surface.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    lb, ub : float or (nx * ny,) array_like, optional
        Bounds on v; none by default.

    Returns
    -------
    SmoothProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.minimal_surface(20)).fun, 5)
    1.42057
    """
    grid = Grid.checked(nx, ny)
    area = Integral(grid, Density.AREA)
    x, y = grid.axes()
    rim = np.array([[-0.5], [0.5]])
    area.ends, area.sides = _enneper(x - 0.5, rim), _enneper(rim, y - 0.5)
    (bottom, top), (left, right) = area.ends[:, 1:-1], area.sides[:, 1:-1, None]
    x, y = grid.interior()
    x0 = ((1 - y) * bottom + y * top + (1 - x) * left + x * right) / 2
    return area.problem("minimal_surface", grid.flat(x0), lb, ub)


def _enneper(x: Vector, y: Vector) -> Vector:
    """The height u² − w² where x = u + uw² − u³/3 and y = −w − u²w + w³/3, by Newton's method."""
    u, w = np.broadcast_arrays(x, -y)
    for _ in range(5):
        rx, ry = u + u * w**2 - u**3 / 3 - x, -w - u**2 * w + w**3 / 3 - y
        a, b, d = 1 + w**2 - u**2, 2 * u * w, w**2 - u**2 - 1  # the Jacobian is [[a, b], [-b, d]]
        scale = (np.hypot(rx, ry) > 1e-10) / (a * d + b * b)  # stop where MINPACK-2 does, to get its values
        u, w = u - scale * (d * rx - b * ry), w - scale * (b * rx + a * ry)
    return np.ascontiguousarray(u**2 - w**2)


class Integral:
    """The integral of a density of ∇v, plus a term in v itself. Threads may share one."""

    def __init__(self, grid: Grid, density: Density, lam: float = 0.0) -> None:
        self.grid, self.density, self.lam = grid, int(density), lam
        self.ends: Vector = np.zeros((2, grid.nx + 2))  # v at the bottom and the top
        self.sides: Vector = np.zeros((2, grid.ny + 2))  # v on the left and the right

    def problem(self, name: str, x0: Vector, lb: Any, ub: Any) -> SmoothProblem:
        fields = self.grid.fields(name, x0, lb, ub)
        return unchecked(
            SmoothProblem,
            fun=self.fun,
            grad=self.grad,
            fun_and_grad=self.fun_and_grad,
            hess=self.hess,
            **fields,
        )

    def source(self, v: Vector) -> tuple[float, Vector]:
        """The term in v itself, and its gradient in a fresh array."""
        return 0.0, np.zeros(len(v))

    def fun(self, x: Any) -> float:
        v = self._checked(x)
        return self._strip(v).integral() + self.source(v)[0]

    def grad(self, x: Any) -> Vector:
        return self.fun_and_grad(x)[1]

    def fun_and_grad(self, x: Any) -> tuple[float, Vector]:
        v = self._checked(x)
        value, gradient = self.source(v)
        return self._strip(v).integral(gradient) + value, gradient

    def hess(self, x: Any) -> Sparse:
        return self.grid.laplacian(*self._strip(self._checked(x)).edge_weights())

    def _checked(self, x: Any) -> Vector:
        return _checks.shaped(x, "x", self.grid.n)

    def _strip(self, v: Vector) -> Strip:
        return Strip(self.density, self.lam, self.grid.spacing, self.ends, self.sides, v)


class Design(Integral):
    def source(self, v: Vector) -> tuple[float, Vector]:
        return self.grid.cell_area * float(v.sum()), np.full(len(v), self.grid.cell_area)


class Combustion(Integral):
    def source(self, v: Vector) -> tuple[float, Vector]:
        boundary_area = 1 - self.grid.n * self.grid.cell_area  # there eᵛ is 1
        with np.errstate(over="ignore"):
            heat = np.exp(v)  # NumPy's exp is vectorized, and the C library's is not
            heat *= -self.lam * self.grid.cell_area
            return float(heat.sum()) - self.lam * boundary_area, heat

    def hess(self, x: Any) -> Sparse:
        return self.grid.stiffness(shift=self.source(self._checked(x))[1])
