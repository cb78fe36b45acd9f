"""A smooth function whose rows a change of variables removes: minimize f(Tz + origin)."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsebox import _costs as costs
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.observer import log, shown_as
from sparsebox._problem import SmoothProblem, start, unchecked
from sparsebox._routes.task import Memory, SmoothTask
from sparsebox._transforms.substitution import Substitution, find_basis, structure
from sparsebox._types import Operator, Vector
from sparsebox._verify.candidate import Answer

METHOD = "elimination"


def run(task: SmoothTask) -> Answer | None:
    """The multipliers need an exact gradient, and `keep_feasible` means strictly inside."""
    problem, setups = task.problem, task.memory.setups
    if (
        not problem.m
        or np.any(problem.keep_feasible)
        or (problem.grad is None and problem.fun_and_grad is None)
    ):
        return None
    if METHOD not in setups or not all(map(np.array_equal, structure(problem), setups[METHOD][0])):
        basis = find_basis(problem, np.ones(problem.n), np.full(problem.n, costs.UNKNOWN_HESSIAN_ROW), few=0)
        setups[METHOD] = (
            structure(problem),
            basis and Substitution(problem, basis),
            Memory(task.memory.is_reused),
        )
    _, transform, memory = setups[METHOD]
    return _solve(task, transform, memory) if transform is not None and len(transform.kept) else None


def _solve(task: SmoothTask, transform: Substitution, memory: Memory) -> Answer:
    problem, monitor, x0 = task.problem, task.monitor, start(task.problem, task.x0)
    functions = Evaluator(problem, x0, Monitor())  # the inner solve minds the limits
    reduced = unchecked(SmoothProblem, **transform.load(problem), **_composed(functions, transform))
    log(monitor, f"a change of variables leaves {reduced.n:,} of them")
    parameters = dict(task.options.parameters)
    if "near_nullspace" in parameters:
        parameters["near_nullspace"] = transform.forward(parameters["near_nullspace"])
    if "hess_sparsity" in parameters:
        pattern = abs(parameters["hess_sparsity"])
        pattern.data *= np.random.default_rng(0).uniform(1, 2, pattern.nnz)  # so that nothing cancels
        parameters["hess_sparsity"] = transform.hessian(Csr(pattern + pattern.T))
    options = task.options.changed(method="auto", x0=None, parameters=parameters)
    with shown_as(monitor, lambda z, f: (transform.back_point(z), f)):
        found = task.solve(reduced, options, monitor, transform.forward(x0), memory)
    x = transform.back_point(found.x)
    g = functions.exact_gradient(x) if np.isfinite(found.fun) else np.full(problem.n, np.nan)
    with np.errstate(all="ignore"):
        answer = transform.back(found, x, g)
    counts: dict[str, Any] = {"nfev": functions.nfev, "njev": functions.njev, "nhev": functions.nhev}
    return replace(answer, method=METHOD, own={"jac": g, "constr_violation": task.violation(x)}, **counts)


def _composed(functions: Evaluator, transform: Substitution) -> dict[str, Any]:
    """The functions of z, for each one of x that the caller has given."""
    given, T, point = functions.problem, transform.T, transform.back_point

    def fun_and_grad(z: Vector) -> tuple[float, Vector]:
        return functions.value(x := point(z)), T.rmatvec(functions.gradient(x))

    def hess(z: Vector) -> Operator:
        if (H := functions.hessian(point(z))) is not None:
            return transform.hessian(Csr(H))
        assert functions.latest_hessian is not None
        return T.T @ functions.latest_hessian[1] @ T

    composed = {
        "fun": lambda z: functions.value(point(z)),
        "grad": lambda z: T.rmatvec(functions.exact_gradient(point(z))),
        "fun_and_grad": fun_and_grad,
        "hess": hess,
        "hessp": lambda z, v: T.rmatvec(functions.hessian_product(point(z), T @ v)),
    }
    return {name: function for name, function in composed.items() if getattr(given, name) is not None}
