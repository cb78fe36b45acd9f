"""Newton's equations on a face of the box, by PETSc's CG and multigrid."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from sparsebox._distributed.levels import Level
from sparsebox._distributed.workspace import apply
from sparsebox._types import Vector

MAX_CG_ITERATIONS = 200  # of one step, so that the caller's limits are checked often enough
ROUNDING_SHIFT = 1e-13  # of the diagonal; it makes a semidefinite face definite

# Chebyshev's polynomial in ℓ₁-Jacobi, whose eigenvalues are at most 1 (Baker, Falgout, Kolev and Yang 2011).
# It needs no inner product, does not depend on the partition, and makes the cycle positive definite for
# any semidefinite matrix. On the coarsest level it replaces a factorization, which would gather the matrix.
_SMOOTHER = {
    "ksp_type": "chebyshev",
    "ksp_chebyshev_eigenvalues": "0.25,1",
    "ksp_max_it": 2,
    "ksp_norm_type": "none",
    "ksp_convergence_test": "skip",
    "pc_type": "jacobi",
    "pc_jacobi_type": "rowl1",
}
_Reason = PETSc.KSP.ConvergedReason
_PRECONDITIONER_FAILURES = (
    _Reason.DIVERGED_INDEFINITE_PC,
    _Reason.DIVERGED_PCSETUP_FAILED,
    _Reason.DIVERGED_NANORINF,
)


class FaceSolver:
    """By default the preconditioner is a V-cycle on the level's own hierarchy."""

    def __init__(self, level: Level, prefix: str, preconditioner: str = "mg") -> None:
        self.level, self.iterations = level, 0
        self._create(prefix, PETSc.Options(prefix).getString("pc_type", preconditioner))

    def _create(self, prefix: str, preconditioner: str) -> None:
        workspace = self.level.workspace
        self.ksp = ksp = workspace.own(PETSc.KSP().create(self.level.matrix.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(atol=0, divtol=np.finfo(float).max, max_it=MAX_CG_ITERATIONS)
        ksp.setOperators(self.level.face)
        pc, self.uses_hierarchy = ksp.getPC(), preconditioner == "mg"
        pc.setType(preconditioner)
        if self.uses_hierarchy:
            levels = self.level.down_to_coarsest()
            pc.setMGLevels(len(levels))
            for number, level in enumerate(reversed(levels)):
                smoother = pc.getMGSmoother(number)
                smoother.setOperators(level.face)
                if number:
                    pc.setMGInterpolation(number, level.interpolation)
            for part in ("mg_levels_", "mg_coarse_"):
                workspace.set_defaults(prefix + part, _SMOOTHER)
        ksp.setFromOptions()

    def solve(
        self, free: NDArray[np.bool_], rhs: Vector, rtol: float, shift: Vector | float = ROUNDING_SHIFT
    ) -> Vector:
        """The solution in the free variables, and 0 in the others. CG may stop short of `rtol`."""
        level = self.level
        level.set_face(free, shift)
        if self.uses_hierarchy:
            level.update_coarse_faces()
        self.ksp.setTolerances(rtol=rtol)
        solution = apply(self.ksp.solve, level.source, level.target, np.where(free, rhs, 0))
        self.iterations += self.ksp.getIterationNumber()
        if self.ksp.getConvergedReason() in _PRECONDITIONER_FAILURES and not self.uses_hierarchy:
            self._create(f"{level.workspace.prefix}fallback_", "mg")
            return self.solve(free, rhs, rtol, shift)
        return np.where(free & np.isfinite(solution), solution, 0)

    @property
    def met_negative_curvature(self) -> bool:
        """In the latest solve. An indefinite cycle shows it too, since only an indefinite matrix has one."""
        return self.ksp.getConvergedReason() in (
            _Reason.DIVERGED_INDEFINITE_MAT,
            _Reason.DIVERGED_INDEFINITE_PC,
        )
