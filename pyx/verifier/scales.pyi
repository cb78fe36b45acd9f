from sparsebox._core.base.csr import Csr
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._types import Vector

class Scales:
    A: Csr
    At: Csr
    blocks: Blocks
    unit: Vector
    def __init__(self, A: Csr, curvature: Vector, blocks: Blocks) -> None: ...
