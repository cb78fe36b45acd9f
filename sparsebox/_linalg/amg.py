"""The levels of algebraic multigrid, from the matrix alone."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.amg.coarsening import Coarsening
from sparsebox._core.amg.galerkin import Galerkin
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

MAX_GROWTH = 3  # of the entries from one level to the next
MAX_COMPLEXITY = 6  # entries of all levels, over those of the finest
LEAST_REDUCTION = 0.85  # of the variables


@dataclass(frozen=True)
class Level:
    """A coarse level, and how it is reached from the finer one."""

    galerkin: Galerkin  # holds the interpolation P and its transpose R
    coarse: NDArray[np.intp]  # the finer level's variables that live on here
    matrix: Csr
    scale: Vector  # no less than the finer diagonal, so that cancellation shows


class AmgHierarchy:
    """Built when first asked for. For a later matrix it keeps the interpolations, if they still fit."""

    matrix: Csr

    def __init__(
        self, fixed: NDArray[np.bool_], threads: int, component: NDArray[np.uint8] | None = None
    ) -> None:
        self.fixed, self.threads, self.component = fixed, threads, component
        self.scale = self.built_for = np.empty(0)
        self.levels: list[Level] = []

    def below(self) -> "AmgHierarchy":
        """The hierarchy without its finest level."""
        level, rest = self.levels[0], AmgHierarchy(self.fixed[:0], self.threads)
        rest.matrix, rest.scale, rest.levels = level.matrix, level.matrix.scale, self.levels[1:]
        return rest

    def for_matrix(self, H: Csr) -> tuple[Vector, list[tuple[Galerkin, Csr, Vector]]]:
        """What the compiled `Multigrid` needs."""
        self.update(H)
        return self.scale, [(level.galerkin, level.matrix, level.scale) for level in self.levels]

    def update(self, H: Csr, keep: bool = False) -> None:
        """With `keep`, the interpolations stay however much the diagonal has changed."""
        if H is getattr(self, "matrix", None):
            return
        self.matrix, self.scale = H, H.scale
        if not (self.levels and (keep or self._fits()) and self._refresh(H)):
            self.built_for = self.scale
            self._build(H)

    def _fits(self) -> bool:
        change = self.scale / self.built_for
        return bool(change.max() <= 4 * change.min())

    def _refresh(self, H: Csr) -> bool:
        matrix, scale = H, self.scale
        for depth, level in enumerate(self.levels):
            product = level.galerkin.product(matrix, MAX_GROWTH * H.nnz)
            if product is None or not (product.row_measures()[1] > 0).all():
                return False
            matrix, scale = product, np.maximum(scale[level.coarse], product.scale)
            self.levels[depth] = replace(level, matrix=matrix, scale=scale)
        return True

    def _build(self, H: Csr) -> None:
        self.levels = []
        matrix, scale, room = H, self.scale, (MAX_COMPLEXITY - 1) * H.nnz
        near_nullspace = _smooth_vector(H, scale)
        component = components(H) if self.component is None else self.component
        near_nullspace[self.fixed] = 0
        while True:
            coarsening = Coarsening(matrix, near_nullspace, component, self.threads)
            coarse = coarsening.coarse
            if not 0 < len(coarse) <= LEAST_REDUCTION * matrix.rows:
                return
            galerkin = Galerkin(coarsening.interpolation(), self.threads)
            product = galerkin.product(matrix, min(room, MAX_GROWTH * matrix.nnz))
            if product is None:
                return
            matrix, near_nullspace, component, room = (
                product,
                near_nullspace[coarse],
                component[coarse],
                room - product.nnz,
            )
            scale = np.maximum(scale[coarse], matrix.scale)
            self.levels.append(Level(galerkin, coarse, matrix, scale))


def _smooth_vector(H: Csr, diagonal: Vector) -> Vector:
    """The vector that interpolation reproduces: ones, unless each variable seems to have its own unit."""
    ones = np.ones(H.rows)
    if not H.rows or diagonal.max() < 1.5 * diagonal.min():
        return ones
    scaled = 1 / np.sqrt(diagonal)
    if np.mean(np.abs(H.dot(ones)) / diagonal) <= 2 * np.mean(np.abs(H.dot(scaled)) * scaled):
        return ones
    relax(H, np.zeros(H.rows), 0.01 * scaled, 100 * scaled, scaled, 6)
    return scaled


def components(H: Csr) -> NDArray[np.uint8]:
    """Tell the components of a vector field apart, as in elasticity: H nearly annihilates each one alone."""
    n, index = H.rows, np.arange(H.rows)
    if H.nnz >= 8 * n:
        sizes = H.row_measures()[1] + 1e-300
        for count in (3, 2):
            for component in (index % count, index * count // max(n, 1)) if n % count == 0 else ():
                leak = np.abs(H.dot(1.0 * (component == 0))) / sizes
                if np.mean(leak < 1e-3) > 0.6 and _couples(H, component == 0):
                    return component.astype(np.uint8)
    return np.zeros(n, np.uint8)


def _couples(H: Csr, part: NDArray[np.bool_]) -> bool:
    """Whether most other variables touch this part. One half of a mesh touches the other only along a cut."""
    return bool(np.mean(H.dot(part * np.random.default_rng(0).random(H.rows))[~part] != 0) > 0.5)
