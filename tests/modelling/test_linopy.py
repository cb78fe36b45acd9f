"""The function that the manual gives for linopy."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.modelling.models import M, N, assert_agrees, every_objective, every_sense, random_model

linopy = pytest.importorskip("linopy")


@pytest.fixture(scope="module")
def solve():
    page = (Path(__file__).parents[2] / "docs/how-to/modelling-tools.md").read_text("utf-8")
    names = {}
    exec(page.split("## linopy")[1].split("```")[1].removeprefix("python"), names)
    return names["solve_linopy"]


def build(data):
    model, index = linopy.Model(), pd.RangeIndex(N, name="j")
    model.add_variables(0, coords=[pd.RangeIndex(2, name="k")], mask=np.zeros(2, bool), name="masked")
    x = model.add_variables(pd.Series(data.lb, index), pd.Series(data.ub, index), name="x")
    for i, (low, high) in enumerate(zip(data.row_lb, data.row_ub, strict=True)):
        sign, side = ("=", low) if low == high else ("<=", high) if np.isinf(low) else (">=", low)
        model.add_constraints((x * pd.Series(data.A[i], index)).sum(), sign, side, name=f"r{i}")
    cost = (x * pd.Series(data.q, index)).sum()
    if data.P.any():
        half = pd.DataFrame(data.P / 2, index, index.rename("i")).stack().to_xarray()
        cost = ((x.rename(j="i") * half).sum("i") * x).sum() + cost
    model.add_objective(cost, sense="max" if data.maximize else "min")
    return model


@every_sense
@every_objective
def test_agrees_with_highs(solve, maximize, quadratic):
    data = random_model(5, maximize, quadratic, ranges=False, constant=0)
    model = build(data)
    assert solve(model) == ("ok", "optimal")
    duals = [model.constraints[f"r{i}"].dual.item() for i in range(M)]
    assert_agrees(data, fun=model.objective.value, x=model.variables["x"].solution, duals=duals)


def test_infeasible_and_integer_models(solve):
    model = linopy.Model()
    x = model.add_variables(0, 1, name="x")
    model.add_objective(2 * x)
    assert solve(model) == ("ok", "optimal")
    model.add_constraints(x >= 2)
    assert solve(model) == ("warning", "infeasible")
    model.add_variables(binary=True)
    with pytest.raises(ValueError, match="continuous"):
        solve(model)
