"""Whether a QP is convex."""

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._linalg.cholesky import symbolic_ldl

MAX_NEGATIVE_EIGENVALUE = 5e-6  # relative to the norm of P; data printed with six digits causes that much


def is_semidefinite(P: Csr, monitor: Monitor) -> bool:
    diagonal, sizes = P.row_measures()
    shift = MAX_NEGATIVE_EIGENVALUE * max_abs(sizes)
    if (2 * diagonal + shift >= sizes).all():  # Gershgorin
        return True
    return Ldl(P, symbolic_ldl(P, monitor), P.rows).is_definite(np.full(P.rows, shift), monitor)
