"""The problems with a quadratic objective."""

from typing import Any

import numpy as np

from sparsebox import _checks
from sparsebox._checks import no_rows
from sparsebox._problem import QuadraticProblem, unchecked
from sparsebox._types import Sparse
from sparsebox.problems._grid import Grid


def torsion(nx: int, ny: int | None = None, c: float = 5.0) -> QuadraticProblem:
    """Elastic-plastic torsion of a square bar.

    Minimize ∫ ½‖∇v‖² − c v over the unit square, with −d ≤ v ≤ d, for the distance d to the boundary.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    c : float, default 5
        The angle of twist per unit length. The larger it is, the more bounds are active.

    Returns
    -------
    QuadraticProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.torsion(20, c=10)).fun, 5)
    -1.19949
    """
    grid = Grid.checked(nx, ny)
    c = _checks.between(c, "c")
    d = grid.distance()
    return _box_qp(grid, grid.stiffness(), c, grid.fields("torsion", d, -d, d))


def bearing(nx: int, ny: int | None = None, ecc: float = 0.1, b: float = 10.0) -> QuadraticProblem:
    """The pressure in a journal bearing.

    Minimize ∫ ½(1 + ecc cos x)³‖∇v‖² − ecc sin x v over (0, 2π) × (0, 2b), with v ≥ 0.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    ecc : float, default 0.1
        The eccentricity, in (0, 1). The Hessian is ill-conditioned near 1.
    b : float, default 10
        Half the length of the bearing.

    Returns
    -------
    QuadraticProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.bearing(20, ecc=0.5)).fun, 5)
    -4.09579
    """
    ecc = _checks.between(ecc, "ecc", 0, 1)
    grid = Grid.checked(nx, ny, 2 * np.pi, 2 * _checks.between(b, "b", low=0))
    x, _ = grid.axes()
    w = (1 + ecc * np.cos(x)) ** 3
    # An edge has the mean of w over the corners of its two triangles.
    P = grid.stiffness(east=(w[:-1] + w[1:]) / 2, north=np.convolve(w, [1, 4, 1], "same") / 6)
    sine = grid.flat(np.sin(x[1:-1]))
    return _box_qp(grid, P, ecc * sine, grid.fields("bearing", sine, 0.0, None))


def obstacle(nx: int, ny: int | None = None, kind: str = "a") -> QuadraticProblem:
    """A loaded membrane over an obstacle (`kind="a"`) or between two (`"b"`), after Dembo and Tulowitzki.

    Minimize ∫ ½‖∇v‖² − v over the unit square. For "a", sin 3.2x sin 3.3y ≤ v ≤ 2000. For "b",
    s³ ≤ v ≤ s² + 0.02 with s = sin 9.2x sin 9.3y.

    Parameters
    ----------
    nx : int
        The number of interior nodes along x.
    ny : int, optional
        The number along y; `nx` by default.
    kind : {"a", "b"}, default "a"
        One obstacle or two.

    Returns
    -------
    QuadraticProblem

    Examples
    --------
    >>> import sparsebox as sb
    >>> round(sb.solve(sb.problems.obstacle(20, kind="b")).fun, 5)
    6.83624
    """
    grid = Grid.checked(nx, ny)
    _checks.choice(kind, "kind", ("a", "b"))
    x, y = grid.interior()
    if kind == "a":
        fields = grid.fields("obstacle-a", 1.0, grid.flat(np.sin(3.2 * x) * np.sin(3.3 * y)), 2000.0)
    else:
        s = grid.flat(np.sin(9.2 * x) * np.sin(9.3 * y))
        lb, ub = s * s * s, s * s + 0.02
        fields = grid.fields("obstacle-b", (lb + ub) / 2, lb, ub)
    return _box_qp(grid, grid.stiffness(), 1.0, fields)


def _box_qp(grid: Grid, P: Sparse, source: Any, fields: dict[str, Any]) -> QuadraticProblem:
    q = np.full(grid.n, -grid.cell_area) * source
    return unchecked(
        QuadraticProblem, P=P, q=q, A=no_rows(grid.n), row_lb=np.empty(0), row_ub=np.empty(0), **fields
    )
