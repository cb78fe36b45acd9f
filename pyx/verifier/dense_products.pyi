from sparsebox._types import Vector

def accurate_symmetric_product(
    P: Vector, v: Vector, offset: Vector | None = None
) -> tuple[Vector, Vector]: ...
