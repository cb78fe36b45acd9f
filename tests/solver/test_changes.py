"""Long random sequences of changes, additions and removals agree with cold solves."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp, rosen, rosen_der
from scipy.sparse.linalg import aslinearoperator

import sparsebox as sb

INF = np.inf


class Model:
    """The same changes are made to dense arrays and to a solver. Most bounds hold at a hidden point."""

    def __init__(self, seed, n, is_linear, **options):
        self.rng, self.is_linear, self.size = np.random.default_rng(seed), is_linear, n
        self.maximize, self.is_whole = seed % 3 == 1, seed % 2 == 1  # whole numbers make vertices degenerate
        self.point, self.q, self.A = self.numbers(n), self.numbers(n), self.entries(n // 2, n)
        self.P = self.hessian(n)
        self.lb, self.ub = self.around(self.point)
        self.row_lb, self.row_ub = self.around(self.A @ self.point, equal=0.3)
        self.solver = sb.Solver(self.problem(), **options)

    def numbers(self, *shape):
        values = 2 * self.rng.normal(size=shape)
        return values.round() if self.is_whole else values

    def entries(self, *shape):
        return self.numbers(*shape) * (self.rng.random(shape) < 4 / self.size)

    def hessian(self, n):
        root = self.entries(n, n) * (not self.is_linear)
        return (-1 if self.maximize else 1) * root.T @ root

    def around(self, values, equal=0.05):
        rooms = abs(self.numbers(2, len(values)))
        rooms[self.rng.random(rooms.shape) < 0.1] = INF
        rooms[:, self.rng.random(len(values)) < equal] = 0
        return values - rooms[0], values + rooms[1]

    def problem(self):
        P, A = sp.csr_array(self.P), sp.csr_array(self.A)
        bounds = self.row_lb, self.row_ub, self.lb, self.ub
        return sb.QuadraticProblem(P, self.q, A, *bounds, maximize=self.maximize, constant=1.5)

    def update(self, **data):
        vars(self).update(data)
        self.solver.update(**data)

    def new_costs(self):
        self.update(q=self.q + self.numbers(len(self.q)) * self.rng.choice([0.01, 1]))

    def new_bounds(self):
        lb, ub = self.around(self.point)
        self.update(lb=lb, ub=ub)

    def new_sides(self):
        row_lb, row_ub = self.around(self.A @ self.point + 20 * (self.rng.random() < 0.2), equal=0.3)
        self.update(row_lb=row_lb, row_ub=row_ub)

    def new_values(self):
        A = self.A * self.rng.uniform(0.9, 1.1, self.A.shape)
        shift = (A - self.A) @ self.point
        self.update(A=A, P=1.1 * self.P, row_lb=self.row_lb + shift, row_ub=self.row_ub + shift)

    def new_pattern(self):
        self.update(P=self.hessian(len(self.q)), A=self.entries(*self.A.shape))
        self.new_sides()

    def more_constraints(self):
        A = self.entries(self.rng.integers(4), len(self.q))
        row_lb, row_ub = self.around(A @ self.point)
        self.solver.add_constraints(A, row_lb, row_ub)
        self.A, self.row_lb, self.row_ub = (
            np.r_[self.A, A],
            np.r_[self.row_lb, row_lb],
            np.r_[self.row_ub, row_ub],
        )

    def more_variables(self):
        k = self.rng.integers(4)
        q, A, (lb, ub) = self.numbers(k), self.entries(len(self.A), k), self.around(np.zeros(k))
        self.solver.add_variables(q, sp.csc_array(A), lb, ub)
        self.q, self.lb, self.ub = np.r_[self.q, q], np.r_[self.lb, lb], np.r_[self.ub, ub]
        self.P, self.A, self.point = np.pad(self.P, (0, k)), np.c_[self.A, A], np.pad(self.point, (0, k))

    def fewer_constraints(self):
        gone = self.rng.random(len(self.A)) < 3 / self.size
        self.solver.remove_constraints(gone)
        self.A, self.row_lb, self.row_ub = self.A[~gone], self.row_lb[~gone], self.row_ub[~gone]

    def fewer_variables(self):
        kept = (self.rng.random(len(self.q)) > 1.5 / self.size) | (np.arange(len(self.q)) == 0)
        self.solver.remove_variables(np.flatnonzero(~kept))
        self.q, self.lb, self.ub, self.point = self.q[kept], self.lb[kept], self.ub[kept], self.point[kept]
        self.P, self.A = self.P[np.ix_(kept, kept)], self.A[:, kept]
        self.new_sides()

    def stored(self):
        self.solver = pickle.loads(pickle.dumps(self.solver))

    def change(self):
        common = [self.new_costs, self.new_bounds, self.new_sides, self.new_values]
        rare = [self.more_constraints, self.more_variables, self.fewer_constraints, self.fewer_variables]
        self.rng.choice([*4 * common, *2 * rare, self.new_pattern, self.stored])()


def follow(model, steps):
    attempts = []
    for _ in range(steps):
        for _ in range(model.rng.integers(1, 3)):
            model.change()
        warm, cold = model.solver.solve(), sb.solve(model.problem(), method="interior")
        assert warm.status == cold.status and warm.status in (0, 2, 3)
        attempts.append(warm.attempt)
        if not warm.success:
            continue
        assert warm.fun == pytest.approx(cold.fun, rel=2e-6, abs=2e-6)
        residual = model.P @ warm.x + model.q + warm.y @ model.A + warm.z_box
        assert abs(residual).max() < 1e-5 * (1 + abs(warm.x).max())
        if model.is_linear and len(model.A):
            sign, rows = -1 if model.maximize else 1, LinearConstraint(model.A, model.row_lb, model.row_ub)
            peer = milp(sign * model.q, constraints=rows, bounds=Bounds(model.lb, model.ub))
            assert warm.fun == pytest.approx(sign * peer.fun + 1.5, rel=1e-6, abs=1e-6)
    return attempts


@pytest.mark.parametrize(("seed", "n"), [(0, 4), (1, 12), (2, 30), (3, 30), (4, 300)])
def test_lps(seed, n):
    steps = 100 if n < 100 else 15
    assert follow(Model(seed, n, is_linear=True), steps).count("warm start") > 0.7 * steps


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize(("seed", "n"), [(0, 5), (1, 20), (2, 20), (3, 150)])
def test_qps(seed, n, method):
    follow(Model(seed, n, is_linear=False, method=method), 50 if n < 100 else 15)


def test_the_arrays_of_solve_qp_gain_and_lose_rows():
    solver = sb.Solver(P=np.eye(3), q=np.zeros(3), A=[[1, 0, 0], [0, 1, 0]], b=[1, 2], G=[[0, 0, -1]], h=[-3])
    solver.solve()
    solver.remove_constraints(0)
    solver.add_constraints([1, 0, 0], row_lb=4)
    solver.update(b=[5], h=[-6, 9])
    result = solver.solve()
    assert result.x == pytest.approx([4, 5, 6])
    assert result.y == pytest.approx([-5]) and result.z == pytest.approx([6, -4])
    solver.add_variables(1, [1, 0, 0], lb=0)
    assert solver.solve().x == pytest.approx([4, 1, 6, 4])


def test_a_dense_hessian_changes_size():
    root = np.random.default_rng(0).normal(size=(150, 120))
    P, q = root.T @ root, np.ones(120)
    solver = sb.Solver(P=P, q=q, x0=np.zeros(120))
    solver.solve()
    solver.add_variables([1, -1], lb=-2, ub=3)
    assert solver.solve().x == pytest.approx([*np.linalg.solve(P, -q), -2, 3], abs=1e-6)
    solver.remove_variables([*range(60), -1, -2])
    assert solver.solve().x == pytest.approx(np.linalg.solve(P[60:, 60:], -q[60:]), abs=1e-6)


def test_everything_is_removed_and_added_again():
    solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0))
    solver.solve()
    solver.remove_constraints(0)
    assert solver.solve().fun == 0
    solver.remove_variables([0, 1])
    assert solver.solve().success
    solver.add_variables([3], lb=0)
    solver.add_constraints([[2]], row_lb=1)
    assert solver.solve().fun == 1.5


def test_a_smooth_problem_gains_and_loses_a_constraint():
    solver = sb.Solver(sb.SmoothProblem(rosen, [0, 0], grad=rosen_der))
    solver.add_constraints([[1, 1]], row_ub=1)
    assert solver.solve().x == pytest.approx([0.6188, 0.3812], abs=1e-4)
    solver.remove_constraints([0])
    assert solver.solve().x == pytest.approx([1, 1], abs=1e-4)
    with pytest.raises(TypeError, match="only in an LP"):
        solver.add_variables([1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda solver: solver.add_constraints([[1, 2, 3]]), "A must have shape"),
        (lambda solver: solver.add_constraints([[1, np.nan]]), r"A\[0, 1\] is nan"),
        (lambda solver: solver.add_constraints([[1, 2]], row_lb=[1, 2]), "row_lb must have 1 entries"),
        (lambda solver: solver.add_variables([1, 2], [[1]]), "A must have shape"),
        (lambda solver: solver.add_variables([INF]), r"q\[0\] is inf"),
        (lambda solver: solver.remove_constraints([1]), "holds 1, but there are 1 constraints"),
        (lambda solver: solver.remove_variables([0.5]), "must be integers"),
        (lambda solver: solver.remove_variables([True]), "an entry for each of the 2 variables"),
    ],
)
def test_a_refused_change_changes_nothing(change, message):
    solver = sb.Solver(sb.QuadraticProblem(q=[1, 2], A=[[1, 1]], row_lb=1, lb=0))
    solver.solve()
    with pytest.raises((ValueError, TypeError), match=message):
        change(solver)
    result = solver.solve()
    assert (result.x.tolist(), result.pivots) == ([1, 0], 0)


def test_an_operator_keeps_its_variables():
    with pytest.raises(TypeError, match="P is a matrix"):
        sb.Solver(P=aslinearoperator(np.eye(2)), q=[1, 1]).remove_variables(0)


def test_a_warm_start_does_not_cost_the_verdict():
    """The ray needs an exactly feasible point, which the origin is and the last solution is not."""
    data = {"P": np.diag([4.0, 0, 0, 0]), "A": [[1, 2, 2, 3], [2, -3, -3, 2]], "ub": [1, 1, INF, INF]}
    for seed in range(10):
        q = np.random.default_rng(seed).random(4)
        solver = sb.Solver(sb.QuadraticProblem(q=q[[0, 1, 1, 2]], row_lb=[0, -1], row_ub=[0, 1], **data))
        assert solver.solve().success
        solver.update(q=[-3, 2, 1, 1])
        assert solver.solve().status == sb.Status.UNBOUNDED


def test_an_lp_whose_rows_became_bounds_changes_size():
    problem = sb.QuadraticProblem(q=[1, 2], A=[[1, 0], [1, 1]], row_lb=[1, 3], lb=0)
    solver = sb.Solver(problem, method="dual-active-set")
    assert solver.solve().fun == 3
    solver.add_constraints([[-1, 1]], row_lb=0)
    assert solver.solve().fun == 4.5 and solver.ranging().row_lb.shape == (3, 2)


@pytest.mark.parametrize("P", [None, np.eye(2)])
def test_vectors_that_name_their_byte_order(P):
    """As those from a MATLAB file do."""
    solver = sb.Solver(P=P, q=[1, 1], lb=0, ub=2)
    for order in "<>=":
        solver.update(q=np.array([-3.0, 1]).astype(np.dtype(float).newbyteorder(order)))
        assert solver.solve().x == pytest.approx([2, 0])


def test_multipliers_that_are_not_unique_do_not_keep_growing_along_a_sequence():
    model, largest = Model(179, 150, False, presolve=False), []
    for _ in range(25):
        for _ in range(model.rng.integers(1, 3)):
            model.change()
        largest.append(abs(model.solver.solve().y).max())
    assert sum(size > 1e9 for size in largest) <= 3
