import io

import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.gdp import Disjunction

import sparsebox.pyomo
from tests.modelling.models import M, N, assert_agrees, every_objective, every_sense, finite, random_model


def build(data):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(N), bounds=lambda _, j: (finite(data.lb[j]), finite(data.ub[j])))
    cost = data.constant + sum(data.q[j] * x[j] for j in x)
    if data.P.any():
        cost += sum(data.P[i, j] / 2 * x[i] * x[j] for i in x for j in x)
    model.cost = pyo.Objective(expr=cost, sense=pyo.maximize if data.maximize else pyo.minimize)
    model.block = pyo.Block()
    model.block.rows = pyo.ConstraintList()
    for i in range(M):
        body = 1 + sum(data.A[i, j] * x[j] for j in x)
        low, high = finite(1 + data.row_lb[i]), finite(1 + data.row_ub[i])
        model.block.rows.add(body == low if low == high else (low, body, high))
    model.dual, model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


def solve(model, **keywords):
    return str(pyo.SolverFactory("sparsebox").solve(model, **keywords).solver.termination_condition)


def pair():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    model.demand = pyo.Constraint(expr=model.x + model.y >= 2.5)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@every_sense
@every_objective
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_highs(seed, maximize, quadratic):
    data = random_model(seed, maximize, quadratic)
    model = build(data)
    assert solve(model) == "optimal"
    assert_agrees(
        data,
        fun=model.cost(),
        x=[x.value for x in model.x.values()],
        duals=[model.dual[row] for row in model.block.rows.values()],
        reduced_costs=[model.rc[x] for x in model.x.values()],
    )


def test_loading_later():
    data = random_model(4)
    model = build(data)
    model.del_component("rc")  # Pyomo 6.10 cannot defer these, with any solver
    results = pyo.SolverFactory("sparsebox").solve(model, load_solutions=False)
    assert model.x[0].value is None
    model.solutions.load_from(results)
    assert_agrees(data, fun=model.cost(), duals=[model.dual[row] for row in model.block.rows.values()])
    assert_agrees(data, fun=[results.problem.lower_bound, results.problem.upper_bound])


def test_the_new_interface():
    model, log = pair(), io.StringIO()
    results = SolverFactory("sparsebox").solve(model, tee=log, load_solutions=False, threads=1)
    assert results.solution_status == SolutionStatus.optimal and results.incumbent_objective == 2.5
    assert list(results.solution_loader.get_reduced_costs([model.y]).values()) == [1]
    assert results.solution_loader.get_duals() == {model.demand: 1}
    assert model.x.value is None
    model.cost.sense = pyo.maximize
    with pytest.raises(util.NoOptimalSolutionError, match="unbounded"):
        sparsebox.pyomo.Sparsebox().solve(model)


def test_tee_shows_the_iterations(capsys):
    solve(build(random_model(0)))
    assert not capsys.readouterr().out
    solve(build(random_model(0)), tee=True)
    assert "objective" in capsys.readouterr().out


def test_without_a_solution_nothing_is_loaded(caplog):
    model = pair()
    assert solve(model) == "optimal" and model.dual
    model.supply = pyo.Constraint(expr=model.x + 3 * model.y <= 1)
    assert solve(model) == "infeasible"
    assert model.x.value == 2.5 and model.x.stale and not model.dual and "no solution" in caplog.text
    model.supply.deactivate()
    model.cost.sense = pyo.maximize
    assert solve(model) == "unbounded"
    model.x.setub(-1)
    assert solve(model) == "infeasible"


def test_limits():
    model = build(random_model(0))
    assert solve(model, timelimit=0) == "maxTimeLimit" and model.x[0].value is None
    assert solve(model, options={"max_iter": 1}) == "maxIterations"
    model = build(random_model(0, quadratic=True))
    model.block.deactivate()  # within bounds, every iterate is feasible
    assert solve(model, options={"max_iter": 1, "method": "asa"}) == "maxIterations"
    assert all(x.value is not None for x in model.x.values())
    with pytest.raises(TypeError, match="colour"):
        solve(model, options={"colour": 1})


def test_fixed_variables_and_parameters():
    model = pair()
    model.open, model.size = pyo.Var(within=pyo.Binary), pyo.Param(initialize=2, mutable=True)
    model.capacity = pyo.Constraint(expr=model.x * model.open <= model.size)
    model.open.fix(1)
    for model.size.value, cost in [(2, 3), (1, 4)]:
        assert solve(model) == "optimal" and model.cost() == pytest.approx(cost)


@pytest.mark.parametrize(("total", "status"), [(0.3, "optimal"), (0.3001, "infeasible")])
def test_a_constraint_on_fixed_variables_alone(total, status):
    model = pair()
    model.demand.set_value(model.x + model.y == total)
    model.x.fix(0.1)
    model.y.fix(0.2)
    assert solve(model) == status


def test_a_model_without_an_objective():
    model = pair()
    model.cost.deactivate()
    assert solve(model) == "optimal" and model.x.value + model.y.value >= 2.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.y, "domain", pyo.Integers), "variable y is integer"),
        (lambda m: m.cost.set_value(m.x**3), "objective cost"),
        (lambda m: m.demand.set_value(m.x * m.y >= 1), "constraint demand"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(rule=lambda m: [m.x, m.y], sos=1)), "SOS"),
        (lambda m: m.add_component("d", Disjunction(expr=[[m.x == 0], [m.y == 0]])), "Disjunct"),
    ],
)
def test_other_kinds_of_model_are_refused(change, message):
    model = pair()
    change(model)
    with pytest.raises(util.IncompatibleModelError, match=message):
        solve(model)


def test_a_kernel_block_is_refused():
    with pytest.raises(util.IncompatibleModelError, match="environ"):
        solve(pyomo.kernel.block())


def test_a_changed_model_starts_warm():
    model, solver = pyo.ConcreteModel(), sparsebox.pyomo.Sparsebox()
    model.x, model.need = pyo.Var([0, 1, 2], bounds=(0, 9)), pyo.Param(initialize=4, mutable=True)
    model.cost = pyo.Objective(expr=model.x[0] + 2 * model.x[1] + model.need)
    model.demand = pyo.Constraint(expr=model.x[0] + model.x[1] >= model.need)

    def outcome():
        result = solver.solve(model).solution_loader.result
        return result.fun, result.attempt == "warm start"

    assert outcome() == (8, False)
    model.need = 5
    assert outcome() == (10, True)
    model.cap = pyo.Constraint(expr=model.x[0] + model.x[2] <= 3)
    assert outcome() == (12, True)
    model.demand.deactivate()
    assert outcome() == (5, True)
    model.cost.sense = pyo.maximize
    assert outcome() == (26, False)
