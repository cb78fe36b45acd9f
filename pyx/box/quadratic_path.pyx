"""The projected path of a quadratic: one product with H serves every step along it.

The step is s = αd + c, where c is nonzero only for the few variables that the projection clips.
So the gradient there is g + αHd + Hc, and Hc costs only their rows.
"""
# build: reorder sums

cimport cython

from ..base.csr cimport add_row, row_dot
from ..base.threads cimport BLOCK, BLOCK_BITS, TILE, IndexSet, kernel_t, vectorized
from ..base.types cimport flag_t, index_t
from ..objectives.quadratic cimport Quadratic
from .path cimport Moves, Path, measure_moves, move
from .point cimport MEASURES, Face, clip, measure_span, moved

import numpy as np


cdef enum:
    MAX_COUPLED_BLOCKS = 16  # a block coupled to more is never skipped (tuned)

cdef double MAX_CANCELLATION = 0.9  # ‖c‖² / ‖αd‖² beyond which αd + c loses too many digits


@cython.final
cdef class QuadraticPath(Path):
    cdef Quadratic model
    cdef double[::1] Hd
    cdef IndexSet live, frozen  # the rows where g can change on this face, and the others
    cdef flag_t[::1] is_live
    cdef index_t[:, ::1] coupled  # for each block: a count, then the blocks that its rows touch
    cdef double frozen_sums[4]
    cdef bint frozen_measured
    cdef double frozen_unit_step
    cdef index_t[::1] blocked  # the variables that a step of `listed_alpha` takes past a bound
    cdef index_t n_blocked
    cdef double listed_alpha
    cdef flag_t[::1] has_blocked  # by block
    cdef double[::1] c
    cdef bint evaluated  # `Path` evaluated the objective at the trial step

    def __init__(self, Quadratic model, Face face):
        super().__init__(model, face)
        n, threads = self.point.n, face.region.threads
        self.model, self.quadratic = model, True
        self.Hd, self.c = np.zeros(n), np.zeros(n)
        self.blocked = np.empty(n, np.int32)
        self.live, self.frozen = IndexSet(n, threads), IndexSet(n, threads)
        self.is_live = np.ones(self.live.blocks, np.uint8)
        self.has_blocked = np.zeros(self.live.blocks, np.uint8)
        self.frozen.select(self.is_live, False)
        if model.H is not None and n > TILE:
            self.coupled = np.empty((self.live.blocks, MAX_COUPLED_BLOCKS + 1), np.int32)
            with nogil:
                self.live.run(<kernel_t>find_couplings, <void*>self)

    cdef int resize(self, index_t n) except -1:
        self.Hd, self.c, self.n_blocked = np.zeros(n), np.zeros(n), 0
        return Path.resize(self, n)

    cdef void follow(self) noexcept nogil:
        cdef index_t block, k
        Path.follow(self)
        self.frozen_measured = False
        if self.model.H is None or self.point.n <= TILE:
            return
        for block in range(self.live.blocks):
            self.is_live[block] = self.face.occupied[block] or self.coupled[block, 0] > MAX_COUPLED_BLOCKS
            if not self.is_live[block]:
                for k in range(1, self.coupled[block, 0] + 1):
                    self.is_live[block] |= self.face.occupied[self.coupled[block, k]]
        self.live.select(self.is_live, True)
        self.frozen.select(self.is_live, False)

    cdef int set_direction(self, double slope, double d_norm, bint feasible) except -1 nogil:
        Path.set_direction(self, slope, d_norm, feasible)
        self.clear_corrections()
        self.n_blocked, self.listed_alpha = 0, 1 if feasible else 0
        if self.model.H is None:
            self.model.multiply(self.d, self.Hd)
        self.curvature = self.live.run(<kernel_t>multiply_direction, <void*>self)[0]
        self.model.nhev += 1
        return 0

    cdef void clear_corrections(self) noexcept nogil:
        cdef index_t k
        for k in range(self.n_blocked):
            self.c[self.blocked[k]] = 0

    cdef int try_step(self, double alpha) except -1 nogil:
        cdef index_t i, k
        cdef double step, overshoot = 0
        if alpha > self.listed_alpha:
            self.clear_corrections()
            self.listed_alpha, self.n_blocked = alpha, 0
            if self.face.region.run(<kernel_t>mark_blocked, <void*>self)[0] > 0:
                self.face.region.run_in_order(<kernel_t>list_blocked, <void*>self)
        self.clipped = 0
        for k in range(self.n_blocked):
            i = self.blocked[k]
            step = alpha * self.d[i]
            self.c[i] = clip(step, self.point.lb[i] - self.point.x[i], self.point.ub[i] - self.point.x[i])
            self.c[i] -= step
            self.clipped += self.c[i] != 0
            overshoot += self.c[i] ** 2
        self.evaluated = self.clipped and (
            self.model.H is None or not overshoot < MAX_CANCELLATION * (alpha * self.d_norm) ** 2
        )
        if self.evaluated:
            Path.try_step(self, alpha)
            Path.differentiate(self)
        else:
            self.alpha, self.differentiated = alpha, True
            self.expand_quadratic()
        self.change = 0.5 * (self.linear + self.end_linear)  # the trapezoid rule is exact
        return 0

    cdef void expand_quadratic(self) noexcept nogil:
        """Find gᵀs at both ends of the step, and the slope at the far one."""
        cdef index_t i, k
        cdef double g, lost_slope = 0, cHd = 0, gc = 0, end_gc = 0
        for k in range(self.n_blocked):
            i = self.blocked[k]
            if self.c[i] != 0:
                g = self.point.g[i] + self.alpha * self.Hd[i] + row_dot(self.model.H, i, self.c)
                gc += self.point.g[i] * self.c[i]
                end_gc += g * self.c[i]
                cHd += self.c[i] * self.Hd[i]
                lost_slope += g * self.d[i]
        cdef double along = self.initial_slope + self.alpha * self.curvature + cHd
        self.linear = self.alpha * self.initial_slope + gc
        self.end_linear = self.alpha * along + end_gc
        self.slope = along - lost_slope

    cdef int accept(self) except -1 nogil:
        cdef index_t i, k
        cdef double* sums
        if self.evaluated:
            self.frozen_measured = False
            return Path.accept(self)
        for k in range(self.n_blocked):
            i = self.blocked[k]
            if self.c[i] != 0:
                add_row(self.model.H, i, self.c[i], self.point.g)
        if self.point.exact or self.frozen_unit_step != self.point.unit_step or not self.frozen_measured:
            sums = self.frozen.run(<kernel_t>measure_span, <void*>self.point)
            for k in range(MEASURES):
                self.frozen_sums[k] = sums[k]
            self.frozen_measured, self.frozen_unit_step = True, self.point.unit_step
        sums = self.live.run(<kernel_t>advance, <void*>self)
        for k in range(MEASURES):
            sums[k] += self.frozen_sums[k]
        self.point.f += self.change
        self.point.exact = False
        self.record(sums)
        return 0


