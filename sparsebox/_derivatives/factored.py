"""The systems of some faces, solved by factoring. It serves singular ones too."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.kkt import assemble
from sparsebox._core.constrained.scaling import balance, scaled_matrix
from sparsebox._core.derivatives.refinement import PythonSolver, Refinement
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._core.verifier.scales import Scales
from sparsebox._derivatives.face import Sides
from sparsebox._linalg.memory import factor_fits
from sparsebox._linalg.ordering import Orderings
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._types import Indices, Vector

# Whether the factorization pivots, and its shift. A small shift suits an ill-conditioned matrix, but makes a
# factor without pivoting unstable.
ATTEMPTS = ((False, 1e-8), (False, 1e-11), (True, 1e-11), (True, 1e-14))
BALANCING_PASSES = 4


class FactoredFaces:
    """`used` lists the variables that are free on any of the faces, and then the rows that are active."""

    def __init__(self, P: Csr, A: Csr, used: Indices) -> None:
        self.positive = int(used.searchsorted(P.rows))
        free, active = used[: self.positive], used[self.positive :] - P.rows
        H, rows = Csr(submatrix(P, free, free)), Csr(submatrix(A, active, free))
        K = Csr(assemble(H, rows))
        scale = _equilibrating_factors(K, H, rows)
        self.K, self.monitor = Csr(scaled_matrix(K, scale, scale)), Monitor()
        self.refinement = Refinement(P, A, self.K, used, scale)
        orderings = Orderings(self.K, self.monitor, self.positive, uses=1)
        self.entries = orderings.best().entries
        if not factor_fits(self.entries):
            raise MemoryError(f"the factor for the derivative has {self.entries:,} entries, too many to fit")
        self.ldl = Ldl(self.K, orderings.pattern, self.positive)

    def solve(self, sides: Sides, f: Vector, g: Vector) -> tuple[Vector, Vector]:
        u, w, is_solved = np.empty(f.shape), np.empty(g.shape), np.zeros(len(f), np.uint8)
        for pivots, shift in ATTEMPTS:
            solver = PythonSolver(self.K.rows, self._lu) if pivots else self.ldl
            if self.refinement.solve(solver, shift, sides, f, g, u, w, is_solved, self.monitor):
                return u, w
        raise np.linalg.LinAlgError("the derivative is lost in rounding: its system is too ill-conditioned")

    def _lu(self, diagonal: Vector) -> Callable[[Vector], Vector] | None:
        K: Any = sp.csc_array(self.K.as_scipy() + sp.diags_array(diagonal))
        K.indices, K.indptr = K.indices.astype(np.int32), K.indptr.astype(np.int32)  # as SuperLU needs
        try:
            return interruptibly(lambda: splu(K), self.entries).solve
        except RuntimeError:  # K is singular
            return None


def _equilibrating_factors(K: Csr, H: Csr, rows: Csr) -> Vector:
    """From the verifier's units, which undo the caller's, to a largest entry of 1 in each row."""
    unit = np.asarray(Scales(rows, abs(H.row_measures()[0]), Blocks(rows, H)).unit)
    unit[H.rows :] = 1 / unit[H.rows :]
    balance(K, unit, unit.copy(), BALANCING_PASSES)
    return unit
