from sparsebox._core.path import Path
from sparsebox._core.preconditioner import Preconditioner

class ConjugateGradient:
    def __init__(self, path: Path, preconditioner: Preconditioner) -> None: ...
