"""The systems of some faces, solved by factoring. It serves singular ones too."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.precision import sparse_rounding
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.constrained.scaling import balance, row_sizes, scaled_matrix
from sparsebox._core.derivatives.refinement import PythonLu, Refinement
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.ldl.solver import ShiftedSolver
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._core.verifier.scales import Scales
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._linalg.sparse_lu import sparse_lu
from sparsebox._types import Indices, Vector

# The shifts to try in turn. A small one suits an ill-conditioned matrix, but makes a factor without pivoting
# unstable, and magnifies the rounding of a singular one.
SHIFTS: tuple[float, ...] = (1e-8, 1e-11, 1e-14)
MIN_DEPENDENCE = 1e-10  # rows that cancel to this share are dependent, however many digits they have
MAX_DEPENDENCE = 1e-6  # and to this one if they are in single precision
LEAST_WEIGHT = 1e-5  # of P beside nearly dependent rows; it spares the factor the square of their condition
BALANCING_PASSES = 4


class FactoredFaces:
    """`used` lists the variables that are free on any of the faces, and then the rows that are active."""

    def __init__(self, P: Csr, A: Csr, used: Indices, weight: float = 1, is_regular: bool = False) -> None:
        """P is scaled by `weight`, beside A. Only with 1 can it tell a singular face."""
        self.given, self.weight, self.monitor = (P, A, used), weight, Monitor()
        self.positive = int(used.searchsorted(P.rows))
        free, active = used[: self.positive], used[self.positive :] - P.rows
        H, rows = Csr(submatrix(P, free, free)), Csr(submatrix(A, active, free))
        K = Csr(assemble(H, rows))
        scale = _equilibrating_factors(K, H, rows)
        if weight < 1:
            scale *= np.where(used < P.rows, weight, 1 / weight) ** 0.5
        self.K = Csr(scaled_matrix(K, scale, scale))
        self.is_regular = is_regular or weight < 1
        self.refinement = Refinement(P, A, self.K, used, scale, 0 if self.is_regular else _dependence(rows))

    def solve(self, *arrays: Any) -> None:
        """They are those of `Refinement.solve`, from `sides` to `is_solved`."""
        if not (self._solves(arrays) or self._reweighted._solves(arrays)):
            raise np.linalg.LinAlgError(
                "the derivative is lost in rounding: its system is too ill-conditioned"
            )

    def _solves(self, arrays: Any) -> bool:
        solve = partial(self.refinement.solve, monitor=self.monitor)
        for attempt in self._attempts:
            if solve(*attempt, *arrays):
                if len(arrays[0]) == 1:  # the next call starts with the factor that is at hand
                    self._attempts.sort(key=lambda other: other is not attempt)
                return True
        return False

    @cached_property
    def _reweighted(self) -> "FactoredFaces":
        return FactoredFaces(*self.given, LEAST_WEIGHT)

    @cached_property
    def orderings(self) -> Orderings:
        return Orderings(self.K, self.monitor, self.positive, uses=1)

    @cached_property
    def _attempts(self) -> list[tuple[ShiftedSolver, float]]:
        if not factor_fits(entries := self.orderings.best().entries):
            raise MemoryError(
                f"the derivative needs a factor of {entries:,} entries, which do not fit in memory"
            )
        lu = PythonLu(self.K.rows, partial(_shifted_inverse, self.K, entries))
        if self.weight < 1:
            return [(lu, SHIFTS[-1])]
        ldl = Ldl(self.K, self.orderings.pattern, self.positive)
        shifts = SHIFTS[:-1]
        if self.positive == self.K.rows:  # without rows it needs no pivoting
            shifts = SHIFTS[-1:] if self.is_regular else SHIFTS
        return [*product([ldl], shifts), *product([lu], SHIFTS)]


def _dependence(rows: Csr) -> float:
    """The rounding of their entries, as far as the digits show."""
    ones = np.ones(rows.columns)
    if rows.rows < 2 or not (rounding := sparse_rounding(rows, ones)).any():
        return MIN_DEPENDENCE
    shares = rounding[rounding > 0] / row_sizes(rows, ones)[rounding > 0]
    return min(max(shares.max(), MIN_DEPENDENCE), MAX_DEPENDENCE)


def _shifted_inverse(K: Csr, entries: int, diagonal: Vector) -> Callable[[Vector], Vector] | None:
    lu = sparse_lu(K.as_scipy() + sp.diags_array(diagonal), entries)
    return None if lu is None else lu.solve


def _equilibrating_factors(K: Csr, H: Csr, rows: Csr) -> Vector:
    """From the verifier's units, which undo the caller's, to a largest entry of 1 in each row."""
    unit = np.asarray(Scales(rows, abs(H.row_measures()[0]), Blocks(rows, H)).unit)
    unit[H.rows :] = 1 / unit[H.rows :]
    balance(K, unit, unit.copy(), BALANCING_PASSES)
    return unit
