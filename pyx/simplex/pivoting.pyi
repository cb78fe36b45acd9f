from sparsebox._core.simplex.dual import Verdict
from sparsebox._core.simplex.tableau import Tableau
from sparsebox._types import Vector

class Simplex:
    def __init__(
        self, t: Tableau, cost: Vector, lower: Vector, upper: Vector, trusts_updates: bool = False
    ) -> None: ...
    @property
    def certificate(self) -> Vector: ...
    def run(self, most_pivots: int, most_work: float = ...) -> Verdict: ...
