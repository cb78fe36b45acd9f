"""From the `preconditioner` option to a compiled preconditioner."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox import _checks
from sparsebox._core.amg.v_cycle import Multigrid
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner
from sparsebox._core.box.point import Face
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.objectives.quadratic import Quadratic
from sparsebox._core.precond.factored import ExactCholesky
from sparsebox._core.precond.lin_more import LinMore
from sparsebox._core.precond.preconditioner import Diagonal, Jacobi, Preconditioner, Supplied
from sparsebox._linalg.amg import AmgHierarchy
from sparsebox._linalg.cholesky import Cholesky, Factors
from sparsebox._types import Sparse, Vector

NAMES = ("auto", "none", "jacobi", "lin-more", "cholesky", "multigrid")


def choose(requested: Any, H: Sparse | None) -> str:
    """The name of the preconditioner to use; "supplied" for the caller's own."""
    if not isinstance(requested, str):
        return "supplied"
    _checks.choice(requested, "preconditioner", NAMES)
    if H is None and requested not in ("auto", "none"):
        raise ValueError(f"preconditioner={requested!r} needs the Hessian as a sparse or dense matrix")
    if requested != "auto" or H is None:
        return "none" if requested == "auto" else requested
    # Factoring costs about the sum of the squared row lengths; a product costs their sum.
    lengths = np.diff(H.indptr).astype(float)
    return "lin-more" if inner(lengths, lengths) <= 400 * H.nnz else "jacobi"


def make(
    name: str,
    requested: Any,
    face: Face,
    objective: Objective,
    monitor: Monitor,
    memory: int,
    hierarchy: AmgHierarchy,
) -> Preconditioner:
    if name == "supplied":
        return Supplied(face, checked_inverse(requested, objective.n))
    if name == "lin-more":
        return LinMore(face, objective, monitor, memory)
    if name == "cholesky":
        return ExactCholesky(face, objective, monitor, _factor_face)
    if name == "multigrid":
        return Multigrid(face, objective, monitor, hierarchy.for_matrix)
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


def _factor_face(H: Sparse, covered: NDArray[np.bool_]) -> Factors:
    """Factor the covered rows and columns of H, shifted until definite. The rest keep their diagonal."""
    n = H.shape[0]
    inside, outside = np.flatnonzero(covered), np.flatnonzero(~covered)
    sizes = abs(H) @ np.ones(n)
    sizes[sizes == 0] = sizes.max() or 1.0
    block, shift = H[inside][:, inside], 1e-14
    while True:
        cholesky = Cholesky(sp.csr_array(block + sp.diags_array(shift * sizes[inside])))
        if cholesky.factor():
            break
        shift = 1e-8 if shift < 1e-8 else max(10 * shift, 1e-3)  # beyond 1 the matrix is dominant
    L, pivots, order = cholesky.factors()
    L.resize((n, n))
    return L, np.concatenate([pivots, sizes[outside]]), np.concatenate([inside[order], outside])
