"""Small results, problems and solvers of every kind, for the tests of pickles."""

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sparsebox as sb

BOX_METHODS = [
    "asa",
    "pasa",
    "multilevel",
    "projected-lbfgs",
    "asa-bcp",
    "projected-interior",
    "chopped-gradient",
]
P, Q = np.array([[2.0, 1], [1, 2]]), np.array([-4.0, -5])
LP = {"c": [-3, -2], "A_ub": [[1, 1], [1, 3]], "b_ub": [4, 9]}
FIT = np.array([[1.0, 1], [1, 2], [1, 3]]), np.array([4.0, 1, 1])
BUDGET = LinearConstraint([1, 1], ub=1)


def dense_problem(**rows):
    """Of the least size at which P is kept dense."""
    return sb.QuadraticProblem(np.eye(100) + 1, np.arange(100) % 7 - 3.0, lb=-1, ub=1, **rows)


def stop(x):
    raise StopIteration


def results():
    torsion, total = sb.problems.torsion(4), {"A": np.ones((1, 100)), "row_ub": -1}
    budget = {"G": [[1, 1]], "h": [2], "lb": 0}
    return {
        "small": sb.solve_qp(P, Q, **budget),
        "small box": sb.solve(sb.problems.torsion(8)),
        "dense": sb.solve(dense_problem()),
        "dense with a row": sb.solve(dense_problem(**total)),
        **{name: sb.solve(torsion, method=name, history=True) for name in BOX_METHODS},
        **{name: sb.solve_qp(P, Q, **budget, method=name) for name in ("interior", "projected-cg")},
        "operator": sb.solve_qp(aslinearoperator(P), Q, lb=0, ub=[3, 1]),
        "lp": sb.solve_lp(**LP),
        "presolve": sb.solve_lp([1], A_ub=[[-1]], b_ub=[-1]),
        "penalty": sb.solve_lp(**LP, method="penalty"),
        "infeasible": sb.solve_lp([1, 1], A_ub=[[1, 1]], b_ub=[-1]),
        "unbounded": sb.solve_lp([-1, 0], A_ub=[[-1, 1]], b_ub=[1]),
        "not convex": sb.solve_qp(-P, Q, **budget, method="interior"),
        "limit": sb.solve(torsion, method="asa", max_iter=0),
        "stopped": sb.minimize(rosen, [0, 0], callback=stop),
        "solver": sb.Solver(P=P, q=Q, **budget).solve(),
        **dict(zip(("sweep", "error"), sb.solve_many([torsion, {"P": P, "q": [1]}]), strict=True)),
        "smooth": sb.solve(sb.problems.combustion(4)),
        "minimize": sb.minimize(rosen, [0, 0], jac=rosen_der),
        "newton": sb.minimize(rosen, [0, 0], jac=rosen_der, hess=rosen_hess),
        "barrier": sb.minimize(rosen, [0, 0], jac=rosen_der, constraints=BUDGET),
        "scipy_method": scipy.optimize.minimize(rosen, [0, 0], jac=rosen_der, method=sb.scipy_method),
        "fit": sb.lsq_linear(*FIT, (0, np.inf)),
        "sparse fit": sb.lsq_linear(sp.csr_array(FIT[0]), FIT[1]),
        "constrained fit": sb.lsq_linear(*FIT, constraints=BUDGET),
    }


def problems():
    converted = dense_problem()
    assert sp.issparse(converted.P)  # the problem now keeps this copy too
    return {
        "box": sb.QuadraticProblem(P, Q, lb=0, ub=[3, 1]),
        "constrained": sb.QuadraticProblem(P, Q, [[1, 1]], row_ub=2, lb=0, constant=3, x0=[0, 1]),
        "lp": sb.QuadraticProblem(
            None, [3, 2], LP["A_ub"], None, [4, 9], 0, maximize=True, name="shop", variable_names=["a", "b"]
        ),
        "dense": dense_problem(),
        "converted": converted,
        "operator": sb.QuadraticProblem(aslinearoperator(sp.csc_array(P)), Q, lb=0, ub=[3, 1]),
        "function": sb.QuadraticProblem(LinearOperator((2, 2), P.dot, dtype=float), Q, lb=0, ub=[3, 1]),
        "smooth": sb.SmoothProblem(rosen, [0, 0], grad=rosen_der, hess=rosen_hess, ub=[0.5, 2]),
        "torsion": sb.problems.torsion(4),
        "combustion": sb.problems.combustion(4),
    }


def solvers():
    def unsolved():
        made = {name: sb.Solver(problem) for name, problem in problems().items()}
        made["arrays"] = sb.Solver(P=np.triu(P), q=Q, G=[[1, 1]], h=[2], lb=0, triangle="upper", max_iter=99)
        made["preconditioned"] = sb.Solver(problems()["box"], preconditioner=sp.eye_array(2) / 2)
        return made

    solved = unsolved()
    for solver in solved.values():
        assert solver.solve().success
    return unsolved() | {f"solved {name}": solver for name, solver in solved.items()}
