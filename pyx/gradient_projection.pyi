from sparsebox._core.path import Path

class GradientProjection:
    def __init__(self, path: Path) -> None: ...
