"""Each file format that a modelling tool writes is read as the model that the tool holds."""

import pytest

import sparsebox as sb
from tests.modelling.models import assert_agrees, every_objective, every_sense, random_model
from tests.modelling.test_pulp import build as pulp_model
from tests.modelling.test_pyomo import build as pyomo_model


def assert_holds(path, data):
    result = sb.solve(sb.read(path))
    assert result.success
    assert_agrees(data, fun=result.fun)


@every_sense
@every_objective
@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_pyomo(tmp_path, name, labels, maximize, quadratic):
    data = random_model(3, maximize, quadratic)
    pyomo_model(data).write(str(tmp_path / name), io_options={"symbolic_solver_labels": labels})
    assert_holds(tmp_path / name, data)


@every_sense
@pytest.mark.filterwarnings("ignore:.*negated, as PuLP 4 writes them")
@pytest.mark.parametrize(
    ("suffix", "keywords"),
    [("LP", {}), ("MPS", {}), ("MPS", {"with_objsense": True}), ("MPS", {"rename": True})],
)
def test_pulp(tmp_path, suffix, keywords, maximize):
    data = random_model(3, maximize, ranges=False, constant=0)  # PuLP does not write the constant
    path = tmp_path / f"model.{suffix.lower()}"
    getattr(pulp_model(data)[0], f"write{suffix}")(str(path), **keywords)
    assert_holds(path, data)


@every_sense
@every_objective
@pytest.mark.parametrize(("name", "labels"), [("model.lp", False), ("model.lp", True), ("model.mps", False)])
def test_linopy(tmp_path, name, labels, maximize, quadratic):
    from tests.modelling.test_linopy import build  # skips the test if linopy is absent

    data = random_model(3, maximize, quadratic, ranges=False, constant=0)
    build(data).to_file(tmp_path / name, explicit_coordinate_names=labels)
    assert_holds(tmp_path / name, data)
