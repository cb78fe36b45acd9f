"""Every entry point solves planted problems by every route, on both sides of each threshold in the code."""

from dataclasses import dataclass, field
from functools import cache, partial
from itertools import cycle, product

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import sparsebox as sb
from tests.contract import planted
from tests.contract import thresholds as at
from tests.contract.planted import (
    band,
    cliques,
    dense,
    graph,
    hub,
    linear,
    mesh,
    partly_linear,
    shuffled_mesh,
)
from tests.contract.thresholds import around
from tests.lp_cases import assert_farkas, assert_ray

ALL = 10**9  # entries in a row


@dataclass(eq=False)
class Case:
    entry: object
    matrix: object  # makes the Hessian, or the matrix of a fit, from the size
    size: int
    m: int = 0  # constraints
    per_row: int = 3
    gaps: bool = False
    storage: str = ""
    options: dict = field(default_factory=dict)

    @property
    def kind(self):
        return self.entry.__name__ + " with rows" * bool(self.m)

    def __str__(self):
        matrix = getattr(self.matrix, "__name__", self.matrix)
        rows = f"m={self.m}x{'all' if self.per_row == ALL else self.per_row}{'-gaps' * self.gaps}"
        options = [value if isinstance(value, str) else name for name, value in self.options.items()]
        return "-".join(map(str, [self.entry.__name__, matrix, self.size, rows, self.storage, *options]))


@dataclass
class Design:
    """The matrix of a fit, with this many more rows than columns. Its leading square is well conditioned."""

    excess: int
    per_row: int = 3

    def __call__(self, rng, n):
        B = planted.scattered(rng, n + self.excess, n, self.per_row)
        return sp.csr_array(planted.with_gaps(B) + 2 * sp.eye_array(*B.shape))

    def __str__(self):
        return f"{'dense' if self.per_row == ALL else 'sparse'}{self.excess:+}"


class Caller:
    """Makes a case's problems and arguments, and keeps a copy of each array that it hands over."""

    def __init__(self, case):
        self.case, self.rng, self.copies = case, np.random.default_rng([case.size, case.m]), []

    def matrices(self):
        case = self.case
        matrix = case.matrix(self.rng, case.size)
        A = planted.scattered(self.rng, case.m, matrix.shape[1], case.per_row)
        return matrix, planted.with_gaps(A) if case.gaps else A

    def quadratic(self):
        """With dependent constraints, the multipliers of projected CG grow too large to be checked."""
        independent = self.case.options.get("method") == "projected-cg"
        return planted.quadratic(self.rng, *self.matrices(), independent)

    def given(self, value):
        if sp.issparse(value):
            names = ("data", "row", "col") if value.format == "coo" else ("data", "indices", "indptr")
            getters = [partial(getattr, value, name) for name in names]
        else:
            getters = [lambda: value] if isinstance(value, np.ndarray) else []
        self.copies += [(get, get().copy()) for get in getters]
        return value

    def assert_unchanged(self):
        for get, copy in self.copies:
            assert get().dtype == copy.dtype and np.array_equal(get(), copy)

    def problem(self, p):
        return sb.QuadraticProblem(self.stored(p.P), A=self.rows(p.A), **self.vectors(p))

    def stored(self, matrix):
        return self.given(planted.FORMATS[self.case.storage](matrix))

    def rows(self, A):
        return self.given(planted.FORMATS[self.case.storage.replace("operator", "csr")](A))

    def vectors(self, p):
        return {name: self.given(getattr(p, name)) for name in ("q", "lb", "ub", "row_lb", "row_ub")}

    def constraints(self, p):
        vectors = self.vectors(p)
        return [LinearConstraint(self.rows(p.A), vectors["row_lb"], vectors["row_ub"])] if self.case.m else []

    def one_sided(self, p):
        """((G, h, A, b), the function that gives p's multipliers from those of G and A)"""
        rows = sp.eye_array(self.case.m, format="csr") if self.case.m else sp.csr_array((0, 0))
        equal = p.row_lb == p.row_ub
        upper, lower = (np.flatnonzero(np.isfinite(end) & ~equal) for end in (p.row_ub, p.row_lb))
        to_G, to_A = sp.csr_array(sp.vstack([rows[upper], -rows[lower]])), rows[np.flatnonzero(equal)]
        h, b = np.append(p.row_ub[upper], -p.row_lb[lower]), p.row_lb[equal]
        arguments = self.rows(to_G @ p.A), self.given(h), self.rows(to_A @ p.A), self.given(b)
        return arguments, lambda z, y: to_G.T @ z + to_A.T @ y


