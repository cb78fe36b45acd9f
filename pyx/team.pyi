class Region:
    n: int
    blocks: int
    threads: int
    def __init__(self, n: int, threads: int = 1) -> None: ...
