"""A membrane over a bumpy floor, assembled and solved in parallel.

Run it as: mpiexec -n 2 python distributed_obstacle.py [nodes along a side]
"""

import sys

import numpy as np
from petsc4py import PETSc

import sparsebox.petsc


def obstacle(side, dimensions=2, comm=PETSc.COMM_WORLD):
    """(P, q, lb) for the Laplacian on a grid. Each rank builds only its own rows."""
    q = PETSc.Vec().createMPI(side**dimensions, comm=comm)
    rows = np.arange(*q.getOwnershipRange(), dtype=PETSc.IntType)
    strides = side ** np.arange(dimensions, dtype=PETSc.IntType)
    place = rows[:, None] // strides % side
    offsets = np.concatenate([-strides[::-1], [0], strides]).astype(PETSc.IntType)
    inside = np.column_stack([place[:, ::-1] > 0, rows >= 0, place < side - 1])
    indptr = np.append(0, inside.sum(axis=1).cumsum()).astype(PETSc.IntType)
    values = np.broadcast_to(np.where(offsets == 0, 2.0 * dimensions, -1.0), inside.shape)[inside]
    P = PETSc.Mat().createAIJ(
        (q.sizes, q.sizes), csr=(indptr, (rows[:, None] + offsets)[inside], values), comm=comm
    )
    q.set(2 / (side + 1) ** 2)
    lb = q.duplicate()
    lb.array = 0.03 * np.sin(7 * (place + 1) / (side + 1)).prod(axis=1) - 0.04
    return P, q, lb


if __name__ == "__main__":
    P, q, lb = obstacle(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    result = sparsebox.petsc.solve_qp(P, q, lb=lb)
    PETSc.Sys.Print(f"{result.message} Energy {result.fun:.9f}, {result.nit} steps, {result.ncg} of CG")
    PETSc.Sys.Print(f"The floor carries a load of {-result.z_box.sum():.4f}")
