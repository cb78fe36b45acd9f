"""Imports point down, as docs/architecture.md says, and the build gives each module its flags."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
DATA = {"_types", "_checks", "_costs", "_problem", "_options", "_result", "_core", "_pickling", "_caching"}
BASE = {"_monitor", "_linalg", "_callables", "_verify", "_transforms"}
ITERATION = {*BASE, "_planning", "_methods", "_multilevel", "_probing"}
FAMILIES = {"_box", "_dense", "_projected_cg", "_constrained", "_barrier", "_fits", "_smooth"}
# Each package, and what it may import besides itself and DATA. Any other module is an entry point.
PYTHON = {
    "_distributed": {"_driver", "_files", *BASE},
    "_derivatives": {"_driver", "_routes", "_constrained", "_methods", *BASE},
    "_driver": {"_routes", "_fits", "_nonlinear_fits", "_methods", *BASE},
    "_routes": FAMILIES | ITERATION | {"_nonlinear_fits"},
    "_nonlinear_fits": {"_fits", *ITERATION},
    **dict.fromkeys(FAMILIES, ITERATION),
    "_multilevel": {"_planning", "_methods", *BASE},
    "_planning": {"_linalg", "_monitor"},
    "_methods": {"_linalg"},
    "_probing": {"_callables", "_monitor"},
    "_transforms": {"_verify", "_linalg"},
    "_verify": {"_callables", "_linalg", "_monitor"},
    "_linalg": {"_monitor"},
    "_files": {"_monitor"},
    **{name: set() for name in ("_callables", "_monitor", "problems", *DATA)},
}
CYTHON = {
    "few_constraints": {"precond", "box"},
    "short_rows": {"box"},
    "nonlinear_fits": {"dense"},
    "methods": {"ldl", "directions", "precond", "box", "objectives"},
    "directions": {"precond", "box", "objectives"},
    "amg": {"precond", "box", "objectives"},
    "precond": {"box", "objectives"},
    "box": {"objectives"},
    "constrained": {"ldl", "simplex", "objectives"},
    "routes": {"constrained", "dense", "simplex", "verifier"},
    "derivatives": {"ldl"},
    **{
        name: set()
        for name in ("dense", "objectives", "ldl", "probing", "simplex", "text", "verifier", "base")
    },
}


def python_imports(path):
    text = path.read_text("utf-8")
    names = set(re.findall(r"^\s*(?:from|import) sparsebox\.(\w+)", text, re.MULTILINE))
    for listed in re.findall(r"^\s*from sparsebox import (.*)", text, re.MULTILINE):
        names.update(name.split()[0] for name in listed.partition("  #")[0].split(", "))
    return names


def test_python_imports_point_down():
    files = {path.relative_to(ROOT / "sparsebox"): path for path in ROOT.glob("sparsebox/**/*.py")}
    files |= {path.relative_to(ROOT): path for path in ROOT.glob("problems/*.py")}
    entry_points = {name.stem for name in files if len(name.parts) == 1} - DATA | {"_least_squares"}
    for name, path in files.items():
        package = Path(name.parts[0]).stem
        if package == "_cli":
            allowed = {*entry_points, "_files", "_distributed", "problems", "__version__"}
        elif package in entry_points:
            allowed = {*entry_points, *PYTHON, *(["_cli"] if package == "__main__" else [])}
        else:
            allowed = PYTHON[package]
        assert not python_imports(path) - allowed - DATA - {package}, name


def test_no_route_imports_another():
    for path in ROOT.glob("sparsebox/_routes/*.py"):
        assert set(re.findall(r"sparsebox\._routes\W+(\w+)", path.read_text("utf-8"))) <= {"task"}, path


def test_cython_imports_point_down():
    sources = [path for path in ROOT.glob("pyx/*/*") if path.suffix in (".pyx", ".pxd")]
    assert {path.parent.name for path in sources} == set(CYTHON)
    for path in sources:
        text = path.read_text("utf-8")
        assert not python_imports(path), path
        used = set(re.findall(r"^\s*from \.\.(\w+)", text, re.MULTILINE))
        assert not used - CYTHON[path.parent.name] - {"base"}, path
