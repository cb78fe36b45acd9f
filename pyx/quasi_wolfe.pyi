from sparsebox._core.path import Path

class ProjectedSearch:
    def __init__(self, path: Path, eta_a: float = 1e-4, eta_w: float = 0.9) -> None: ...
