"""A preconditioner in the form LDLᵀ that adapts to a changing face without a new factorization.

On a smaller face it uses the rows and columns of L that remain. Their product differs from the Hessian
of that face only next to the variables that left, and it stays positive definite.
"""

cimport cython

from ..base.checks cimport check_sizes, invert
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..box.point cimport Face
from ..objectives.objective cimport Objective

import numpy as np


# Both are tuned. Costs count applications of the factor.
cdef double SETUP_COST = 10  # of a factorization, apart from its arithmetic
cdef double DENSE_SPEEDUP = 20  # of the arithmetic in supernodes over that in an application


cdef class Factored(FromHessian):
    """A subclass implements `factorize`: fill L and D for the `covered` variables, and `set_cost`."""

    def __init__(self, Face face, Objective objective, Monitor monitor):
        super().__init__(face, objective, monitor)
        self.covered = np.zeros(objective.n, np.uint8)
        self.members = np.empty(objective.n, np.int32)

    cdef int factorize(self) except -1 nogil:
        raise NotImplementedError

    cdef void set_cost(self, double arithmetic) noexcept nogil:
        """The cap lets a tiny problem factor often, since CG would solve it in about n steps."""
        self.cost = min(SETUP_COST + arithmetic, self.objective.n / SETUP_COST)

    cdef int build(self) except -1 nogil:
        cdef Py_ssize_t i
        # An incomplete factor suits smaller faces too, so while the face grows it covers all variables.
        cdef bint grow = not self.exact and (self.builds == 0 or self.missing > 0)
        for i in range(self.objective.n):
            self.covered[i] = self.face.point.lb[i] < self.face.point.ub[i] if grow else self.face.free[i]
        self.factorize()
        self.builds += 1
        self.uses = self.mismatched_uses = 0
        return self.count_members()

    cdef int update_face(self) except -1 nogil:
        self.count_members()
        if self.mismatched_uses >= self.cost or (self.exact and self.uses >= self.cost and self.surplus):
            self.build()
        return 0

    cdef bint stale(self) noexcept nogil:
        if (self.missing or self.exact and self.surplus) and self.mismatched_uses >= self.cost:
            return True
        return self.outdated()

    cdef int count_members(self) except -1 nogil:
        cdef index_t place, i, members = 0, missing = 0, covered = 0
        for place in range(self.objective.n):
            i = self.order[place]
            self.members[members] = place
            members += self.face.free[i]
            missing += self.face.free[i] > self.covered[i]
            covered += self.covered[i]
        self.n_members, self.missing, self.surplus = members, missing, covered - (members - missing)
        return 0

    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil:
        """z is 0 off the face on entry, which is what drops those columns of L."""
        self.uses += 1
        self.hessian_uses += 1
        self.mismatched_uses += self.missing > 0 or self.exact and self.surplus > 0
        if self.single:
            return substitute[float](self, self.row_single, self.column_single, r, z)
        return substitute[double](self, self.row_double, self.column_double, r, z)


cdef double substitute(
    Factored M, const entry_t[::1] by_row, const entry_t[::1] by_column, const double[::1] r, double[::1] z
) noexcept nogil:
    cdef Py_ssize_t m, place, i
    cdef offset_t k
    cdef double total, rz = 0
    for m in range(M.n_members):  # (I + L) w = r
        place = M.members[m]
        i = M.order[place]
        total = r[i]
        for k in range(M.row_start[place], M.row_start[place + 1]):
            total -= by_row[k] * z[M.row_index[k]]
        z[i] = total
    for m in range(M.n_members - 1, -1, -1):  # (I + L)ᵀ z = D⁻¹w; the entry just found is needed last
        place = M.members[m]
        i = M.order[place]
        total = z[i] * M.inverse_pivot[i]
        rz += total * z[i]
        for k in range(M.column_start[place + 1] - 1, M.column_start[place] - 1, -1):
            total -= by_column[k] * z[M.column_index[k]]
        z[i] = total
    return rz


@cython.final
cdef class ExactCholesky(Factored):
    """The exact factor, from the Python function `factor(H, covered)`, which returns (Lᵀ, d, order)."""

    cdef object factor

    def __init__(self, Face face, Objective objective, Monitor monitor, factor):
        super().__init__(face, objective, monitor)
        self.factor, self.exact = factor, True

    cdef int factorize(self) except -1 nogil:
        with gil:
            columns, pivots, order = self.factor(self.H, np.asarray(self.covered).view(bool))
            self.store(columns, columns.transposed(), pivots, order)
        return 0

    cdef store(self, Csr columns, Csr rows, pivots, order):
        check_sizes(columns.rows == columns.columns == self.objective.n)
        invert(order, self.members)  # only as a check; `count_members` overwrites them
        self.order = order
        self.inverse_pivot = np.empty(len(order))
        np.asarray(self.inverse_pivot)[order] = 1 / pivots
        self.column_start, self.row_start = np.array(columns.indptr), np.array(rows.indptr)
        self.column_index, self.row_index = order[columns.indices], order[rows.indices]
        self.column_double, self.row_double = columns.data, rows.data
        flops = np.square(np.diff(columns.indptr), dtype=float).sum()
        self.set_cost(flops / (DENSE_SPEEDUP * (rows.nnz + self.H.nnz + 1)))
