from sparsebox._core.base.monitor import Monitor
from sparsebox._dense.lagrangian import Lagrangian

def sweep(
    problem: Lagrangian, penalty: float, tolerance: float, budget: float, monitor: Monitor
) -> float: ...
