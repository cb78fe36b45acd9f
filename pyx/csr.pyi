from sparsebox._types import Sparse

class Csr:
    rows: int
    columns: int
    nnz: int
    def __init__(self, matrix: Sparse) -> None: ...
    def asymmetry(self) -> tuple[float, int, int]: ...
