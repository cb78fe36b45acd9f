"""A preconditioner of the methods for a box, for a method that iterates in Python."""

cimport cython

from ..precond.preconditioner cimport Preconditioner

import numpy as np


@cython.final
cdef class FacePreconditioner:
    cdef Preconditioner preconditioner

    def __init__(self, Preconditioner preconditioner):
        self.preconditioner = preconditioner

    def prepare(self):
        """Adapt to the face of the preconditioner's point. Returns which variables are free, as a view."""
        with nogil:
            self.preconditioner.face.identify(False)
            self.preconditioner.prepare()
        return np.asarray(self.preconditioner.face.free).view(bool)

    def stale(self):
        """Whether a new `prepare` would pay, though the face is the same."""
        return self.preconditioner.stale()

    def solve(self, const double[::1] r):
        """M⁻¹r on the face, and 0 elsewhere."""
        cdef double[::1] z = np.zeros(self.preconditioner.face.point.n)
        if r.shape[0] != z.shape[0]:
            raise ValueError("the vector and the face differ in size")
        with nogil:
            self.preconditioner.apply(r, z)
        return np.asarray(z)
