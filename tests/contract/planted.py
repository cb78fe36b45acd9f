"""Convex problems that are built around their solutions, and the ways in which a matrix may be stored."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import aslinearoperator, spsolve

TOLERANCE = 1e-5


@dataclass
class Planted:
    """x minimizes ½xᵀPx + qᵀx, or ½‖Bx − b‖², with bounds on x and on Ax."""

    x: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    A: sp.csr_array
    row_lb: np.ndarray
    row_ub: np.ndarray
    q: np.ndarray
    P: sp.csr_array | None = None
    B: sp.csr_array | None = None
    b: np.ndarray | None = None

    def gradient(self, x):
        return self.P @ x + self.q if self.B is None else self.B.T @ (self.B @ x - self.b)

    def value(self, x):
        return x @ (self.P @ x / 2 + self.q) if self.B is None else np.sum((self.B @ x - self.b) ** 2) / 2

    def check(self, x, y, value):
        """The optimality conditions hold, and the value is the planted one."""
        rows, force = self.A @ x, self.gradient(x) + self.A.T @ y
        assert ((self.lb <= x) & (x <= self.ub)).all()
        allowed = TOLERANCE * (1 + abs(self.q).max())
        assert abs(np.clip(x - force, self.lb, self.ub) - x).max() <= allowed
        assert abs(np.clip(rows + y, self.row_lb, self.row_ub) - rows).max(initial=0) <= allowed
        least = self.value(self.x)
        assert abs(self.value(x) - least) <= TOLERANCE * (1 + abs(least))
        assert abs(value - least) <= TOLERANCE * (1 + abs(least))


def _multipliers(rng, count, signs=(-1, 0, 0, 1)):
    return rng.choice(signs, count) * rng.uniform(0.5, 2, count)


def _bounds(rng, values, multipliers):
    """Each multiplier has its bound at the value. The other bounds are equal to it, near, or absent."""
    below, above = rng.choice([1, 2, np.inf], (2, len(values)))
    is_equality = (multipliers != 0) & (rng.random(len(values)) < 0.2)
    return (
        np.where(is_equality | (multipliers < 0), values, values - below),
        np.where(is_equality | (multipliers > 0), values, values + above),
    )


def quadratic(rng, P, A, independent=False):
    """If the active constraints are to be `independent`, each active row has a free variable of its own."""
    m, n = A.shape
    x, y, z = rng.uniform(-2, 2, n), _multipliers(rng, m), _multipliers(rng, n)
    y[np.diff(A.indptr) == 0] = 0
    if independent and m:
        y[maximum_bipartite_matching(_with_indices(A[:, z == 0], np.int32), "column") < 0] = 0
    return Planted(x, *_bounds(rng, x, z), A, *_bounds(rng, A @ x, y), -(P @ x + A.T @ y + z), P)


def fit(rng, B, A, nonnegative):
    """The residual balances the multipliers of B's leading square. Those of other columns follow from it."""
    (height, n), k = B.shape, min(B.shape)
    y, z = _multipliers(rng, A.shape[0]), _multipliers(rng, n, (-1, 0) if nonnegative else (-1, 0, 0, 1))
    y[np.diff(A.indptr) == 0] = 0
    residual = np.append(np.zeros(k), rng.uniform(-1, 1, height - k))
    residual[:k] = spsolve(sp.csc_matrix(B[:k, :k].T), -(B.T @ residual + A.T @ y + z)[:k])
    z[k:] = -(B.T @ residual + A.T @ y)[k:]
    x = rng.uniform(0.5, 2, n)
    lb, ub = _bounds(rng, x, z)
    if nonnegative:
        signs = sp.diags_array(np.where(z > 0, -1.0, 1.0))
        B, A, x, lb, ub = B @ signs, A @ signs, x * (z == 0), np.zeros(n), np.full(n, np.inf)
    b = B @ x - residual
    return Planted(x, lb, ub, A, *_bounds(rng, A @ x, y), -(B.T @ b), B=B, b=b)


def scattered(rng, m, n, per_row):
    """About so many entries in each row."""
    if per_row >= n:
        return sp.csr_array(rng.uniform(0.2, 1, (m, n)) * rng.choice([-1, 1], (m, n)) / n**0.5)
    rows = np.repeat(np.arange(m), per_row)
    data = rng.uniform(0.2, 1, len(rows)) * rng.choice([-1, 1], len(rows)) / per_row**0.5
    return sp.csr_array((data, (rows, rng.integers(n, size=len(rows)))), (m, n))


