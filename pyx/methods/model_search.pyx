"""Line searches towards the minimizers of a sequence of models, which a Python function supplies."""

cimport cython

from ..box.quasi_wolfe cimport ProjectedSearch
from .method cimport BoxMethod

import numpy as np


ETA_W = 0.2  # the curvature condition; strict, since a value costs far less than a model (tuned)


@cython.final
cdef class ModelSearch(BoxMethod):
    """`next_target(alpha, distance)` is given the last step, and returns a point in the box or None."""

    cdef object next_target
    cdef ProjectedSearch search

    def __init__(self, objective, preconditioner, test, monitor, next_target):
        super().__init__(objective, preconditioner, test, monitor)
        self.next_target, self.search = next_target, ProjectedSearch(self.path, eta_w=ETA_W)

    cdef int iterate(self) except -1 nogil:
        while self.next_direction() and not self.halted():
            if not (self.path.initial_slope < 0 and self.search.quasi_wolfe(1, 1)):
                break
            self.take_step("model")
            if self.finished():
                break
        return 0

    cdef bint next_direction(self) except -1 with gil:
        target = self.next_target(self.path.alpha, self.path.distance)
        if target is None:
            return False
        np.subtract(target, self.point.x, out=np.asarray(self.path.d))
        self.path.aim_inward()
        return True
