"""An algebraic multigrid V-cycle that adapts to a changing face.

The interpolations are kept. Variables off the face are dropped from the finest one, and only the coarse rows
near a change are computed again, so every level stays the exact Galerkin matrix of the face. These are
the truncated bases of R. Kornhuber (1994), "Monotone multigrid methods for elliptic variational
inequalities I".
"""

cimport cython
from libc.string cimport memchr, memcmp

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of, trusted_csr
from ..base.monitor cimport Monitor
from ..base.threads cimport IndexSet, kernel_t, run_tasks
from ..base.types cimport flag_t, index_t, offset_t
from ..box.point cimport Face
from ..objectives.objective cimport Objective
from ..precond.preconditioner cimport FromHessian
from .galerkin cimport Galerkin
from .smoother cimport Smoother

import numpy as np


cdef double MIN_COARSE_DIAGONAL = 1e-12  # relative to the fine diagonals; less is rounding error
cdef index_t STRIPE = 2048  # rows for each thread in rotation, which balances clustered changes
cdef Py_ssize_t ROWS_PER_TIME_CHECK = 1 << 17
cdef double BUILD_COST = 16  # in V-cycles, with that of the Hessian (measured)


@cython.final
cdef class CycleLevel:
    cdef Smoother smoother
    cdef CycleLevel coarser
    cdef Galerkin galerkin  # from this level to the coarser one
    cdef const double[::1] scale  # the size of each diagonal entry
    cdef double[::1] entries, r  # of a coarse level: its matrix for the face, and its right-hand side
    cdef IndexSet everything
    cdef const flag_t[::1] free  # the current face
    cdef flag_t[::1] dirty  # rows changed since the coarser level was computed; any thread may set a flag
    cdef bint loaded
    cdef Monitor monitor
    cdef Py_ssize_t first, last  # the coarser level's rows that are being computed again

    def __init__(self, Csr A, const double[::1] scale, list below, bint finest, int threads, monitor):
        """`below` holds (galerkin, matrix, scale) for each coarser level."""
        check_sizes(len(scale) == A.rows)
        self.monitor = monitor
        monitor.check_time()
        if not finest:
            self.entries, self.r = np.array(A.data), np.zeros(A.rows)
            A = trusted_csr(A.indptr, A.indices, self.entries, A.columns)
        self.smoother, self.scale = Smoother(A, threads), scale
        if not finest:
            self.smoother.r, self.smoother.z = self.r, np.zeros(A.rows)
        self.everything, self.dirty = IndexSet(A.rows, threads), np.zeros(A.rows, np.uint8)
        if below:
            self.galerkin, matrix, coarse_scale = below[0]
            self.galerkin.check_product(A, matrix)
            self.coarser = CycleLevel(matrix, coarse_scale, below[1:], False, threads, monitor)

    cdef int update_face(self, const flag_t[::1] free) except -1 nogil:
        """Adapt the finest level, and then the coarser ones, to a new face."""
        self.free = free
        if self.everything.run(<kernel_t>update_rows, <void*>self)[0] or not self.loaded:
            self.update_coarse_levels()
        return 0

    cdef int update_coarse_levels(self) except -1 nogil:
        self.smoother.update_region()
        self.loaded = True
        if self.coarser is None:
            return 0
        self.everything.run(<kernel_t>mark_parents, <void*>self)
        self.last = 0
        while self.last < self.galerkin.rows:
            if self.galerkin.rows > ROWS_PER_TIME_CHECK:
                with gil:
                    self.monitor.check_time()
            self.first, self.last = self.last, min(self.last + ROWS_PER_TIME_CHECK, self.galerkin.rows)
            run_tasks(<void (*)(void*, int) noexcept nogil>update_coarser, <void*>self, self.galerkin.parts)
        return self.coarser.update_coarse_levels()

    cdef double cycle(self) noexcept nogil:
        """smoother.z = M⁻¹ smoother.r"""
        self.smoother.sweep_forward(self.coarser is not None)
        if self.coarser is not None:
            self.coarser.smoother.region.run(<kernel_t>restrict_residual, <void*>self)
            self.coarser.cycle()
            self.smoother.region.run(<kernel_t>prolong, <void*>self)
        return self.smoother.sweep_backward()


