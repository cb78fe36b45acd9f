"""Solve a problem with PETSc TAO. peers.py runs this script in the Python that has petsc4py.

Arguments: the problem (.npz), the answer to write (.npz), the method, the preconditioner, and for a smooth
problem the descriptor of a socket on which the parent process evaluates the function.
"""

import sys
import time
from multiprocessing.connection import Connection

import numpy as np
from _hypre import preconditioner_options
from petsc4py import PETSc


class RemoteFunction:
    """The parent's function. `transfer` is the time spent waiting for it, less that of the evaluations."""

    def __init__(self, descriptor: int) -> None:
        self.connection, self.transfer = Connection(descriptor), 0.0

    def ask(self, what: bytes, point: PETSc.Vec, *types: type) -> list[np.ndarray]:
        started = time.perf_counter()
        self.connection.send_bytes(what + point.getArray(readonly=True).tobytes())
        seconds, *arrays = (np.frombuffer(self.connection.recv_bytes(), kind) for kind in (float, *types))
        self.transfer += time.perf_counter() - started - seconds[0]
        return arrays

    def value_and_gradient(self, _: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        value, gradient.array = self.ask(b"g", point, float, float)
        return value[0]

    def hessian(self, _: PETSc.TAO, point: PETSc.Vec, H: PETSc.Mat, __: PETSc.Mat) -> None:
        H.zeroEntries()
        H.setValuesCSR(*self.ask(b"H", point, np.int32, np.int32, float))
        H.assemble()


def main(source: str, target: str, method: str, preconditioner: str, descriptor: str = "") -> None:
    arrays = dict(np.load(source))
    size, comm = len(arrays["x0"]), PETSc.COMM_SELF
    csr = (arrays["indptr"].astype(PETSc.IntType), arrays["indices"].astype(PETSc.IntType), arrays["data"])
    H = PETSc.Mat().createAIJ((size, size), csr=csr, comm=comm)
    H.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    q, x, lb, ub = (
        PETSc.Vec().createWithArray(np.clip(arrays[name], PETSc.NINFINITY, PETSc.INFINITY), comm=comm)
        for name in ("q", "x0", "lb", "ub")
    )
    remote = RemoteFunction(int(descriptor)) if descriptor else None

    def quadratic(_: PETSc.TAO, point: PETSc.Vec, gradient: PETSc.Vec) -> float:
        H.multAdd(point, q, gradient)
        return 0.5 * (point.dot(gradient) + point.dot(q))

    def seconds() -> float:
        return time.perf_counter() - started - (remote.transfer if remote else 0)

    def stop_when_accurate(tao: PETSc.TAO) -> None:
        if tao.getSolutionStatus()[1] <= arrays["goal"] or seconds() > arrays["time_limit"]:
            tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    options, wanted = PETSc.Options(), preconditioner_options(preconditioner)
    for prefix in ("", f"tao_{method}_", "tao_bnk_"):
        for key, value in wanted.items():
            options[prefix + key] = value
    options["tao_max_it"] = options["tao_max_funcs"] = 10**8

    started = time.perf_counter()
    tao = PETSc.TAO().create(comm)
    tao.setType(method)
    tao.setObjectiveGradient(remote.value_and_gradient if remote else quadratic, x.duplicate())
    tao.setHessian(remote.hessian if remote else lambda *_: None, H)
    tao.setVariableBounds(lb, ub)
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setConvergenceTest(stop_when_accurate)
    tao.setFromOptions()
    tao.solve(x)
    elapsed = seconds()

    if tao.getKSP().getPC().getType() != wanted["pc_type"]:
        sys.exit(f"TAO did not take the preconditioner {preconditioner}")
    np.savez(target, x=x.getArray(), seconds=elapsed, iterations=tao.getIterationNumber())


if __name__ == "__main__":
    main(*sys.argv[1:])
