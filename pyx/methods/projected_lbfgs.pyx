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


ARMIJO_ETA_A = 0.3  # from the paper
cdef double FIRST_STEP = 1.3  # times ‖x‖; a factor of 1 would often land on 0, where f may be singular
# Pairs are kept up to this many numbers in each of S and Y, which costs less than a call of Python.
PAIR_BUDGET = 50_000
MIN_PAIRS = 10
MAX_PAIRS = 100


def default_pairs(n):
    """The number of BFGS pairs to keep for n variables."""
    return min(max(PAIR_BUDGET // max(n, 1), MIN_PAIRS), MAX_PAIRS)


@cython.final
cdef class ProjectedLbfgs(BoxMethod):
    cdef LimitedBfgs model
    cdef ProjectedSearch search
    cdef bint wolfe
    cdef double restart_interval  # the iterations that the residual may take to halve
    cdef double halved_residual  # its value when it last did
    cdef Py_ssize_t since_halving

    def __init__(self, objective, preconditioner, test, monitor, search="quasi-wolfe", maxcor=None):
        super().__init__(objective, preconditioner, test, monitor)
        self.path = Path(objective, self.face)  # the pairs and the kinks need each trial point in full
        self.wolfe = search == "quasi-wolfe"
        self.search = ProjectedSearch(self.path) if self.wolfe else ProjectedSearch(self.path, ARMIJO_ETA_A)
        maxcor = maxcor or default_pairs(objective.n)
        self.model = LimitedBfgs(self.path, preconditioner, maxcor)
        self.restart_interval = max(100, 10 * objective.n) if test.tol >= 0 else INFINITY

    cdef int iterate(self) except -1 nogil:
        self.halved_residual = INFINITY
        while not self.finished():
            if self.restart_due() or self.test.discard_history:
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

    cdef bint restart_due(self) noexcept nogil:
        """Whether to drop the pairs because the residual has long failed to halve. Only with a `tol`.

        In a curved valley quasi-Newton steps end off the floor, where the gradient is large. Gradient steps
        return to it.
        """
        self.since_halving += 1
        cdef bint halved = self.point.residual < 0.5 * self.halved_residual
        if halved or self.since_halving > self.restart_interval:
            self.halved_residual, self.since_halving = self.point.residual, 0
            return not halved
        return False

    cdef bint find_step(self) except -1 nogil:
        cdef double alpha = 1 if self.model.updates or self.preconditioner.scaled else self.first_step()
        return self.search.quasi_wolfe(alpha, INFINITY) if self.wolfe else self.search.quasi_armijo(alpha)

    cdef double first_step(self) noexcept nogil:
        """Without curvature: about as long as x, or less if a parabola would then fall by |f|."""
        cdef double length = max(FIRST_STEP * self.point.x_norm or 1.0, 2 * self.path.distance)
        cdef double alpha = length / self.path.d_norm
        cdef double parabola = 2 * fabs(self.point.f) / -self.path.initial_slope
        return clip(parabola, 1e-4 * alpha, alpha) if parabola > 0 else alpha
