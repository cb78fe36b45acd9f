import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, linprog

import sparsebox as sb
from tests.lp_cases import assignment

SMALL = [-1, -2], [[1, 1], [1, 3]], [4, 6]


@pytest.mark.parametrize("form", [np.array, sp.csc_array])
@pytest.mark.parametrize("seed", range(10))
def test_every_field_agrees_with_linprog(seed, form):
    random = np.random.default_rng(seed)
    x, A_ub, A_eq = random.random(8), random.standard_normal((6, 8)), random.standard_normal((2, 8))
    bounds = [(0, 1)] * 4 + [(-2, 3), (x[5], x[5]), (None, 4), (-1, None)]
    arguments = random.standard_normal(8), form(A_ub), A_ub @ x + 0.3, form(A_eq), A_eq @ x, bounds
    ours, theirs = sb.solve_lp(*arguments), linprog(*arguments)
    assert ours.status == theirs.status == 0
    assert theirs.keys() - ours.keys() <= {"mip_node_count", "mip_dual_bound", "mip_gap"}
    for name in ("x", "fun", "slack", "con"):
        assert_allclose(ours[name], theirs[name], atol=1e-9)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert_allclose(ours[name].residual, theirs[name].residual, atol=1e-9)
        assert_allclose(ours[name].marginals, theirs[name].marginals, atol=1e-9)
    assert_allclose(arguments[0] + A_eq.T @ ours.y + A_ub.T @ ours.z + ours.z_box, 0, atol=1e-9)


def test_ties_end_at_a_vertex_unless_that_is_declined():
    problem = assignment(np.ones((7, 7)))
    arguments = {"c": problem.q, "A_eq": problem.A, "b_eq": problem.row_ub}
    result = sb.solve_lp(**arguments)
    assert result.vertex and set(result.x) == {0, 1}
    assert_allclose(sb.solve_lp(**arguments, vertex=False).x, 1 / 7, rtol=1e-6)


@pytest.mark.parametrize(
    ("bounds", "status"),
    [
        *[(default, 0) for default in (None, [], [[]], [(0, None)], [[0], [None]])],
        ((None, None), 3),
        ((np.nan, 1), 3),
        (np.array([[1, np.nan], [-2, np.nan]]), 0),
        ((1, 0), 2),
        ((np.inf, None), 2),
        ([(0, 1), (-np.inf, -np.inf)], 2),
    ],
)
def test_bounds_mean_what_they_do_in_linprog(bounds, status):
    ours, theirs = sb.solve_lp([1, 2], bounds=bounds), linprog([1, 2], bounds=bounds)
    assert ours.status == theirs.status == status
    if status == 0:
        assert_allclose(ours.x, theirs.x)


def test_a_callback_may_take_x_or_linprogs_result():
    seen, states = [], []
    result = sb.solve_lp(*SMALL, callback=seen.append)
    sb.solve_lp(*SMALL, callback=lambda intermediate_result: states.append(intermediate_result))
    assert len(seen) == len(states) == result.nit > 1
    assert_allclose(np.array(seen), [state.x for state in states])
    assert_allclose(seen[-1], [3, 1], atol=1e-4)
    for item, state in zip(seen, states, strict=True):
        assert type(2 * item) is type(item[:1]) is type(item.x) is np.ndarray
        assert isinstance(item.sum(), float) and isinstance(item @ item, float)
        assert item.nit == item["nit"] == state.nit and item.fun == pytest.approx(item @ SMALL[0])
        assert_allclose([item.slack, state.slack], [SMALL[2] - np.dot(SMALL[1], item.x)] * 2, atol=1e-12)


def test_options_of_linprog(capsys):
    options = {"disp": True, "presolve": False, "time_limit": 60, "primal_feasibility_tolerance": 1e-10}
    assert_allclose(sb.solve_lp(*SMALL, method="highs-ds", options=options, integrality=0).x, [3, 1])
    assert "simplex" in capsys.readouterr().out
    assert sb.solve_lp(*SMALL, options={"maxiter": 1}).status == 1
    with pytest.warns(OptimizeWarning, match="colour"):
        assert sb.solve_lp(*SMALL, options={"colour": 1}).success
    with pytest.raises(TypeError, match="colour"):
        sb.solve_lp(*SMALL, colour=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A_ub": [[1, 1]]}, "A_ub and b_ub"),
        ({"A_ub": [[1, 1, 1]], "b_ub": [1]}, "A_ub must have shape"),
        ({"A_ub": [[1, 1]], "b_ub": [-np.inf]}, r"b_ub\[0\]"),
        ({"A_eq": [[1, 1]], "b_eq": [np.inf]}, r"b_eq\[0\]"),
        ({"integrality": [0, 1]}, r"integrality\[1\]"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sb.solve_lp([1, 1], **arguments)
