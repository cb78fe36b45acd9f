from sparsebox._core.base.csr import Csr
from sparsebox._types import Indices, Vector

class Blocks:
    count: int
    def __init__(self, A: Csr, hessian: Csr | Vector | None, design: Csr | Vector | None = None) -> None: ...
    def labels(self) -> Indices: ...
