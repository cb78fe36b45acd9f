import enum

from sparsebox._core.simplex.tableau import Tableau
from sparsebox._types import Vector

class Verdict(enum.IntEnum):
    UNDECIDED = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    UNBOUNDED = 3

class DualSimplex:
    def __init__(self, t: Tableau) -> None: ...
    @property
    def costs(self) -> Vector: ...
    @property
    def certificate(self) -> Vector: ...
    @property
    def infeasibilities(self) -> int: ...
    def run(self, most_work: float) -> Verdict: ...
