"""One rank's rows of P, in the form that the verifier multiplies accurately."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from sparsebox._core.base.csr import Csr
from sparsebox._distributed.workspace import Workspace, apply
from sparsebox._types import Vector


class LocalRows:
    """A verifier's `Partition`. The columns are this rank's variables, then the ghosts that they touch."""

    def __init__(self, workspace: Workspace, matrix: PETSc.Mat) -> None:
        own, (first, end) = workspace.own, matrix.getOwnershipRange()
        indptr, columns, entries = matrix.getValuesCSR()
        is_ghost = (columns < first) | (columns >= end)
        ghosts, places = np.unique(columns[is_ghost], return_inverse=True)
        columns -= first
        columns[is_ghost] = end - first + places
        self.csr = Csr(sp.csr_array((entries, columns, indptr), (end - first, end - first + len(ghosts))))
        self.reduce = workspace.ranks.reduce
        self._owned = own(matrix.createVecRight())
        self._ghosts = own(PETSc.Vec().createSeq(len(ghosts), comm=PETSc.COMM_SELF))
        wanted = own(PETSc.IS().createGeneral(ghosts, comm=PETSc.COMM_SELF))
        self._scatter = own(PETSc.Scatter().create(self._owned, wanted, self._ghosts, None))

    def with_ghosts(self, v: Vector) -> Vector:
        return np.concatenate([v, apply(self._scatter.scatter, self._owned, self._ghosts, v)])
