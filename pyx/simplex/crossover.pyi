import numpy as np
from numpy.typing import NDArray

from sparsebox._core.simplex.tableau import Tableau

def push(t: Tableau, order: NDArray[np.int32]) -> None: ...
