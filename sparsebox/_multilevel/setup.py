"""The ordering and the multigrid hierarchy of a box QP, which can be reused for a similar Hessian."""

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import same_pattern
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.amg import AmgHierarchy, scattered_components
from sparsebox._linalg.rigid_modes import rigid_body_modes
from sparsebox._methods.runner import BoxTask
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._types import Sparse, Vector

MAX_ENTRY_CHANGE = 0.5  # relative, in any entry of a Hessian that reuses the setup (tuned)


class MultilevelSetup:
    """`order` permutes the variables for memory locality, or is None. The hierarchy uses that order."""

    def __init__(
        self,
        stats: MatrixStats,
        fixed: NDArray[np.bool_],
        threads: int,
        may_reorder: bool,
        by_nodes: bool = False,
    ) -> None:
        """`by_nodes` makes the components of each node of a vector field adjacent, as aggregation needs."""
        self.H, self.fixed = stats.H, fixed
        self.order: NDArray[np.int32] | None
        if by_nodes and (order := _node_order(stats)) is not None:
            self.order, self.hierarchy = order, AmgHierarchy(fixed[order], threads, stats.components[order])
        elif may_reorder and not by_nodes and stats.scattered:
            self.order = stats.cuthill_mckee[0]
            components = stats.components if stats.components.any() else scattered_components(stats.compiled)
            self.hierarchy = AmgHierarchy(fixed[self.order], threads, components[self.order])
        else:
            self.order, self.hierarchy = None, AmgHierarchy(fixed, threads)

    def fits(self, H: Sparse, fixed: NDArray[np.bool_]) -> bool:
        """Whether H has the same pattern, similar values, and the same fixed variables."""
        return (
            np.array_equal(fixed, self.fixed)
            and same_pattern(H, self.H)
            and bool((np.abs(H.data - self.H.data) <= MAX_ENTRY_CHANGE * np.abs(self.H.data)).all())
        )


def _node_order(stats: MatrixStats) -> NDArray[np.int32] | None:
    """Each node's components together, and scattered nodes breadth first. None if that is so already."""
    size = int(stats.components.max()) + 1
    nodes = np.argsort(stats.components, kind="stable").astype(np.int32).reshape(size, -1).T
    if stats.scattered:
        place = np.argsort(stats.cuthill_mckee[0])
        return nodes[np.argsort(place[nodes[:, 0]])].ravel()
    return nodes.ravel() if size > 1 and stats.components[1] == 0 else None


def aggregation_cycle(
    task: BoxTask, stats: MatrixStats, modes: Vector | None, threads: int, rows: Sparse | None = None
) -> AggregationCycle:
    """Without `modes`, a solid gets those of a rigid body, and any other field its translations."""
    H, size = task.objective.H, int(stats.components.max()) + 1
    if modes is None and stats.is_solid:
        modes = rigid_body_modes(H, threads, task.monitor)
    elif modes is None:
        modes = np.tile(np.eye(size), (H.rows // size, 1))
    return AggregationCycle(H, size, modes, threads, task.monitor, rows)
