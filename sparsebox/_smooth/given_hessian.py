"""The caller's Hessian, and what a solve with it is expected to cost, in iterations of L-BFGS."""

from contextlib import suppress

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._probing.products import NoEstimate
from sparsebox._probing.survey import MAX_ROW_LENGTH, sampled_row_length
from sparsebox._problem import changed
from sparsebox._types import Sparse, Vector
from sparsebox._verify.saddle import MAX_FACTORED_ENTRIES


class GivenHessian:
    """Its cost is taken to grow with the length of its rows, which a few gradients show beforehand."""

    def __init__(self, functions: Evaluator) -> None:
        self.functions, self.problem, self.row_length = functions, functions.problem, 1.0

    def is_dear(self, x: Vector) -> bool:
        """If so, it is hidden until `first`, even from the final check, which would not factor it."""
        functions = self.functions
        if len(x) ** 2 <= MAX_FACTORED_ENTRIES or functions.differences is not None:
            return False
        functions.look_ahead(x)
        with suppress(NoEstimate), np.errstate(all="ignore"):
            self.row_length = sampled_row_length(functions, x)
        if self.row_length > max(MAX_ROW_LENGTH, MAX_FACTORED_ENTRIES / len(x)):
            functions.problem = changed(self.problem, hess=None)
        return functions.problem is not self.problem

    @property
    def call_cost(self) -> float:
        return costs.HESSIAN_CALL_COST + costs.HESSIAN_ENTRY_COST * self.row_length

    @property
    def least_cost(self) -> float:
        return costs.NEWTON_COST + costs.NEWTON_HESSIANS * self.call_cost

    def is_below(self, cost: float, x: Vector) -> bool:
        return self.least_cost < cost

    def first(self, x: Vector) -> Sparse | None:
        self.functions.problem = self.problem
        if (H := self.functions.hessian(x)) is not None:
            self.row_length = H.nnz / max(len(x), 1)
        return H

    def rank_one(self) -> None:
        return None
