from sparsebox._core.amg.coarsening import Coarsening
from sparsebox._core.base.csr import Csr

def interpolation(coarsening: Coarsening, threads: int = 1) -> Csr: ...
