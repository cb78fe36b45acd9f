from sparsebox._core.base.monitor import Monitor
from sparsebox._dense.lagrangian import DenseLagrangian

def sweep(
    problem: DenseLagrangian, penalty: float, tolerance: float, budget: float, monitor: Monitor
) -> float: ...
