"""Type aliases: first for what callers may pass, then for checked data.

A module with public functions uses `from __future__ import annotations`, so that `help` prints these names
and not their long expansions.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse import sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

Vector: TypeAlias = NDArray[np.float64]

MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix
OperatorLike: TypeAlias = MatrixLike | LinearOperator
BoundLike: TypeAlias = ArrayLike | Sequence[float | None] | None  # lb or ub; a scalar applies to all entries
BoundsLike: TypeAlias = Bounds | BoundLike | Sequence[BoundLike]  # SciPy's `bounds`: both together
ConstraintLike: TypeAlias = LinearConstraint | NonlinearConstraint | Mapping[str, Any]
ConstraintsLike: TypeAlias = ConstraintLike | Sequence[ConstraintLike] | None
PreconditionerLike: TypeAlias = str | OperatorLike | Callable[[Vector], ArrayLike]
FilePath: TypeAlias = str | os.PathLike[str]

Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]
Sparse: TypeAlias = Any  # a checked scipy.sparse array: float64, sorted, no duplicates
Operator: TypeAlias = Any  # a Sparse, or a scipy.sparse.linalg.LinearOperator
