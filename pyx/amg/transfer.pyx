"""The steps of nested iteration between two levels of a box QP, each in one threaded pass."""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Rows, prefetch_entries, rows_of
from ..base.threads cimport IndexSet, kernel_t, vectorized
from ..base.types cimport offset_t
from ..box.point cimport clip, moved, projected_gradient

import numpy as np


@cython.final
cdef class Pass:
    """The arguments of a kernel, which writes `out`."""

    cdef Csr A
    cdef const double[::1] v, q, lb, ub
    cdef const signed char[::1] side
    cdef double[::1] out

    def __init__(self, out, v, lb=None, ub=None):
        self.out, self.v, self.lb, self.ub = out, v, lb, ub

    cdef run(self, kernel_t kernel, int threads):
        cdef IndexSet rows = IndexSet(len(self.out), threads)
        with nogil:
            rows.run(kernel, <void*>self)
        return np.asarray(self.out)


def local_minimizer(diagonal, q, lb, ub, int threads):
    """The minimizer in each variable with its neighbours at 0; interpolation adds their effect."""
    check_sizes(len(diagonal) == len(q) == len(lb) == len(ub))
    cdef Pass work = Pass(np.empty(len(q)), diagonal, lb, ub)
    work.q = q
    return work.run(<kernel_t>minimize_locally, threads)