cdef int update_rows(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* changes) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    if level.loaded and not memcmp(&level.free[lo], &level.smoother.live[lo], hi - lo):
        return 0
    changes[0] += 1
    for i in range(lo, hi):
        if level.free[i] != level.smoother.live[i] or not level.loaded:
            if level.free[i]:
                level.smoother.load_row(<index_t>i, level.scale[i])
            else:
                level.smoother.drop_row(<index_t>i)
            if level.loaded or not level.free[i]:  # the coarse matrices start as those of the whole space
                level.dirty[i] = True
                for k in range(level.smoother.A.indptr[i], level.smoother.A.indptr[i + 1]):
                    level.dirty[level.smoother.A.indices[k]] = True
    return 0


cdef int mark_parents(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    if memchr(&level.dirty[lo], True, hi - lo):
        for i in range(lo, hi):
            if level.dirty[i]:
                level.dirty[i] = False
                for k in range(level.galerkin.P.indptr[i], level.galerkin.P.indptr[i + 1]):
                    level.coarser.dirty[level.galerkin.P.indices[k]] = True
    return 0


cdef void update_coarser(CycleLevel level, int part) noexcept nogil:
    cdef Py_ssize_t i, lo = level.first + part * STRIPE
    while lo < level.last:
        for i in range(lo, min(lo + STRIPE, level.last)):
            if level.coarser.dirty[i]:
                level.galerkin.recompute(
                    part, <index_t>i, level.smoother.A, &level.smoother.live[0],
                    level.coarser.smoother.A, &level.coarser.entries[0],
                )
            if level.coarser.dirty[i] or not level.coarser.loaded:
                reload(level.coarser, <index_t>i)
        lo += level.galerkin.parts * STRIPE


cdef inline void reload(CycleLevel level, index_t i) noexcept nogil:
    cdef offset_t k
    cdef double diagonal = 0
    for k in range(level.smoother.A.indptr[i], level.smoother.A.indptr[i + 1]):
        if level.smoother.A.indices[k] == i:
            diagonal = level.entries[k]
            break
    if diagonal > MIN_COARSE_DIAGONAL * level.scale[i]:
        level.smoother.load_row(i, diagonal)
    else:
        level.smoother.drop_row(i)
        level.smoother.z[i] = 0


cdef int restrict_residual(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    return level.galerkin.R.multiply_rows(level.smoother.z, level.coarser.r, lo, hi)


cdef int prolong(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef Rows P = rows_of(level.galerkin.P)
    cdef const flag_t* live = &level.smoother.live[0]
    cdef const double* correction = &level.coarser.smoother.z[0]
    cdef double* u = &level.smoother.u[0]
    cdef double total
    for i in range(lo, hi):
        if live[i]:
            total = u[i]
            prefetch_entries(P, P.indptr[i])
            for k in range(P.indptr[i], P.indptr[i + 1]):
                total += P.data[k] * correction[P.indices[k]]
            u[i] = total
    return 0


@cython.final
cdef class Multigrid(FromHessian):
    """`coarsen(H, monitor)` returns H's scale and its coarse levels; see `CycleLevel`."""

    cdef object coarsen
    cdef CycleLevel finest

    def __init__(self, Face face, Objective objective, Monitor monitor, coarsen):
        super().__init__(face, objective, monitor)
        self.coarsen, self.cost = coarsen, BUILD_COST

    cdef int build(self) except -1 nogil:
        with gil:
            self.finest = None
            scale, below = self.coarsen(self.H, self.monitor)
            self.finest = CycleLevel(self.H, scale, below, True, self.face.region.threads, self.monitor)
        self.builds += 1
        return self.update_face()

    cdef int update_face(self) except -1 nogil:
        return self.finest.update_face(self.face.free)

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        self.hessian_uses += 1
        self.finest.smoother.r, self.finest.smoother.z = r, z
        cdef double rz = self.finest.cycle()
        self.finest.smoother.z = self.finest.smoother.u  # the caller may want to free z
        return rz
