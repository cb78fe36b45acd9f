"""Timing sparsebox, SciPy's L-BFGS-B and PETSc TAO on problems with bounds, all to the same accuracy."""

import functools
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

import sparsebox as sb
from benchmarks.measure import BUDGET, Unavailable, timed, wants_repeat
from sparsebox._problem import QuadraticProblem, start
from sparsebox._types import Vector

ACCURACY = 1e-8  # of the objective, relative
SYSTEM_PYTHON = "/usr/bin/python3"


@dataclass(frozen=True)
class Timing:
    """One solve. In a table it shows as its seconds, or as the reason why they do not count."""

    seconds: float
    error: float  # of the objective, relative; infinite if there is no point in the box
    iterations: int = 0
    cg_iterations: int = 0
    timed_out: bool = False

    @property
    def accurate(self) -> bool:
        return self.error <= ACCURACY

    def cell(self) -> float | str:
        if self.accurate:
            return self.seconds
        return f"over {self.seconds:.0f}" if self.timed_out else f"error {self.error:.0e}"


def objective_error(problem: Any, x: Vector, optimum: float) -> float:
    """Recomputed from the point, whatever its solver claims."""
    slack = 1e-12 * (1 + abs(x))
    if not ((problem.lb - slack <= x) & (x <= problem.ub + slack)).all():
        return np.inf
    return abs(problem.fun(x) - optimum) / (abs(optimum) or 1.0)


def reference_optimum(problem: Any) -> float:
    """The value at a point whose projected gradient, checked here, is far smaller than `ACCURACY` needs."""

    def residual(x: Vector) -> float:
        return float(abs(np.clip(x - problem.grad(x), problem.lb, problem.ub) - x).max())

    x = sb.solve(problem).x
    scale = float(abs(problem.grad(x)).max())
    x = sb.solve(problem, x0=x, tol=1e-8 * scale).x
    if not residual(x) <= 1e-7 * scale:
        raise RuntimeError(f"no reference optimum for {problem}: the projected gradient is {residual(x):.1e}")
    return float(problem.fun(x))


def ours(problem: Any, optimum: float, budget: float = BUDGET, **options: Any) -> Timing:
    """sparsebox with its own stopping test, which does not know the optimum."""
    seconds, result = timed(lambda: sb.solve(problem, **options), budget=budget)
    error = objective_error(problem, result.x, optimum) if result.success else np.inf
    return Timing(seconds, error, result.nit, result.ncg, result.status == sb.Status.LIMIT)


def lbfgsb(problem: Any, optimum: float, time_limit: float = 300.0) -> Timing:
    """L-BFGS-B, stopped at the first iterate that is accurate enough."""

    def quadratic(x: Vector) -> tuple[float, Vector]:
        gradient = problem.P @ x + problem.q
        return 0.5 * (x @ gradient + x @ problem.q) + problem.constant, gradient

    def solve() -> OptimizeResult:
        deadline = time.perf_counter() + time_limit

        def stop(intermediate_result: OptimizeResult) -> None:
            if intermediate_result.fun <= target or time.perf_counter() > deadline:
                raise StopIteration

        return minimize(fun, x0, jac=True, method="L-BFGS-B", bounds=bounds, callback=stop, options=options)

    fun = quadratic if isinstance(problem, QuadraticProblem) else problem.fun_and_grad
    target = optimum + 0.999 * ACCURACY * (abs(optimum) or 1.0)  # with room for the rounding of the check
    x0, bounds = start(problem, None), Bounds(problem.lb, problem.ub)
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    seconds, result = timed(solve)
    error = objective_error(problem, result.x, optimum)
    return Timing(seconds, error, result.nit, timed_out=seconds > time_limit)


def tao(
    problem: QuadraticProblem,
    optimum: float,
    method: str = "tron",
    preconditioner: str = "icc",
    time_limit: float = 300.0,
    budget: float = BUDGET,
) -> Timing:
    """TAO's "tron" or "gpcg", with "icc" or "hypre". Starting the process and loading data are not timed.

    Its tolerance is tightened until the answer is accurate enough, and only runs at the last one count.
    """
    environment = petsc_environment()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        P = problem.P
        vectors = {"q": problem.q, "x0": start(problem, None), "lb": problem.lb, "ub": problem.ub}
        np.savez(source, indptr=P.indptr, indices=P.indices, data=P.data, **vectors)

        def solve(tolerance: float) -> Timing:
            script = Path(__file__).with_name("_tao.py")
            command = [SYSTEM_PYTHON, script, source, target, method, preconditioner, str(tolerance)]
            try:  # the extra seconds are for starting up
                subprocess.run(command, env=environment, timeout=time_limit + 5, check=True)
            except subprocess.TimeoutExpired:
                return Timing(time_limit, np.inf, timed_out=True)
            with np.load(target) as answer:
                error = objective_error(problem, answer["x"], optimum)
                return Timing(float(answer["seconds"]), error, int(answer["iterations"]))

        for tolerance in np.linalg.norm(problem.q) * np.array([1e-4, 1e-5, 1e-6, 1e-7, 1e-8]):
            timing = solve(tolerance)
            if timing.accurate or timing.timed_out:
                break
        runs = [timing]
        while timing.accurate and wants_repeat([run.seconds for run in runs], budget=budget):
            runs.append(solve(tolerance))
        return min(runs, key=lambda run: run.seconds)


@functools.cache
def _petsc_paths() -> dict[str, str]:
    try:
        packages = _output("dpkg-query", "-W", "-f=${Package}\n", "python3-petsc4py-real?*").split()
        files = _output("dpkg", "-L", packages[-1]).splitlines()
        folder = next(
            name for name in files if name.endswith("lib/python3/dist-packages") and "petscdir" in name
        )
    except (OSError, subprocess.CalledProcessError, StopIteration):
        raise Unavailable(
            "PETSc TAO needs Debian's packages: apt-get install python3-petsc4py-real"
        ) from None
    return {"PYTHONPATH": folder, "PETSC_DIR": folder.removesuffix("/lib/python3/dist-packages")}


def petsc_environment() -> dict[str, str]:
    """The environment in which the system's Python finds petsc4py. Raises `Unavailable` if there is none."""
    return {**os.environ, **_petsc_paths()}


def petsc_version() -> str:
    code = "import petsc4py; print(petsc4py.__version__)"
    return _output(SYSTEM_PYTHON, "-c", code, env=petsc_environment()).strip()


def _output(*command: str, env: dict[str, str] | None = None) -> str:
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout
