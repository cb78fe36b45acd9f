from sparsebox._core.base.csr import Csr

class Smoother:
    def __init__(self, A: Csr, threads: int) -> None: ...
