"""Smoothed aggregation multigrid on node blocks (Vaněk, Mandel and Brezina 1996), for the faces of a box.

The interpolations are built once. On a face, the finest level leaves out the variables at a bound, and the
coarse levels hold them with a spring as stiff as their diagonal entry. That is about what it costs a smooth
function to vanish there, and it changes the coarse matrices by a matrix of low rank.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.amg.aggregation import aggregates, orthonormalize
from sparsebox._core.amg.blocks import added_on_pattern, block_product, blocked
from sparsebox._core.amg.triples import Triples, TripleSmoother
from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._types import Sparse, Vector

DAMPING = 4 / 3  # of the Jacobi step that smooths the interpolation, over the largest eigenvalue
# The others are tuned.
POWER_STEPS = 4  # of the estimate of that eigenvalue
POWER_MARGIN = 1.15  # the estimate is too low, so it is multiplied by this
MAX_DIRECT_COST = 150  # multiplications in the coarsest level's factorization, for each entry of the finest
MAX_COARSE_FRACTION = 0.7
MIN_USES = 3  # cycles between updates of the coarse levels, each of which costs about two
MAX_TIED_ROW = 300  # entries of a constraint that gets a spring
# Relative, of the coarsest matrix, until it is definite. A smaller one would magnify the rounding of the
# sweeps, which is that of single precision, along the rigid motions of a body that floats.
SHIFTS = (1e-6, 1e-2, 10.0)


class AggregationCycle:
    """`modes` has a column for each vector of the near-nullspace. A node's `size` variables are adjacent."""

    def __init__(
        self, H: Csr, size: int, modes: Vector, threads: int, monitor: Monitor, rows: Sparse | None = None
    ) -> None:
        """Those of the constraints' `rows` that are `active` get a spring as well."""
        self.H, self.threads, self.monitor = H, threads, monitor
        self.interpolations: list[Sparse] = []
        self.matrices: list[Csr] = []  # of the coarse levels, without any springs
        self.coarsest: FaceSystem | None = None  # the last of them, if it is cheap to factor
        self.ties = _unit_rows(sp.csr_array((0, H.rows)) if rows is None else rows, H.scale)
        self.active = self.tied = np.zeros(self.ties.shape[0], bool)  # now, and on the coarse levels
        A, reach = blocked(H, size), abs(self.ties)
        while self.coarsest is None and (level := _coarsened(A, modes, monitor)) is not None:
            P, A, modes = level
            self.interpolations.append(P.tocsr())
            matrix = Csr(A.tocsr())
            if reach.nnz:  # make room for the springs
                reach = reach @ abs(self.interpolations[-1])
                room = abs(matrix.as_scipy()) + reach.T @ reach
                matrix = added_on_pattern(Csr(0 * sp.csr_array(room + room.T)), matrix)
            self.matrices.append(matrix)
            system = FaceSystem(monitor, uses=0)
            system.load(self.matrices[-1])
            if system.flops <= MAX_DIRECT_COST * H.nnz:
                self.coarsest = system
        self.transfers = [Triples(Csr(P), threads) for P in self.interpolations]
        self.smoothers = [TripleSmoother(H, threads)]
        self.free, self.uses = np.empty(0, np.uint8), MIN_USES  # the face of the coarse levels

    def adapt(self, free: NDArray[np.uint8]) -> None:
        self.smoothers[0].restrict_to(free)
        is_same = np.array_equal(free, self.free) and np.array_equal(self.active, self.tied)
        if self.uses < MIN_USES or is_same:
            return
        self.free = free[:0]
        del self.smoothers[1:]
        held = np.flatnonzero(free == 0)
        springs = sp.csr_array(
            (np.sqrt(self.H.scale[held]), held, np.arange(len(held) + 1)), (len(held), len(free))
        )
        if self.active.any():
            springs = sp.vstack([springs, self.ties[self.active]], format="csr")
        for P, matrix in zip(self.interpolations, self.matrices, strict=True):
            self.monitor.check_time()
            springs = springs @ P
            A = added_on_pattern(matrix, Csr(springs.T @ springs))
            if matrix is self.matrices[-1] and self.coarsest is not None:
                self.coarsest.load(A)
                with suppress(CutShort):
                    if self.coarsest.factor(shift * A.scale for shift in SHIFTS):
                        break  # a level that is factored needs no smoother
            self.smoothers.append(TripleSmoother(A, self.threads))
            self.smoothers[-1].restrict_to((A.row_measures()[0] > 0).view(np.uint8))
        self.free, self.tied, self.uses = free.copy(), self.active, 0

    def solve(self, r: Vector, depth: int = 0) -> Vector:
        """One V-cycle."""
        self.uses += not depth
        if depth == len(self.smoothers) and self.coarsest is not None:
            return self.coarsest.solve(r)
        residual = self.smoothers[depth].descend(r)
        if depth == len(self.transfers):
            return self.smoothers[depth].ascend(np.zeros(len(r)))
        P = self.transfers[depth]
        return self.smoothers[depth].ascend(P.dot(self.solve(P.transposed_dot(residual), depth + 1)))


