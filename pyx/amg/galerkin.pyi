from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.row_builder import RowBuilder

class Galerkin(RowBuilder):
    P: Csr
    R: Csr
    def __init__(self, P: Csr, threads: int = 1) -> None: ...
    def product(self, A: Csr, capacity: int, monitor: Monitor) -> Csr | None: ...
    def refill(self, A: Csr, earlier: Csr) -> Csr: ...
