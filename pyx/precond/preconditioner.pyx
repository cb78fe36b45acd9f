"""The interface of a preconditioner on the free variables; the diagonal ones, and the caller's."""
# build: reorder sums

cimport cython

from ..base.checks cimport check_sizes, require
from ..base.threads cimport kernel_t, vectorized
from ..objectives.quadratic cimport Quadratic

import numpy as np


cdef double MIN_MOVE = 1e-4  # the relative change in x that justifies a new Hessian (tuned)
cdef double JACOBI_COST = 20  # of evaluating a Hessian, in applications (tuned)


cdef class Preconditioner:
    """A positive definite M, close to the Hessian of the variables on a face."""

    def __init__(self, Face face):
        self.face = face

    cdef int prepare(self) except -1 nogil:
        return 0

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        raise NotImplementedError

    cdef bint stale(self) noexcept nogil:
        return False


cdef class Diagonal(Preconditioner):
    """M⁻¹ is the point's metric: the identity, or for a quadratic the inverse of its diagonal."""

    def __init__(self, Face face):
        super().__init__(face)
        self.weights = face.point.metric

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        self.r, self.z = r, z
        return self.face.region.run(<kernel_t>apply_weights, <void*>self)[0]


cdef vectorized apply_weights(Diagonal self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double rz = 0
    for i in range(lo, hi):
        self.z[i] = self.face.free[i] * self.weights[i] * self.r[i]
        rz += self.r[i] * self.z[i]
    sums[0] += rz
    return 0


@cython.final
cdef class Supplied(Preconditioner):
    """The caller's M⁻¹ on all variables, as a Python function; it is restricted to the face.

    `adapt`, if given, is told which variables are free whenever that may have changed.
    """

    cdef object solve, adapt

    def __init__(self, Face face, solve, adapt=None):
        super().__init__(face)
        self.solve, self.adapt, self.scaled = solve, adapt, True

    cdef int prepare(self) except -1 nogil:
        if self.adapt is not None:
            with gil:
                self.adapt(np.asarray(self.face.free))
        return 0

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        with gil:
            free = np.asarray(self.face.free)
            np.multiply(self.solve(free * np.asarray(r)), free, out=np.asarray(z))
            return np.dot(r, z)


cdef class FromHessian(Preconditioner):
    """Built from the Hessian's entries, and kept for as long as it pays.

    A subclass implements `build`, which also sets `cost`, and counts `uses` in `apply`. It is rebuilt only
    after it has been applied for as long as a build takes, so building is at most half of the work.
    """

    def __init__(self, Face face, Objective objective, Monitor monitor):
        super().__init__(face)
        check_sizes(objective.n == face.point.n)
        self.objective, self.monitor, self.scaled = objective, monitor, True
        self.constant = isinstance(objective, Quadratic)
        self.built_at = np.empty(0 if self.constant else objective.n)

    cdef int prepare(self) except -1 nogil:
        cdef bint is_kept = self.is_complete and not self.outdated()
        self.is_complete = False  # it stays so if a limit or Ctrl-C ends the work below
        if is_kept:
            self.update_face()
        else:
            self.rebuild()
        self.is_complete = True
        return 0

    cdef int rebuild(self) except -1 nogil:
        cdef Py_ssize_t i
        with gil:
            self.H = self.objective.hessian(self.face.point.x)
            require(self.H is not None, "the preconditioner needs each Hessian as a sparse or dense matrix")
            check_sizes(self.H.rows == self.H.columns == self.objective.n)
        for i in range(self.built_at.shape[0]):
            self.built_at[i] = self.face.point.x[i]
        self.hessian_uses = 0
        return self.build()

    cdef bint stale(self) noexcept nogil:
        return self.outdated()

    cdef bint outdated(self) noexcept nogil:
        """Whether to evaluate H again. The less x has moved, the longer the old one is kept."""
        cdef Py_ssize_t i
        cdef double moved = 0
        if self.constant or self.hessian_uses < self.cost:
            return False
        for i in range(self.built_at.shape[0]):
            moved += (self.face.point.x[i] - self.built_at[i]) ** 2
        return moved > (MIN_MOVE * self.face.point.x_norm * (self.cost / self.hessian_uses) ** 2) ** 2

    cdef int build(self) except -1 nogil:
        raise NotImplementedError

    cdef int update_face(self) except -1 nogil:
        """Adapt to a new face with H as it was."""
        return 0


@cython.final
cdef class Jacobi(FromHessian):
    """The diagonal of a Hessian that changes with x."""

    cdef Diagonal diagonal

    def __init__(self, Face face, Objective objective, Monitor monitor):
        super().__init__(face, objective, monitor)
        self.diagonal = Diagonal(face)
        self.cost = min(JACOBI_COST, objective.n)

    cdef int build(self) except -1 nogil:
        with gil:
            self.diagonal.weights = 1 / self.H.scale
        self.builds += 1
        return 0

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        self.hessian_uses += 1
        return self.diagonal.apply(r, z)
