"""An algebraic multigrid V-cycle that adapts to a changing face.

The interpolations and the coarse matrices are those of all variables. The finest level leaves out the
variables that are off the face, and the coarse levels hold them by springs, which add to the diagonal alone.
Seen from the next level, a spring acts in series with the stiffness of its own variable. So one point of
contact is soft on a coarse level and a wide area is rigid, nearly as in the Galerkin matrices of the face.
"""

cimport cython
from libc.string cimport memchr, memcmp

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of
from ..base.monitor cimport Monitor
from ..base.threads cimport IndexSet, kernel_t
from ..base.types cimport flag_t, offset_t
from ..box.point cimport Face
from ..objectives.objective cimport Objective
from ..precond.preconditioner cimport FromHessian
from .smoother cimport Smoother

import numpy as np


cdef double MIN_COARSE_DIAGONAL = 1e-12  # relative to the fine diagonals; less is rounding error
cdef double FINEST_SPRING = 0.6  # of the diagonal; lumping makes it stiffer on the next level (tuned)
cdef double BUILD_COST = 16  # in V-cycles, with that of the Hessian (measured)


@cython.final
cdef class CycleLevel:
    cdef Smoother smoother
    cdef CycleLevel coarser
    cdef Csr P, R  # between this level and the coarser one
    cdef const double[::1] diagonal, scale  # the second is the size of the first's terms
    cdef const double[:] v  # the near-nullspace vector
    cdef double[::1] pull  # of a coarse level: the force that its springs pass on, at a displacement v
    cdef double[::1] r  # of a coarse level: its right-hand side
    cdef IndexSet everything
    cdef const flag_t[::1] free  # of the finest level: the new face
    cdef flag_t[::1] moves  # whether a variable moves any free one
    cdef flag_t[::1] changed  # since the coarser level was updated; any thread may set a flag

    def __init__(self, hierarchy, const double[::1] scale, bint finest):
        cdef Csr A = hierarchy.matrix
        self.smoother, self.scale, self.v = Smoother(A, hierarchy.threads), scale, hierarchy.v
        check_sizes(len(self.scale) == len(self.v) == A.rows)
        self.everything = IndexSet(A.rows, hierarchy.threads)
        self.changed = np.full(A.rows, not finest, np.uint8)
        if finest:
            self.diagonal, self.moves, self.pull = self.scale, self.smoother.live, None
            np.divide(1, self.scale, out=np.asarray(self.smoother.weight))
        else:
            self.diagonal, self.moves = A.row_measures()[0], np.zeros(A.rows, np.uint8)
            self.pull, self.r, self.smoother.z = np.zeros(A.rows), np.zeros(A.rows), np.zeros(A.rows)
            self.smoother.r = self.r
        if hierarchy.levels:
            level = hierarchy.levels[0]
            self.P, self.R = level.galerkin.P, level.galerkin.R
            self.coarser = CycleLevel(hierarchy.coarser(), level.scale, False)
            check_sizes(self.P.rows == A.rows and self.P.columns == self.coarser.smoother.A.rows)

    cdef void update_face(self, const flag_t[::1] free, bint is_first) noexcept nogil:
        """Adapt the finest level, and then the coarser ones, to a new face."""
        self.free = free
        if is_first:
            self.moves[:] = free
        if is_first or self.everything.run(<kernel_t>follow_face, <void*>self)[0]:
            self.pass_changes_on()

    cdef void pass_changes_on(self) noexcept nogil:
        self.smoother.update_region()
        if self.coarser is not None:
            self.everything.run(<kernel_t>mark_parents, <void*>self)
            self.coarser.everything.run(<kernel_t>gather_springs, <void*>self)
            self.coarser.pass_changes_on()

    cdef double cycle(self) noexcept nogil:
        """smoother.z = M⁻¹ smoother.r"""
        self.smoother.sweep_forward()
        if self.coarser is not None:
            self.coarser.smoother.region.run(<kernel_t>restrict_residual, <void*>self)
            self.coarser.cycle()
            self.smoother.region.run(<kernel_t>prolong, <void*>self)
        return self.smoother.sweep_backward()


