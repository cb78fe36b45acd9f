"""From a complementary pair (x, d) to a basic one, without changing the cost (Megiddo, 1991).

Each push makes one more variable fit the basis, with at most one pivot. The pair is taken as exact: what
it misses of M x = 0 and d = c - Mᵀπ is left for the simplex method.
"""

from libc.math cimport INFINITY, copysign, fabs

from ..base.checks cimport check_indices
from ..base.types cimport index_t
from .tableau cimport Tableau, dual_error, nearest_bound, primal_error


def push(Tableau t, const index_t[::1] order):
    """`order` lists the variables from the most to the least likely to be basic."""
    cdef index_t j, k
    check_indices(order, t.basis.size)
    with nogil:
        for k in reversed(range(order.shape[0])):
            j = order[k]
            while t.basis.position[j] >= 0 and t.d[j] != 0 and not t.basis.monitor.interrupted():
                if push_dual(t, j):
                    break
        for k in range(order.shape[0]):
            j = order[k]
            while t.basis.position[j] < 0 and is_loose(t, j) and not t.basis.monitor.interrupted():
                if push_primal(t, j):
                    break


cdef inline bint is_loose(Tableau t, index_t j) noexcept nogil:
    return t.lower[j] < t.x[j] < t.upper[j]


cdef bint push_dual(Tableau t, index_t j) except -1 nogil:
    """Bring the reduced cost of a basic variable to zero, or make it nonbasic. False: try again."""
    cdef index_t entering, k, other, p = t.basis.position[j]
    cdef double sign = copysign(1, t.d[j])
    t.basis.load_row(p)
    entering = t.dual_ratio_test(sign, fabs(t.d[j]))
    if entering >= 0:
        t.basis.load_column(entering)
        if not t.basis.trusts(p, entering):
            return False
    t.move_dual(p, sign * t.step)
    for k in range(t.basis.row.count):
        other = t.basis.row.index[k]
        t.d[other] -= dual_error(t, other)
    if entering >= 0:
        t.pivot(p, entering)
    return True


cdef bint push_primal(Tableau t, index_t j) except -1 nogil:
    """Bring a nonbasic variable to a bound, or make it basic. False: try again."""
    cdef index_t k, p, other
    cdef double target = nearest_bound(t, j), sign = copysign(1, target - t.x[j])
    t.basis.load_column(j)
    if t.lower[j] == -INFINITY and t.upper[j] == INFINITY:
        p = t.primal_ratio_test(sign, INFINITY)
        if p < 0:
            sign = -sign
            p = t.primal_ratio_test(sign, INFINITY)
    else:
        p = t.primal_ratio_test(sign, fabs(target - t.x[j]))
    if p < 0:  # for a free variable, the feasible set holds a whole line
        t.move_primal(j, target - t.x[j])
        t.x[j] = target
    else:
        t.basis.load_inverse_row(p)
        if not t.basis.trusts(p, j):
            return False
        t.move_primal(j, sign * t.step)
        other = t.basis.basic[p]
        t.x[other] = t.lower[other] if sign * t.basis.column.value[p] > 0 else t.upper[other]
    for k in range(t.basis.column.count):
        other = t.basis.basic[t.basis.column.index[k]]
        t.x[other] -= primal_error(t, other)
    if p >= 0:
        t.pivot(p, j)
    return True
