"""Checks a problem of PETSc objects by the rules of `_checks`, and takes this rank's part of it."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from sparsebox import _checks, _options
from sparsebox._distributed.ranks import Ranks
from sparsebox._distributed.workspace import Workspace, apply
from sparsebox._options import Options
from sparsebox._problem import QuadraticProblem, box_problem
from sparsebox._types import Vector

OPTIONS = (
    "tol",
    "x0",
    "max_iter",
    "time_limit",
    "callback",
    "verbose",
    "history",
    "assume_convex",
    "options_prefix",
)
DEFAULT_PREFIX = "sparsebox_"
_WITHOUT_ENTRIES = ("shell", "python", "mffd", "composite", "schurcomplement", "normal", "transpose", "lrc")


def ranks_of(*arguments: Any) -> Ranks:
    """Those of the first PETSc object, so that a rank with one wrong argument can still tell the others."""
    for argument in arguments:
        if isinstance(argument, PETSc.Mat | PETSc.Vec) and argument:
            return Ranks(argument.comm.tompi4py())
    raise TypeError(f"P must be a petsc4py Mat, not {type(arguments[0]).__name__}")


def checked_options(ranks: Ranks, keywords: Mapping[str, Any]) -> tuple[Options, str]:
    """The options, and the prefix of PETSc's own."""
    with ranks.raising_together():
        for name in keywords:
            if name not in OPTIONS:
                raise TypeError(
                    f"unknown option {name!r} for PETSc's matrices; they take {', '.join(OPTIONS)}"
                )
        options, prefix = _options.parse(keywords), keywords.get("options_prefix")
        assumption = keywords.get("assume_convex")
        own = {"assume_convex": assumption is not None and _checks.flag(assumption, "assume_convex")}
        if not isinstance(prefix, str | None):
            raise TypeError(f"options_prefix must be a string, not {prefix!r}")
    # A limit on any one rank stops all, but these decide what the ranks compute.
    shared = {"tol": options.tol, "options_prefix": prefix, "callback": options.callback is None, **own}
    first = ranks.reduce(shared, lambda one, _: one)
    for name in shared:
        if ranks.any(shared[name] != first[name]):
            raise ValueError(f"{name} differs between the ranks")
    is_verbose = ranks.any(bool(options.verbose)) and ranks.is_first
    return options.changed(verbose=is_verbose, parameters=own), DEFAULT_PREFIX if prefix is None else prefix


def local_problem(ranks: Ranks, P: Any, q: Any, lb: Any, ub: Any, x0: Any) -> QuadraticProblem:
    """This rank's entries of the vectors, as a problem without a matrix."""
    with ranks.raising_together():
        _check_matrix(P)
        first, end = P.getOwnershipRange()
        q, lb, ub, x0 = (
            _entries(value, name, P) for value, name in ((q, "q"), (lb, "lb"), (ub, "ub"), (x0, "x0"))
        )
    with ranks.raising_together(first):
        n = end - first
        q, x0 = _checks.vector(q, "q", n), np.zeros(n) if x0 is None else _checks.vector(x0, "x0", n)
        lb, ub = _checks.box(lb, ub, n)
        _checks.ordered(lb, ub)
    return box_problem(lb, ub, q=q, x0=x0)


def _check_matrix(P: Any) -> None:
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise TypeError(f"PETSc must be built for real numbers in double precision, not {PETSc.ScalarType}")
    if not isinstance(P, PETSc.Mat):
        raise TypeError(f"P must be a petsc4py Mat, not {type(P).__name__}")
    if not (P and P.assembled):
        raise ValueError("P is not assembled; call P.assemble()")
    if P.getType() in _WITHOUT_ENTRIES:
        raise TypeError(f"P must have entries, which a Mat of type {P.getType()!r} does not")
    if P.size[0] != P.size[1]:
        raise ValueError(f"P must be square, but has shape {P.size}")
    if P.getOwnershipRange() != P.getOwnershipRangeColumn():
        raise ValueError("P must divide its rows and its columns among the ranks in the same way")


def _entries(value: Any, name: str, P: PETSc.Mat) -> Any:
    """This rank's part of a Vec. A bound may also be a number, and all but q may be None."""
    is_bound = name in ("lb", "ub")
    if (value is None and name != "q") or (is_bound and isinstance(value, numbers.Real)):
        return value
    if not isinstance(value, PETSc.Vec):
        wanted = "a petsc4py Vec, a number or None" if is_bound else "a petsc4py Vec"
        raise TypeError(f"{name} must be {wanted}, not {type(value).__name__}")
    if not (value and value.getType()):
        raise ValueError(f"{name} is not set up, or has been destroyed")
    if value.size != P.size[0]:
        raise ValueError(f"{name} must have {P.size[0]} entries, but has {value.size}")
    if value.getOwnershipRange() != P.getOwnershipRange():
        raise ValueError(
            f"{name} must be divided among the ranks like P, but a rank has its entries "
            f"{value.getOwnershipRange()} and the rows {P.getOwnershipRange()}"
        )
    return value.array_r.copy()


def symmetric_copy(workspace: Workspace, P: PETSc.Mat) -> PETSc.Mat:
    """P in the AIJ format, with every diagonal entry stored. Asymmetry from rounding is averaged away."""
    ranks, own, (first, end) = workspace.ranks, workspace.own, P.getOwnershipRange()
    matrix = own(P.convert("aij", PETSc.Mat()))
    indptr, columns, entries = matrix.getValuesCSR()
    with ranks.raising_together():
        if not np.isfinite(entries).all():
            k = int(np.isfinite(entries).argmin())
            row = int(np.searchsorted(indptr, k, side="right")) - 1
            raise ValueError(f"P[{first + row}, {columns[k]}] is {entries[k]}")
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, False)  # so that nothing takes it on trust
    diagonal = own(matrix.getDiagonal()).array_r
    if ranks.any(diagonal == 0):
        zeros = own(PETSc.Mat().createAIJ(matrix.sizes, csr=_diagonal_csr(first, end), comm=matrix.comm))
        matrix.axpy(1, zeros, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    asymmetry = _asymmetry(workspace, matrix, diagonal)
    with ranks.raising_together():
        if (asymmetry > _checks.MAX_ASYMMETRY).any():
            i = first + int((asymmetry > _checks.MAX_ASYMMETRY).argmax())
            raise ValueError(
                f"P is not symmetric: row {i} differs from column {i}. "
                "A Dirichlet condition must clear both, as zeroRowsColumns does."
            )
    if ranks.any(asymmetry > _checks.SUM_ASYMMETRY):
        matrix.axpy(1, own(matrix.transpose(PETSc.Mat())), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        matrix.scale(0.5)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def _diagonal_csr(first: int, end: int) -> tuple[Any, Any, Vector]:
    index = np.arange(end - first + 1, dtype=PETSc.IntType)
    return index, first + index[:-1], np.zeros(end - first)


def _asymmetry(workspace: Workspace, matrix: PETSc.Mat, diagonal: Vector) -> Vector:
    """For each row, about the largest |aᵢⱼ - aⱼᵢ| / √(aᵢᵢaⱼⱼ), from products with one random vector."""
    root = np.sqrt(np.where(diagonal == 0, 1, abs(diagonal)))
    source, target = map(workspace.own, matrix.createVecs())
    v = np.random.default_rng(matrix.getOwnershipRange()).uniform(1, 2, len(root)) / root
    return abs(apply(matrix.mult, source, target, v) - apply(matrix.multTranspose, source, target, v)) / root
