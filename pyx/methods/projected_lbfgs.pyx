"""The projected-search active-set method, with limited-memory BFGS directions.

M. W. Ferry, P. E. Gill, E. Wong and M. Zhang (2021), "Projected-search methods for bound-constrained
optimization", algorithm 3.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..box.path cimport Path
from ..box.point cimport clip
from ..box.quasi_wolfe cimport ProjectedSearch
from ..directions.lbfgs cimport LimitedBfgs
from .method cimport BoxMethod


ARMIJO_ETA_A = 0.3
# Pairs are kept up to this many numbers in each of S and Y, which costs less than a call of Python.
PAIR_BUDGET, FEWEST_PAIRS, MOST_PAIRS = 50_000, 10, 100


@cython.final
cdef class ProjectedLbfgs(BoxMethod):
    cdef LimitedBfgs model
    cdef ProjectedSearch search
    cdef bint wolfe
    cdef double patience  # the iterations that the residual may take to halve, before a restart
    cdef double record  # the residual when it last did
    cdef Py_ssize_t waited

    def __init__(self, objective, preconditioner, test, monitor, search="quasi-wolfe", maxcor=None):
        super().__init__(objective, preconditioner, test, monitor)
        self.path = Path(objective, self.face)  # the pairs and the kinks need each trial point in full
        self.wolfe = search == "quasi-wolfe"
        self.search = ProjectedSearch(self.path) if self.wolfe else ProjectedSearch(self.path, ARMIJO_ETA_A)
        maxcor = maxcor or min(max(PAIR_BUDGET // max(objective.n, 1), FEWEST_PAIRS), MOST_PAIRS)
        self.model = LimitedBfgs(self.path, preconditioner, maxcor)
        self.patience = max(100, 10 * objective.n) if test.tol >= 0 else INFINITY

    cdef int iterate(self) except -1 nogil:
        self.record = INFINITY
        while not self.finished():
            if self.wandering() or self.test.discard_history:
                self.test.discard_history = False
                self.model.forget()
            self.face.identify(True)  # the complement of the working set (4.1)
            self.model.solve()  # (4.2)
            self.path.aim_inward()
            if self.path.initial_slope < 0 and self.find_step():
                self.path.differentiate()
                self.model.learn()
                self.take_step("quasi-newton")
            elif self.model.updates:
                self.model.forget()
            else:
                self.give_up()
        return 0

    cdef bint wandering(self) noexcept nogil:
        """Long steps down a curved valley keep x on its walls; short ones find the floor, where g is least.

        That helps to meet a `tol`. The default test asks more of a point than a small gradient.
        """
        self.waited += 1
        cdef bint halved = self.point.residual < 0.5 * self.record
        if halved or self.waited > self.patience:
            self.record, self.waited = self.point.residual, 0
            return not halved
        return False

    cdef bint find_step(self) except -1 nogil:
        cdef double alpha = 1 if self.model.updates or self.preconditioner.scaled else self.blind_step()
        return self.search.quasi_wolfe(alpha, INFINITY) if self.wolfe else self.search.quasi_armijo(alpha)

    cdef double blind_step(self) noexcept nogil:
        """With no curvature to go by: as long as x, or what would take a parabola down by |f|, if less."""
        cdef double alpha = max(self.point.x_norm or 1.0, 2 * self.path.distance) / self.path.d_norm
        cdef double parabola = 2 * fabs(self.point.f) / -self.path.initial_slope
        return clip(parabola, 1e-4 * alpha, alpha) if parabola > 0 else alpha
