"""The quadratic model of a smooth function, and its approximate minimizer in the box."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.graph import permuted
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._methods.runner import BoxTask
from sparsebox._multilevel.cascade import correct
from sparsebox._multilevel.setup import MultilevelSetup
from sparsebox._planning.matrix_stats import MatrixStats
from sparsebox._transforms.permutation import back, forward
from sparsebox._types import Sparse, Vector

MAX_SOLVED_FRACTION = 0.1  # of the variables; a model is inexact, so larger levels are only smoothed
MAX_MISFIT = 0.3  # of a change in the gradient that a Hessian still predicts (tuned)
MAX_RANK_ONE_TRIALS = 4
RANK_ONE_ERROR = 0.05  # relative to that at the other end of the bracket


class QuadraticModel:
    """Its attributes have the variables in the hierarchy's `order`, and its arguments in the given one."""

    H: Csr  # without the damping
    x: Vector
    g: Vector

    def __init__(
        self,
        task: BoxTask,
        hessian: Callable[[Vector], Sparse],
        rank_one: Callable[[], tuple[float, Vector] | None],
        threads: int,
        may_reorder: bool,
    ) -> None:
        """`rank_one` gives c and a of any term caaᵀ that the latest Hessian leaves out."""
        self.hessian, self.rank_one, self.monitor = hessian, rank_one, task.monitor
        with np.errstate(all="ignore"):  # statistics of a huge Hessian may overflow
            setup = MultilevelSetup(
                MatrixStats(task.H, Csr(task.H)), task.lb == task.ub, threads, may_reorder
            )
        self.order, self.hierarchy = setup.order, setup.hierarchy
        self.lb, self.ub = forward(task.lb, self.order), forward(task.ub, self.order)
        self.term: tuple[float, Vector] | None = None
        self.damping = 0.0  # the multiple of `laplacian` that is added to H
        self.is_kept = False  # whether H serves once more, for the method that finishes

    def kept_or_new_hessian(self, x: Vector) -> Csr:
        is_kept, self.is_kept = self.is_kept, False
        return self.H if is_kept else self._hessian_at(x)

    def _hessian_at(self, x: Vector) -> Csr:
        H = Csr(self.hessian(x))
        return H if self.order is None else permuted(H, self.order)

    def renew(self, x: Vector) -> None:
        """Take the Hessian at x."""
        self.H = self._hessian_at(x)
        self.term = (term := self.rank_one()) and (term[0], forward(term[1], self.order))
        matrix = Csr(self.H.as_scipy() + self.damping * self.laplacian) if self.damping else self.H
        self.hierarchy.update(matrix, self.monitor)
        self.hierarchy.keep_once = True  # for the next model, or for the method that finishes

    @cached_property
    def laplacian(self) -> Sparse:
        """Of the graph of H. Unlike the identity, it hardly damps smooth steps."""
        H = self.H.as_scipy()
        lengths = np.diff(H.indptr)
        links = sp.csr_array((np.ones(len(H.data)), H.indices, H.indptr), H.shape)
        degrees = np.maximum(lengths, max(float(np.median(lengths)), 2.0))
        return sp.csr_array(sp.diags_array(degrees) - (links + links.T) / 2)

    def stiffen(self, x: Vector, g: Vector) -> None:
        """Raise the damping until the model has the curvature that f had on the step to x."""
        with np.errstate(all="ignore"):
            s, _, error = self._secant(x, g)
            added = np.divide(inner(error, s), inner(s, self.laplacian @ s))
        if 0 < added < np.inf:
            self.damping += added
            self.hierarchy.keep_once = False  # the interpolations of a nearly singular matrix do not serve

    def predicts(self, x: Vector, g: Vector) -> bool:
        """Whether it gives the change in g, along the step and row by row, relative to the step's energy."""
        with np.errstate(all="ignore"):
            s, product, error = self._secant(x, g)
            misfit = abs(inner(error, s)) + inner(error, error / self.hierarchy.scale)
            return misfit <= MAX_MISFIT * inner(product, s)

    def _secant(self, x: Vector, g: Vector) -> tuple[Vector, Vector, Vector]:
        """The step s to x, the product Hs, and what the model misses of the change in g where x moved."""
        s, y = forward(x, self.order) - self.x, forward(g, self.order) - self.g
        error = y - (product := self.hierarchy.matrix.dot(s))
        if self.term is not None:
            c, a = self.term
            error -= c * inner(a, s) * a
        return s, product, error * (s != 0)

    def has_stiff_term(self) -> bool:
        if self.term is None:
            return False
        c, a = self.term
        return c * inner(a, a) > max_abs(self.hierarchy.scale)

    def minimizer(self, x: Vector, g: Vector) -> Vector:
        """Of the model around x, where the gradient is g."""
        x, g = self.x, self.g = np.array(forward(x, self.order)), np.array(forward(g, self.order))
        with np.errstate(all="ignore"):  # a model may be unbounded
            term = self.term
            target = self._cascade(g) if term is None or not term[0] > 0 else self._with_rank_one(*term)
            step, size = target - x, max_abs(x) or 1.0
            if size < max_abs(step) < np.inf and not inner(step, self.hierarchy.matrix.dot(step)) > 0:
                # Without curvature its length means nothing, and f may overflow out there.
                target = np.clip(x + size / max_abs(step) * step, self.lb, self.ub)
        return back(target, self.order)

    def _cascade(self, g: Vector) -> Vector:
        solved = max(MAX_SOLVED_FRACTION * len(g), MAX_SMALL_SIZE)
        return correct(self.hierarchy, self.x, g, self.lb, self.ub, self.monitor, solved)

    def _with_rank_one(self, c: float, a: Vector) -> Vector:
        """The term adds ta to the gradient, where t = caᵀd for the step d. Regula falsi finds that t."""
        x, g = self.x, self.g

        def trial(t: float) -> tuple[float, float, Vector]:
            target = self._cascade(g + t * a)
            return t, c * inner(a, target - x) - t, target

        near = far = trial(0.0)
        reach = min(inner(np.abs(g), np.abs(a)) / inner(a, a), abs(near[1]))
        for _ in range(MAX_RANK_ONE_TRIALS):
            if near[1] * far[1] < 0:
                new = trial(near[0] + (far[0] - near[0]) * near[1] / (near[1] - far[1]))
                near, far = (new, far) if new[1] * near[1] > 0 else (near, new)
                if abs(new[1]) <= RANK_ONE_ERROR * max(abs(near[1]), abs(far[1])):
                    break
            else:
                near, far, reach = far, trial(far[0] + np.copysign(reach, far[1])), 4 * reach
        share = near[1] / (near[1] - far[1]) if near[1] * far[1] < 0 else 1.0
        return np.clip(near[2] + share * (far[2] - near[2]), self.lb, self.ub)
