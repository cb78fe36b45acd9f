"""The rectangular grid that all the problems share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox import _checks
from sparsebox._core.objectives import minpack2
from sparsebox._types import Sparse, Vector

MAX_NODES = _checks.MAX_DIMENSION // 7  # a Hessian has up to seven entries in a row, and 32-bit indices


@dataclass(frozen=True)
class Grid:
    nx: int
    ny: int
    width: float = 1.0
    height: float = 1.0

    @classmethod
    def checked(cls, nx: Any, ny: Any, width: float = 1.0, height: float = 1.0) -> "Grid":
        nx = _checks.count(nx, "nx", low=1)
        ny = nx if ny is None else _checks.count(ny, "ny", low=1)
        _checks.count(nx * ny, "nx * ny", low=1, high=MAX_NODES)
        return cls(nx, ny, width, height)

    @property
    def n(self) -> int:
        return self.nx * self.ny

    @property
    def spacing(self) -> tuple[float, float]:
        return self.width / (self.nx + 1), self.height / (self.ny + 1)

    @property
    def cell_area(self) -> float:
        hx, hy = self.spacing
        return hx * hy

    def axes(self) -> tuple[Vector, Vector]:
        """The coordinates along each axis, both ends included."""
        hx, hy = self.spacing
        return hx * np.arange(self.nx + 2.0), hy * np.arange(self.ny + 2.0)

    def interior(self) -> tuple[Vector, Vector]:
        """The coordinates of the unknowns, as a row and a column that broadcast to (ny, nx)."""
        x, y = self.axes()
        return x[None, 1:-1], y[1:-1, None]

    def flat(self, values: Any) -> Vector:
        """One value for each unknown."""
        return np.broadcast_to(values, (self.ny, self.nx)).flatten()

    def distance(self) -> Vector:
        """From each unknown to the boundary."""
        x, y = self.interior()
        return self.flat(np.minimum(np.minimum(x, x[:, ::-1]), np.minimum(y, y[::-1])))

    def stiffness(self, east: Any = 1.0, north: Any = 1.0, shift: Vector | None = None) -> Sparse:
        """The five-point Hessian of ½∫w‖∇v‖², given w on the edges in each direction, plus diag(shift)."""
        hx, hy = self.spacing
        east = np.broadcast_to(east * hy / hx, (self.ny + 2, self.nx + 1))
        north = np.broadcast_to(north * hx / hy, (self.ny + 1, self.nx + 2))
        return self.laplacian(east, north, shift=shift)

    def laplacian(
        self, east: Vector, north: Vector, skew: Vector | None = None, shift: Vector | None = None
    ) -> Sparse:
        matrix = sp.csr_array(minpack2.laplacian(east, north, skew, shift), shape=(self.n, self.n))
        matrix.has_canonical_format = True
        return matrix

    def fields(self, name: str, x0: Any, lb: Any, ub: Any) -> dict[str, Any]:
        """What every `Problem` has, with the bounds checked and the start moved inside them."""
        lb, ub = _checks.box(lb, ub, self.n)
        _checks.ordered(lb, ub)
        return {"name": name, "grid": (self.nx, self.ny), "lb": lb, "ub": ub, "x0": np.clip(x0, lb, ub)}
