"""`multilevel` for a smooth function with a sparse Hessian, through its quadratic models."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsebox._cascade import MU, cascade, correct, improve
from sparsebox._core.csr import Csr
from sparsebox._core.monitor import Monitor
from sparsebox._core.objective import Objective
from sparsebox._descent import Descent, thread_count
from sparsebox._hierarchy import Hierarchy
from sparsebox._observer import announce
from sparsebox._optimality import optimality
from sparsebox._options import Options
from sparsebox._types import Sparse, Vector

MAX_MODELS = 30
FAR = 0.05  # after a step of this share of x, the active set may be far off and the cascade runs again
NEAR = 0.01  # after a full step this short, P-ASA takes over
SHORT = 0.2  # a step cut to this share shows a model that is too soft
ARMIJO = 1e-4
FLAT = 0.2  # of the first slope
MAX_TRIALS = 12


class Models:
    """Stands in for a `Descent`. Newton steps on the models bring x close, and P-ASA finishes."""

    method = "multilevel"

    def __init__(
        self,
        objective: Objective,
        x: Vector,
        lb: Vector,
        ub: Vector,
        options: Options,
        monitor: Monitor,
        hessian: Callable[[Vector], Sparse],
    ) -> None:
        self.objective, self.x, self.lb, self.ub = objective, x, lb, ub
        self.monitor, self.hessian = monitor, hessian
        self.hierarchy = Hierarchy(lb == ub, thread_count(options))
        preconditioner = "multigrid" if options.preconditioner_name == "auto" else options.preconditioner
        own = {"mu": MU, **options.parameters}
        options = replace(options, method="pasa", preconditioner=preconditioner, parameters=own)
        self.descent = Descent(objective, x, lb, ub, options, monitor, hessian(x), self.hierarchy)
        self.point, self.preconditioner = self.descent.point, self.descent.preconditioner

    def run(self) -> None:
        announce(self.monitor, f"multilevel with preconditioner {self.preconditioner}")
        self.f, self.g = self.objective.evaluate(self.x)
        moved, damping = np.inf, 0.0
        for _ in range(MAX_MODELS):
            if not (np.isfinite(self.f) and np.isfinite(self.g).all() and self._may_go_on()):
                break
            target = self._minimize_model(moved, damping)
            step = target - self.x
            alpha = self._search(target, step)
            moved = alpha * np.linalg.norm(step) / (np.linalg.norm(self.x) or 1.0)
            if alpha == 0 or (alpha == 1 and moved <= NEAR):
                break
            # As Levenberg and Marquardt do: damp a model whose step was much too long.
            damping = (
                damping / (4 if alpha >= 0.7 else 2) if alpha > SHORT else max(damping, 0.02) / (2 * alpha)
            )
        self.descent.run()

    def _may_go_on(self) -> bool:
        return self.objective.nfev < self.objective.max_evaluations and self.monitor.resume()

    def _minimize_model(self, moved: float, damping: float) -> Vector:
        """`moved` is the length of the previous step, relative to x; infinite at the start."""
        matrix = self.hessian(self.x)
        H = Csr(matrix + damping * _even_stiffness(matrix) if damping else matrix)
        self.hierarchy.update(H)
        q, best = self.g - H.dot(self.x), self.x.copy()
        with np.errstate(all="ignore"):  # a model may be unbounded
            if moved > FAR:
                box = self.lb, self.ub, self.monitor
                if moved == np.inf:
                    candidate = cascade(self.hierarchy, q, *box)
                else:
                    candidate = correct(self.hierarchy, self.x, self.g, *box)
                if (candidate - best) @ (self.g + H.dot(candidate) + q) < 0:
                    best = candidate
            improve(self.hierarchy, q, self.lb, self.ub, best, self.monitor)
        return best

    def _search(self, target: Vector, step: Vector) -> float:
        """Move x along the step, and return the share taken: 0 on failure.

        A value costs far less than a model, so the search bisects until it is near the minimum.
        """
        origin, f0, slope0 = self.x.copy(), self.f, float(self.g @ step)
        taken, low, high, alpha = 0.0, 0.0, 1.0, 1.0
        for _ in range(MAX_TRIALS):
            if not (-np.inf < slope0 < 0 and self._may_go_on()):
                break
            trial = target if alpha == 1 else np.clip(origin + alpha * step, self.lb, self.ub)
            f, g = self.objective.evaluate(trial)
            slope = float(g @ step) if np.isfinite(g).all() else np.inf
            lower = f <= min(self.f, f0 + ARMIJO * alpha * slope0) and slope < np.inf
            if lower:
                self.x[:], self.f, self.g, taken = trial, f, g, alpha
                if abs(slope) <= -FLAT * slope0 or (alpha == 1 and slope < 0):
                    break
            low, high = (alpha, high) if lower and slope < 0 else (low, alpha)
            alpha = (low + high) / 2
        if taken:
            shown = optimality(self.x, self.g, self.lb, self.ub) if self.monitor.observed else 0
            self.monitor.report(self.x, self.f, shown, "model")
        return taken


def _even_stiffness(H: Sparse) -> Sparse:
    """A graph Laplacian on H's pattern, of H's usual size. Unlike the identity, it lets smooth steps pass."""
    lengths = np.diff(H.indptr)
    usual = max(float(np.median(lengths)), 2.0)
    links = sp.csr_array((np.ones(len(H.data)), H.indices, H.indptr), H.shape)
    laplacian = sp.diags_array(np.maximum(lengths, usual)) - (links + links.T) / 2
    return sp.csr_array(laplacian * (float(np.median(np.abs(H.diagonal()))) / (usual - 1)))
