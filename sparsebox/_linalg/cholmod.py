"""The factor of a positive definite matrix by CHOLMOD, in the ordering that our own factor would have.

scikit-sparse holds the GIL, so nothing can interrupt it. CHOLMOD's supernodal code also starts OpenMP
threads, which hang after a fork and end the process if memory runs out. So that code runs in a child process.
A brief factorization runs here, in the simplicial code, which uses neither OpenMP nor the BLAS.
"""

import pickle
from functools import partial
from typing import Any

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._linalg import cholmod_call
from sparsebox._linalg.child import child_output, has_interpreter
from sparsebox._linalg.face_system import FaceSystem, Factors
from sparsebox._linalg.memory import factor_fits
from sparsebox._types import Vector

# Both are measured, and count multiplications in the simplicial code.
MAX_BRIEF_COST = 5e8  # it then takes as long as a child takes to start, 0.3 s
ENTRY_COST = 100  # of an entry of the factor


def require_cholmod() -> None:
    try:
        import sksparse.cholmod  # noqa: F401
    except ImportError as error:
        raise ImportError(
            'preconditioner="cholmod" needs scikit-sparse: pip install "sparsebox[cholmod]"'
        ) from error


class CholmodSystem(FaceSystem):
    """For a matrix without constraints. The factor comes back as arrays, so use `factors`, not `solve`."""

    def __init__(self, monitor: Monitor, threads: int = 1) -> None:
        super().__init__(monitor)
        self.threads = threads

    def factors(self) -> Factors:
        return self._factors

    def _factor_with(self, diagonal: Vector) -> bool:
        assert self.K is not None
        tree = self.orderings.best()
        self.monitor.check_time()
        if not factor_fits(tree.entries):
            raise MemoryError(f"a factor with {tree.entries:,} entries does not fit in memory")
        K, order = self.K.as_scipy(), tree.pivot_order()
        if tree.flops + ENTRY_COST * tree.entries > MAX_BRIEF_COST and has_interpreter():
            found = self._in_child(K, diagonal, order, "supernodal")
        else:
            found = cholmod_call.factor(K, diagonal, order, "simplicial")
        if found is not None:
            self._factors = Csr(found[0]), found[1], order
        return found is not None

    def _in_child(self, *arguments: Any) -> Any:
        with child_output(
            [cholmod_call.__file__],
            partial(pickle.dump, arguments, protocol=pickle.HIGHEST_PROTOCOL),
            self.monitor,
            OMP_NUM_THREADS="1",
            OMP_THREAD_LIMIT="1",  # CHOLMOD asks for four threads by itself, and they compete with the BLAS's
            OPENBLAS_NUM_THREADS=str(self.threads),
            VECLIB_MAXIMUM_THREADS=str(self.threads),
        ) as output:
            if output is None:
                raise MemoryError("CHOLMOD's process has died, as it does without memory or temporary space")
            result = pickle.load(output)
        if isinstance(result, Exception):
            raise result
        return result
