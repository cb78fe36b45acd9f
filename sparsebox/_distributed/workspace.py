"""The PETSc objects and options of one solve, and PETSc's operations on NumPy arrays."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from sparsebox._distributed.ranks import Ranks
from sparsebox._types import Vector


class Workspace(ExitStack):
    """Frees what it owns as the solve ends. Python's collector cannot, since all ranks must take part."""

    def __init__(self, ranks: Ranks, prefix: str) -> None:
        super().__init__()
        self.ranks, self.prefix = ranks, prefix

    def own(self, made: Any) -> Any:
        self.callback(made.destroy)
        return made

    def set_defaults(self, prefix: str, defaults: Mapping[str, Any]) -> None:
        """Put into PETSc's options database, until the solve ends, those that the caller has not set."""
        options = PETSc.Options(prefix)
        for name, value in defaults.items():
            if not options.hasName(name):
                options.setValue(name, value)
                self.callback(options.delValue, name)


def apply(operation: Callable[..., Any], source: PETSc.Vec, target: PETSc.Vec, v: Vector) -> Vector:
    """The result of `operation(source, target)` on v. The Vecs lend their layouts, and nothing is copied."""
    result = np.empty(target.getLocalSize())
    source.placeArray(v)
    target.placeArray(result)
    try:
        operation(source, target)
    finally:
        source.resetArray()
        target.resetArray()
    return result


def as_vec(matrix: PETSc.Mat, v: Vector) -> PETSc.Vec:
    """A new Vec with these entries, laid out like the matrix."""
    vec = matrix.createVecRight()
    vec.array = v
    return vec
