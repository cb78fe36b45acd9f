"""Problems with rows whose outcome is known by construction."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir

import sparsebox as sb
from benchmarks._planted import KINDS, TRAITS, Units, plant
from benchmarks.random_rows import draw
from sparsebox import Status

set_hypothesis_home_dir(Path(tempfile.gettempdir(), "sparsebox-hypothesis"))  # for its caches
quick = settings(max_examples=25, derandomize=True, database=None, deadline=None)
randoms = st.integers(0, 2**32).map(np.random.default_rng)
mixtures = st.sets(st.sampled_from(TRAITS))
sizes = st.sampled_from([4, 12, 30])


def assert_outcome(plan, units, result):
    """A QP whose solution is so far out that rounding hides the objective may be left open."""
    hidden = plan.R.any() and abs(plan.x).max(initial=0) >= 1e6
    if not (hidden and result.status == Status.NUMERICAL):
        assert plan.is_right(result.status, result.x * units.columns)


@pytest.mark.parametrize("trait", TRAITS)
@quick
@given(randoms, sizes)
def test_each_trait_alone(trait, random, size):
    plan = plant(random, "solvable", {trait}, size)
    units = Units.draw(random, plan, {trait})
    assert plan.is_proved()
    assert_outcome(plan, units, sb.solve(units.apply(plan.problem())))


@pytest.mark.parametrize("method", ["auto", "interior", "penalty"])
@pytest.mark.parametrize("kind", KINDS)
@quick
@given(randoms, mixtures, sizes)
def test_each_kind_with_any_traits(kind, method, random, traits, size):
    plan = plant(random, kind, traits - {"quadratic"} if method == "penalty" else traits, size)
    units = Units.draw(random, plan, traits)
    assert plan.is_proved()
    assert_outcome(plan, units, sb.solve(units.apply(plan.problem()), method=method))


@pytest.mark.parametrize("kind", ["solvable", "infeasible", "unbounded"])
@quick
@given(randoms, mixtures, sizes)
def test_order_and_units_keep_the_answer(kind, random, traits, size):
    plan = plant(random, kind, traits, size)
    problem, units = plan.problem(), Units.draw(random, plan, {"badly scaled"})
    columns, rows = random.permutation(problem.n), random.permutation(problem.m)
    permuted = replace(
        problem,
        P=problem.P[columns][:, columns].sorted_indices(),
        A=problem.A[rows][:, columns].sorted_indices(),
        **{name: getattr(problem, name)[columns] for name in ("q", "lb", "ub")},
        **{name: getattr(problem, name)[rows] for name in ("row_lb", "row_ub")},
    )
    first, second, third = map(sb.solve, (problem, permuted, units.apply(problem)))
    assert first.status == second.status == third.status == plan.status
    if first.success:
        assert [second.fun, third.fun / units.cost] == pytest.approx([first.fun] * 2, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("vertex", [True, False])
@quick
@given(randoms, mixtures, st.lists(st.sampled_from(KINDS), min_size=3, max_size=3))
def test_a_solver_is_not_misled_by_earlier_problems(vertex, random, traits, kinds):
    solvers = {}
    for kind in kinds * 3:
        plan = plant(random, kind, traits - {"empty"}, 3)
        problem = plan.problem()
        solver = solvers.setdefault(plan.A.shape, sb.Solver(problem, vertex=vertex))
        solver.update(
            **{name: getattr(problem, name) for name in ("P", "q", "A", "row_lb", "row_ub", "lb", "ub")}
        )
        assert_outcome(plan, Units.draw(random, plan, ()), solver.solve())


@pytest.mark.parametrize(
    "seed", [103, 171, 212, 227, 409, 1090, 2844, 3133, 3215, 4058, 4630, 4739, 6610, 7786]
)
def test_iterates_that_drift_or_have_far_to_go(seed):
    _, plan, units = draw(seed)
    result = sb.solve(units.apply(plan.problem()))
    assert plan.is_right(result.status, result.x * units.columns)


@pytest.mark.parametrize("seed", [109, 227, 409, 1137, 1265])
def test_one_large_row_excuses_no_error_in_the_rest(seed):
    _, plan, units = draw(seed)
    rest = units.apply(plan.problem())
    ends = {"q": [0, 0], "lb": [0, 0], "ub": [np.inf] * 2, "row_lb": 1e10, "row_ub": 1e10}
    problem = replace(
        rest,
        P=sp.block_diag([rest.P, sp.csr_array((2, 2))], format="csr"),
        A=sp.block_diag([rest.A, np.ones((1, 2))], format="csr"),
        **{name: np.append(getattr(rest, name), end) for name, end in ends.items()},
    )
    result = sb.solve(problem)
    assert plan.is_right(result.status, result.x[:-2] * units.columns)


def test_huge_limits_do_not_make_an_unbounded_qp_look_solved():
    _, plan, units = draw(4103)
    assert plan.status == Status.UNBOUNDED
    assert sb.solve(units.apply(plan.problem())).status in (Status.UNBOUNDED, Status.NUMERICAL)
