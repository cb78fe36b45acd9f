"""The rigid-body modes of a solid, from its stiffness matrix alone.

The rotations are e × X for the coordinates X of the nodes. So X is the field, other than a constant, for
which all three have no energy: it is in the null space of M = Σₑ [e×]ᵀ K [e×], whose blocks are tr(Kᵢⱼ)I -
Kᵢⱼᵀ. Apart from that null space, M is close to the scalar Laplacian tr(Kᵢⱼ) in each component. MINRES on Mx =
0, with that as its preconditioner, therefore soon leaves a multiple of X from any start.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, minres

from sparsebox._core.amg.blocks import blocked
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.graphs import connected_parts, nearest_roots
from sparsebox._types import Sparse, Vector

STEPS = 14  # tuned
SHIFT = 1e-8  # relative; it makes the Laplacian definite


def rigid_body_modes(H: Csr, threads: int, monitor: Monitor) -> Vector:
    """Three translations and three rotations, for a matrix with the components of each node adjacent."""
    K = _without_supports(blocked(H, 3))
    nodes, traces = H.rows // 3, np.einsum("kii->k", K.data)
    laplacian = sp.csr_array((traces, K.indices, K.indptr), (nodes, nodes))
    laplacian = sp.csr_array(laplacian + sp.diags_array(SHIFT * abs(laplacian.diagonal()))).sorted_indices()
    M = sp.bsr_array((np.negative(K.data.transpose(0, 2, 1), order="C"), K.indices, K.indptr), K.shape)
    M.data.reshape(-1, 9)[:, ::4] += traces[:, None]
    cycle = AggregationCycle(Csr(laplacian), 1, np.ones((nodes, 1)), threads, monitor)
    cycle.adapt((laplacian.diagonal() > 0).view(np.uint8))
    x = _start(M, laplacian)

    def precondition(r: Vector) -> Vector:
        monitor.check_time()
        return np.column_stack([cycle.solve(part.copy()) for part in r.reshape(-1, 3).T]).ravel()

    inverse = LinearOperator(M.shape, precondition, dtype=float)
    x -= minres(M, M @ x, M=inverse, rtol=1e-12, maxiter=STEPS)[0]
    rotations = [np.cross(axis, x.reshape(-1, 3)).ravel() for axis in np.eye(3)]
    return np.column_stack([np.tile(np.eye(3), (nodes, 1)), *rotations])


def _without_supports(K: Sparse) -> Sparse:
    """Beside a clamped node that was left out, a row's blocks do not add up to 0. Change its diagonal one."""
    node = np.repeat(np.arange(len(K.indptr) - 1), np.diff(K.indptr))
    sums = np.column_stack([K @ np.tile(axis, len(K.indptr) - 1) for axis in np.eye(3)]).reshape(-1, 3, 3)
    is_diagonal = K.indices == node
    K.data[is_diagonal] -= 0.5 * (sums + sums.transpose(0, 2, 1))[node[is_diagonal]]
    return K


def _start(M: Sparse, laplacian: Sparse) -> Vector:
    """In each body, the distance from a far corner, times the direction in which it rises."""
    body = connected_parts(laplacian)

    def distances(remoteness: Vector) -> Vector:
        order = np.lexsort((remoteness, body))
        corners = order[np.append(np.diff(body[order]) > 0, True)]
        return nearest_roots(laplacian, corners)[0]

    depth = distances(distances(np.zeros(len(body))))
    depth -= (np.bincount(body, depth) / np.bincount(body))[body]
    forces = np.stack([(M @ np.outer(depth, axis).ravel()).reshape(-1, 3) for axis in np.eye(3)], axis=2)
    energies = sp.csr_array((depth, (body, np.arange(len(body))))) @ forces.reshape(-1, 9)
    return (depth[:, None] * np.linalg.eigh(energies.reshape(-1, 3, 3))[1][body, :, 0]).ravel()