def with_gaps(A):
    """With the first, the middle and the last row and column empty."""
    rows, columns = (~np.isin(np.arange(size), [0, size // 2, size - 1]) for size in A.shape)
    result = sp.csr_array(A * rows[:, None] * columns)
    result.eliminate_zeros()
    return result


def _laplacian(n, first, second, shift):
    """Of the graph with these edges."""
    edges = sp.csr_array((np.ones(len(first)), (first, second)), (n, n))
    edges = edges + edges.T
    return sp.csr_array(sp.diags_array(edges.sum(axis=1) + shift) - edges)


def band(_rng, n):
    return _laplacian(n, np.arange(n - 1), np.arange(1, n), 1e-3)


def mesh(_rng, n):
    """A square grid, whose last line may be short."""
    side, nodes = int(n**0.5), np.arange(n)
    east, north = nodes[:-1][nodes[1:] % side != 0], nodes[: n - side]
    return _laplacian(n, np.append(east, north), np.append(east + 1, north + side), 1e-3)


def shuffled_mesh(rng, n):
    order = rng.permutation(n)
    return mesh(rng, n)[order][:, order]


def hub(rng, length):
    """A shuffled mesh, and one more variable whose row has this length."""
    n = 3 * length + 1500
    star = _laplacian(n, np.arange(length - 1), np.full(length - 1, n - 1), 0)
    return sp.csr_array(sp.block_diag([shuffled_mesh(rng, n - 1), [[1.0]]]) + star)


def graph(rng, n):
    """A dominant diagonal, and a factor that fills in."""
    return _laplacian(n, *rng.integers(n, size=(2, 3 * n)), 2)


def dense(rng, n):
    root = rng.standard_normal((n, n))
    P = root @ root.T / n + np.eye(n)
    return sp.csr_array((P + P.T) / 2)


def cliques(rng, size):
    """Three dense blocks of this size, each coupled to a different part of a fourth."""
    n = 4 * size
    block, index = np.arange(n) // size, np.arange(n)
    is_coupled = (block[:, None] == block) | ((block[:, None] == 3) & (index[:, None] % 3 != block))
    entries = np.tril(is_coupled * rng.uniform(-1, 1, (n, n)), -1) / n
    return sp.csr_array(entries + entries.T + np.eye(n))


def truss(_rng, side):
    """The stiffness of a cubic lattice of bars, which has three variables at each node."""
    index, bars = np.arange(side**3).reshape(side, side, side), []
    for step in list(itertools.product((-1, 0, 1), repeat=3))[:13]:
        first = index[tuple(slice(max(-d, 0), side - max(d, 0)) for d in step)].ravel()
        nodes = sp.eye_array(side**3, format="csr")
        bars.append(sp.kron(nodes[first] - nodes[first + np.dot(step, (side**2, side, 1))], [step]))
    B = sp.vstack(bars, format="csr").astype(float)
    return sp.csr_array(B.T @ B + sp.diags_array(1.0 * (np.arange(B.shape[1]) < 3 * side**2)))


def partly_linear(rng, n):
    return with_gaps(graph(rng, n))


def linear(_rng, n):
    return sp.csr_array((n, n))


def _disordered(A, kind):
    """Each entry is stored as two halves, in a falling row, and the matrix claims to be canonical."""
    A = kind(A).sorted_indices()
    lines = np.repeat(np.arange(len(A.indptr) - 1), np.diff(A.indptr))
    order = np.repeat(np.lexsort((-A.indices, lines)), 2)
    result = kind((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)
    result.has_canonical_format = True
    return result


def _with_indices(A, dtype):
    result = sp.csr_array(A).sorted_indices()
    result.indices, result.indptr = result.indices.astype(dtype), result.indptr.astype(dtype)
    return result


SPARSE_FORMATS = {
    "csr": lambda A: _with_indices(A, np.int32),
    "disordered-csr": lambda A: _disordered(A, sp.csr_array),
    "int64": lambda A: _with_indices(A, np.int64),
    "disordered-csc": lambda A: _disordered(A, sp.csc_matrix),
    "coo": lambda A: _disordered(A, sp.csr_array).tocoo(),
}
FORMATS = {
    **SPARSE_FORMATS,
    "array": lambda A: A.toarray(),
    "fortran": lambda A: A.toarray(order="F"),
    "operator": aslinearoperator,
}