# Each entry point yields (the problem, the result, the multipliers of the rows, the objective).


def solve(caller, **options):
    p = caller.quadratic()
    result = sb.solve(caller.problem(p), **options)
    yield p, result, result.y, result.fun


def solve_qp(caller, **options):
    p = caller.quadratic()
    (rows, multipliers), vectors = caller.one_sided(p), caller.vectors(p)
    result = sb.solve_qp(caller.stored(p.P), vectors["q"], *rows, vectors["lb"], vectors["ub"], **options)
    yield p, result, multipliers(result.z, result.y), result.fun


def solve_lp(caller, **options):
    p = caller.quadratic()
    rows, multipliers = caller.one_sided(p)
    result = sb.solve_lp(caller.given(p.q), *rows, caller.given(np.column_stack([p.lb, p.ub])), **options)
    yield p, result, -multipliers(result.ineqlin.marginals, result.eqlin.marginals), result.fun


def solver(caller, **options):
    """It is given new vectors, and then new matrices too."""
    p = caller.quadratic()
    reused = sb.Solver(caller.problem(p), **options)
    yield p, (result := reused.solve()), result.y, result.fun
    p = planted.quadratic(caller.rng, p.P, p.A)
    reused.update(**caller.vectors(p))
    yield p, (result := reused.solve()), result.y, result.fun
    p = caller.quadratic()
    reused.update(P=caller.stored(p.P), A=caller.rows(p.A), **caller.vectors(p))
    yield p, (result := reused.solve()), result.y, result.fun


def minimize(caller, method=None, hess=True, **options):
    p = caller.quadratic()
    H, start = caller.stored(p.P), caller.given(np.zeros(len(p.x)))
    result = sb.minimize(
        p.value,
        start,
        method=method,
        jac=p.gradient,
        hess=(lambda _: H) if hess else None,
        bounds=Bounds(p.lb, p.ub),
        constraints=caller.constraints(p),
        options=options,
    )
    yield p, result, result.y if caller.case.m else np.empty(0), result.fun


def lsq_linear(caller, nonnegative=False, **options):
    p = planted.fit(caller.rng, *caller.matrices(), nonnegative)
    B, b, constraints = caller.stored(p.B), caller.given(p.b), caller.constraints(p)
    result = sb.lsq_linear(B, b, (p.lb, p.ub), constraints=constraints, **options)
    yield p, result, result.y if caller.case.m else np.empty(0), result.cost


def nnls(caller, fits=1):
    p = planted.fit(caller.rng, *caller.matrices(), nonnegative=True)
    X, norms = sb.nnls(caller.stored(p.B), caller.given(np.tile(p.b[:, None], fits)))
    for x, norm in zip(X.reshape(-1, fits).T, np.atleast_1d(norms), strict=True):
        yield p, sb.Result(x=x, success=True, message="", method="nnls"), np.empty(0), norm**2 / 2


def case(entry, matrix, size, m=0, per_row=3, gaps=False, storage="", **options):
    return Case(entry, matrix, size, m, per_row, gaps, storage, options)


def box_cases():
    for method, n in product(at.BOX_METHODS, [1, 2, *around(at.BLOCK, at.TILE)]):
        yield case(solve_qp, mesh, n, method=method)
        yield case(minimize, graph if n < at.TILE - 1 else mesh, n, method=method)
    for name, n in product(at.PRECONDITIONERS, [1, 2, *around(at.BLOCK, at.TILE)]):
        yield case(solve, mesh, n, method="pasa", preconditioner=name)
        yield case(minimize, mesh, n, method="pasa", preconditioner=name)
    for method, n in product(at.BOX_METHODS, around(at.THREADED)):
        yield case(solve, mesh if method in ("multilevel", "pasa") else band, n, method=method, threads=2)
    for matrix, n in product([band, graph, partly_linear], [1, 2, *around(*at.SMALL, at.TILE)]):
        yield case(solver, matrix, n)
    for n in [1, 2, *around(at.BLOCK, at.TILE)]:
        yield case(solver, graph, n, storage="operator")
        yield case(minimize, graph, n, hess=False)
    for matrix, n in product([mesh, shuffled_mesh], around(*at.MESH, at.THREADED)):
        yield case(solver, matrix, n, threads=2)
        yield case(minimize, matrix, n, method="multilevel", threads=2)
    for n in around(*at.LARGE_MESH):
        yield case(solve_qp, mesh, n, threads=1)
    for length in around(*at.LONG_ROW):
        yield case(solve, hub, length, method="multilevel")
        yield case(solve, hub, length)
    for n in around(at.TILE, at.THREADED):
        yield case(solve, mesh, n, near_nullspace=np.ones(n), threads=2)
    yield case(solve_qp, planted.truss, 24, threads=2)


