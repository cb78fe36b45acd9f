from numpy.typing import ArrayLike

from sparsebox._core.csr import Csr
from sparsebox._core.supernodes import Supernodes

class Ldl:
    pattern: Supernodes
    repaired: int
    def __init__(self, K: Csr, order: ArrayLike, positive: int) -> None: ...
