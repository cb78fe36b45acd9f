from sparsebox._core.lists import Lists
from sparsebox._types import Vector

class Triangle:
    def __init__(
        self, lists: Lists, capacity: int, *, backward: bool, inverse: Vector | None = None
    ) -> None: ...

class LU:
    def __init__(self, m: int, entries: int) -> None: ...
