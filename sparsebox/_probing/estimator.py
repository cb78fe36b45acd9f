"""The Hessian of a function that gives only its gradient. It guides the steps, and never accepts a point."""

import numpy as np
import scipy.sparse as sp

from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import inner
from sparsebox._core.probing.colouring import Colouring
from sparsebox._probing.diagonals import band, filled
from sparsebox._probing.products import Accuracy, NoEstimate, Products, find_accuracy
from sparsebox._probing.search import Search, expected_calls
from sparsebox._probing.survey import MAX_ROW_LENGTH, GlobalSum, Survey
from sparsebox._types import Sparse, Vector

# All are tuned.
CHECK_TOLERANCE = 2e-2  # at least; a row with a smaller relative error still serves a method
MAX_IGNORED_SHARE = 2e-3  # of the rows, that may be wrong before the pattern is mended
MAX_WRONG_SHARE = 0.05  # of the rows, after that
MAX_MENDS = 4
MAX_COLOURS = 300
MIN_MOVE = 5e-3  # relative to x; after a shorter move the latest estimate is given once more


class Sparsity:
    """What is known of the pattern. A `Solver` keeps it."""

    def __init__(self, given: Sparse | None = None) -> None:
        self.pattern: Sparse | None = None
        self.global_sum: GlobalSum | None = None
        self.has_diagonals = False  # whether it is taken to be made of them
        if given is not None:
            self.add(given)

    def add(self, H: Sparse) -> None:
        """Take in the stored entries of H, their mirror images and the diagonal."""
        H = filled(H) if self.has_diagonals else H
        entries = sp.csr_array((np.ones(H.nnz, bool), H.indices, H.indptr), H.shape)
        known = sp.eye_array(H.shape[0], dtype=bool, format="csr") if self.pattern is None else self.pattern
        self.pattern = sp.csr_array(entries + entries.T + known)
        self.colouring = Colouring(Csr(self.pattern.astype(float)), MAX_ROW_LENGTH)


class HessianEstimator:
    """Any of its methods may raise `NoEstimate`."""

    def __init__(self, functions: Evaluator, sparsity: Sparsity) -> None:
        self.functions, self.sparsity, self.rng = functions, sparsity, np.random.default_rng(0)
        self.survey: Survey | None = None
        self.accuracy: Accuracy | None = None
        self.rank_one: tuple[float, Vector] | None = None  # c and a of a term caaᵀ, at the latest point
        self.latest: tuple[Vector, Sparse] | None = None
        self.may_reuse, self.mends = False, 0

    def look(self, x: Vector) -> Survey:
        """It takes a few gradients, once."""
        if self.survey is None:
            with np.errstate(all="ignore"):
                self.survey = Survey(self.functions, x, self.rng)
        return self.survey

    def measure_accuracy(self, x: Vector) -> Accuracy:
        """Likewise."""
        if self.accuracy is None:
            with np.errstate(all="ignore"):
                total = self.sparsity.global_sum if self.survey is None else self.survey.global_sum
                self.accuracy = find_accuracy(
                    self.functions, x, self.rng, total and total.at(self.functions, x)
                )
        return self.accuracy

    def search_calls(self, survey: Survey) -> float:
        """The gradients that the pattern is expected to take."""
        if survey.diagonals() is not None:
            return 2 * survey.row_length
        return expected_calls(survey.n, survey.row_length, self.accuracy.error if self.accuracy else 0)

    def at(self, x: Vector) -> Sparse:
        """Without any term of rank one."""
        with np.errstate(all="ignore"):
            if self.latest is not None:
                move = x - self.latest[0]
                if not move.any():
                    return self.latest[1]
                if self.may_reuse and inner(move, move) <= MIN_MOVE**2 * inner(x, x):
                    self.may_reuse = False
                    return self.latest[1]
            if self.sparsity.pattern is None:
                self._find_pattern(self.look(x))
            self.latest, self.may_reuse = (x.copy(), self._checked(x)), True
        return self.latest[1]

    def _search(self, x: Vector, global_sum: GlobalSum | None) -> Search:
        step, error = self.measure_accuracy(x)
        products = Products(self.functions, x, step)
        if global_sum is not None:
            self.rank_one = products.rank_one = global_sum.at(self.functions, x)
        return Search(products, error, self.rng)

    def _find_pattern(self, survey: Survey) -> None:
        search = self._search(survey.x, survey.global_sum)
        n, offsets = survey.n, survey.diagonals()
        H = sp.csr_array((n, n))
        if offsets is not None or len(survey.dense_rows):
            rows, columns = np.meshgrid(survey.dense_rows, np.arange(n))
            guess = sp.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), (n, n))
            guess += H if offsets is None else band(n, offsets)
            H = search.pruned(
                self._differenced(Sparsity(guess), search, search.products.random_steps(self.rng))
            )
        H = search.completed(H, survey.row_length if offsets is None else 0)
        if _wrong_count(search, search.errors(H)) > MAX_WRONG_SHARE * n:
            raise NoEstimate("no sparse pattern was found")
        self.sparsity.global_sum, self.sparsity.has_diagonals = survey.global_sum, offsets is not None
        self.sparsity.add(H)

    def _checked(self, x: Vector) -> Sparse:
        search = self._search(x, self.sparsity.global_sum)
        search.sample()
        H, errors, wrong = self._differenced_and_checked(search)
        if wrong > MAX_IGNORED_SHARE * len(x) and self.mends < MAX_MENDS:
            self.mends, earlier = self.mends + 1, wrong
            self.sparsity.add(search.completed(H, 0))
            H, errors, wrong = self._differenced_and_checked(search)
            if 2 * wrong > earlier:  # the pattern was not the cause
                self.mends = MAX_MENDS
        if wrong > MAX_WRONG_SHARE * len(x):
            raise NoEstimate("the differences do not fit the pattern")
        return search.stiffened(H, errors)

    def _differenced_and_checked(self, search: Search) -> tuple[Sparse, Vector, int]:
        """Also the errors of its rows, and about how many of them have wrong entries beside the diagonal."""
        steps = search.products.random_steps(self.rng)
        H = self._differenced(self.sparsity, search, steps)
        errors = search.errors(H)
        if (wrong := _wrong_count(search, errors)) > MAX_IGNORED_SHARE * len(steps):
            wrong = min(wrong, 2 * _wrong_count(search, search.coupling_errors(H, steps)))
        return H, errors, wrong

    def _differenced(self, sparsity: Sparsity, search: Search, steps: Vector) -> Sparse:
        if sparsity.colouring.count > MAX_COLOURS:
            raise NoEstimate("the Hessian is dense")
        H = sparsity.colouring.matrix(search.products, steps).as_scipy()
        if not np.isfinite(H.data).all():
            raise NoEstimate("the differences overflow")
        return H


def _wrong_count(search: Search, errors: Vector) -> int:
    return int(np.count_nonzero(errors > max(search.tolerance, CHECK_TOLERANCE)))
