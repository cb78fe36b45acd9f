"""Solve a box QP with PETSc TAO. peers.py runs this script in the Python that has petsc4py.

Arguments: the problem (.npz), the answer to write (.npz), the method, the preconditioner, the tolerance.
"""

import sys
import time

import numpy as np
from petsc4py import PETSc


def main(source: str, target: str, method: str, preconditioner: str, tolerance: str) -> None:
    arrays = dict(np.load(source))
    size, comm = len(arrays["q"]), PETSc.COMM_SELF
    csr = (arrays["indptr"].astype(PETSc.IntType), arrays["indices"].astype(PETSc.IntType), arrays["data"])
    P = PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm)
    P.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    q, x, lb, ub = (
        PETSc.Vec().createWithArray(np.clip(arrays[name], PETSc.NINFINITY, PETSc.INFINITY), comm=comm)
        for name in ("q", "x0", "lb", "ub")
    )

    def value_and_gradient(_: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        P.multAdd(point, q, gradient)
        return 0.5 * (point.dot(gradient) + point.dot(q))

    options = PETSc.Options()
    options["pc_type"] = options[f"tao_{method}_pc_type"] = preconditioner
    options["tao_max_it"] = options["tao_max_funcs"] = 10**8

    started = time.perf_counter()
    tao = PETSc.TAO().create(comm)
    tao.setType(method)
    tao.setObjectiveGradient(value_and_gradient, x.duplicate())
    tao.setHessian(lambda *_: None, P)  # it is constant
    tao.setVariableBounds(lb, ub)
    tao.setTolerances(gatol=float(tolerance), grtol=0, gttol=0)
    tao.setFromOptions()
    tao.solve(x)
    seconds = time.perf_counter() - started

    if tao.getKSP().getPC().getType() != preconditioner:
        sys.exit(f"TAO did not take the preconditioner {preconditioner}")
    np.savez(target, x=x.getArray(), seconds=seconds, iterations=tao.getIterationNumber())


if __name__ == "__main__":
    main(*sys.argv[1:])
