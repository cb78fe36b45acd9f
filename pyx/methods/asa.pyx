"""ASA and, with a preconditioner, P-ASA.

W. W. Hager and H. Zhang (2006), "A new active set algorithm for box constrained optimization",
figure 3.1. Gradient projection finds a face, and conjugate gradients explore it.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..base.types cimport PAUSED, index_t
from ..directions.cg_descent cimport ConjugateGradient
from ..directions.gradient_projection cimport GradientProjection
from .method cimport BoxMethod

import numpy as np


# The paper's values, from section 6.
cdef double RHO = 0.5  # decay of μ
cdef int N1 = 2  # repeats of the active set that end gradient projection
cdef int N2 = 1  # CG restarts, rather than stops, after activating more bounds than this

cdef index_t MAX_KEPT_SIZE = 100_000  # of the vectors of a search on a QP, when a run has ended


cdef enum Phase:
    BEFORE_PROJECTION, PROJECTING, BEFORE_FACE, ON_FACE


@cython.final
cdef class Asa(BoxMethod):
    cdef GradientProjection projection
    cdef ConjugateGradient cg
    cdef double first_mu, mu  # a face counts as solved when ‖g_I‖ < μ‖d¹‖
    cdef Phase phase  # a paused run goes on in it
    cdef int repeats  # of the active set, in step 1

    def __init__(self, objective, preconditioner, test, monitor, double mu=0.1):
        super().__init__(objective, preconditioner, test, monitor)
        self.projection = GradientProjection(self.path)
        self.cg = ConjugateGradient(self.path, preconditioner)
        self.first_mu = mu

    def run(self, double budget=INFINITY, bint resume=False):
        if len(self.cg.z) < self.point.n:
            self.resize(self.point.n)
        stop = BoxMethod.run(self, budget, resume)
        if self.outcome != PAUSED and self.path.quadratic and self.point.n > MAX_KEPT_SIZE:
            self.resize(0)  # the verification can use their memory
        return stop

    cdef int resize(self, index_t n) except -1:
        self.cg.z = np.zeros(n)
        return self.path.resize(n)

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t before
        if not self.resumed:
            self.mu, self.phase = self.first_mu, BEFORE_PROJECTION
            self.projection.choose_first_step()
        while not self.finished():
            before = self.monitor.nit if self.phase == BEFORE_PROJECTION else -1
            if self.phase <= PROJECTING:
                self.find_face()
            self.explore_face()
            if self.monitor.nit == before and not self.finished():
                self.give_up()
        return 0

    cdef int find_face(self) except -1 nogil:
        """Step 1."""
        if self.phase == BEFORE_PROJECTION:
            self.repeats = 0
            self.projection.restart()
        while not self.finished() and self.projection.search():
            self.take_step("projection")
            self.projection.update()
            self.repeats = 0 if self.path.activated or self.path.released else self.repeats + 1
            if not self.any_undecided():
                if not self.face_solved():
                    break
                self.mu *= RHO
            elif self.repeats >= N1 and not self.face_solved():
                break
        self.phase = PROJECTING if self.outcome == PAUSED else BEFORE_FACE
        return 0

    cdef int explore_face(self) except -1 nogil:
        """Step 2."""
        if self.finished():
            return 0
        if self.phase == BEFORE_FACE:
            self.face.identify(False)
            self.path.follow()
            self.cg.restart()
        while not self.finished() and self.cg.search():
            self.monitor.ncg += 1
            self.take_step("cg")
            if self.face_solved():
                break
            if self.path.activated:
                if self.path.activated <= N2 and self.any_undecided():
                    break
                self.face.shrink()
                self.cg.restart()
        self.phase = ON_FACE if self.outcome == PAUSED else BEFORE_PROJECTION
        return 0

    cdef inline bint face_solved(self) noexcept nogil:
        return self.point.free_norm < self.mu * self.point.step_norm

    cdef bint any_undecided(self) noexcept nogil:
        """Whether U is nonempty: |gᵢ| ≥ ‖d¹‖^½, and ‖d¹‖^³⁄₂ or more from a bound, in scaled variables."""
        cdef Py_ssize_t i
        cdef double typical_x = self.projection.typical_x
        cdef double d1 = self.point.unit_step * self.point.step_norm / typical_x
        cdef double min_gradient = sqrt(d1) * typical_x / self.point.unit_step
        cdef double min_distance = d1 * sqrt(d1) * typical_x, root, x
        if self.point.free_norm < min_gradient:
            return False
        for i in range(self.point.n):
            x, root = self.point.x[i], sqrt(self.point.metric[i])
            if fabs(self.point.g[i]) * root >= min_gradient:
                if min(x - self.point.lb[i], self.point.ub[i] - x) >= min_distance * root:
                    return True
        return False
