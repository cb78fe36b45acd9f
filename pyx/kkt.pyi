from sparsebox._core.csr import Csr
from sparsebox._core.ldl import Ldl
from sparsebox._types import Sparse

def assemble(P: Csr, A: Csr) -> Sparse: ...

class NewtonSystem:
    def __init__(self, K: Csr, ldl: Ldl) -> None: ...
