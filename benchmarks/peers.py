"""sparsebox, SciPy's L-BFGS-B and PETSc TAO on problems with bounds: fresh processes, equal accuracy."""

import functools
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

import sparsebox as sb
from benchmarks.measure import Unavailable, fresh, geometric_mean, timed
from benchmarks.report import cell
from sparsebox._problem import start
from sparsebox._types import Vector

ACCURACY = 1e-8  # of the objective, relative
SYSTEM_PYTHON = "/usr/bin/python3"
HEADLINE = ("torsion-5", "bearing-0.1", "obstacle-a", "obstacle-b")


@dataclass(frozen=True)
class Timing:
    """One solve. In a table it shows as its seconds, or as the reason why they do not count."""

    seconds: float
    error: float  # of the objective, relative; infinite if there is no point in the box
    optimum: float
    timed_out: bool = False
    cg_iterations: int = 0

    @property
    def accurate(self) -> bool:
        return self.error <= ACCURACY

    def cell(self) -> float | str:
        if self.accurate:
            return self.seconds
        if self.timed_out:
            return f"over {cell(self.seconds)}"
        return f"error {self.error:.0e}" if self.error < np.inf else "failed"


def rank(timing: Timing) -> tuple[bool, bool, float]:
    """A key by which the best run is the least."""
    return not timing.accurate, not timing.timed_out, timing.seconds


def speedup(peers: Sequence[Timing], own: Sequence[Timing]) -> str:
    """The geometric mean of the peer's time over ours. A peer that ran out of time makes it a lower bound."""
    if not all(t.accurate for t in own) or not all(t.accurate or t.timed_out for t in peers):
        return cell(None)
    mean = geometric_mean(a.seconds / b.seconds for a, b in zip(peers, own, strict=True))
    return ("" if all(t.accurate for t in peers) else "over ") + cell(mean)


def speedup_summary(peers: Sequence[Timing], own: Sequence[Timing]) -> list[object]:
    """Over the problems that have a ratio: their number, and its geometric mean, median and least value."""
    pairs = [(a, b) for a, b in zip(peers, own, strict=True) if b.accurate and (a.accurate or a.timed_out)]
    if not pairs:
        return [f"0 of {len(own)}", None, None, None]
    ratios = [a.seconds / b.seconds for a, b in pairs]
    mean = speedup(*zip(*pairs, strict=True))
    return [f"{len(pairs)} of {len(own)}", mean, float(np.median(ratios)), min(ratios)]


SUMMARY_HEADER = ("ratio of times", "problems", "geometric mean", "median", "worst")


def objective_error(problem: Any, x: Vector, optimum: float) -> float:
    """Recomputed from the point, whatever its solver claims."""
    slack = 1e-12 * (1 + abs(x))
    if not ((problem.lb - slack <= x) & (x <= problem.ub + slack)).all():
        return np.inf
    return abs(problem.fun(x) - optimum) / (abs(optimum) or 1.0)


def reference_optimum(problem: Any, near: Vector) -> float:
    """The value at a point whose projected gradient, checked here, is far smaller than `ACCURACY` needs."""
    scale = float(abs(problem.grad(near)).max())
    x = sb.solve(problem, x0=near, tol=1e-8 * scale).x
    residual = abs(np.clip(x - problem.grad(x), problem.lb, problem.ub) - x).max()
    if not residual <= 1e-7 * scale:
        raise RuntimeError(f"no reference optimum for {problem}: the projected gradient is {residual:.1e}")
    return float(problem.fun(x))


def _goal(optimum: float) -> float:
    """The objective at which a peer is stopped, with room for the rounding of the check."""
    return optimum + 0.999 * ACCURACY * (abs(optimum) or 1.0)


def ours(problem: Any, optimum: float | None = None, **options: Any) -> Timing:
    """sparsebox with its own stopping test. Without `optimum`, its answer is then refined to find that."""
    return fresh(_ours, problem, optimum, options)


def _ours(problem: Any, optimum: float | None, options: dict[str, Any]) -> Timing:
    seconds, result = timed(lambda: sb.solve(problem, **options), repeats=1)
    optimum = reference_optimum(problem, result.x) if optimum is None else optimum
    error = objective_error(problem, result.x, optimum) if result.success else np.inf
    return Timing(seconds, error, optimum, result.status == sb.Status.LIMIT, result.ncg)


