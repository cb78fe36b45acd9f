import pulp
import pytest
from numpy.testing import assert_allclose

from sparsebox.pulp import Sparsebox
from tests.modelling.models import N, assert_agrees, every_sense, finite, random_model

IS_PULP_4 = hasattr(pulp, "LpSolveStats")


def build(data):
    prob = pulp.LpProblem("model", pulp.LpMaximize if data.maximize else pulp.LpMinimize)
    x = [prob.add_variable(f"x{j}", finite(data.lb[j]), finite(data.ub[j])) for j in range(N)]
    prob += pulp.lpDot(data.q.tolist(), x) + data.constant
    for i, (low, high) in enumerate(zip(data.row_lb.tolist(), data.row_ub.tolist(), strict=True)):
        body = pulp.lpDot(data.A[i].tolist(), x)
        prob += (
            (body == low if low == high else body <= high if finite(low) is None else body >= low),
            f"r{i}",
        )
    return prob, x


def solve(prob, **options):
    outcome = prob.solve(Sparsebox(msg=False, **options))
    return outcome.status.name if IS_PULP_4 else pulp.LpStatus[outcome]


def pair(category=pulp.LpContinuous):
    prob = pulp.LpProblem("pair")
    x, y = prob.add_variable("x", 0, cat=category), prob.add_variable("y", 0)
    prob += x + y >= 2.5
    return prob, x, y


@every_sense
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_highs(seed, maximize):
    data = random_model(seed, maximize, ranges=False)
    prob, x = build(data)
    assert solve(prob) == "Optimal"
    rows = prob.constraints()
    assert_agrees(
        data,
        fun=prob.objective.value(),
        x=[v.varValue for v in x],
        duals=[row.pi for row in rows],
        reduced_costs=[v.dj for v in x],
    )
    assert_allclose([row.slack for row in rows], [-row.value() for row in rows], atol=1e-12)


def test_statuses():
    prob, x, y = pair()
    assert solve(prob) == "Optimal" and x.varValue + y.varValue >= 2.5  # with no objective
    prob.setObjective(y - x)
    assert solve(prob) == "Unbounded" and x.varValue is None
    prob += x + 2 * y <= 1
    assert solve(prob) == "Infeasible" and prob.solverModel.certificate is not None


def test_limits(capsys):
    prob, x = build(random_model(0, ranges=False))
    assert solve(prob, timeLimit=0) == ("TimeLimit" if IS_PULP_4 else "Not Solved") and x[0].varValue is None
    assert solve(prob, max_iter=1) == ("IterationLimit" if IS_PULP_4 else "Not Solved")
    assert not capsys.readouterr().out
    prob.solve(Sparsebox(max_iter=2).copy())
    assert prob.solverModel.nit == 2 and "objective" in capsys.readouterr().out


def test_integer_variables_are_refused_unless_relaxed():
    prob, x, y = pair(pulp.LpInteger)
    prob += x + 2 * y
    with pytest.raises(pulp.PulpSolverError, match="variable x is integer"):
        solve(prob)
    assert solve(prob, mip=False) == "Optimal" and x.varValue == 2.5


def test_special_ordered_sets_are_refused():
    prob, x, y = pair()
    if IS_PULP_4:
        prob.add_sos_group(pulp._rustcore.SosKind.Sos1, "s", {x: 1, y: 2})
    else:
        prob.sos1[0] = {x: 1, y: 2}
    with pytest.raises(pulp.PulpSolverError, match="ordered sets"):
        solve(prob)


@pytest.mark.skipif(not IS_PULP_4, reason="PuLP 3 cannot register a solver")
def test_is_found_by_name():
    assert pulp.getSolverFromDict(Sparsebox(timeLimit=3).toDict()).timeLimit == 3
