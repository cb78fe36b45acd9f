from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._types import Vector

def column_colours(transposed: Csr) -> NDArray[np.int32]: ...

class Colouring:
    count: int
    def __init__(self, pattern: Csr, max_length: int) -> None: ...
    def matrix(self, product: Callable[[Vector], Vector], steps: Vector) -> Csr: ...
