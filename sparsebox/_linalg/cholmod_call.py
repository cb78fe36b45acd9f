"""The call of CHOLMOD, through scikit-sparse 0.4 or 0.5.

It is also the program of a child process, and imports nothing from sparsebox so that the child starts sooner.
"""

import os
import pickle
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray


def factor(
    K: Any, diagonal: NDArray[np.float64], order: NDArray[np.int32], mode: str
) -> tuple[Any, NDArray[np.float64]] | None:
    """(U, d), where K + diag(diagonal) in `order` is (I + U)ᵀ diag(d) (I + U). None if it is not definite."""
    from sksparse import cholmod

    A = sp.csc_matrix((K + sp.diags_array(diagonal)).tocsr()[order][:, order]).sorted_indices()
    if not np.isfinite(A.data).all():
        return None
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)  # for a factor of any size
    try:
        # Any ordering but the natural one could run METIS. For LLᵀ, a negative pivot would print a warning.
        if hasattr(cholmod, "ldl_factor"):  # from 0.5 on
            L, D = cholmod.ldl_factor(A, lower=True, order="natural", supernodal_mode=mode).get_factor("LDL")
        else:
            L = D = cholmod.cholesky(A, mode=mode, ordering_method="natural", use_long=True).LD()
    except cholmod.CholmodNotPositiveDefiniteError:
        return None
    except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
        raise MemoryError("CHOLMOD has run out of memory") from error
    pivots = D.diagonal()
    if not (pivots > 0).all():
        return None
    L.data[L.indptr[:-1]] = 0  # each column starts at the diagonal
    L.eliminate_zeros()
    return L.T, pivots


def _serve() -> None:
    """Read the arguments of `factor`, and write its result or its exception."""
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # CHOLMOD prints its warnings
        result: object
        try:
            result = factor(*pickle.load(sys.stdin.buffer))
        except Exception as error:
            result = error
        pickle.dump(result, output, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    _serve()
