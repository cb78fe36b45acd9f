"""A QP with bounds whose matrix is spread over MPI ranks. Importing this module starts MPI."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypedDict

from sparsebox._result import Result

try:
    from mpi4py import MPI  # noqa: F401
    from petsc4py import PETSc
except ModuleNotFoundError as error:
    message = 'sparsebox.petsc needs petsc4py and mpi4py: pip install "sparsebox[petsc]"'
    raise ModuleNotFoundError(message, name=error.name) from None

from sparsebox._distributed.driver import solve_distributed

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["solve_qp"]


class _Options(TypedDict, total=False):
    tol: float | None
    x0: PETSc.Vec | None
    max_iter: int | None
    time_limit: float | None
    callback: Callable[..., object] | None
    verbose: bool
    history: bool
    assume_convex: bool
    options_prefix: str | None


def solve_qp(
    P: PETSc.Mat,
    q: PETSc.Vec,
    lb: PETSc.Vec | float | None = None,
    ub: PETSc.Vec | float | None = None,
    **options: Unpack[_Options],
) -> Result:
    """Minimize ½xᵀPx + qᵀx subject to lb ≤ x ≤ ub. Every rank of P's communicator must call it.

    Parameters
    ----------
    P : petsc4py.PETSc.Mat
        Assembled, symmetric and positive semidefinite. Its block size and near-nullspace are used.
    q : petsc4py.PETSc.Vec
        The linear term, divided among the ranks like the rows of P.
    lb, ub : petsc4py.PETSc.Vec or float, optional
        Bounds on x. None, or a magnitude of 1e20 or more, means no bound.
    **options
        ``tol``, ``x0``, ``max_iter``, ``time_limit``, ``callback``, ``verbose``, ``history`` and
        ``assume_convex``, as in `sparsebox.solve_qp`, with Vecs in place of arrays. ``options_prefix`` is
        that of PETSc's options for the Newton systems; it is ``"sparsebox_"`` by default.

    Returns
    -------
    Result
        As from `sparsebox.solve_qp`, and the same on every rank. ``x``, ``z_box`` and any ``certificate`` are
        new Vecs.

    Raises
    ------
    ValueError, TypeError
        On all ranks, if the input of any is bad.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> import sparsebox.petsc
    >>> P = PETSc.Mat().createAIJ(2, csr=([0, 2, 4], [0, 1, 0, 1], [2, 1, 1, 2]), comm=PETSc.COMM_SELF)
    >>> q = PETSc.Vec().createWithArray([-4, -5], comm=PETSc.COMM_SELF)
    >>> sparsebox.petsc.solve_qp(P, q, lb=0, ub=1.5).x.array.round(6)
    array([1.25, 1.5 ])
    """
    return solve_distributed(P, q, lb, ub, options)