def dense_cases():
    for n, storage in product([1, 2, *around(*at.DENSE)], ["array", "fortran", ""]):
        yield case(solver, dense, n, storage=storage)
        yield case(solver, dense, n, 2, ALL, storage=storage)
    for m in around(at.DENSE_ROWS):
        yield case(solve, dense, 300, m, ALL, storage="array")
    yield case(solve, dense, 90, 330, ALL)
    for size in around(*at.PANEL):
        yield case(solve, cliques, size, 2, method="interior", threads=2)
        yield case(solve, dense, size, method="pasa", preconditioner="cholesky")


def constrained_cases():
    shapes = [(n, m) for n in (1, 2, 3, at.BLOCK, 150) for m in (n - 1, n, n + 1) if m]
    for (n, m), gaps in product(shapes, [False, True]):
        for entry, matrix in (solve_qp, graph), (solver, partly_linear), (solver, linear), (solve_lp, linear):
            yield case(entry, matrix, n, m, gaps=gaps)
        for method in ("interior", "projected-cg"):
            yield case(solve, graph, n, m, gaps=gaps, method=method)
        for method in ("interior", "penalty"):
            yield case(solve_lp, linear, n, m, gaps=gaps, method=method)
        yield case(solve, linear, n, m, gaps=gaps, presolve=False)
        for hess in (False, True):
            yield case(minimize, graph, n, m, gaps=gaps, hess=hess)
    for n in around(*at.SMALL, at.TILE):
        yield case(solver, mesh, n, n // 2)
        yield case(solve_lp, linear, n, n // 2)
        yield case(minimize, mesh, n, 2, ALL)
    for n in around(at.SIMPLEX_ENTRIES // 10):
        yield case(solve_lp, linear, n, 10, ALL, presolve=False)
    for entries, step in product(at.KKT_ENTRIES, (-1, 0, 1)):
        yield case(solve_lp, linear, entries // 20 + step, 10, ALL, method="interior", presolve=False)
        yield case(solve_lp, linear, entries // 10 + step, 10, ALL, method="interior", presolve=False)
    for n, per_row in product(around(*at.FEW_ROWS_SIZES), [50, ALL]):
        yield case(solver, graph, n, 3, per_row, gaps=per_row == 50)
        yield case(solve, graph, n, 3, per_row, storage="operator")
        yield case(solve, mesh, n, 3, per_row, method="projected-cg", preconditioner="multigrid")
    for m in around(at.FEW_ROWS):
        yield case(solve, graph, at.FEW_ROWS_SIZE, m, 50)
    for n in around(at.THREADED):
        yield case(solve, shuffled_mesh, n, 2, ALL, method="projected-cg", threads=2)


def fit_cases():
    for n, excess, per_row in product([1, 2, *around(*at.FIT)], (-1, 0, 1, 40), (3, ALL)):
        if n + excess:
            design, storage = Design(excess, per_row), "array" if per_row == ALL else ""
            yield case(nnls, design, n, storage=storage)
            yield case(lsq_linear, design, n, storage=storage)
            yield case(lsq_linear, design, n, storage=storage, nonnegative=True)
            yield case(lsq_linear, design, n, 2, ALL, storage=storage)
    for n, excess in product(around(*at.LARGE_FIT), (-1, 0, 1)):
        yield case(lsq_linear, Design(excess), n)
        yield case(lsq_linear, Design(excess), n, storage="operator")
        yield case(lsq_linear, Design(excess), n, 1, ALL, nonnegative=True)
    for m in around(at.FEW_ROWS):
        yield case(lsq_linear, Design(1), 300, m, 20, gaps=True)
    for n in around(at.DENSE_FIT):
        yield case(lsq_linear, Design(40, ALL), n, storage="array")
    for height in around(at.WIDE_FIT_ROWS):
        yield case(lsq_linear, Design(-20, ALL), height + 20, storage="array", nonnegative=True)
    for height in around(at.FIT_BLOCK_ENTRIES // 40):
        yield case(lsq_linear, Design(height - 40), 40, nonnegative=True)
    for n in around(at.THREADED):
        yield case(lsq_linear, Design(0, 1), n, threads=2)
    for method in at.BOX_METHODS:
        yield case(lsq_linear, Design(1), at.TILE + 1, method=method)
    for method in ("interior", "projected-cg"):
        yield case(lsq_linear, Design(1), 300, 2, ALL, method=method)
    for fits in around(at.SHARED_FITS):
        yield case(nnls, Design(100, ALL), 10, storage="fortran", fits=fits)


def storage_cases():
    for storage, n in product(planted.FORMATS.keys() - {"operator"}, [10, 300]):
        for m in (0, 5):
            yield case(solver, graph, n, m, storage=storage)
            yield case(solve_qp, mesh, n, m, storage=storage)
            yield case(minimize, mesh, n, m, storage=storage)
            yield case(lsq_linear, Design(1), n, m, storage=storage)
        yield case(solve_lp, linear, n, n, storage=storage)


CASES = [*box_cases(), *dense_cases(), *constrained_cases(), *fit_cases(), *sorted(storage_cases(), key=str)]
for each, storage in zip(CASES, cycle(planted.SPARSE_FORMATS)):
    each.storage = each.storage or storage


@cache
def routes_taken(case):
    """Solve and check the case."""
    caller, routes = Caller(case), set()
    for problem, result, y, value in case.entry(caller, **case.options):
        assert result.success, result.message
        problem.check(result.x, y, value)
        routes |= {result.get(name) for name in ("method", "preconditioner", "attempt")}
    caller.assert_unchanged()
    return routes


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_planted_answer_is_found(case):
    assert routes_taken(case)


ROUTES = {
    "solve_qp": ["dual-active-set", "interior", "aggregation", *at.BOX_METHODS],
    "solve_qp with rows": ["dual-active-set", "interior"],
    "solve": ["aggregation", *at.BOX_METHODS, *at.PRECONDITIONERS],
    "solve with rows": ["dual-active-set", "dense", "projected-cg", "multigrid", "interior", "simplex"],
    "solve_lp with rows": ["presolve", "simplex", "interior", "penalty"],
    "solver": ["dual-active-set", "dense", "interior", "asa", "jacobi", "lin-more", "multigrid"],
    "solver with rows": ["dual-active-set", "dense", "projected-cg", "interior", "simplex", "active-set"],
    "minimize": [*at.BOX_METHODS, *at.PRECONDITIONERS],
    "minimize with rows": ["sqp", "barrier"],
    "lsq_linear": ["active-set", "dense", "projected-cgls", *at.BOX_METHODS],
    "lsq_linear with rows": ["interior", "projected-cg"],
}


@pytest.mark.parametrize("kind", ROUTES)
def test_every_route_is_reached(kind):
    assert set(ROUTES[kind]) <= {name for case in CASES if case.kind == kind for name in routes_taken(case)}


WITHOUT_SOLUTION = [
    case(solve, matrix, n, n + step, storage=storage, presolve=presolve)
    for (matrix, n, step, presolve), storage in zip(
        product([linear, partly_linear], [2, at.BLOCK, 300], (-1, 0, 1), [False, True]),
        cycle(planted.SPARSE_FORMATS),
    )
]
INFEASIBLE = [
    *WITHOUT_SOLUTION,
    *(case(solve, dense, n, 2, ALL, storage="array") for n in around(*at.DENSE)),
    *(case(solve, graph, n, 2, ALL, storage="disordered-csr") for n in around(at.FEW_ROWS_SIZE, 2 * at.TILE)),
]


@pytest.mark.parametrize("case", INFEASIBLE, ids=str)
def test_infeasibility_is_proved(case):
    """One more row asks for a slope at the planted point that no feasible point has."""
    caller = Caller(case)
    p = caller.quadratic()
    slope = p.gradient(p.x)
    p.A = sp.csr_array(sp.vstack([p.A, sp.csr_array(slope[None])]))
    p.row_lb, p.row_ub = np.append(p.row_lb, -np.inf), np.append(p.row_ub, slope @ p.x - 1)
    result = sb.solve(caller.problem(p), **case.options)
    assert result.status == sb.Status.INFEASIBLE, result.message
    assert_farkas(p, result.certificate)
    caller.assert_unchanged()


@pytest.mark.parametrize("case", WITHOUT_SOLUTION, ids=str)
def test_unboundedness_is_proved(case):
    """The first and the last variable are linear, and can rise together without changing any row."""
    caller = Caller(case)
    P, A = caller.matrices()
    p = planted.quadratic(caller.rng, P, sp.csr_array(sp.hstack([A[:, :-1], -A[:, [0]]])))
    p.ub[[0, -1]], p.q[-1] = np.inf, -p.q[0] - 1
    result = sb.solve(caller.problem(p), **case.options)
    assert result.status == sb.Status.UNBOUNDED, result.message
    assert_ray(p, result.x, result.certificate)
    assert abs(P @ result.certificate).max() <= planted.TOLERANCE * abs(result.certificate).max()
    caller.assert_unchanged()
