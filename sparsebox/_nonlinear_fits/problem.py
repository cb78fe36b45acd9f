"""The problem that `least_squares` hands to the driver."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from sparsebox._nonlinear_fits.losses import Loss
from sparsebox._nonlinear_fits.tolerances import Tolerances
from sparsebox._problem import Problem
from sparsebox._types import Sparse, Vector

Map = Callable[[Callable[[Vector], Any], Iterable[Vector]], Iterable[Any]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearFit(Problem):
    """min ½ Σ loss(rᵢ²) for the residuals r = fun(x), with row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub."""

    fun: Callable[[Vector], Any]
    jac: Callable[[Vector], Any] | str  # or the name of a difference scheme
    loss: Loss
    x_scale: Vector | None  # None takes the scales from the Jacobian
    tolerances: Tolerances
    max_nfev: float
    # These three concern only differences.
    diff_step: Vector | None
    sparsity: Sparse | None
    workers: Map
