"""Every method on every kind of objective, and what each paper proves of its own."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb
from tests.box_cases import kkt_residual, laplacian, planted, random_hessian, trace

VARIANTS = [
    {"method": "asa"},
    {"method": "pasa"},
    {"method": "asa-bcp"},
    {"method": "asa-bcp", "lookback": 0},
    {"method": "projected-lbfgs"},
    {"method": "projected-lbfgs", "search": "quasi-armijo", "maxcor": 3},
    {"method": "projected-interior"},
    {"method": "projected-interior", "search": "wolfe"},
    {"method": "chopped-gradient"},
]
every_method = pytest.mark.parametrize("options", VARIANTS, ids=lambda o: "-".join(map(str, o.values())))
METHODS = ["asa-bcp", "projected-lbfgs", "projected-interior", "chopped-gradient"]


def quadratic(kind):
    random = np.random.default_rng(1)
    if kind == "non-convex":
        P = random_hessian(12, random) - 0.1 * np.eye(12)
        return P, random.standard_normal(12) / 10, -np.ones(12), np.ones(12)
    P = laplacian(6, 7) if kind == "degenerate" else random_hessian(20, random, rank=12, condition=100)
    return P, *planted(P, random, degenerate=0.5)[:3]


@every_method
@pytest.mark.parametrize("form", ["matrix", "operator"])
@pytest.mark.parametrize("kind", ["degenerate", "singular", "non-convex"])
def test_quadratics(options, form, kind):
    P, q, lb, ub = quadratic(kind)
    result = sb.solve_qp(P if form == "matrix" else aslinearoperator(P), q, lb=lb, ub=ub, **options)
    assert result.success
    assert kkt_residual(result.x, P @ result.x + q, lb, ub) < 1e-6
    assert np.abs(P @ result.x + q + result.z_box).max() < 1e-6


DERIVATIVES = {
    "values": {},
    "gradient": {"jac": rosen_der},
    "dense": {"jac": rosen_der, "hess": rosen_hess},
    "sparse": {"jac": rosen_der, "hess": lambda x: sp.csr_array(rosen_hess(x))},
    "operator": {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
    "product": {"jac": rosen_der, "hessp": lambda x, v: rosen_hess(x) @ v},
}


@every_method
@pytest.mark.parametrize("given", DERIVATIVES)
def test_a_smooth_non_convex_function(options, given):
    lb, ub = np.array([-2, -np.inf, 0.5, -1, 0.3]), np.array([2, 0.6, np.inf, 1, 0.3])

    def fun(x):
        assert ((lb <= x) & (x <= ub)).all()
        return rosen(x)

    result = sb.minimize(
        fun, [-1.2, 1, 2, -1, 0], bounds=Bounds(lb, ub), options=options, **DERIVATIVES[given]
    )
    assert result.success
    assert kkt_residual(result.x, rosen_der(result.x), lb, ub) < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preconditioner", ["none", "jacobi", "lin-more", "cholesky", "multigrid"])
@pytest.mark.parametrize("name", ["obstacle-b", "minimal_surface-0.2"])
def test_every_preconditioner(method, preconditioner, name):
    p = sb.problems.suite(12)[name]
    result = sb.solve(p, method=method, preconditioner=preconditioner, tol=1e-8)
    assert (result.success, result.method) == (True, method)
    assert np.abs(np.clip(result.x - p.grad(result.x), p.lb, p.ub) - result.x).max() <= 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_limits_and_edge_cases(method):
    p = sb.problems.torsion(20)
    result = sb.solve(p, method=method, max_iter=2)
    assert (result.status, result.nit) == (sb.Status.LIMIT, 2)
    assert result.fun == pytest.approx(p.fun(result.x))
    assert sb.solve_qp(np.eye(2), [1, 1], lb=3, ub=3, method=method).fun == 15
    assert sb.solve_qp(np.zeros((0, 0)), [], method=method).success
    assert sb.solve_qp([[1, -1], [-1, 1]], [-1, -1], lb=0, method=method).status == sb.Status.UNBOUNDED
    assert sb.solve_qp([[1, 2], [2, 1]], [0, 0], lb=-1, ub=1, method=method).fun == pytest.approx(-1)


@pytest.mark.parametrize("given", DERIVATIVES)
def test_auto_follows_what_is_supplied(given):
    method = "asa-bcp" if given in ("dense", "sparse") else "projected-lbfgs"
    result = sb.minimize(rosen, [-1.2, 1], options={"maxcor": 5}, **DERIVATIVES[given])
    uses_hessian = result.nhev > 2  # the final check may take that many
    assert (result.success, result.method, uses_hessian) == (True, method, method == "asa-bcp")


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("projected-lbfgs", "search", "wolfe"),
        ("projected-lbfgs", "maxcor", 0),
        ("projected-interior", "search", "quasi-armijo"),
        ("asa-bcp", "lookback", -1),
        ("chopped-gradient", "lipschitz", 0),
    ],
)
def test_a_bad_option_is_named(method, name, value):
    with pytest.raises(ValueError, match=name):
        sb.solve(sb.problems.torsion(3), method=method, **{name: value})


@pytest.mark.parametrize("method", METHODS)
def test_bounds_may_change_between_solves(method):
    solver = sb.Solver(sb.problems.torsion(6), method=method)
    solver.solve()
    solver.update(lb=-np.inf, ub=0.05)
    result, p = solver.solve(), sb.problems.torsion(6)
    assert result.success
    assert kkt_residual(result.x, p.grad(result.x), -np.inf, 0.05) < 1e-7


@every_method
def test_a_projected_step_that_happens_to_be_level_is_shortened(options):
    """The first Newton step ends in a corner, with gᵀs exactly 0."""
    v, q = np.array([2, 1, -2, 1, 2]), np.array([-2, 0, 2, 1, 0])
    assert sb.solve_qp(
        np.outer(v, v), q, lb=[0, -1, 0, 0, -2], ub=[1, -1, 1, 2, 1], **options
    ).fun == pytest.approx(-2)


def test_lbfgs_follows_a_moving_free_boundary():
    """Variables that leave their bounds one ring at a time must find the diagonal in their scale."""
    assert sb.solve(sb.problems.obstacle(100), method="projected-lbfgs", tol=1e-7).nit < 300


def test_the_first_step_meets_the_quasi_wolfe_conditions():
    """Its direction is known: -g, without the variables that are held at a bound."""
    random, on_kinks = np.random.default_rng(0), 0
    for _ in range(200):
        x0 = random.uniform(-1.5, 1.5, 4)
        lb, ub = x0 - 10 ** random.uniform(-5, 0, 4), x0 + 10 ** random.uniform(-5, 0, 4)
        lb[0], ub[0] = -np.inf, np.inf  # this variable shows the step length
        x = sb.minimize(rosen, x0, jac=rosen_der, bounds=Bounds(lb, ub), options={"maxiter": 1}).x
        p, g = -rosen_der(x0), rosen_der(x)
        alpha, slope, kinks = (x[0] - x0[0]) / p[0], -p @ p, (np.where(p > 0, ub, lb) - x0) / p
        left, right = (g @ (p * (kinks > alpha * (1 + side))) for side in (-1e-6, 1e-6))
        np.testing.assert_allclose(x, np.clip(x0 + alpha * p, lb, ub), atol=1e-7)
        assert rosen(x) <= rosen(x0) + 1e-4 * alpha * slope
        assert min(abs(left), abs(right)) <= 0.9 * abs(slope) or left <= 0 <= right
        on_kinks += left != right
    assert on_kinks > 0


@pytest.mark.parametrize("size", [1.0, 1e8])
def test_the_active_set_step_lowers_f(capsys, size):
    """Proposition 5, with ε at most 1e-6. At the larger size that is too much, and ε has to fall."""
    random = np.random.default_rng(0)
    P, lb, ub = size * random_hessian(30, random), np.zeros(30), np.ones(30)
    x0 = np.where(random.random(30) < 0.5, 1e-8, 0.5)
    q = random.uniform(0.1, 1, 30) * random.choice([-1, 1], 30) - P @ x0
    steps = [step for step in trace(capsys, P, q, lb, ub, x0, method="asa-bcp") if step[0] == "active set"]
    assert steps
    for _, before, after in steps:
        s = after - before
        assert np.isin(after[s != 0], [0, 1]).all()
        assert s @ (P @ before + q + P @ s / 2) <= -(s @ s) / 2e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_face_left_along_the_chopped_gradient_is_never_entered_again(capsys, seed):
    """Lemma 2.4: the step goes below the least value on the closure of the face."""
    random = np.random.default_rng(seed)
    P, q, lb, ub = random_hessian(15, random, condition=50), -random.normal(0.2, 0.2, 15), np.zeros(15), 1
    steps = trace(capsys, P, q, lb, ub, random.choice([0.0, 1.0], 15), method="chopped-gradient")
    exits = [k for k, step in enumerate(steps) if step[0] == "chopped"]
    assert len(exits) > 1
    for k in exits:
        _, before, after = steps[k]
        held = np.isin(before, [0, 1])
        face = sb.solve_qp(P, q, lb=np.where(held, before, 0), ub=np.where(held, before, 1), method="asa")
        assert after @ (P @ after / 2 + q) < face.fun
        assert not any(np.array_equal(x[held], before[held]) for _, _, x in steps[k:])


def test_the_projected_search_saves_interior_iterations():
    """On a concave problem a straight step reaches one bound at a time."""
    random = np.random.default_rng(0)
    P, q = -laplacian(10, 10), random.standard_normal(100)
    straight, bent = (
        sb.solve_qp(P, q, lb=-1, ub=1, method="projected-interior", search=search)
        for search in ("wolfe", "quasi-wolfe")
    )
    assert straight.success
    assert bent.success
    assert bent.nit < straight.nit / 2


@every_method
@pytest.mark.parametrize("form", ["matrix", "operator"])
@pytest.mark.parametrize("kind", ["mesh", "dense"])
def test_the_scaling_of_the_variables_hardly_changes_the_work(options, form, kind):
    random, iterations = np.random.default_rng(5), []
    P = laplacian(10, 12) if kind == "mesh" else sp.csr_array(random_hessian(60, random, condition=100))
    q, lb, ub, x = planted(P, random)
    for spread in (1, 1e3, 1e9):
        s = spread ** random.uniform(-0.5, 0.5, len(q))
        H = sp.csr_array(P.multiply(np.outer(s, s)))
        H = H if form == "matrix" else aslinearoperator(H)
        result = sb.solve_qp(H, q * s, lb=lb / s, ub=ub / s, **options)
        assert result.success
        np.testing.assert_allclose(result.x * s, x, atol=1e-4)
        iterations.append(result.nit)
    assert max(iterations) <= (1.5 if form == "matrix" else 3) * iterations[0] + 15


@pytest.mark.parametrize("method", ["asa", "chopped-gradient"])
def test_scaling_does_not_spoil_the_identity_plus_low_rank(method):
    """CG needs four steps on a face in the caller's variables, and thousands with a unit diagonal."""
    random = np.random.default_rng(3)
    U = random.standard_normal((300, 3)) * np.geomspace(1, 1000, 300)[:, None]
    P, q = np.eye(300) + U @ U.T, random.standard_normal(300)
    result = sb.solve_qp(P, q, lb=0, method=method, max_iter=1000)
    assert result.success
    assert kkt_residual(result.x, P @ result.x + q, 0, np.inf) < 1e-4


