"""Tests that every rank of an `mpiexec` runs together. test_mpi.py starts them."""

import doctest

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

import sparsebox as sb
import sparsebox.petsc
from benchmarks import families
from sparsebox import Status
from sparsebox.petsc import solve_qp

WORLD = MPI.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1


def spread(problem, comm=WORLD, shares=None, block=1):
    """The arguments of `solve_qp`, with the rows divided in these proportions."""
    n, shares = problem.n, np.cumsum([0, *(shares or [1] * comm.size)])
    first, end = n // block * shares[comm.rank : comm.rank + 2] // shares[-1] * block
    part = problem.P[first:end]
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    P = PETSc.Mat().createAIJ(((end - first, n),) * 2, block, csr=csr, comm=comm)
    return {"P": P} | {name: like(P, getattr(problem, name)) for name in ("q", "lb", "ub")}


def like(P, whole):
    vector = P.createVecRight()
    vector.array = whole[slice(*P.getOwnershipRange())]
    return vector


def gathered(vector):
    return np.concatenate(vector.comm.tompi4py().allgather(vector.array_r.copy()))


def assert_same_answer(problem, result, unique=True):
    alone, x, z_box = sb.solve(problem), gathered(result.x), gathered(result.z_box)
    assert result.success and (problem.lb <= x).all() and (x <= problem.ub).all()
    assert result.fun == pytest.approx(alone.fun - problem.constant, rel=1e-9)
    scale = 1 / np.sqrt(np.maximum(problem.P.diagonal(), 1e-300))
    assert abs(scale * (problem.grad(x) + z_box)).max() <= 1e-4 * abs(scale * problem.grad(x)).max() + 1e-12
    assert ((z_box >= 0) | (x == problem.lb)).all() and ((z_box <= 0) | (x == problem.ub)).all()
    assert not unique or abs((x - alone.x) / scale).max() <= 1e-5 * np.ptp(alone.x / scale)
    assert (
        len(set(result.x.comm.tompi4py().allgather((result.fun, result.nit, result.ncg, result.optimality))))
        == 1
    )


@pytest.mark.parametrize("name", ["torsion-5", "bearing-0.1", "obstacle-a", "obstacle-b"])
def test_grids(name):
    problem = sb.problems.suite(80)[name]
    result = solve_qp(**spread(problem))
    assert_same_answer(problem, result)
    assert result.nit <= 10 and result.ncg <= 25


@pytest.mark.parametrize("family", families.FAMILIES, ids=lambda family: family.__name__)
def test_other_families(family):
    problem = family(1500)
    assert_same_answer(problem, solve_qp(**spread(problem)), unique=family is not families.normal_equations)


@pytest.mark.parametrize("empty", [0, -1])
def test_a_rank_may_own_no_rows(empty):
    shares = [1] * WORLD.size
    shares[empty] = int(WORLD.size == 1)
    problem = families.membrane((40, 40))
    assert_same_answer(problem, solve_qp(**spread(problem, shares=shares)))


def test_fewer_variables_than_ranks_and_none():
    problem = sb.QuadraticProblem([[2, 1], [1, 2]], [-4, -5], lb=0, ub=[3, 1])
    np.testing.assert_allclose(gathered(solve_qp(**spread(problem)).x), [1.5, 1])
    assert solve_qp(**spread(sb.QuadraticProblem(np.zeros((0, 0)), []))).success


def test_each_part_of_a_split_communicator_solves_its_own():
    comm = WORLD.Split(WORLD.rank % 2)
    problem = families.membrane((30 + WORLD.rank % 2,) * 2)
    assert_same_answer(problem, solve_qp(**spread(problem, comm)))


def test_the_origin_does_not_change_the_answer():
    problem = families.membrane((40, 40))
    offset = np.full(problem.n, 1e4)
    moved = sb.QuadraticProblem(problem.P, problem.q - problem.P @ offset, lb=problem.lb + offset)
    result = solve_qp(**spread(moved))
    assert result.success
    np.testing.assert_allclose(gathered(result.x) - offset, sb.solve(problem).x, atol=1e-7)


def test_block_size_and_near_nullspace():
    problem = families.elasticity(3000)
    given = spread(problem, block=2)
    plain = solve_qp(**given)
    modes = [like(given["P"], np.resize(axis, problem.n) / np.sqrt(problem.n / 2)) for axis in np.eye(2)]
    given["P"].setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=WORLD))
    aggregated = solve_qp(**given)
    for result in (plain, aggregated):
        assert_same_answer(problem, result)
    assert plain.x.block_size == 2 and aggregated.ncg != plain.ncg


@pytest.mark.parametrize("kind", ["baij", "sbaij", "dense"])
def test_other_matrix_types(kind):
    problem = families.membrane((10, 10))
    given = spread(problem)
    given["P"].setOption(PETSc.Mat.Option.SYMMETRIC, True)
    assert_same_answer(problem, solve_qp(**given | {"P": given["P"].convert(kind, PETSc.Mat())}))


