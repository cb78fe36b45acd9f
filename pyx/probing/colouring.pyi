from collections.abc import Callable

from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

class Colouring:
    count: int
    def __init__(self, pattern: Csr, max_length: int) -> None: ...
    def matrix(self, product: Callable[[Vector], Vector], steps: Vector) -> Csr: ...
