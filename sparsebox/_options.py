"""The options of a solve: their public names and documentation, and their checked form."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sparsebox import _checks, _problem
from sparsebox._pickling import Portable
from sparsebox._types import MatrixLike, PreconditionerLike

Documented = TypeVar("Documented")


class TuningOptions(TypedDict, total=False):
    """For a function that names `x0`, `method` and `callback` in its own signature."""

    preconditioner: PreconditionerLike | None
    tol: float | None
    max_iter: int | None
    time_limit: float | None
    threads: int | None
    verbose: bool
    history: bool
    rtol: float
    assume_convex: bool
    presolve: bool
    vertex: bool
    inner: str
    max_evaluations: int
    ftol: float
    hess_sparsity: MatrixLike | None
    near_nullspace: ArrayLike | None
    mu: float
    memory: int
    maxcor: int | None
    search: Literal["quasi-wolfe", "quasi-armijo", "wolfe"]
    lookback: int
    lipschitz: float | None


class SolveOptions(TuningOptions, total=False):
    """The keywords of a solve, for `**options: Unpack[SolveOptions]`.

    Other Parameters
    ----------------
    method : str, default "auto"
        Any name that ``result.method`` can hold. With bounds alone: "multilevel", "asa", "pasa",
        "projected-lbfgs", "asa-bcp", "projected-interior" or "chopped-gradient". For any QP: "interior",
        "projected-cg", "elimination", "dense", "dual-active-set", "active-set" or "presolve", and for an LP
        also "simplex" or "penalty". For a smooth function with constraints: "barrier", "sqp" or
        "elimination".
    preconditioner : str, callable, matrix or LinearOperator, default "auto"
        For the iterative methods: "none", "jacobi", "lin-more" (incomplete Cholesky), "cholesky",
        "cholmod" (the same factor, by scikit-sparse), "multigrid", or your own positive definite
        approximation to the inverse of the Hessian.
    tol : float, optional
        An absolute tolerance on ``result.optimality``. The default test is relative to the problem's scale.
    x0 : array_like, optional
        The start, which is clipped to the bounds. By default the problem's own, or else 0.
    max_iter : int, optional
        The iteration limit. By default 100 for each variable and constraint, and at least 100,000.
    time_limit : float, optional
        In seconds. It is checked between iterations, and inside setups and factorizations.
    threads : int, optional
        By default ``OMP_NUM_THREADS``, or else the number of processors, up to 8. If given, it also caps the
        BLAS's threads during the solve.
    callback : callable, optional
        Called after each iteration with a copy of x or, if its only parameter is named
        ``intermediate_result``, with an object that holds ``x``, ``fun``, ``nit`` and ``optimality``. It
        stops the solve by raising ``StopIteration``.
    verbose : bool, default False
        Print a line for each iteration.
    history : bool, default False
        Record ``nit``, ``fun``, ``optimality`` and ``seconds`` at each iteration, in ``result.history``.
    rtol : float, default 5e-7
        For an LP or QP: the tolerance on the relative primal residual, dual residual and duality
        gap. A larger `tol` raises the default to `tol`.
    assume_convex : bool, default False
        For a QP: take P to be positive semidefinite, and skip the search for negative curvature. If P is
        not, a success may be a saddle point.
    presolve : bool, default True
        With linear constraints: remove redundant variables and constraints first.
    vertex : bool
        For an LP: finish at a vertex, by crossover. True by default, unless ``method="interior"``.
    inner : str, default "asa"
        For "penalty": the method that solves the bound-constrained subproblems.
    max_evaluations : int, optional
        For a smooth function: the limit on evaluations, checked between iterations.
    ftol : float, optional
        For a smooth function: also stop when an iteration lowers f by at most ``ftol * max(abs(f), 1)``.
    hess_sparsity : (n, n) sparse matrix or array_like, optional
        For a smooth function with a gradient and no `hess`: the entries in which its Hessian may be nonzero,
        or one triangle of them. It saves the evaluations that would find them.
    near_nullspace : (n, k) array_like, optional
        For "auto" on a large sparse problem: vectors with little energy, such as the rigid-body
        modes of an elastic body, for multigrid by aggregation. Those of a 3-D solid are otherwise found from
        the Hessian.
    mu : float
        For "asa", "pasa" and "multilevel": a value in (0, 1]; the larger, the sooner a face is left.
    memory : int, default 5
        For "lin-more": the fill entries kept in each column of the factor.
    maxcor : int, optional
        For "projected-lbfgs": the correction pairs kept. By default from 10 to 100, depending on the size.
    search : str, default "quasi-wolfe"
        The line search. "projected-lbfgs" also has "quasi-armijo", and "projected-interior" has "wolfe".
    lookback : int, default 99
        For "asa-bcp": the memory of the nonmonotone line search; 0 makes it monotone.
    lipschitz : float, optional
        For "chopped-gradient": a first estimate of the gradient's Lipschitz constant.
    """

    method: str | None
    x0: ArrayLike | None
    callback: Callable[..., object] | None


def document_options(target: Documented) -> Documented:
    """Put the list of options in place of the line `{options}` in a docstring."""
    if target.__doc__ and SolveOptions.__doc__:  # python -OO strips them
        _, listing = inspect.cleandoc(SolveOptions.__doc__).split("\n\n", 1)
        target.__doc__ = inspect.cleandoc(target.__doc__).replace("{options}", listing)
    return target


@dataclass(frozen=True)
class Options(Portable):
    """Checked options. Stored pickles name this class and its fields."""

    method: str = "auto"
    preconditioner: Any = "auto"
    tol: float | None = None
    x0: Any = None
    max_iter: int | None = None
    time_limit: float | None = None
    threads: int | None = None
    callback: Callable[..., Any] | None = None
    verbose: bool = False
    history: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the method's own

    @property
    def preconditioner_name(self) -> str:
        return self.preconditioner if isinstance(self.preconditioner, str) else "supplied"

    changed = _problem.changed


SHARED = tuple(entry.name for entry in fields(Options) if entry.name != "parameters")
DEFAULTS = Options()
# Any route of `auto` takes these, and none chooses a route.
RULE_OPTIONS = frozenset({"rtol", "assume_convex", "presolve", "vertex"})


def parse(keywords: Mapping[str, Any]) -> Options:
    """Check the keywords that mean the same for every problem. None stands for the default."""
    if not keywords:
        return DEFAULTS
    given = {name: keywords[name] for name in SHARED if keywords.get(name) is not None}
    if given.get("max_iter") == np.inf:
        del given["max_iter"]
    for name in given.keys() & {"tol", "time_limit"}:
        given[name] = _checks.number(given[name], name, low=0)
    if "max_iter" in given:
        given["max_iter"] = _checks.count(given["max_iter"], "max_iter")
    if "threads" in given:
        given["threads"] = _checks.count(given["threads"], "threads", low=1, high=1024)
    if "callback" in given:
        _checks.function(given["callback"], "callback")
    if not isinstance(given.setdefault("method", "auto"), str):
        raise TypeError(f"method must be a string, not {given['method']!r}")
    given["method"] = given["method"].lower()
    return Options(**given, parameters={name: keywords[name] for name in keywords if name not in SHARED})


def thread_count(options: Options) -> int:
    """The caller's choice; else OMP_NUM_THREADS; else the processors that we may use, up to 8."""
    if options.threads is not None:
        return options.threads
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal():
        return min(max(int(setting), 1), 1024)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
