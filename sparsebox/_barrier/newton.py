"""The Newton equations [W Bᵀ; B 0] (step, dy) = (rhs, residual), where W is a Hessian plus a diagonal.

They are solved by the projected CG of N. I. M. Gould, M. E. Hribar and J. Nocedal (2001), "On the solution of
equality constrained quadratic programming problems arising in optimization". The preconditioner has a
positive definite M in place of W. Where W is known and convex, M is W and no CG step is needed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._core.constrained.kkt import assemble
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._types import Sparse, Vector

# All are tuned.
# Each attempt to factor has a shift, relative to the Hessian's row sums (so 1.1 makes it definite), and a
# regularization that lets rows be dependent, relative to the diagonal of BM⁻¹Bᵀ.
SHIFTS = (0.0, 1e-8, 1e-4, 1e-2, 0.1, 1.1, 10.0)
ROW_REGULARIZATIONS = (1e-14, 1e-12, 1e-12, 1e-11, 1e-11, 1e-10, 1e-6)
MAX_FACTOR_COST = 2e4  # multiplications for each entry of the matrix; beyond that M is the diagonal alone
MAX_REFINEMENTS = 5
SOLVE_ACCURACY = 1e-6
CG_ACCURACY = 1e-2
USES = 30  # factorizations to expect


class HessianModel(NamedTuple):
    """What is known of the Hessian of f, in x alone."""

    diagonal: Vector  # or an estimate of it
    matrix: Sparse | None = None  # its entries
    product: Callable[[Vector], Vector] | None = None  # without either, it is `diagonal`


class Breakdown(Exception):
    """No shift gives a factor, because the numbers overflow."""


class BarrierEquations:
    """For the `movable` variables; the steps of the others are 0."""

    def __init__(self, B: Sparse | Vector, movable: NDArray[np.bool_], monitor: Monitor) -> None:
        self.size, self.monitor = len(movable), monitor
        self.movable = slice(None) if movable.all() else np.flatnonzero(movable)
        self.B = B if movable.all() else B[:, self.movable]
        self.Bt, self.squares = self.B.T, self.B * self.B if sp.issparse(B) else None
        self.coupling: Sparse | None = None  # the part of M that is off its diagonal
        self.shift = 0  # the position in SHIFTS of the latest one
        self.kkt = FaceSystem(monitor, B.shape[0], USES)  # [M Bᵀ; B 0], unless `_is_dense`
        self.too_costly = False  # to factor the Hessian

    def factor(self, hessian: HessianModel, barrier: Vector, floor: Vector) -> None:
        """W is the Hessian plus diag(barrier). The diagonal of M is at least `floor`."""
        self.hessian, self.barrier = hessian, barrier[self.movable]
        own = self._padded(hessian.diagonal)
        diagonal = np.maximum(np.abs(own + self.barrier), floor[self.movable])
        self._load(hessian.matrix)
        attempts = self._attempts(diagonal)
        if self._is_dense:
            has_factor = any(map(self._factor_dense, attempts))
        else:
            has_factor = self.kkt.factor(map(self._kkt_diagonal, attempts))
        if not has_factor:
            raise Breakdown
        self.excess = self.diagonal - own - self.barrier  # the diagonal of M - W

    def solve(self, rhs: Vector, residual: Vector, rounding: Vector) -> tuple[Vector, Vector]:
        """(step, dy). Where W is not convex along the constraints, a step downhill."""
        rhs, step = rhs[self.movable], np.zeros(self.size)
        first, dy = self._refined(rhs, residual, rounding)
        improved, dy_change = self._conjugate_gradients(first, rounding)
        descends = inner(rhs, improved) > min(inner(rhs, first), 0)
        step[self.movable] = improved if descends else first
        return step, dy + descends * dy_change

    def project(self, direction: Vector, rounding: Vector) -> Vector:
        """The nearest direction, in the norm of M, that keeps Bv as it is."""
        step = np.zeros(self.size)
        step[self.movable] = self._refined(self._times_m(direction[self.movable]), 0 * rounding, rounding)[0]
        return step

    def _conjugate_gradients(self, step: Vector, rounding: Vector) -> tuple[Vector, Vector]:
        """Algorithm 6.2, from the solution for M."""
        r, zero = self._times_excess(step), np.zeros(len(rounding))
        if not r.any():
            return step, zero
        dy, p, rz = zero, 0 * step, np.inf
        for _ in range(2 * len(step)):
            z, z_rows = self._refined(r, zero, rounding)
            r, dy = self._times_m(z), dy + z_rows
            rz, previous = inner(r, z), rz
            energy = step @ self._times_m(step)
            if not rz > CG_ACCURACY**2 * energy or not self.monitor.within_limits():
                break
            self.monitor.ncg += 1
            p = z + rz / previous * p
            Mp = self._times_m(p)
            Wp = Mp - self._times_excess(p)
            longest = np.sqrt(energy / (p @ Mp))
            if not rz < 1e3 * longest * (p @ Wp):  # the model falls without limit along p
                return step + longest * p, dy
            length = rz / (p @ Wp)
            step, r = step + length * p, r - length * Wp
        return step, dy

    def _refined(self, rhs: Vector, residual: Vector, rounding: Vector) -> tuple[Vector, Vector]:
        """The solution for M, by iterative refinement, which also undoes the regularization of the rows."""
        step, dy = self._solve(rhs, residual)
        previous = np.inf
        for _ in range(MAX_REFINEMENTS):
            Mstep = self._times_m(step)
            top, bottom = rhs - Mstep - self.Bt @ dy, residual - self.B @ step
            bottom[np.abs(bottom) <= rounding] = 0
            error = inner(top, top / self.diagonal) + inner(bottom, bottom / self.row_sizes)
            if error > previous / 4 or (error <= SOLVE_ACCURACY**2 * (step @ Mstep) and not bottom.any()):
                break
            correction, previous = self._solve(top, bottom), error
            step, dy = step + correction[0], dy + correction[1]
        return step, dy

    def _times_m(self, v: Vector) -> Vector:
        return self.diagonal * v if self.coupling is None else self.diagonal * v + self.coupling @ v

    def _times_excess(self, v: Vector) -> Vector:
        """(M - W) v"""
        diagonal, matrix, product = self.hessian
        if product is None and matrix is not None and self.too_costly:
            product = matrix.dot
        if product is None:
            return self.excess * v
        whole = np.zeros(self.size)
        whole[self.movable] = v
        return self._times_m(v) - self.barrier * v - self._padded(product(whole[: len(diagonal)]))

    def _padded(self, x: Vector) -> Vector:
        return (x if len(x) == self.size else np.concatenate([x, np.zeros(self.size - len(x))]))[self.movable]

    @property
    def _is_dense(self) -> bool:
        """M is diagonal and B is dense, so the small matrix BM⁻¹Bᵀ is factored."""
        return self.coupling is None and self.squares is None

    def _load(self, H: Sparse | None) -> None:
        """Set `coupling`, and the matrix of `kkt`."""
        coupling = None
        if H is not None and not self.too_costly:
            coupling = H.copy()
            coupling.data[H.indices == np.repeat(np.arange(H.shape[0]), np.diff(H.indptr))] = 0
            coupling.resize(self.size, self.size)
            if not isinstance(self.movable, slice):
                coupling = coupling[self.movable][:, self.movable]
        unchanged = coupling is None and self.coupling is None and self.kkt.K is not None
        self.coupling = coupling
        if unchanged or self._is_dense:
            return
        count = self.B.shape[1]
        K = assemble(Csr(sp.csr_array((count, count)) if coupling is None else coupling), self._rows)
        self.kkt.load(Csr(K))
        if coupling is not None and self.kkt.flops > MAX_FACTOR_COST * K.nnz:
            self.too_costly = True
            self._load(None)

    @cached_property
    def _rows(self) -> Csr:
        return Csr(sp.csr_array(self.B))

    def _attempts(self, diagonal: Vector) -> Iterator[float]:
        """Set the diagonal of M for each shift in turn, and yield the regularization that goes with it."""
        sums = 0.0 if self.coupling is None else abs(self.coupling) @ np.ones(len(diagonal))
        for shift in range(max(self.shift - 1, 0), len(SHIFTS)):
            self.shift, self.diagonal = shift, diagonal + SHIFTS[shift] * sums
            yield ROW_REGULARIZATIONS[shift]

    def _row_shifts(self, sizes: Vector, regularization: float) -> Vector:
        """`sizes` is the diagonal of BM⁻¹Bᵀ."""
        self.row_sizes = np.where(sizes > 0, sizes, np.inf)
        return np.where(sizes > 0, regularization * sizes, 1e100)

    def _kkt_diagonal(self, regularization: float) -> Vector:
        sizes = (self.B * self.B if self.squares is None else self.squares) @ (1 / self.diagonal)
        return np.concatenate([self.diagonal, -self._row_shifts(sizes, regularization)])

    def _factor_dense(self, regularization: float) -> bool:
        schur = _weighted_gram(self.B, 1 / self.diagonal)
        shifts = self._row_shifts(schur.diagonal(), regularization)
        self.cholesky, failed = scipy.linalg.lapack.dpotrf(schur + np.diag(shifts))
        return not failed

    def _solve(self, rhs: Vector, residual: Vector) -> tuple[Vector, Vector]:
        if not self._is_dense:
            solution = self.kkt.solve(np.concatenate([rhs, residual]))
            return solution[: len(rhs)], solution[len(rhs) :]
        dy = self.B @ (rhs / self.diagonal) - residual
        dy = scipy.linalg.lapack.dpotrs(self.cholesky, dy)[0] if len(dy) else dy
        return (rhs - self.Bt @ dy) / self.diagonal, dy


def _weighted_gram(B: Vector, weights: Vector) -> Vector:
    """B diag(weights) Bᵀ, by blocks of columns that stay in the cache."""
    total, width = np.zeros((len(B), len(B))), max(2**15 // max(len(B), 1), 256)
    for first in range(0, B.shape[1], width):
        block = B[:, first : first + width]
        total += (block * weights[first : first + width]) @ block.T
    return total
