"""The levels of algebraic multigrid, from the matrix alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.amg.coarsening import Coarsening
from sparsebox._core.amg.galerkin import Galerkin
from sparsebox._core.amg.interpolation import interpolation
from sparsebox._core.amg.projected_gauss_seidel import relax
from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Sparse, Vector

# Coarsening ends at a level that would exceed one of the first three.
MAX_GROWTH = 3  # of the entries from one level to the next
MAX_COMPLEXITY = 6  # entries of all levels, over those of the finest
MAX_COARSE_FRACTION = 0.85  # of a level's variables that are also on the next
MAX_SCALE_CHANGE = 4  # spread of the diagonal's relative changes, up to which the interpolations are kept
MAX_SUMMED_ROWS = 500  # whose rounding stays well below the least diagonal entry that counts
MIN_SCALE_SPREAD = 1.5  # of the diagonal, from which the variables may be scaled unequally
SCALED_VECTOR_MARGIN = 2  # by which 1/√hᵢᵢ must beat the constant as a near-nullspace vector
NULLSPACE_SWEEPS = 6  # that smooth it
MAX_NULLSPACE_CHANGE = 100  # the factor by which they may change it
MIN_FIELD_ROW_LENGTH = 8  # on average, in the matrix of a vector field
MAX_FIELD_RESIDUAL = 1e-3  # of a row, relative to its sum, when one component is constant and the rest are 0
MIN_FIELD_FRACTION = 0.6  # of the rows that must have so small a residual; those at the boundary do not
SAMPLED_NODES = 100
MIN_COMMON_NEIGHBOURS = 0.2  # of two components of a node, as a share of a row


@dataclass(frozen=True)
class AmgLevel:
    """A coarse level, and the interpolation from it to the finer one."""

    galerkin: Galerkin  # holds the interpolation P and its transpose R
    coarse: NDArray[np.intp]  # the finer level's indices of this level's variables
    matrix: Csr
    v: Vector  # the near-nullspace vector
    scale: Vector  # from `_coarse_scale`


class AmgHierarchy:
    """Built by the first `update`. A later matrix keeps the interpolations if its diagonal is similar."""

    matrix: Csr
    v: Vector  # the near-nullspace vector

    def __init__(
        self, fixed: NDArray[np.bool_], threads: int, component: NDArray[np.uint8] | None = None
    ) -> None:
        self.fixed, self.threads, self.component = fixed, threads, component
        self.scale = self.built_scale = np.empty(0)
        self.levels: list[AmgLevel] = []
        self.keep_once = False  # the next matrix keeps the interpolations, whatever its diagonal

    def coarser(self) -> "AmgHierarchy":
        """The hierarchy without its finest level."""
        level, rest = self.levels[0], AmgHierarchy(self.fixed[:0], self.threads)
        rest.matrix, rest.scale, rest.levels = level.matrix, level.matrix.scale, self.levels[1:]
        rest.v = level.v
        return rest

    def update(self, H: Csr, monitor: Monitor) -> None:
        """If the time limit cuts it short, the next call starts afresh."""
        earlier, levels = getattr(self, "matrix", None), self.levels
        if H is earlier:
            return
        vars(self).pop("matrix", None)
        self.scale, self.levels, keep, self.keep_once = H.scale, [], self.keep_once, False
        if earlier is not None and levels and (keep or self._scale_is_similar()):
            self.levels = self._refreshed(levels, H, H.has_pattern_of(earlier), monitor)
        del earlier, levels  # the new levels can use their memory
        if not self.levels:
            self.levels, self.built_scale = list(self._built(H, monitor)), self.scale
        self.matrix = H

    def _scale_is_similar(self) -> bool:
        change = self.scale / self.built_scale
        return bool(change.max() <= MAX_SCALE_CHANGE * change.min())

    def _refreshed(
        self, levels: list[AmgLevel], H: Csr, is_same_pattern: bool, monitor: Monitor
    ) -> list[AmgLevel]:
        """The same interpolations with new coarse matrices, or no levels if they do not suit H."""
        matrix, scale = H, self.scale
        for depth, level in enumerate(levels):
            monitor.check_time()
            galerkin = level.galerkin
            product = (
                galerkin.refill(matrix, level.matrix)
                if is_same_pattern
                else galerkin.product(matrix, MAX_GROWTH * H.nnz, monitor)
            )
            if product is None or not (product.row_measures()[1] > 0).all():
                return []
            matrix, scale = product, _coarse_scale(scale, level.coarse, product, H.rows)
            levels[depth] = replace(level, matrix=matrix, scale=scale)
        return levels

    def _built(self, H: Csr, monitor: Monitor) -> Iterator[AmgLevel]:
        matrix, scale, capacity = H, self.scale, (MAX_COMPLEXITY - 1) * H.nnz
        self.v = _near_nullspace(H, scale)
        component = components(H) if self.component is None else self.component
        near_nullspace = np.where(self.fixed, 0.0, self.v)
        while True:
            share = matrix.nnz / max(H.nnz, 1)
            coarsening = Coarsening(matrix, near_nullspace, component, share, monitor, self.threads)
            coarse = coarsening.coarse
            if not 0 < len(coarse) <= MAX_COARSE_FRACTION * matrix.rows:
                return
            galerkin = Galerkin(interpolation(coarsening, monitor, self.threads), self.threads)
            product = galerkin.product(matrix, min(capacity, MAX_GROWTH * matrix.nnz), monitor)
            if product is None:
                return
            matrix, capacity = product, capacity - product.nnz
            near_nullspace, component = near_nullspace[coarse], component[coarse]
            scale = _coarse_scale(scale, coarse, matrix, H.rows)
            yield AmgLevel(galerkin, coarse, matrix, near_nullspace, scale)


def _coarse_scale(finer: Vector, coarse: NDArray[np.intp], matrix: Csr, n: int) -> Vector:
    """It shows whether a diagonal entry is lost to cancellation, as for a body that floats.

    The rounding of an entry grows with the number of the n finest variables that it stands for.
    """
    earlier, now = (max(n / rows / MAX_SUMMED_ROWS, 1) for rows in (len(finer), matrix.rows))
    return np.maximum(now / earlier * finer[coarse], matrix.scale)


def _near_nullspace(H: Csr, diagonal: Vector) -> Vector:
    """The vector that interpolation reproduces: ones, unless the variables seem to be scaled unequally."""
    ones = np.broadcast_to(1.0, H.rows)  # it takes no memory
    if not H.rows or diagonal.max() < MIN_SCALE_SPREAD * diagonal.min():
        return ones
    scaled = 1 / np.sqrt(diagonal)
    if np.mean(np.abs(H.dot(ones.copy())) / diagonal) <= SCALED_VECTOR_MARGIN * np.mean(
        np.abs(H.dot(scaled)) * scaled
    ):
        return ones
    relax(
        H,
        np.zeros(H.rows),
        scaled / MAX_NULLSPACE_CHANGE,
        scaled * MAX_NULLSPACE_CHANGE,
        scaled,
        NULLSPACE_SWEEPS,
    )
    return scaled


def components(H: Csr) -> NDArray[np.uint8]:
    """Each variable's component in a vector field of two or three, interleaved or in blocks; else zeros.

    As in elasticity, a constant in one component alone is then nearly in the null space of H.
    """
    n = H.rows
    if H.nnz >= MIN_FIELD_ROW_LENGTH * n:
        index = np.arange(n)
        for count in (3, 2):
            for component in (index % count, index * count // max(n, 1)) if n % count == 0 else ():
                if _is_component(H, component == 0) and _has_nodes(H, component, count):
                    return component.astype(np.uint8)
    return np.zeros(n, np.uint8)


def scattered_components(H: Csr) -> NDArray[np.uint8]:
    """The same in any numbering, if a node's rows have one pattern and their diagonals tell them apart."""
    n, A = H.rows, H.as_scipy()
    if H.nnz >= MIN_FIELD_ROW_LENGTH * n:
        keys, sample = np.random.default_rng(0).random(n), np.linspace(0, n - 1, SAMPLED_NODES).astype(int)

        def hashes(rows: Sparse) -> Vector:
            return with_data(rows, np.ones(rows.nnz)) @ keys

        neighbours = A[np.setdiff1d(A[sample].indices, sample)]
        if np.isin(hashes(A[sample]), hashes(neighbours)).mean() > MIN_FIELD_FRACTION:
            node, component = hashes(A), np.empty(n, np.uint8)
            order = np.lexsort((H.scale, node))
            component[order] = np.arange(n) - np.searchsorted(node[order], node[order])
            if _is_component(H, component == 0):
                return component
    return np.zeros(n, np.uint8)


def _is_component(H: Csr, part: NDArray[np.bool_]) -> bool:
    residual = np.abs(H.dot(part.astype(float))) / (H.row_measures()[1] + 1e-300)
    return bool(np.mean(residual < MAX_FIELD_RESIDUAL) > MIN_FIELD_FRACTION) and _couples(H, part)


def _couples(H: Csr, part: NDArray[np.bool_]) -> bool:
    """Whether most other variables are coupled to this part, unlike the two halves of a scalar mesh."""
    return bool(np.mean(H.dot(part * np.random.default_rng(0).random(H.rows))[~part] != 0) > 0.5)


def _has_nodes(H: Csr, component: NDArray[np.int_], count: int) -> bool:
    """Whether the k-th variables of two components have neighbours in common, as those of one node do."""
    sample = np.linspace(0, H.rows // count - 1, SAMPLED_NODES).astype(int)
    first, second = (abs(H.as_scipy()[np.flatnonzero(component == k)[sample]]) for k in (0, 1))
    return bool(first.multiply(second).count_nonzero() > MIN_COMMON_NEIGHBOURS * first.nnz)
