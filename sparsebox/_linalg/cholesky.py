"""The cost of a dense Cholesky factorization."""

FLOPS_PER_ENTRY = 15  # measured: of a dense factorization, in the time of reading one entry


def dense_factor_work(size: float) -> float:
    """Of gathering and factoring a matrix with so many rows, in entries read."""
    return size * size * (3 + size / 3 / FLOPS_PER_ENTRY)
