from sparsebox._core.few_constraints.rows import Rows
from sparsebox._core.few_constraints.weighted_box import WeightedBox
from sparsebox._types import Vector

class Gram:
    size: int
    def __init__(self, rows: Rows) -> None: ...
    def update(self, v: Vector, box: WeightedBox) -> Vector: ...