def _unit_rows(A: Sparse, diagonal: Vector) -> Sparse:
    """Scaled to springs as stiff as the diagonal. A long row would fill the coarse levels, and gets none."""
    softness = A.multiply(A) @ (1 / diagonal)
    is_short = (softness > 0) & (np.diff(A.indptr) <= MAX_TIED_ROW)
    factors = is_short / np.sqrt(np.where(is_short, softness, 1))
    return with_data(A, A.data * np.repeat(factors, np.diff(A.indptr)))


def _coarsened(A: Sparse, modes: Vector, monitor: Monitor) -> tuple[Sparse, Sparse, Vector] | None:
    """(the interpolation, the coarse matrix, its modes), or None if that would hardly be smaller."""
    size, width = A.blocksize[0], modes.shape[1]
    nodes, norms = A.shape[0] // size, np.einsum("kij,kij->k", A.data, A.data)
    label, count = aggregates(Csr(sp.csr_array((norms, A.indices, A.indptr), (nodes, nodes))))
    if not 0 < count * width <= MAX_COARSE_FRACTION * A.shape[0]:
        return None
    basis, label_or_first = np.array(modes.reshape(nodes, size, width), order="C"), np.maximum(label, 0)
    coarse_modes = orthonormalize(basis, label, count).reshape(-1, width)
    tentative = sp.bsr_array((basis, label_or_first, np.arange(nodes + 1)), (A.shape[0], count * width))
    diagonal = A.diagonal()
    inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)

    def product(left: Sparse, right: Sparse) -> Sparse:
        return interruptibly(lambda: block_product(left, right), A.nnz, monitor)

    P = product(A, tentative)
    node = np.repeat(np.arange(nodes), np.diff(P.indptr))
    P.data *= (-DAMPING / _largest_eigenvalue(A, inverse) * inverse).reshape(nodes, size, 1)[node]
    is_own = P.indices == label_or_first[node]
    P.data[is_own] += basis[node[is_own]]
    return P, product(P.T, product(A, P)), coarse_modes


def _largest_eigenvalue(A: Sparse, inverse: Vector) -> float:
    """Of D⁻¹A, from a few Lanczos steps."""
    root, v = np.sqrt(inverse), np.random.default_rng(0).standard_normal(len(inverse))
    basis: list[Vector] = []
    images = []
    for _ in range(POWER_STEPS + 1):
        for earlier in basis:
            v = v - inner(v, earlier) * earlier
        basis.append(v / (inner(v, v) ** 0.5 or 1))
        images.append(v := root * (A @ (root * basis[-1])))
    return POWER_MARGIN * float(np.linalg.eigvalsh(np.array(basis) @ np.array(images).T)[-1]) or 1.0
