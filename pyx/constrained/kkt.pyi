from sparsebox._core.base.csr import Csr
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._types import Sparse

def assemble(P: Csr, A: Csr) -> Sparse: ...

class KktSystem:
    def __init__(self, K: Csr, ldl: Ldl) -> None: ...
