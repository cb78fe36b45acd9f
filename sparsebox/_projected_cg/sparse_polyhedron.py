"""Projection onto a box cut by many rows whose Gram matrix ADAᵀ is sparse, by ascent of the dual.

A sweep of Hildreth's method maximizes the dual in each multiplier in turn, which is exact if no two rows
share a variable. Otherwise sweeps alternate with Newton steps, whose length differs between independent
blocks of rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._core.amg.blocks import added_on_pattern
from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.few_constraints.rows import Rows
from sparsebox._core.ldl.solver import HELD_DIAGONAL
from sparsebox._core.short_rows.rows import ShortRows
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._linalg.graphs import connected_parts
from sparsebox._projected_cg.polyhedron import (
    EPSILON,
    DensePolyhedron,
    Polyhedron,
    Projection,
)
from sparsebox._types import Mask, Sparse, Vector

ROUNDING = 1e-14  # of a row's value, relative to its terms
NOISE = 1e-6  # of the largest terms of any row, which count among those of each
TINY = 1e-290  # likewise, if all of them vanish
MAX_STALLED_ERROR = 1e4  # in that measure, of a projection that Newton steps no longer improve
SHIFTS = (1e-11, 1e-8, 1e-4, 1.0)  # relative, of the Gram matrix, which dependent rows make singular
MAX_STEPS = 200
# Rows may be dependent on a face, so Newton's method is damped, as that of Levenberg and Marquardt is.
FIRST_DAMPING = 1e-5  # relative to the rows' norms
MAX_DAMPING = 1e-2
GOOD_LENGTH = 0.5  # of a step
RELIEF = 30  # by which the damping falls after a longer one
RISE = 10  # and by which it rises after a shorter one
FACTORIZATIONS = 50  # that the ordering is to serve
MAX_SOLVES = 10  # in one Newton step
MAX_BACKTRACKS = 10  # after each


class SparseGram:
    """A_F D A_Fᵀ for the variables F of a face. Its pattern and its ordering serve every face."""

    def __init__(self, A: Sparse, monitor: Monitor) -> None:
        self.use(A)
        self.on_solve: Callable[[], None] = lambda: None  # it may end the method with an exception
        self.system: FaceSystem | None = None  # none if it is diagonal
        if np.bincount(A.indices).max(initial=0) > 1:
            graph = sp.csr_array(self.ones @ self.ones.T + sp.eye_array(A.shape[0]))
            self.pattern, self.blocks = Csr(0 * graph), connected_parts(graph)
            self.system = FaceSystem(monitor, uses=FACTORIZATIONS)
            self.system.load(self.pattern)

    def use(self, A: Sparse) -> None:
        """The same rows, with the variables in any order."""
        self.A, self.squares, self.ones = A, with_data(A, A.data**2), with_data(A, 1.0 * (A.data != 0))
        self.touched = np.flatnonzero(np.bincount(A.indices))
        self._face: tuple[Vector, Mask, Vector | float] | None = None  # that has been factored

    def movable(self, free: Mask, active: Mask) -> Mask:
        """The free variables, apart from those that are the only free one of an active row."""
        return free & (self.ones.T @ (1.0 * (active & (self.ones @ (1.0 * free) == 1))) == 0)

    def inverse(
        self, weights: Vector, chosen: Mask, damping: Vector | float = 0
    ) -> Callable[[Vector], Vector]:
        """On the chosen rows that have a free variable, and 0 elsewhere. It serves until the next call."""
        diagonal = self.squares @ weights
        is_live = chosen & (diagonal > 0)
        if (system := self.system) is None:
            return partial(np.multiply, np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=is_live))
        self.on_solve()
        face, earlier, self._face = (weights[self.touched], is_live, damping), self._face, None
        if earlier is None or not np.array_equal(face[0], earlier[0]):
            product = with_data(self.A, self.A.data * weights[self.A.indices]) @ self.A.T
            self.matrix = added_on_pattern(self.pattern, Csr(product))
            system.load(self.matrix)
        if earlier is None or not all(map(np.array_equal, face, earlier)):
            sizes = np.where(diagonal > 0, diagonal, 1)
            if not system.factor(
                np.where(is_live, shift, HELD_DIAGONAL) * sizes + damping for shift in SHIFTS
            ):
                return np.zeros_like  # the entries have overflowed, and the method stalls
        self._face = face
        return lambda r: system.solve(r * is_live) * is_live


class SparsePolyhedron(Polyhedron):
    rows: ShortRows

    def __init__(self, gram: SparseGram, *rest: Any) -> None:
        super().__init__(ShortRows(Csr(gram.A)), *rest)
        self.gram, self.row_norms = gram, gram.squares @ np.asarray(self.box.weights)
        self.row_rounding = ROUNDING + EPSILON * self.rows.lengths

    def project(self, v: Vector, y: Vector | None = None) -> Projection:
        box, error = self.box, np.inf
        y = np.zeros(len(self.row_lb)) if y is None else y.copy()
        step, noise, damping = y, None, FIRST_DAMPING
        for _ in range(MAX_STEPS):
            self.monitor.check_time()
            self.rows.sweep(box, v, y, self.row_lb, self.row_ub)
            x = box.clipped(v)
            values, terms = self.rows.dot(x)
            if noise is None:  # the terms may vanish at the solution
                noise = NOISE * terms.max() + TINY
            slack = self.row_rounding * (terms + noise)
            targets = np.where(
                y == 0, values.clip(self.row_lb, self.row_ub), np.where(y > 0, self.row_ub, self.row_lb)
            )
            previous, error = error, (abs(values - targets) / slack).max()
            if error <= 1 or previous / 2 <= error <= MAX_STALLED_ERROR:
                return Projection(
                    x, y, self._snapped(values, y, slack) if self.is_inequality.any() else targets
                )
            if not np.isfinite(error):
                break
            if self.gram.system is not None:
                step, length = self._newton_step(v, y, values, targets, damping)
                damping = damping / RELIEF if length > GOOD_LENGTH else min(damping * RISE, MAX_DAMPING)
            elif error >= previous:
                step = values - targets
                break
        return Projection(x, y, values, False, step)

    def _newton_step(
        self, v: Vector, y: Vector, values: Vector, targets: Vector, damping: float
    ) -> tuple[Vector, float]:
        """Change v and y, by projected searches on the quadratic model. Returns (direction, mean length)."""
        weights, residual, blocks = np.asarray(self.box.face(v).weights), values - targets, self.gram.blocks
        sides = np.where(y == 0, np.sign(residual), np.sign(y)) * self.is_inequality
        working, step, slopes = ~self.is_inequality | (sides != 0), np.zeros(len(y)), residual
        for _ in range(MAX_SOLVES):
            direction, shares = (
                self.gram.inverse(weights, working, damping * self.row_norms)(slopes),
                np.ones(blocks.max() + 1),
            )
            if not (sides * (y + step + direction) < 0).any():
                step += direction
                break
            for _ in range(MAX_BACKTRACKS):
                trial = step + shares[blocks] * direction
                crosses = sides * (y + trial) < 0
                trial[crosses] = -y[crosses]
                new_slopes = residual - self.gram.matrix.dot(trial)
                if not (falls := np.bincount(blocks, (trial - step) * (slopes + new_slopes)) < 0).any():
                    break
                shares[falls] /= 4
            step, slopes, working = trial, new_slopes, working & ~crosses
        # Along a block's step the dual is that of one row, the sum of the block's rows with these weights.
        sums = sp.csr_array((step, (blocks, np.arange(len(y)))))
        lengths, levels = np.zeros(sums.shape[0]), sums @ targets
        ShortRows(Csr(sums @ self.gram.A)).sweep(
            self.box, v, lengths, np.full(len(levels), -np.inf), levels, 1.0
        )
        gains = abs(sums @ residual) + TINY
        y += lengths[blocks] * step
        return step, float(lengths @ gains / gains.sum())


def polyhedron_of(rows: Sparse | SparseGram, *rest: Any) -> Polyhedron:
    """`rest` are the further arguments of a `Polyhedron`."""
    return (
        SparsePolyhedron(rows, *rest)
        if isinstance(rows, SparseGram)
        else DensePolyhedron(Rows(Csr(rows)), *rest)
    )
