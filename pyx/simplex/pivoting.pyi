import enum

from sparsebox._core.simplex.tableau import Tableau
from sparsebox._types import Vector

class Verdict(enum.IntEnum):
    UNDECIDED = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    UNBOUNDED = 3

class Simplex:
    def __init__(self, t: Tableau, cost: Vector) -> None: ...
    @property
    def certificate(self) -> Vector: ...
    def run(self, most_pivots: int) -> Verdict: ...
