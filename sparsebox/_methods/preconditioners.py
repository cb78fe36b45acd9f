"""From the `preconditioner` option to a compiled preconditioner."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox import _checks
from sparsebox._core.amg.v_cycle import Multigrid
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.point import Face
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._core.precond.factored import ExactCholesky
from sparsebox._core.precond.lin_more import LinMore
from sparsebox._core.precond.preconditioner import Diagonal, Jacobi, Preconditioner, Supplied
from sparsebox._linalg.aggregation import AggregationCycle
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._linalg.cholmod import CholmodSystem
from sparsebox._linalg.face_system import FaceSystem, Factors
from sparsebox._options import Options
from sparsebox._types import Sparse, Vector

NAMES = ("auto", "none", "jacobi", "lin-more", "cholesky", "cholmod", "multigrid")
LIN_MORE_MEMORY = 5  # the default, from Lin and Moré
MAX_LIN_MORE_COST = 400  # in products with H; `auto` takes Jacobi if factoring costs more (tuned)
# The shifts of a Cholesky factor, relative to the row sums; the last makes any matrix diagonally dominant.
FACE_SHIFTS = (1e-14, 1e-10, 1e-8, 1e-3, 1e-2, 0.1, 1, 10)
MIN_PIVOT = 1e-10  # likewise; a smaller one marks a dependent variable (tuned)


def require_entries(options: Options) -> None:
    """For a Hessian that has none: refuse the choices that need them."""
    if options.preconditioner_name not in ("auto", "none", "supplied"):
        raise ValueError(
            f"preconditioner={options.preconditioner!r} needs the Hessian as a sparse or dense matrix"
        )
    if options.method == "multilevel":
        raise ValueError(
            'method="multilevel" needs the Hessian as a sparse or dense matrix, or a gradient in its place'
        )


def choose(requested: Any, H: Sparse | None) -> str:
    """The name of the preconditioner to use; "supplied" for the caller's own."""
    if not isinstance(requested, str):
        return "aggregation" if isinstance(requested, AggregationCycle) else "supplied"
    if requested != "auto" or H is None:
        return "none" if requested == "auto" else requested
    # Factoring costs about the sum of the squared row lengths; a product costs their sum.
    lengths = np.diff(H.indptr).astype(float)
    return "lin-more" if inner(lengths, lengths) <= MAX_LIN_MORE_COST * H.nnz else "jacobi"


def make(
    name: str,
    options: Options,
    face: Face,
    objective: Objective,
    monitor: Monitor,
    hierarchy: AmgHierarchy,
) -> Preconditioner:
    requested = options.preconditioner
    if name == "supplied":
        return Supplied(face, requested)
    if name == "aggregation":
        return Supplied(face, requested.solve, requested.adapt)
    if name == "lin-more":
        return LinMore(face, objective, monitor, options.parameters.get("memory", LIN_MORE_MEMORY))
    if name == "cholesky":
        return ExactCholesky(face, objective, monitor, partial(_factor_face, partial(FaceSystem, monitor)))
    if name == "cholmod":
        make_system = partial(CholmodSystem, monitor, hierarchy.threads)
        return ExactCholesky(face, objective, monitor, partial(_factor_face, make_system))
    if name == "multigrid":
        return Multigrid(face, objective, monitor, hierarchy)
    if name == "jacobi" and not isinstance(objective, Quadratic):
        return Jacobi(face, objective, monitor)
    return Diagonal(face)


def checked_inverse(inverse: Any, n: int) -> Callable[[Vector], Vector]:
    """The caller's M⁻¹, which may be a function, a LinearOperator or a matrix."""
    apply = inverse if callable(inverse) else _checks.symmetric(inverse, "preconditioner", n).dot
    if getattr(inverse, "shape", (n, n)) != (n, n):
        raise ValueError(f"preconditioner must have shape ({n}, {n}), but has shape {inverse.shape}")

    def solve(r: Vector) -> Vector:
        z = _checks.vector(apply(r.copy()), "preconditioner(r)", n)
        if inner(r, z) < 0:
            raise ValueError("preconditioner must be positive definite, but rᵀM⁻¹r < 0 for a residual r")
        return z

    return solve


def _factor_face(make_system: Callable[[], FaceSystem], H: Csr, covered: NDArray[np.bool_]) -> Factors:
    """Factor the covered rows and columns of H, shifted until definite. The others get only a pivot.

    A variable that depends on earlier ones gets a full pivot too. On a singular face the factor is then a
    generalized inverse, and does not magnify rounding errors in the null space.
    """
    sizes = H.row_measures()[1]
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    block = H.as_scipy().copy()
    # Indexing with 32-bit integers takes a buffer, and NumPy 1.24 crashes if there is no memory for it.
    block.data *= covered.take(block.indices) & np.repeat(covered, np.diff(block.indptr))
    block.eliminate_zeros()
    system, is_held = make_system(), ~covered
    system.load(Csr(block))
    with suppress(CutShort):
        while system.factor(sizes * is_held + shift * sizes for shift in FACE_SHIFTS):
            U, pivots, order = system.factors()
            dependent = order[pivots < MIN_PIVOT * sizes.take(order)]
            if is_held[dependent].all():
                return U, pivots, order
            is_held[dependent] = True
    return Csr(sp.csr_array(block.shape)), sizes, np.arange(H.rows, dtype=np.int32)
