"""Names for the array types that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Sparse: TypeAlias = Any  # a checked scipy.sparse array: float64, sorted, no duplicates
Operator: TypeAlias = Any  # a Sparse, or a scipy.sparse.linalg.LinearOperator