cdef int find_couplings(QuadraticPath path, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t block, k
    cdef index_t other, count, slot
    cdef index_t recent[64]  # a small hash of the blocks listed; a collision only lists one twice
    for block in range(lo >> BLOCK_BITS, (hi + BLOCK - 1) >> BLOCK_BITS):
        count = 0
        for slot in range(64):
            recent[slot] = -1
        lo = block << BLOCK_BITS
        for k in range(path.model.H.indptr[lo], path.model.H.indptr[min(lo + BLOCK, hi)]):
            other = path.model.H.indices[k] >> BLOCK_BITS
            slot = (<unsigned int>other * 2654435761U) >> 26
            if recent[slot] != other:
                recent[slot] = other
                count += 1
                if count > MAX_COUPLED_BLOCKS:
                    break
                path.coupled[block, count] = other
        path.coupled[block, 0] = count
    return 0


cdef vectorized multiply_direction(
    QuadraticPath path, Py_ssize_t lo, Py_ssize_t hi, double* sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double curvature = 0
    if path.model.H is not None:
        path.model.H.multiply_rows(path.d, path.Hd, lo, hi)
    for i in range(lo, hi):
        curvature += path.d[i] * path.Hd[i]
    sums[0] += curvature
    return 0


cdef inline bint overshoots(QuadraticPath path, Py_ssize_t i, double alpha) noexcept nogil:
    cdef double x = path.point.x[i], step = alpha * path.d[i]
    return (step < path.point.lb[i] - x) | (step > path.point.ub[i] - x)


cdef vectorized mark_blocked(QuadraticPath path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double alpha = path.listed_alpha, count = 0
    for i in range(lo, hi):
        count += 1.0 if overshoots(path, i, alpha) else 0.0
    path.has_blocked[lo >> BLOCK_BITS] = count > 0
    sums[0] += count
    return 0


cdef int list_blocked(QuadraticPath path, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    if path.has_blocked[lo >> BLOCK_BITS]:
        for i in range(lo, hi):
            if overshoots(path, i, path.listed_alpha):
                path.blocked[path.n_blocked] = i
                path.n_blocked += 1
    return 0


cdef vectorized advance(QuadraticPath path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, y, alpha = path.alpha
    cdef Moves moves = Moves(0, 0, 0, 0)
    for i in range(lo, hi):
        x = moved(path.point.x[i], alpha * path.d[i], path.point.lb[i], path.point.ub[i])
        y = alpha * path.Hd[i]
        move(path.point, i, x, y, &moves)
        path.point.g[i] += y
    return measure_moves(path.point, lo, hi, moves, sums)
