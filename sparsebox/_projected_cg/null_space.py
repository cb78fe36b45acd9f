"""Preconditioning on a face of the polyhedron, where a step must keep the active constraints.

With W ≈ M⁻¹Aᵀ, the map Π = I - W(AW)⁻¹A projects onto the null space of the active rows, and ΠM⁻¹Πᵀ is the
preconditioner. Any W keeps the constraints exactly, so one from a nearby face serves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.few_constraints.weighted_box import WeightedBox
from sparsebox._methods.face_inverse import FaceInverse
from sparsebox._projected_cg.polyhedron import MIN_EIGENVALUE, Polyhedron, finite_part
from sparsebox._projected_cg.sparse_polyhedron import SparsePolyhedron
from sparsebox._types import Vector

MAX_SCHUR_CHANGE = 0.1  # the relative change of AW beyond which W is computed again
MAX_STALE_USES = 3  # of W on other faces, for each of its columns, after which it is computed again
MAX_BLOCK = 4096  # columns of A that are made dense at a time


class NullSpace:
    """W = DAᵀ for the polyhedron's metric D. It needs no storage, and AW is the Gram matrix."""

    inverse: Callable[[Vector], Vector]  # of AW
    face: WeightedBox
    dimension: float  # of the null space

    def __init__(self, polyhedron: Any, preconditioner: Any = None) -> None:
        """Without a `FaceInverse`, M⁻¹ is D."""
        self.polyhedron, self.rows, self.preconditioner = polyhedron, polyhedron.rows, preconditioner

    def prepare(self, x: Vector, active: NDArray[np.bool_]) -> None:
        """Adapt to the face of x."""
        raise NotImplementedError

    def stale(self) -> bool:
        """Whether a new `prepare` would pay, though the face is the same."""
        return self.preconditioner is not None and self.preconditioner.stale()

    def multiplier_step(self, g: Vector) -> Vector:
        """The change of y that turns g into Πᵀg."""
        return -self.inverse(self._gather(g))

    def solve(self, g: Vector) -> Vector:
        """ΠM⁻¹g"""
        z = self._precondition(g)
        z -= self._spread(self.inverse(self.rows.dot(z)[0]))
        return z

    def _precondition(self, g: Vector) -> Vector:
        return self.face.scaled(g) if self.preconditioner is None else self.preconditioner.solve(g)

    def _gather(self, g: Vector) -> Vector:
        """Wᵀg"""
        return self.rows.dot(self.face.scaled(g))[0]

    def _spread(self, y: Vector) -> Vector:
        """Wy"""
        return self.face.scaled(self.rows.add_transposed(y, np.zeros(self.rows.shape[1])))


class SparseNullSpace(NullSpace):
    """For many rows. Π changes a step only near them, so M must itself resist a step that leaves them.

    Aggregation does so with a spring for each active row. ΠM⁻¹Πᵀ is then as good on the null space as
    the cycle is for P with those springs, by the fictitious space lemma (Nepomnyaschikh 1991).
    """

    def prepare(self, x: Vector, active: NDArray[np.bool_]) -> None:
        gram, self.face = self.polyhedron.gram, self.polyhedron.box.face(x)
        weights = np.asarray(self.face.weights)
        self.inverse, self.dimension = gram.inverse(weights, active), np.inf  # the rows' rank is not known
        if self.preconditioner is not None:
            self.preconditioner.prepare(gram.movable(weights > 0, active), active)


class DenseNullSpace(NullSpace):
    def prepare(self, x: Vector, active: NDArray[np.bool_]) -> None:
        """`basis` combines the active rows into independent ones."""
        gram, self.face = self.polyhedron.gram, self.polyhedron.box.face(x)
        basis, curvatures = self.polyhedron.eigenvectors(gram.update(x, self.face), active)
        independent = curvatures >= MIN_EIGENVALUE
        self.basis = basis[:, independent] / np.sqrt(curvatures[independent])
        self.inverse = (self.basis @ self.basis.T).dot
        self.dimension = gram.size - self.basis.shape[1]


class StoredNullSpace(DenseNullSpace):
    """For few rows, W = M⁻¹Aᵀ is stored, and cut down to the face on use."""

    def __init__(self, polyhedron: Polyhedron, preconditioner: FaceInverse) -> None:
        super().__init__(polyhedron, preconditioner)
        self.Wt: Vector = np.empty((0, 0))  # a row for each of the `covered` constraints
        self.stale_uses = 0  # of W on faces other than its own

    def prepare(self, x: Vector, active: NDArray[np.bool_]) -> None:
        super().prepare(x, active)
        self.free, basis = np.asarray(self.face.weights) > 0, self.basis
        self.preconditioner.prepare(self.free)
        schur = self._kept_schur(active)
        if schur is None:
            self._compute(active)
            schur = basis.T @ self.schur @ basis
        self.inverse = (basis @ np.linalg.pinv(finite_part(schur)) @ basis.T).dot

    def _kept_schur(self, active: NDArray[np.bool_]) -> Vector | None:
        """AW for the independent rows on this face, if the stored W will do."""
        is_stale = self.stale_uses > MAX_STALE_USES * len(self.Wt)
        if is_stale or not self.Wt.shape[1] or (active & ~self.covered).any():
            return None
        self.is_exact = np.array_equal(self.free, self.was_free)
        lost, left = np.zeros_like(self.schur), np.flatnonzero(self.was_free & ~self.free)
        for first in range(0, len(left), MAX_BLOCK):
            part = left[first : first + MAX_BLOCK]
            lost[:, self.covered] += self.rows.columns(part) @ self.Wt[:, part].T
        before, lost = self.basis.T @ self.schur @ self.basis, self.basis.T @ lost @ self.basis
        change, _, rank, _ = np.linalg.lstsq(finite_part(before), finite_part(lost), rcond=MIN_EIGENVALUE)
        return before - lost if rank == len(before) and np.linalg.norm(change) <= MAX_SCHUR_CHANGE else None

    def _compute(self, active: NDArray[np.bool_]) -> None:
        m, n = len(active), len(self.free)
        self.covered, self.was_free, self.is_exact, self.stale_uses = active, self.free, True, 0
        self.Wt, self.schur = np.empty((active.sum(), n)), np.zeros((m, m))
        for w, i in zip(self.Wt, np.flatnonzero(active), strict=True):
            self.polyhedron.monitor.check_time()
            w[:] = self.preconditioner.solve(self.rows.add_transposed(np.eye(m)[i], np.zeros(n)))
            self.schur[:, i] = self.rows.dot(w)[0]

    def _precondition(self, g: Vector) -> Vector:
        self.stale_uses += not self.is_exact
        return self.preconditioner.solve(g)

    def _gather(self, g: Vector) -> Vector:
        sums = np.zeros(len(self.covered))
        sums[self.covered] = self.Wt @ (g * self.free)
        return sums

    def _spread(self, y: Vector) -> Vector:
        step = np.dot(y[self.covered], self.Wt)
        step *= self.free
        return step


def null_space_of(polyhedron: Polyhedron, preconditioner: FaceInverse | None = None) -> NullSpace:
    if isinstance(polyhedron, SparsePolyhedron):
        return SparseNullSpace(polyhedron, preconditioner)
    return (
        DenseNullSpace(polyhedron) if preconditioner is None else StoredNullSpace(polyhedron, preconditioner)
    )
