"""The tests of a dense P's curvature, which avoid factoring all of it where that would outlast the solve."""

from functools import partial

import numpy as np
from scipy.linalg.blas import dsymv

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.dense.matrix import has_definite_blocks, submatrix
from sparsebox._core.methods.curvature_probe import CurvatureProbe
from sparsebox._core.precond.preconditioner import Diagonal
from sparsebox._costs import dense_factor_work
from sparsebox._types import Mask, Vector
from sparsebox._verify.convexity import (
    SLIGHT_CURVATURE,
    Convexity,
    convexity,
    has_dense_factor,
    has_factor,
    lifted_scale,
)
from sparsebox._verify.curvature_probe import face_of
from sparsebox._verify.hessian import Hessian

MAX_PROVED_SIZE = 200  # up to here the proof that P is convex is cheaper than a look at the face
MIN_FACTORED = 400  # rows of a P that is factored whole, whatever the work of the solve
MIN_BLOCK = 64  # rows of each block that is factored in a larger P
MAX_BLOCK = 256
MIN_PROBE_WORK = 2e6  # of CG on all of P, each of whose steps reads half of it
MAX_STEPS = 200
SINGLE_SPEEDUP = 2  # of a factorization in single precision
PARTIAL_SHARE = 0.2  # of the solve's work, for each of the two tests that stand in for a factorization
MAX_COPIED_SHARE = 0.7  # of the variables; a larger face does not repay its copy of P


class DenseCurvature:
    def __init__(self, hessian: Hessian, work: float, monitor: Monitor) -> None:
        """`work` is that of the solve."""
        self.hessian, self.work, self.monitor, self.P = hessian, work, monitor, hessian.dense.array

    def is_proved(self, has_rows: bool) -> bool:
        """Whether P is proved convex. That is tried if it is small, or once faces have cost as much."""
        hessian, n = self.hessian, len(self.P)
        is_due = (has_rows and n <= MAX_PROVED_SIZE) or hessian.findings.get("work", 0) >= dense_factor_work(
            n
        )
        return hessian.is_convex or (is_due and convexity(hessian, self.monitor) is Convexity.CONVEX)

    def is_indefinite(self) -> bool:
        """Whether it finds negative curvature that is more than slight. The result is kept."""
        findings = self.hessian.findings
        if "dense" not in findings:
            findings["dense"] = self._is_indefinite(lifted_scale(self.hessian))
        return findings["dense"]

    def passes(self, variables: Mask, allowance: Vector) -> bool:
        """A `Test`: CG decides, or else a factorization, once CG has cost a share of that."""
        kept, n, findings = np.flatnonzero(variables), len(self.P), self.hessian.findings
        work, spent = dense_factor_work(len(kept)), findings.get("work", 0)
        findings["work"] = spent + work
        if len(kept) > MIN_FACTORED:
            part = kept if len(kept) <= MAX_COPIED_SHARE * n else np.arange(n)
            P = self.P if len(part) == n else submatrix(self.P, part)
            probe = _probe(P, variables[part], self.hessian.scale[part], allowance[part])
            probe.run(work / P.size, self.monitor)
            if probe.is_finished:
                findings["work"] = spent + probe.steps * P.size
                return probe.direction is None
        return has_factor(self.hessian, self.monitor, variables, allowance)

    def _is_indefinite(self, scale: Vector) -> bool:
        """Blocks of strongly coupled variables show faint curvature among few, and CG strong among many."""
        n, share = len(self.P), PARTIAL_SHARE * self.work
        is_affordable = n <= MIN_FACTORED or dense_factor_work(n) <= SINGLE_SPEEDUP * self.work
        if self.hessian.dense.has_convex_pairs and not is_affordable:
            size = MIN_BLOCK
            while size < MAX_BLOCK and n / size * dense_factor_work(2 * size) <= share:
                size *= 2
            if not has_definite_blocks(self.P, 1 / np.sqrt(scale), size, SLIGHT_CURVATURE):
                return True
            probe = _probe(self.P, np.ones(n, bool), scale, SLIGHT_CURVATURE * scale)
            probe.run(min(2 * max(share, MIN_PROBE_WORK) // self.P.size, MAX_STEPS), self.monitor)
            if probe.direction is None:
                return False
        return not any(
            has_dense_factor(self.P, np.arange(n), scale, 0, SLIGHT_CURVATURE, precision, self.monitor)
            for precision in (np.float32, np.float64)
        )


def _probe(P: Vector, variables: Mask, scale: Vector, allowance: Vector) -> CurvatureProbe:
    return CurvatureProbe(
        partial(dsymv, 1.0, P.T), Diagonal(face_of(variables, 1 / scale, 1)), scale, allowance
    )
