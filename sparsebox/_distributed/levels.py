"""The multigrid hierarchy: hypre's classical interpolations, and PETSc's Galerkin products."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from sparsebox._distributed.workspace import Workspace, apply
from sparsebox._types import Indices, Vector

ACTIVE_DIAGONAL = (
    1e-8  # the share of its diagonal that an active variable keeps: too little to reach a coarse row
)

_HIERARCHY_OPTIONS = {
    "hmg_inner_pc_type": "hypre",
    "mg_levels_ksp_type": "preonly",  # only the interpolations are used
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


_HYPRE = "hmg_inner_pc_hypre_boomeramg_"
# Ruge and Stüben's coarsening has no seams between the ranks, which would misplace the active set. But its
# deeper levels fill in, above all in three dimensions, so those get the sparser HMIS.
_STAGES = (
    {f"{_HYPRE}coarsen_type": "modifiedRuge-Stueben", f"{_HYPRE}max_levels": 3},
    {f"{_HYPRE}coarsen_type": "HMIS"},
)


class Level:
    """A matrix, a copy of it that is restricted to a face, and the next coarser level."""

    coarser: Level | None = None
    interpolation: PETSc.Mat  # from the coarser level
    coarse_rows: Indices  # this level's variables that are also the coarser one's
    has_parents: NDArray[np.bool_]  # whether a variable is interpolated from any

    def __init__(self, workspace: Workspace, matrix: PETSc.Mat, face: PETSc.Mat, min_size: Vector) -> None:
        """Both matrices have one pattern, with the whole diagonal. No row counts as below `min_size`."""
        self.workspace, self.ranks, self.matrix, self.face = workspace, workspace.ranks, matrix, face
        self.source, self.target = map(workspace.own, matrix.createVecs())
        matrix.getDiagonal(self.target)
        self.diagonal = self.target.array_r.copy()
        self.scale = np.maximum(self.diagonal, min_size)
        indptr, _, entries = matrix.getValuesCSR()
        self.row_size = np.maximum(np.add.reduceat(abs(entries), indptr[:-1]), min_size)  # Σⱼ |aᵢⱼ|

    def product(self, v: Vector) -> Vector:
        return apply(self.matrix.mult, self.source, self.target, v)

    def interpolated(self, coarse: Vector) -> Vector:
        assert self.coarser is not None
        return apply(self.interpolation.mult, self.coarser.source, self.target, coarse)

    def restricted(self, v: Vector) -> Vector:
        assert self.coarser is not None
        return apply(self.interpolation.multTranspose, self.source, self.coarser.target, v)

    def set_face(self, free: NDArray[np.bool_], shift: Vector | float) -> None:
        """Decouple the variables that are not free, and raise the others' diagonal by the share `shift`."""
        self.matrix.copy(self.face, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.source.array = free
        self.face.diagonalScale(self.source, self.source)
        self.source.array = np.where(free, self.diagonal + shift * self.scale, ACTIVE_DIAGONAL * self.scale)
        self.face.setDiagonal(self.source)

    def update_coarse_faces(self) -> None:
        """The Galerkin matrices of the face, which are those of Kornhuber's truncated bases."""
        if self.coarser is not None:
            self.face.ptap(self.interpolation, self.coarser.face)
            self.coarser.update_coarse_faces()

    def down_to_coarsest(self) -> list[Level]:
        return [self] if self.coarser is None else [self, *self.coarser.down_to_coarsest()]


def coarsen(level: Level, movable: NDArray[np.bool_]) -> None:
    """Give the level its coarser ones, which leave out the variables that cannot move."""
    level.set_face(movable, 0)
    for options in _STAGES:
        level = _extend(level, _interpolations(level, options))


def _extend(level: Level, interpolations: list[PETSc.Mat]) -> Level:
    """Returns the coarsest of the new levels."""
    own = level.workspace.own
    for interpolation in interpolations:
        indptr, columns, weights = interpolation.getValuesCSR()
        first, end = interpolation.getOwnershipRangeColumn()
        # A coarse variable is a row of the same rank that is interpolated from it alone, with weight 1.
        single = np.flatnonzero(np.diff(indptr) == 1)
        parents = columns[indptr[single]]
        copies = (weights[indptr[single]] == 1) & (first <= parents) & (parents < end)
        level.coarse_rows = np.zeros(end - first, np.intp)
        level.coarse_rows[parents[copies] - first] = single[copies]
        level.interpolation, level.has_parents = interpolation, np.diff(indptr) > 0
        face = own(level.face.ptap(interpolation))
        # A coarse row that has cancelled to rounding must not look soft, so it keeps the finer one's scale.
        level.coarser = Level(
            level.workspace, own(face.duplicate(copy=True)), face, level.scale[level.coarse_rows]
        )
        level = level.coarser
    return level


def _interpolations(level: Level, options: dict[str, Any]) -> list[PETSc.Mat]:
    """From the finest to the coarsest. PETSc hands out hypre's only through its preconditioner `hmg`."""
    prefix = f"{level.workspace.prefix}hierarchy_"
    with Workspace(level.ranks, prefix) as scratch:
        scratch.set_defaults(prefix, _HIERARCHY_OPTIONS | options)
        pc = scratch.own(PETSc.PC().create(level.matrix.comm))
        pc.setOptionsPrefix(prefix)
        pc.setType("hmg")
        pc.setOperators(level.face)
        pc.setFromOptions()
        pc.setUp()
        return [level.workspace.own(pc.getMGInterpolation(k)) for k in range(pc.getMGLevels() - 1, 0, -1)]