cdef int minimize_locally(Pass p, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        p.out[i] = p.lb[i] if p.lb[i] == p.ub[i] else -p.q[i] / p.v[i]
    return 0


def affine(Csr A, x, q, int threads):
    """Ax + q, where q may be None."""
    cdef Pass work = Pass(np.empty(A.rows), x)
    check_sizes(len(x) == A.columns and (q is None or len(q) == A.rows))
    work.A, work.q = A, q
    return work.run(<kernel_t>multiply_and_add, threads)


cdef int multiply_and_add(Pass p, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    p.A.multiply_rows(p.v, p.out, lo, hi)
    if p.q is not None:
        for i in range(lo, hi):
            p.out[i] += p.q[i]
    return 0


def coarse_bound(Csr P, const double[::1] bound, coarse, const double[::1] x, const double[:] v, int sign):
    """The coarse variables' own lower (`sign` 1) or upper (-1) bounds, tightened where they hide a peak.

    A peak is a bound that is tighter than those of all its parents, as on a surface without coarse variables.
    Heights are in units of the near-nullspace vector v. Interpolation adds to x.
    """
    check_sizes(P.rows == len(bound) == len(x) == len(v) and P.columns == len(coarse))
    bounds = np.asarray(bound)[coarse]
    cdef const double[::1] units = sign * np.asarray(v)[coarse], heights = bounds / units
    cdef double[::1] tightened = bounds
    cdef Rows W = rows_of(P)
    cdef Py_ssize_t i, j
    cdef offset_t k
    cdef double height, highest, lowest, reached, raised
    with nogil:
        for i in range(P.rows):
            height = sign * bound[i] / v[i]
            if not is_peak(W, i, height, heights):
                continue
            highest, lowest, reached = -INFINITY, INFINITY, x[i]
            for k in range(W.indptr[i], W.indptr[i + 1]):
                j = W.indices[k]
                highest, lowest = max(highest, heights[j]), min(lowest, heights[j])
                reached += W.data[k] * heights[j] * units[j]
            if isfinite(reached):  # a fixed boundary may lift the variable above its parents
                height -= max(sign * reached / v[i] - highest, 0.0)
            if height - highest <= highest - lowest:  # a slope may explain it
                continue
            for k in range(W.indptr[i], W.indptr[i + 1]):
                j = W.indices[k]
                raised = height - (highest - heights[j] if heights[j] < highest else 0)  # it keeps the slope
                if raised > tightened[j] / units[j]:
                    tightened[j] = raised * units[j]
    return bounds


cdef inline bint is_peak(Rows P, Py_ssize_t i, double height, const double[::1] heights) noexcept nogil:
    cdef offset_t k
    for k in range(P.indptr[i], P.indptr[i + 1]):
        if not height > heights[P.indices[k]]:
            return False
    return True


def interpolate(Csr P, coarse_x, coarse_lb, coarse_ub, x, lb, ub, int threads):
    """x += P coarse_x. A variable whose parents are all at a bound goes to its own, if it is no pit."""
    check_sizes(P.rows == len(x) == len(lb) == len(ub))
    check_sizes(P.columns == len(coarse_x) == len(coarse_lb) == len(coarse_ub))
    cdef Pass work = Pass(x, coarse_x, lb, ub)
    work.A, work.side = P, (coarse_x >= coarse_ub).view(np.int8) - (coarse_x <= coarse_lb).view(np.int8)
    work.run(<kernel_t>add_parents, threads)


cdef int add_parents(Pass p, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Rows P = rows_of(p.A)
    cdef Py_ssize_t i, net_at_bound, parents
    cdef offset_t k
    cdef double total, bound, parent, highest, lowest
    for i in range(lo, hi):
        total, net_at_bound, parents = p.out[i], 0, P.indptr[i + 1] - P.indptr[i]
        highest, lowest = -INFINITY, INFINITY
        prefetch_entries(P, P.indptr[i])
        for k in range(P.indptr[i], P.indptr[i + 1]):
            parent = p.v[P.indices[k]]
            total, highest, lowest = total + P.data[k] * parent, max(highest, parent), min(lowest, parent)
            net_at_bound += p.side[P.indices[k]]
        bound = p.ub[i] if net_at_bound > 0 else p.lb[i]
        if max(net_at_bound, -net_at_bound) == parents and fabs(bound - total) <= highest - lowest:
            total = bound
        p.out[i] = clip(total, p.lb[i], p.ub[i])
    return 0


def apply_change(x, change, lb, ub, int threads):
    """Overwrite the change with x + change, in the box. One that reaches a bound lands on it exactly."""
    check_sizes(len(x) == len(change) == len(lb) == len(ub))
    return Pass(change, x, lb, ub).run(<kernel_t>move, threads)


cdef int move(Pass p, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        p.out[i] = moved(p.v[i], p.out[i], p.lb[i], p.ub[i])
    return 0


@cython.final
cdef class Balance:
    """The gradient, divided into the forces that the bounds take up and the residual."""

    cdef const double[::1] x, g, q, lb, ub
    cdef readonly double imbalance  # the residuals' sum over the forces'; it is infinite without contact
    cdef readonly double residual_norm, load_norm  # the second is that of q where no bound takes up a force

    def __init__(self, x, g, q, lb, ub, int threads=1):
        check_sizes(len(x) == len(g) == len(q) == len(lb) == len(ub))
        self.x, self.g, self.q, self.lb, self.ub = x, g, q, lb, ub
        cdef IndexSet rows = IndexSet(len(x), threads)
        cdef double* sums
        with nogil:
            sums = rows.run(<kernel_t>add_forces, <void*>self)
        self.imbalance = sums[1] / sums[0] if sums[0] > 0 else INFINITY
        self.residual_norm, self.load_norm = sqrt(sums[2]), sqrt(sums[3])
        self.x = self.g = None  # the caller may want to free them


cdef vectorized add_forces(Balance b, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double g, r, q, forces = 0, residuals = 0, squares = 0, loads = 0
    for i in range(lo, hi):
        g, q = b.g[i], b.q[i]
        r = projected_gradient(b.x[i], g, b.lb[i], b.ub[i])
        forces += fabs(g - r) if b.lb[i] < b.ub[i] else 0.0
        residuals += fabs(r)
        squares += r * r
        loads += q * q if r == g else 0.0
    sums[0], sums[1] = sums[0] + forces, sums[1] + residuals
    sums[2], sums[3] = sums[2] + squares, sums[3] + loads
    return 0
