from sparsebox._core.path import Path
from sparsebox._core.preconditioner import Preconditioner

class LimitedBfgs:
    def __init__(self, path: Path, preconditioner: Preconditioner, capacity: int) -> None: ...
