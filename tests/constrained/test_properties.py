"""LPs and QPs whose outcome is known by construction, in any order, units and origin."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import sparsebox as sb
from benchmarks._planted import KINDS, TRAITS, Coordinates, draw, plant
from sparsebox import Status


def cases(count, *key):
    """A generator, some traits and a size for each case."""
    for seed in range(count):
        random = np.random.default_rng([seed, *(sum(map(ord, word)) for word in key)])
        yield random, {trait for trait in TRAITS if random.random() < 0.4}, random.choice([4, 12, 30])


def assert_right(plan, coordinates, **options):
    result = sb.solve(coordinates.apply(plan), **options)
    assert coordinates.is_right(plan, result.status, result.x)


@pytest.mark.parametrize("trait", TRAITS)
def test_each_trait_alone(trait):
    for random, _, size in cases(25, trait):
        plan = plant(random, "solvable", {trait}, size)
        assert plan.is_proved()
        assert_right(plan, Coordinates.draw(random, plan, {trait}))


@pytest.mark.parametrize("method", ["auto", "interior", "penalty"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_with_any_traits(kind, method):
    for random, traits, size in cases(20, kind, method):
        if method == "penalty":
            traits -= {"quadratic", "strictly convex", "shifted"}
        plan = plant(random, kind, traits, size)
        assert plan.is_proved()
        assert_right(plan, Coordinates.draw(random, plan, traits), method=method)


@pytest.mark.parametrize("offset", [1e2, 1e4, 1e6, 1e8])
@pytest.mark.parametrize("common", [True, False])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_shift_changes_x_only_by_rounding(offset, common, method):
    for random, traits, size in cases(25, "shift"):
        plan = plant(random, "solvable", traits - {"empty"} | {"strictly convex"}, size)
        shift = offset * (np.ones(len(plan.x)) if common else random.uniform(-1, 1, len(plan.x)))
        result = sb.solve(replace(Coordinates.draw(random, plan, ()), shift=shift).apply(plan), method=method)
        assert result.success
        assert abs(result.x - shift - plan.x).max() <= 1e-6 + 1e-12 * offset


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_order_units_repeats_and_a_constant_do_not_change_x(method):
    for random, traits, size in cases(60, "disguise"):
        plan = plant(random, "solvable", traits - {"empty"} | {"strictly convex"}, size)
        coordinates = Coordinates.draw(random, plan, {"badly scaled"})
        problem = coordinates.apply(plan)
        columns, rows = random.permutation(problem.n), random.permutation(np.r_[: problem.m, 0, 0])
        disguised = replace(
            problem,
            P=problem.P[columns][:, columns],
            A=problem.A[rows][:, columns],
            constant=1e12,
            **{name: getattr(problem, name)[columns] for name in ("q", "lb", "ub")},
            **{name: getattr(problem, name)[rows] for name in ("row_lb", "row_ub")},
        )
        result = sb.solve(disguised, method=method)
        assert result.success
        assert abs(result.x * coordinates.columns[columns] - plan.x[columns]).max() <= 1e-6


@pytest.mark.parametrize("vertex", [True, False])
def test_a_solver_is_not_misled_by_earlier_problems(vertex):
    for random, traits, _ in cases(20, "solver"):
        solvers = {}
        for kind in random.choice(KINDS, 9):
            plan = plant(random, kind, traits - {"empty"}, 3)
            coordinates = Coordinates.draw(random, plan, ())
            problem = coordinates.apply(plan)
            solver = solvers.setdefault(plan.A.shape, sb.Solver(problem, vertex=vertex))
            names = ("P", "q", "A", "row_lb", "row_ub", "lb", "ub")
            solver.update(**{name: getattr(problem, name) for name in names})
            result = solver.solve()
            assert coordinates.is_right(plan, result.status, result.x)


def test_every_attempt_decides_some_problem():
    deciding = set()
    for _, plan, coordinates in map(draw, [*range(400), 8120, 300484, 306621]):
        deciding.add(sb.solve(coordinates.apply(plan)).get("attempt"))
    assert deciding >= {
        "presolve",
        "interior",
        "least violation",
        "damped interior",
        "steepest ray",
        "simplex",
    }


def test_one_large_constraint_excuses_no_error_in_the_rest():
    for random, traits, size in cases(30, "large"):
        plan = plant(random, "solvable", traits - {"empty"}, size)
        rest = Coordinates.draw(random, plan, ()).apply(plan)
        ends = {"q": [0, 0], "lb": [0, 0], "ub": [np.inf] * 2, "row_lb": 1e10, "row_ub": 1e10}
        problem = sb.QuadraticProblem(
            P=sp.block_diag([rest.P, sp.csr_array((2, 2))]),
            A=sp.block_diag([rest.A, np.ones((1, 2))]),
            **{name: np.append(getattr(rest, name), end) for name, end in ends.items()},
        )
        result = sb.solve(problem)
        assert plan.is_right(result.status, result.x[:-2])


def test_a_schedule_in_timestamps_that_is_a_minute_short_is_infeasible():
    """Relative to the timestamps, that minute is far below the tolerance."""
    now, steps = 1.7e9, np.diff(np.eye(5), axis=0)
    for slack, status in ((-60, Status.INFEASIBLE), (60, Status.SOLVED)):
        lower, upper = [now, *[900] * 4, -np.inf], [np.inf] * 5 + [now + 3600 + slack]
        A = np.vstack([np.eye(5)[0], steps, np.eye(5)[-1]])
        result = sb.solve(sb.QuadraticProblem(None, np.ones(5), A=A, row_lb=lower, row_ub=upper, lb=0))
        assert result.status == status
    np.testing.assert_allclose(result.x - now, 900 * np.arange(5), atol=1e-5)


def test_a_slope_that_passes_for_rounding_at_a_huge_bound_is_found():
    """x₁ falls until its constraint reaches 1e15. From there a ray with a slope of 0.02 goes on for ever."""
    P = np.zeros((4, 4))
    P[1::2, 1::2] = [[4, -4], [-4, 4]]
    q, A = np.array([4.34, 4, 3, 0]), [[0, -3, 1, 0], [-2, -6, 0, 0]]
    bounds = {"lb": [-np.inf, -np.inf, 0, -np.inf], "ub": [0, np.inf, np.inf, np.inf]}
    result = sb.solve(sb.QuadraticProblem(P, q, A=A, row_lb=[0, -4], row_ub=[0, 1e15], **bounds))
    assert result.status == sb.Status.UNBOUNDED
    assert np.allclose(result.certificate, [-1, 1 / 3, 1, 1 / 3])


@pytest.mark.parametrize("seed", [2012637, 2031233, 2046889, 2061430, 2093665])
def test_rounding_decides_no_verdict(seed):
    """Slopes and conflicts near the rounding of the data, and a flat direction without a slope."""
    _, plan, coordinates = draw(seed)
    result = sb.solve(coordinates.apply(plan))
    assert coordinates.is_right(plan, result.status, result.x)


@pytest.mark.parametrize("limit", range(0, 260, 20))
def test_a_limit_never_turns_a_far_point_on_a_ray_into_a_solution(limit):
    groups, plan, coordinates = draw(832)
    assert "unbounded" in groups
    result = sb.solve(coordinates.apply(plan), method="interior", max_iter=limit)
    assert result.status in (sb.Status.LIMIT, sb.Status.UNBOUNDED)
