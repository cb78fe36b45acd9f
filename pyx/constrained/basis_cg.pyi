from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.simplex.basis import Basis

class BasisCg(ShiftedSolver):
    def __init__(self, basis: Basis) -> None: ...
