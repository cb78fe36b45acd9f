from sparsebox._core.monitor import Monitor
from sparsebox._core.path import Path
from sparsebox._core.preconditioner import Preconditioner

class TruncatedNewton:
    def __init__(self, path: Path, preconditioner: Preconditioner, monitor: Monitor) -> None: ...