cdef int follow_face(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* changes) noexcept nogil:
    cdef Py_ssize_t i
    if memcmp(&level.free[lo], &level.moves[lo], hi - lo):
        changes[0] += 1
        for i in range(lo, hi):
            if level.free[i] != level.moves[i]:
                level.changed[i], level.moves[i] = True, level.free[i]
    return 0


cdef int mark_parents(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    if memchr(&level.changed[lo], True, hi - lo):
        for i in range(lo, hi):
            if level.changed[i]:
                level.changed[i] = False
                for k in range(level.P.indptr[i], level.P.indptr[i + 1]):
                    level.coarser.changed[level.P.indices[k]] = True
    return 0


cdef int gather_springs(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    """Update the changed rows of the coarser level."""
    cdef Rows R = rows_of(level.R)
    cdef Py_ssize_t i, child
    cdef offset_t k
    cdef double pull
    cdef bint moves, is_finest = level.pull is None
    cdef double share = FINEST_SPRING if is_finest else 1
    if not memchr(&level.coarser.changed[lo], True, hi - lo):
        return 0
    for i in range(lo, hi):
        if level.coarser.changed[i]:
            pull, moves = 0, False
            for k in range(R.indptr[i], R.indptr[i + 1]):
                child = R.indices[k]
                moves |= level.moves[child]
                if not level.moves[child]:
                    pull += R.data[k] * share * max(level.diagonal[child], 0.0) * level.v[child]
                elif not is_finest:
                    pull += R.data[k] * level.pull[child]
            set_spring(level.coarser, i, pull / level.coarser.v[i], moves)
    return 0


cdef inline void set_spring(CycleLevel level, Py_ssize_t i, double spring, bint moves) noexcept nogil:
    cdef double stiffness = max(level.diagonal[i], MIN_COARSE_DIAGONAL * level.scale[i])
    cdef bint is_definite = level.diagonal[i] + spring > MIN_COARSE_DIAGONAL * level.scale[i]
    level.pull[i] = level.v[i] * spring / (1 + spring / stiffness)
    level.moves[i], level.smoother.live[i], level.smoother.z[i] = moves, moves and is_definite, 0
    level.smoother.weight[i] = 1 / (level.diagonal[i] + spring)


cdef int restrict_residual(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef Rows R = rows_of(level.R)
    cdef const flag_t* live = &level.smoother.live[0]
    cdef const double* residual = &level.smoother.residual[0]
    cdef double total
    for i in range(lo, hi):
        total = 0
        for k in range(R.indptr[i], R.indptr[i + 1]):
            prefetch_entries(R, k)
            if live[R.indices[k]]:
                total += R.data[k] * residual[R.indices[k]]
        level.coarser.r[i] = total
    return 0


cdef int prolong(CycleLevel level, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef Rows P = rows_of(level.P)
    cdef const flag_t* live = &level.smoother.live[0]
    cdef const double* correction = &level.coarser.smoother.z[0]
    cdef double* z = &level.smoother.z[0]
    cdef double total
    for i in range(lo, hi):
        if live[i]:
            total = z[i]
            prefetch_entries(P, P.indptr[i])
            for k in range(P.indptr[i], P.indptr[i + 1]):
                total += P.data[k] * correction[P.indices[k]]
            z[i] = total
    return 0


@cython.final
cdef class Multigrid(FromHessian):
    """`hierarchy` is an `AmgHierarchy`."""

    cdef object hierarchy
    cdef CycleLevel finest

    def __init__(self, Face face, Objective objective, Monitor monitor, hierarchy):
        super().__init__(face, objective, monitor)
        self.hierarchy, self.cost = hierarchy, BUILD_COST

    cdef int build(self) except -1 nogil:
        with gil:
            self.finest = None
            self.hierarchy.update(self.H, self.monitor)
            self.finest = CycleLevel(self.hierarchy, self.H.scale, True)
        self.builds += 1
        self.finest.update_face(self.face.free, True)
        return 0

    cdef int update_face(self) except -1 nogil:
        self.finest.update_face(self.face.free, False)
        return 0

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        self.hessian_uses += 1
        self.finest.smoother.r, self.finest.smoother.z = r, z
        cdef double rz = self.finest.cycle()
        self.finest.smoother.z = self.finest.smoother.residual  # the caller may want to free z
        return rz
