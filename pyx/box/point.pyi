from sparsebox._types import Vector

class Point:
    x: Vector
    g: Vector
    lb: Vector
    ub: Vector
    f: float
    residual: float
    def __init__(
        self, x: Vector, lb: Vector, ub: Vector, metric: Vector | None = None, threads: int = 1
    ) -> None: ...

class Face:
    def __init__(self, point: Point) -> None: ...
