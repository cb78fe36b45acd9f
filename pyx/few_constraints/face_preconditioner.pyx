"""A preconditioner of the methods for a box, for a method that iterates in Python."""

cimport cython

from ..base.checks cimport check_sizes, require
from ..precond.preconditioner cimport Preconditioner

import numpy as np


@cython.final
cdef class FacePreconditioner:
    cdef Preconditioner preconditioner
    cdef bint is_prepared

    def __init__(self, Preconditioner preconditioner):
        self.preconditioner = preconditioner

    def prepare(self):
        """Adapt to the face of the preconditioner's point. Returns which variables are free, as a view."""
        self.is_prepared = False
        with nogil:
            self.preconditioner.face.identify(False)
            self.preconditioner.prepare()
        self.is_prepared = True
        return np.asarray(self.preconditioner.face.free).view(bool)

    def stale(self):
        """Whether a new `prepare` would pay, though the face is the same."""
        return self.preconditioner.stale()

    def solve(self, const double[::1] r):
        """M⁻¹r on the face, and 0 elsewhere."""
        cdef double[::1] z = np.zeros(self.preconditioner.face.point.n)
        require(self.is_prepared, "the preconditioner has not been prepared")
        check_sizes(len(r) == len(z))
        with nogil:
            self.preconditioner.apply(r, z)
        return np.asarray(z)
