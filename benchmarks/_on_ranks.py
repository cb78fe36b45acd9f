"""One distributed solve, for distributed.py. It runs under `mpiexec` and prints its measurements as JSON."""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import sparsebox as sb
import sparsebox.petsc
from benchmarks import families
from benchmarks.multilevel import resident_bytes
from examples.distributed_obstacle import obstacle

WORLD = MPI.COMM_WORLD
Problem = tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec, PETSc.Vec]


def spread(problem: sb.QuadraticProblem) -> tuple[Problem, PETSc.Vec]:
    """This rank's rows of the problem, and of its start."""
    layout = PETSc.Vec().createMPI(problem.n)
    rows = slice(*layout.getOwnershipRange())
    part = problem.P.tocsr()[rows]
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    P = PETSc.Mat().createAIJ((layout.sizes, layout.sizes), csr=csr)
    P.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    start = np.clip(0 if problem.x0 is None else problem.x0, problem.lb, problem.ub)
    vectors = problem.q, problem.lb, problem.ub, start
    q, lb, ub, x = (
        PETSc.Vec().createWithArray(np.clip(v[rows], PETSc.NINFINITY, PETSc.INFINITY), size=layout.sizes)
        for v in vectors
    )
    return (P, q, lb, ub), x


def objective(problem: Problem, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
    P, q, *_ = problem
    P.multAdd(x, q, gradient)
    return 0.5 * (x.dot(gradient) + x.dot(q))


def by_tao(method: str, problem: Problem, x: PETSc.Vec, may_stop: Callable[[float], bool]) -> None:
    def test(tao: PETSc.TAO) -> None:
        if may_stop(tao.getSolutionStatus()[1]):
            tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)

    options = PETSc.Options()
    options["pc_type"], options["options_left"] = "hypre", False
    options["tao_max_it"] = options["tao_max_funcs"] = 10**8
    tao = PETSc.TAO().create()
    tao.setType(method)
    tao.setObjectiveGradient(lambda _, point, gradient: objective(problem, point, gradient), x.duplicate())
    tao.setHessian(lambda *_: None, problem[0])
    tao.setVariableBounds(*problem[2:])
    tao.setTolerances(gatol=0, grtol=0, gttol=0)
    tao.setConvergenceTest(test)
    tao.setFromOptions()
    tao.solve(x)
    assert tao.getKSP().getPC().getType() == "hypre"


def by_snes(problem: Problem, x: PETSc.Vec, may_stop: Callable[[float], bool]) -> None:
    P, q, lb, ub = problem
    snes, gradient = PETSc.SNES().create(), x.duplicate()
    snes.setType("vinewtonrsls")
    snes.setFunction(lambda _, point, residual: P.multAdd(point, q, residual), x.duplicate())
    snes.setJacobian(lambda *_: None, P)
    snes.setVariableBounds(lb, ub)
    snes.setTolerances(max_it=10**8)
    snes.setConvergenceTest(lambda *_: may_stop(objective(problem, snes.getSolution(), gradient)))
    options = PETSc.Options()
    options["ksp_type"], options["pc_type"], options["snes_linesearch_type"] = "cg", "hypre", "basic"
    options["snes_ksp_ew"] = True
    snes.setFromOptions()
    snes.solve(None, x)


def timed_solve(solver: str, name: str, side: str, goal: str, time_limit: str) -> dict[str, float]:
    """A peer is stopped when its objective reaches `goal`."""
    whole = families.membrane((int(side),) * 3) if name == "3-D" else sb.problems.suite(int(side))[name]
    problem, x = spread(whole)

    def may_stop(value: float) -> bool:
        return value <= float(goal) or WORLD.bcast(time.perf_counter() - started > float(time_limit))

    WORLD.barrier()
    started = time.perf_counter()
    if solver == "sparsebox":
        result = sparsebox.petsc.solve_qp(*problem)
        assert result.success, result.message
        x = result.x
    elif solver == "vinewtonrsls":
        by_snes(problem, x, may_stop)
    else:
        by_tao(solver, problem, x, may_stop)
    seconds = WORLD.allreduce(time.perf_counter() - started, MPI.MAX)
    assert (problem[2].array_r - 1e-12 <= x.array_r).all() and (x.array_r <= problem[3].array_r + 1e-12).all()
    return {"seconds": seconds, "value": objective(problem, x, x.duplicate())}


def counted_solve(side: str) -> dict[str, float]:
    P, q, lb = obstacle(int(side))
    PETSc.Log.begin()
    event, before = PETSc.Log.Event("solve"), resident_bytes("VmRSS")
    with event:
        result = sparsebox.petsc.solve_qp(P, q, lb=lb)
    assert result.success, result.message
    work = event.getPerfInfo()
    return {
        "steps": result.nit,
        "cg": result.ncg,
        "messages": WORLD.allreduce(int(work["numMessages"]), MPI.MAX),
        "reductions": WORLD.allreduce(int(work["numReductions"]), MPI.MAX),
        "bytes": WORLD.allreduce(resident_bytes("VmHWM") - before, MPI.MAX),
    }


if __name__ == "__main__":
    task = {"time": timed_solve, "count": counted_solve}[sys.argv[1]]
    PETSc.Sys.Print(json.dumps(task(*sys.argv[2:])))
