from sparsebox._core.csr import Csr

class Smoother:
    def __init__(self, A: Csr, threads: int) -> None: ...
