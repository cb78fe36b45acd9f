"""LPs with known kinds of answer, and checks of those answers in plain NumPy."""

import numpy as np
import scipy.sparse as sp

import sparsebox as sb


def random_lp(seed, m=25, n=40):
    """Degenerate on both sides, with every kind of limit and a repeated row. Returns it and its optimum."""
    random = np.random.default_rng(seed)
    A = random.integers(-3, 4, (m, n)) * (random.random((m, n)) < 0.2)
    A[-1] = 2 * A[0]
    x = random.integers(-3, 4, n)
    v = np.concatenate([x, A @ x])
    below, above = random.choice([0, 0, 2, np.inf], (2, n + m))
    d = random.integers(0, 3, n + m) * (below == 0) - random.integers(0, 3, n + m) * (above == 0)
    q = d[:n] + A.T @ d[n:]
    lower, upper = v - below, v + above
    limits = {"lb": lower[:n], "ub": upper[:n], "row_lb": lower[n:], "row_ub": upper[n:]}
    return sb.QuadraticProblem(None, q, A=A, **limits), q @ x


def assignment(costs):
    size = len(costs)
    identity, ones = sp.eye_array(size), np.ones((1, size))
    A = sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)])
    return sb.QuadraticProblem(None, costs.ravel(), A=A, row_lb=1, row_ub=1, lb=0)


def stacked(problem):
    return np.concatenate([problem.lb, problem.row_lb]), np.concatenate([problem.ub, problem.row_ub])


def assert_optimal_vertex(problem, answer, optimum):
    x, (lower, upper) = answer.x, stacked(problem)
    v, multipliers = np.concatenate([x, problem.A @ x]), np.concatenate([answer.z_box, answer.y])
    assert answer.vertex
    assert abs(problem.q @ x - optimum) <= 1e-9 * (1 + abs(optimum))
    assert (lower - 1e-8 <= v).all() and (v <= upper + 1e-8).all()
    assert abs(problem.q + problem.A.T @ answer.y + answer.z_box).max() <= 1e-8
    at_lower, at_upper = v <= lower + 1e-8, v >= upper - 1e-8
    assert at_lower[multipliers < -1e-8].all() and at_upper[multipliers > 1e-8].all()
    # The active limits fix x, as far as any limits can.
    normals, rank = np.vstack([np.eye(problem.n), problem.A.toarray()]), np.linalg.matrix_rank
    assert rank(normals[at_lower | at_upper]) == rank(normals[np.isfinite(lower) | np.isfinite(upper)])


def assert_farkas(problem, y):
    multipliers, (lower, upper) = np.concatenate([-problem.A.T @ y, y]) / abs(y).max(), stacked(problem)
    used = abs(multipliers) > 1e-9
    assert multipliers[used] @ np.where(multipliers > 0, upper, lower)[used] < -1e-6


def assert_ray(problem, x, ray):
    ray, (lower, upper) = ray / abs(ray).max(), stacked(problem)
    assert problem.q @ ray < -1e-6
    for length in (0, 1e4):
        point = x + length * ray
        v = np.concatenate([point, problem.A @ point])
        assert (lower - 1e-6 <= v).all() and (v <= upper + 1e-6).all()


INFEASIBLE = [
    sb.QuadraticProblem(None, [1, 1], A=[[1, 1], [1, 1]], row_lb=[None, 1.001], row_ub=[1, None], lb=0),
    sb.QuadraticProblem(None, [-1, 0, 0], A=[[0, 1, 1]], row_ub=-1, lb=0),  # the cost falls along a ray, too
    sb.QuadraticProblem(None, [1, -1], A=[[1, 2], [2, 4]], row_lb=[1, 3], row_ub=[1, 3]),
]
UNBOUNDED = [
    sb.QuadraticProblem(None, [-1, 0], A=[[1, -1]], row_ub=1, lb=0),
    sb.QuadraticProblem(None, [1, 2, 0], A=[[1, 1, 1], [1, 0, -3]], row_lb=[5, 2], row_ub=[5, 2]),
]


def assert_kkt(problem, result, tolerance=1e-7):
    """Feasible, stationary and complementary, each relative to the size of its terms."""
    x, A, (lower, upper) = result.x, problem.A, stacked(problem)
    values, multipliers = np.r_[x, A @ x], np.r_[result.z_box, result.y]
    assert result.success
    assert (
        np.maximum(lower - values, values - upper) <= tolerance * (1 + np.r_[abs(x), abs(A) @ abs(x)])
    ).all()
    residual = problem.grad(x) + A.T @ result.y + result.z_box
    assert (
        abs(residual) <= tolerance * (1 + abs(problem.q) + abs(A.T) @ abs(result.y) + 1e-5 * abs(x))
    ).all()
    distances = np.where(multipliers > 0, upper - values, np.where(multipliers < 0, values - lower, 0))
    assert abs(distances) @ abs(multipliers) <= 1e-6 * (1 + abs(result.fun))
