"""Searches in the graph of a matrix with a symmetric pattern."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from sparsebox._types import Indices, Sparse, Vector


def connected_parts(A: Sparse) -> Indices:
    """The number of each node's part."""
    return connected_components(_graph(A), connection="strong")[1]


def nearest_roots(A: Sparse, roots: Indices) -> tuple[Vector, Indices]:
    """Each node's distance from the nearest root, and its neighbour on the way there. A root's is itself."""
    distances, parent, _ = dijkstra(_graph(A), indices=roots, return_predecessors=True, min_only=True)
    parent[roots] = roots
    return distances, parent


def _graph(A: Sparse) -> Sparse:
    """With the 32-bit indices that older versions of csgraph need."""
    return sp.csr_array((np.ones(A.nnz), A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
