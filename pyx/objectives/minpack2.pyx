# build: reorder sums
"""Integrals of W(‖∇v‖²) over the triangles of a grid, and their derivatives.

The grid is that of Averick, Carter, Moré and Xue, "The MINPACK-2 test problem collection" (1992). It is swept
one strip of cells at a time, so the work arrays stay in cache and each loop is simple enough to vectorize.
"""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport INT32_MAX

from ..base.checks cimport check_sizes, require
from ..base.types cimport index_t

import numpy as np


cpdef enum Density:
    DIRICHLET  # ½‖∇v‖²
    DESIGN  # ψ(‖∇v‖), of the optimal design with composite materials
    AREA  # √(1 + ‖∇v‖²)


@cython.final
cdef class Strip:
    """The triangles between two rows of nodes. Cell i holds lower triangle i and upper triangle cells + i.

    On a triangle with slope p = (dx, dy) the density has gradient `weight` p and Hessian
    `weight` I + `rank_one` p pᵀ.
    """

    cdef Density density
    cdef double lam, hx, hy
    cdef Py_ssize_t nx, ny, cells
    cdef const double[::1] v
    cdef const double[:, ::1] ends, sides  # boundary values: bottom and top, left and right
    cdef double[:, ::1] nodes  # row j of the grid, boundary included, is nodes[j % 2]
    cdef double[::1] dx, dy, weight, rank_one

    def __init__(self, Density density, double lam, spacing, ends, sides, v):
        self.density, self.lam, self.ends, self.sides, self.v = density, lam, ends, sides, v
        self.hx, self.hy = spacing
        self.nx, self.ny = self.ends.shape[1] - 2, self.sides.shape[1] - 2
        check_sizes(len(self.ends) == len(self.sides) == 2 and min(self.nx, self.ny) > 0)
        check_sizes(len(self.v) == self.nx * self.ny)
        self.cells = self.nx + 1
        self.nodes = np.empty((2, self.nx + 2))
        self.dx, self.dy, self.weight, self.rank_one = np.empty((4, 2 * self.cells))

    def integral(self, double[::1] gradient=None):
        """The integral. Its gradient is added to `gradient`, if that is given."""
        cdef Py_ssize_t j
        cdef double total = 0
        cdef bint wanted = gradient is not None
        check_sizes(not wanted or len(gradient) == len(self.v))
        with nogil:
            for j in range(self.ny + 1):
                self.set_slopes(j)
                total += self.set_weights()
                if wanted:
                    self.add_gradient(j, gradient)
        return 0.5 * self.hx * self.hy * total

    def edge_weights(self):
        """The Hessian, as the arguments `east`, `north` and `skew` of `laplacian`."""
        cdef double[:, ::1] east = np.zeros((self.ny + 2, self.nx + 1))
        cdef double[:, ::1] north = np.zeros((self.ny + 1, self.nx + 2))
        cdef double[:, ::1] skew = np.empty((self.ny + 1, self.nx + 1))
        cdef double across = 0.5 * self.hy / self.hx, along = 0.5 * self.hx / self.hy, mixed
        cdef Py_ssize_t i, j, t, upper
        with nogil:
            for j in range(self.ny + 1):
                self.set_slopes(j)
                self.set_weights()
                self.set_rank_one()
                for upper in range(2):
                    for i in range(self.cells):
                        t = upper * self.cells + i
                        mixed = 0.5 * self.rank_one[t] * self.dx[t] * self.dy[t]
                        east[j + upper, i] += across * self.curvature(t, self.dx[t]) + mixed
                        north[j, i + upper] += along * self.curvature(t, self.dy[t]) + mixed
                        skew[j, i] = (skew[j, i] if upper else 0) - mixed
        return east.base, north.base, skew.base

    cdef inline double curvature(self, Py_ssize_t t, double slope) noexcept nogil:
        return self.weight[t] + self.rank_one[t] * slope * slope

    cdef void load_row(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t i, row = j % 2, first = (j - 1) * self.nx
        if j == 0 or j > self.ny:
            for i in range(self.nx):
                self.nodes[row, i + 1] = self.ends[<Py_ssize_t>(j > 0), i + 1]
        else:
            for i in range(self.nx):
                self.nodes[row, i + 1] = self.v[first + i]
        self.nodes[row, 0], self.nodes[row, self.cells] = self.sides[0, j], self.sides[1, j]

    cdef void set_slopes(self, Py_ssize_t j) noexcept nogil:
        """Move up to the strip between rows j and j + 1."""
        cdef Py_ssize_t i, upper, low = j % 2, high = 1 - low
        cdef double per_x = 1 / self.hx, per_y = 1 / self.hy
        if j == 0:
            self.load_row(0)
        self.load_row(j + 1)
        for upper in range(2):
            for i in range(self.cells):
                self.dx[upper * self.cells + i] = per_x * (
                    self.nodes[low ^ upper, i + 1] - self.nodes[low ^ upper, i]
                )
            for i in range(self.cells):
                self.dy[upper * self.cells + i] = per_y * (
                    self.nodes[high, i + upper] - self.nodes[low, i + upper]
                )

    cdef inline double squared_slope(self, Py_ssize_t t) noexcept nogil:
        return self.dx[t] * self.dx[t] + self.dy[t] * self.dy[t]

    cdef double set_weights(self) noexcept nogil:
        """Set `weight`, and return the sum of the densities."""
        cdef Py_ssize_t t
        cdef double total = 0, lam = self.lam, threshold = sqrt(lam), s, root
        if self.density == DIRICHLET:
            for t in range(2 * self.cells):
                self.weight[t] = 1
                total += 0.5 * self.squared_slope(t)
        elif self.density == DESIGN:
            for t in range(2 * self.cells):
                s = self.squared_slope(t)
                root = sqrt(min(max(s, lam), 4 * lam))  # clamped, so one formula gives all three pieces of ψ
                self.weight[t] = 2 * threshold / root
                total += 0.5 * self.weight[t] * s + threshold * (root - threshold)
        else:
            for t in range(2 * self.cells):
                root = sqrt(1 + self.squared_slope(t))
                self.weight[t] = 1 / root
                total += root
        return total

    cdef void set_rank_one(self) noexcept nogil:
        cdef Py_ssize_t t
        cdef double s, lam = self.lam
        for t in range(2 * self.cells):
            if self.density == AREA:
                self.rank_one[t] = -self.weight[t] * self.weight[t] * self.weight[t]
            else:
                s = self.squared_slope(t)
                self.rank_one[t] = -self.weight[t] / s if self.density == DESIGN and lam < s < 4 * lam else 0

    cdef void add_gradient(self, Py_ssize_t j, double[::1] gradient) noexcept nogil:
        """Each node meets three triangles of the strip above it and three of the strip below."""
        cdef Py_ssize_t i, up = self.cells, below = (j - 1) * self.nx, above = j * self.nx
        cdef double half_hx = 0.5 * self.hx, half_hy = 0.5 * self.hy
        if j > 0:
            for i in range(self.nx):
                gradient[below + i] += (
                    half_hy * (self.flux_x(i) - self.flux_x(i + 1))
                    - half_hx * (self.flux_y(i + 1) + self.flux_y(up + i))
                )
        if j < self.ny:
            for i in range(self.nx):
                gradient[above + i] += (
                    half_hy * (self.flux_x(up + i) - self.flux_x(up + i + 1))
                    + half_hx * (self.flux_y(i + 1) + self.flux_y(up + i))
                )

    cdef inline double flux_x(self, Py_ssize_t t) noexcept nogil:
        return self.weight[t] * self.dx[t]

    cdef inline double flux_y(self, Py_ssize_t t) noexcept nogil:
        return self.weight[t] * self.dy[t]


cdef struct Entries:
    double* data
    index_t* indices
    index_t count


cdef inline void put(Entries* entries, Py_ssize_t column, double value) noexcept nogil:
    entries.indices[entries.count], entries.data[entries.count] = <index_t>column, value
    entries.count += 1


def laplacian(
    const double[:, :] east,
    const double[:, :] north,
    const double[:, :] skew=None,
    const double[::1] shift=None,
):
    """(data, indices, indptr) of the Hessian of ½ Σ weight·(difference along an edge)², plus diag(shift).

    With nodes counted from the boundary, east[j, i] joins (i, j) to (i + 1, j), north[j, i] joins (i, j) to
    (i, j + 1), and skew[j, i] joins (i + 1, j) to (i, j + 1). Both entries of an edge are one number, so the
    matrix is exactly symmetric. Its pattern depends only on the grid and on whether there is a `skew`.
    """
    cdef Py_ssize_t nx = east.shape[1] - 1, ny = east.shape[0] - 2, i, j, k = 0
    cdef bint skewed = skew is not None, shifted = shift is not None
    cdef Py_ssize_t edges = (nx - 1) * ny + nx * (ny - 1) + skewed * (nx - 1) * (ny - 1)
    check_sizes(min(nx, ny) > 0 and len(north) == ny + 1 and north.shape[1] == nx + 2)
    check_sizes(not skewed or len(skew) == ny + 1 and skew.shape[1] == nx + 1)
    check_sizes(not shifted or len(shift) == nx * ny)
    require(nx * ny + 2 * edges <= INT32_MAX, "the grid has too many nodes")
    cdef double[::1] data = np.empty(nx * ny + 2 * edges)
    cdef index_t[::1] indices = np.empty(nx * ny + 2 * edges, dtype=np.int32)
    cdef index_t[::1] indptr = np.zeros(nx * ny + 1, dtype=np.int32)
    cdef Entries entries = Entries(&data[0], &indices[0], 0)
    cdef double diagonal
    with nogil:
        for j in range(1, ny + 1):
            for i in range(1, nx + 1):
                diagonal = east[j, i - 1] + east[j, i] + north[j - 1, i] + north[j, i]
                if skewed:
                    diagonal += skew[j - 1, i] + skew[j, i - 1]
                if j > 1:
                    put(&entries, k - nx, -north[j - 1, i])
                if skewed and j > 1 and i < nx:
                    put(&entries, k - nx + 1, -skew[j - 1, i])
                if i > 1:
                    put(&entries, k - 1, -east[j, i - 1])
                put(&entries, k, diagonal + shift[k] if shifted else diagonal)
                if i < nx:
                    put(&entries, k + 1, -east[j, i])
                if skewed and j < ny and i > 1:
                    put(&entries, k + nx - 1, -skew[j, i - 1])
                if j < ny:
                    put(&entries, k + nx, -north[j, i])
                k += 1
                indptr[k] = entries.count
    return data.base, indices.base, indptr.base
