from sparsebox._core.amg.coarsening import Coarsening
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor

def interpolation(coarsening: Coarsening, monitor: Monitor, threads: int = 1) -> Csr: ...