def interior_phases(capsys):
    return capsys.readouterr().out.count(" interior\n")


@pytest.mark.parametrize("bounds", [(1, np.nextafter(1, 2)), (0, 5e-324), (1e15, 1e15 + 0.25)])
def test_the_interior_method_runs_beside_a_variable_with_no_interior(capsys, bounds):
    P = laplacian(5, 5)
    q, lb, ub, x = planted(P, np.random.default_rng(0))
    P, q, lb, ub = sp.block_diag([P, [[0]]]), np.r_[q, 0], np.r_[lb, bounds[0]], np.r_[ub, bounds[1]]
    result = sb.solve_qp(P, q, lb=lb, ub=ub, method="projected-interior", verbose=True)
    assert (result.success, result.method) == (True, "projected-interior")
    assert interior_phases(capsys) > 5
    np.testing.assert_allclose(result.x[:-1], x, atol=1e-5)


@pytest.mark.parametrize(("domain", "method"), [(1e-3, "projected-interior"), (0, "pasa")])
def test_the_result_names_the_method_that_ran(capsys, domain, method):
    """f is defined only within `domain` of the bound on x[0]."""
    result = sb.minimize(
        lambda x: x[0] + (x[1] - 2) ** 2 if x[0] <= domain else np.inf,
        [0, 0],
        method="projected-interior",
        jac=lambda x: np.array([1, 2 * (x[1] - 2)]),
        hess=lambda x: np.diag([0.0, 2]),
        bounds=[(0, 1), (0, 3)],
        options={"verbose": True},
    )
    assert (result.success, result.method) == (True, method)
    assert (interior_phases(capsys) > 0) == (domain > 0)
    np.testing.assert_allclose(result.x, [0, 2], atol=1e-6)


def test_a_cholesky_factor_of_a_singular_matrix_does_not_amplify_rounding():
    for seed in range(200):
        random = np.random.default_rng(seed)
        P = random_hessian(10, random, rank=3, condition=100)
        q, lb, ub, x = planted(P, random, degenerate=0.3)
        result = sb.solve_qp(P, q, lb=lb, ub=ub, method="projected-lbfgs", preconditioner="cholesky")
        assert result.success
        assert result.fun == pytest.approx(x @ (P @ x / 2 + q), abs=1e-9)