def test_options_with_a_prefix_reach_petsc_and_nothing_is_changed():
    problem, database = families.membrane((40, 40)), PETSc.Options()
    given, before = spread(problem), database.getAll()
    database["mine_pc_type"] = "jacobi"
    slow, usual = solve_qp(**given, options_prefix="mine_"), solve_qp(**given)
    database.delValue("mine_pc_type")
    assert_same_answer(problem, slow)
    assert slow.ncg > 3 * usual.ncg and database.getAll() == before
    fresh = spread(problem)
    assert all(given[name].equal(fresh[name]) for name in given)


def test_a_start_tol_and_scalar_bounds():
    box = families.membrane((40, 40))
    problem = sb.QuadraticProblem(box.P, box.q, lb=-0.05, ub=-0.01)
    given = spread(problem) | {"lb": -0.05, "ub": -0.01}
    result = solve_qp(**given, history=True)
    assert_same_answer(problem, result)
    assert len(result.history) == result.nit and solve_qp(**given, x0=result.x).nit == 0
    assert solve_qp(**given, tol=1e-13).optimality <= 1e-13


def test_a_limit_on_one_rank_stops_all():
    given, seen = spread(families.membrane((60, 60))), []

    def stop(x):
        seen.append(x.size)
        if IS_LAST:
            raise StopIteration

    assert solve_qp(**given, callback=stop).status == Status.STOPPED and seen == [3600]
    assert solve_qp(**given, time_limit=0 if IS_LAST else None).status == Status.LIMIT
    assert solve_qp(**given, max_iter=1 if IS_LAST else None).nit == 1
    with pytest.raises(ZeroDivisionError):
        solve_qp(**given, callback=lambda x: 1 / (not IS_LAST))


def test_singular_unbounded_and_nonconvex_problems():
    D = sp.diags_array([-1.0, 1], offsets=[0, 1], shape=(199, 200))
    floating = sb.QuadraticProblem(D.T @ D, np.full(200, 1e-3), lb=np.sin(np.arange(200) / 20))
    assert_same_answer(floating, solve_qp(**spread(floating)))
    falling = solve_qp(**spread(floating) | {"lb": None})
    assert falling.status == Status.UNBOUNDED
    np.testing.assert_allclose(gathered(falling.certificate), -1)
    saddle = sb.QuadraticProblem(floating.P - 0.01 * sp.eye_array(200), np.zeros(200), lb=-1, ub=1)
    assert solve_qp(**spread(saddle)).status == Status.NOT_CONVEX
    assert solve_qp(**spread(saddle), assume_convex=True).success


@pytest.mark.parametrize("load", [0.99, 1.01])
def test_a_string_is_refused_just_above_its_buckling_load(load):
    n = 30_000
    P = sp.diags_array([-1, 2 - load * (np.pi / (n + 1)) ** 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = solve_qp(**spread(sb.QuadraticProblem(P, np.zeros(n), lb=-1, ub=1)))
    assert result.status == (Status.NOT_CONVEX if load > 1 else Status.SOLVED)


def test_a_singular_matrix_printed_with_six_digits_is_convex():
    P = sp.diags_array([-0.666667, 1.33333, -0.666667], offsets=[-1, 0, 1], shape=(5000, 5000))
    assert solve_qp(**spread(sb.QuadraticProblem(P, np.zeros(5000), lb=-1, ub=1))).success


def spoiled(vector, value):
    if IS_LAST:
        vector.array[-1] = value
    return vector


def with_entry(P, row, column, value):
    P[row, column] = value
    P.assemble()
    return P


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda g: {"q": spoiled(g["q"], np.nan)}, ValueError, r"q\[99\] is nan"),
        (lambda g: {"ub": spoiled(g["ub"], -9)}, ValueError, r"lb\[99\] = .* is greater than ub\[99\]"),
        (lambda g: {"q": None if IS_LAST else g["q"]}, TypeError, "q must be a petsc4py Vec"),
        (lambda g: {"P": np.eye(100) if IS_LAST else g["P"]}, TypeError, "P must be a petsc4py Mat"),
        (lambda g: {"lb": PETSc.Vec().createMPI(99)}, ValueError, "lb must have 100 entries"),
        (lambda g: {"P": with_entry(g["P"], 99, 98, 5)}, ValueError, "P is not symmetric"),
        (lambda g: {"P": with_entry(g["P"], 99, 99, np.inf)}, ValueError, r"P\[99, 99\] is inf"),
        (lambda g: {"tol": -1 if IS_LAST else 1}, ValueError, "tol must lie between"),
        (lambda g: {"method": "asa"} if IS_LAST else {}, TypeError, "unknown option 'method'"),
    ],
)
def test_bad_input_on_one_rank_raises_on_all(change, error, message):
    given = spread(families.membrane((10, 10)))
    with pytest.raises(error, match=message):
        solve_qp(**given | change(given))


def test_the_example_in_the_docstring():
    assert doctest.testmod(sparsebox.petsc) == (0, 5)
