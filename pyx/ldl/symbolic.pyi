from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.tree import EliminationTree

class Supernodes:
    size: int
    leaves: int
    count: int
    entries: int
    flops: float
    def __init__(self, K: Csr, tree: EliminationTree, monitor: Monitor) -> None: ...
