"""Another order of the variables. None stands for the given one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._types import Vector


def forward(v: NDArray[Any], order: NDArray[np.int32] | None) -> NDArray[Any]:
    return v if order is None else v[order]


def back(v: Vector, order: NDArray[np.int32] | None) -> Vector:
    """A copy."""
    given = np.empty_like(v)
    given[slice(None) if order is None else order] = v
    return given