def lbfgsb(problem: Any, optimum: float, time_limit: float = 60.0) -> Timing:
    """L-BFGS-B with 10 correction pairs, stopped at its first iterate that is accurate enough."""
    return fresh(_lbfgsb, problem, optimum, time_limit)


def _lbfgsb(problem: Any, optimum: float, time_limit: float) -> Timing:
    def quadratic(x: Vector) -> tuple[float, Vector]:
        gradient = problem.P @ x + problem.q
        return 0.5 * (x @ gradient + x @ problem.q) + problem.constant, gradient

    def stop(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.fun <= _goal(optimum) or time.perf_counter() - started > time_limit:
            raise StopIteration

    fun = quadratic if isinstance(problem, sb.QuadraticProblem) else problem.fun_and_grad
    x0, bounds = start(problem, None), Bounds(problem.lb, problem.ub)
    options = {"maxcor": 10, "ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    started = time.perf_counter()
    x = minimize(fun, x0, jac=True, method="L-BFGS-B", bounds=bounds, callback=stop, options=options).x
    seconds = time.perf_counter() - started
    return Timing(seconds, objective_error(problem, x, optimum), optimum, seconds > time_limit)


def tao(problem: Any, optimum: float, method: str, preconditioner: str, time_limit: float = 150.0) -> Timing:
    """A method of TAO with a preconditioner, stopped at its first iterate that is accurate enough."""
    smooth, x0 = isinstance(problem, sb.SmoothProblem), start(problem, None)
    H, goal = problem.hess(x0), _goal(optimum) - getattr(problem, "constant", 0)
    vectors = {
        "q": np.zeros(problem.n) if smooth else problem.q,
        "x0": x0,
        "lb": problem.lb,
        "ub": problem.ub,
    }
    near, far = Pipe()
    with tempfile.TemporaryDirectory() as folder, far:
        source, target = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(
            source,
            indptr=H.indptr,
            indices=H.indices,
            data=H.data,
            goal=goal,
            time_limit=time_limit,
            **vectors,
        )
        threading.Thread(target=_serve_evaluations, args=(problem, near), daemon=True).start()
        command = [SYSTEM_PYTHON, Path(__file__).with_name("_tao.py"), source, target, method, preconditioner]
        command += [str(far.fileno())] if smooth else []
        timeout = (1 + smooth) * time_limit + 5  # for starting up, and for sending vectors to and fro
        try:
            subprocess.run(
                command, env=petsc_environment(), pass_fds=[far.fileno()], timeout=timeout, check=True
            )
        except subprocess.TimeoutExpired:
            return Timing(float(time_limit), np.inf, optimum, timed_out=True)
        with np.load(target) as answer:
            seconds, error = float(answer["seconds"]), objective_error(problem, answer["x"], optimum)
    return Timing(seconds, error, optimum, seconds > time_limit)


def linear_solve(
    problem: Any, kind: str, modes: Vector | None = None, block: int = 1, time_limit: float = 60.0
) -> float:
    """The seconds that PETSc takes without the bounds, on the variables that are not fixed; or infinity."""
    kept = problem.lb < problem.ub
    H = problem.P[kept][:, kept].sorted_indices()
    b, modes = -problem.grad(np.where(kept, 0, problem.lb))[kept], [] if modes is None else modes[kept]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "system.npz")
        np.savez(source, indptr=H.indptr, indices=H.indices, data=H.data, b=b, modes=modes, block=block)
        command = [SYSTEM_PYTHON, Path(__file__).with_name("_linear_solve.py"), source, kind]
        try:
            return float(subprocess.check_output(command, env=petsc_environment(), timeout=time_limit + 1))
        except subprocess.TimeoutExpired:
            return np.inf


def _serve_evaluations(problem: Any, connection: Connection) -> None:
    """Answer `_tao.RemoteFunction` until it hangs up: the system's Python cannot import sparsebox."""
    with connection, suppress(EOFError, OSError):
        while True:
            request = connection.recv_bytes()
            x, wants_hessian = np.frombuffer(request[1:]), request[:1] == b"H"
            evaluate = problem.hess if wants_hessian else problem.fun_and_grad
            seconds, answer = timed(functools.partial(evaluate, x), repeats=1)
            if wants_hessian:
                answer = answer.indptr.astype(np.int32), answer.indices.astype(np.int32), answer.data
            for part in (seconds, *answer):
                connection.send_bytes(np.asarray(part).tobytes())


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
