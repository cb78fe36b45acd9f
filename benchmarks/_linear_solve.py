"""Time one linear solve by PETSc. peers.py runs this script in the Python that has petsc4py.

Arguments: the system (.npz), and "cholmod" or a preconditioner. It prints the seconds, or inf if it fails.
"""

import sys
import time

import numpy as np
from _hypre import preconditioner_options
from petsc4py import PETSc

RTOL = 1e-5  # in the energy norm, so that the objective is right to well within 1e-8


def main(source: str, kind: str) -> None:
    arrays, comm = dict(np.load(source)), PETSc.COMM_SELF
    size, block = len(arrays["b"]), int(arrays["block"])
    csr = (arrays["indptr"].astype(PETSc.IntType), arrays["indices"].astype(PETSc.IntType), arrays["data"])
    H = PETSc.Mat().createAIJ((size, size), bsize=block, comm=comm)
    H.setPreallocationCSR(csr)
    H.assemble()
    H.setOption(PETSc.Mat.Option.SPD, True)
    b = PETSc.Vec().createWithArray(arrays["b"], comm=comm)
    if kind == "gamg":
        modes = np.linalg.qr(arrays["modes"])[0].T
        vectors = [PETSc.Vec().createWithArray(mode.copy(), comm=comm) for mode in modes]
        H.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=comm))
    options = PETSc.Options()
    if kind == "cholmod":
        options["ksp_type"], options["pc_type"] = "preonly", "cholesky"
        options["pc_factor_mat_solver_type"] = "cholmod"
    else:
        options["ksp_type"], options["ksp_norm_type"] = "cg", "natural"
        for key, value in preconditioner_options(kind).items():
            options[key] = value
    if kind == "hypre" and block == 3:  # hypre's advice for three dimensions
        options["pc_hypre_boomeramg_strong_threshold"] = 0.5

    started = time.perf_counter()
    solver = PETSc.KSP().create(comm)
    solver.setOperators(H)
    solver.setTolerances(rtol=RTOL)
    solver.setFromOptions()
    solver.solve(b, b.duplicate())
    print(time.perf_counter() - started if solver.getConvergedReason() > 0 else np.inf)


if __name__ == "__main__":
    main(*sys.argv[1:])
