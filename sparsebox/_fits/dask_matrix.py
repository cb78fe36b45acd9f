"""A Dask array of row blocks as the matrix of a fit. The blocks never leave their workers."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

import dask
import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.verifier.fits import gradient_terms
from sparsebox._fits.design_matrix import (
    DesignMatrix,
    checked_matrix,
    column_lengths,
    dense,
    triangular,
)
from sparsebox._types import Vector

FAN_IN = 8  # partial results that one task combines
MAX_RESENDS = 3  # of a vector whose parts were lost with a worker; Dask repeats a task as often


class DaskMatrix(DesignMatrix):
    """Each operation is one Dask graph, so the scheduler repeats the part that a lost worker held."""

    def __init__(self, A: Any, ridge: Vector) -> None:
        parts = A.rechunk({1: -1}).to_delayed().ravel()
        self.starts = np.cumsum(A.chunks[0])[:-1]
        names = (f"A.blocks[{i}]" for i in range(len(parts)))
        self.blocks = list(map(dask.delayed(checked_matrix), parts, names))
        lengths = _reduce(_hypot, list(map(dask.delayed(column_lengths), self.blocks)))
        super().__init__(A.shape, lengths, ridge)

    def times(self, x: Vector) -> Vector:
        return np.concatenate(dask.compute(*self._with_whole(_times, x)))

    def transposed_times(self, r: Vector) -> Vector:
        return self._reduce_parts(_add, _transposed_times, r)

    def gradient_terms(self, x: Vector, b: Vector, unit: float) -> Vector:
        return self._reduce_parts(_add, partial(_gradient_terms, x, unit), b)

    def normal_times(self, x: Vector) -> Vector:
        return _reduce(_add, self._with_whole(_normal_times, x))

    def columns(self, threads: int) -> None:
        """Vectors as long as b should not travel in every iteration."""

    def triangle(self, b: Vector, monitor: Monitor) -> Vector | None:
        """Tall-and-skinny QR: one pass over the data."""
        return self._reduce_parts(triangular, _triangle, b) if monitor.within_limits() else None

    def _with_whole(self, task: Callable[[Any, Vector], Vector], x: Vector) -> list[Any]:
        shared = dask.delayed(x)
        return [dask.delayed(task)(block, shared) for block in self.blocks]

    def _reduce_parts(
        self, combine: Callable[..., Vector], task: Callable[[Any, Vector], Vector], r: Vector
    ) -> Vector:
        """Combine `task(block, the block's part of r)` over the blocks.

        On a cluster the parts are scattered, since the scheduler would otherwise hold r in its graph.
        """
        parts = np.split(r, self.starts)

        def reduced(parts: list[Any]) -> Vector:
            return _reduce(combine, list(map(dask.delayed(task), self.blocks, parts)))

        client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
        if not hasattr(client, "scatter"):
            return reduced(parts)
        for _ in range(MAX_RESENDS):
            with suppress(CancelledError):  # the scheduler cannot compute scattered data again
                return reduced(client.scatter(parts, hash=False))
        return reduced(client.scatter(parts, hash=False))


def _reduce(combine: Callable[..., Vector], parts: list[Any]) -> Vector:
    while len(parts) > 1:
        parts = [dask.delayed(combine)(*parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)]
    return parts[0].compute()


def _add(*parts: Vector) -> Vector:
    return np.sum(parts, axis=0)


def _hypot(*parts: Vector) -> Vector:
    return np.hypot.reduce(parts)


def _times(block: Any, x: Vector) -> Vector:
    return block @ x


def _transposed_times(block: Any, r: Vector) -> Vector:
    return r @ block


def _gradient_terms(x: Vector, unit: float, block: Any, b: Vector) -> Vector:
    return gradient_terms(block if isinstance(block, np.ndarray) else Csr(block), x, b, unit)


def _normal_times(block: Any, x: Vector) -> Vector:
    return (block @ x) @ block


def _triangle(block: Any, b: Vector) -> Vector:
    R, height = np.empty((0, block.shape[1] + 1)), max(4 * block.shape[1], 4096)
    for first in range(0, len(b), height):
        rows = slice(first, first + height)
        R = triangular(R, np.column_stack([dense(block[rows]), b[rows]]))
    return R
