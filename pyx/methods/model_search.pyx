"""Searches towards the points that a Python function proposes, for as long as it has any."""

cimport cython

from ..box.quasi_wolfe cimport ProjectedSearch
from .method cimport BoxMethod

import numpy as np


ETA_W = 0.2  # a value costs far less than a proposal, so the search comes near the minimum


@cython.final
cdef class ModelSearch(BoxMethod):
    """`propose(share, distance)` hears how the last step went, and gives a point in the box or None."""

    cdef object propose
    cdef ProjectedSearch search

    def __init__(self, objective, preconditioner, test, monitor, propose):
        super().__init__(objective, preconditioner, test, monitor)
        self.propose, self.search = propose, ProjectedSearch(self.path, eta_w=ETA_W)

    cdef int iterate(self) except -1 nogil:
        while self.aim_at_proposal() and not self.halted():
            if not (self.path.initial_slope < 0 and self.search.quasi_wolfe(1, 1)):
                break
            self.take_step("model")
            if self.finished():
                break
        return 0

    cdef bint aim_at_proposal(self) except -1 with gil:
        target = self.propose(self.path.alpha, self.path.distance)
        if target is None:
            return False
        np.subtract(target, self.point.x, out=np.asarray(self.path.d))
        self.path.aim_inward()
        return True
