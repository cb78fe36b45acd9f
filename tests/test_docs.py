"""The examples, the docstrings and the Python blocks of each page run as a reader would run them."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sparsebox as sb
from benchmarks.report import read_section
from docs import routes
from sparsebox._methods.runner import BOX_METHODS
from sparsebox._options import SHARED, SolveOptions

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
MAY_BE_ABSENT = {"cvxpy", "linopy", "mpi4py", "petsc4py", "torch"}  # not on every Python, or large


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_page(page):
    text, names, absent = page.read_text("utf-8"), {"__name__": "__main__"}, []
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's line
        try:
            exec(compile(padding + block[1], str(page), "exec"), names)
        except ModuleNotFoundError as error:
            if error.name not in MAY_BE_ABSENT:
                raise
            absent.append(error.name)
    if absent:
        pytest.skip(f"the blocks that need {' or '.join(absent)} were not run")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.name)
def test_example(script):
    for name in MAY_BE_ABSENT & set(re.findall(r"^(?:import|from) (\w+)", script.read_text("utf-8"), re.M)):
        pytest.importorskip(name)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    assert run.stdout


PUBLIC = [
    getattr(module, name) for module in (sb, sb.problems) for name in module.__all__ if name != "problems"
]
PUBLIC += [sb.Solver.update, sb.Solver.solve, sb.Solver.vjp, sb.Solver.jvp]


def assert_examples_pass(target):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(target), {}, target.__qualname__, None, None)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.parametrize("target", PUBLIC, ids=lambda target: target.__qualname__)
def test_docstring(target):
    text = inspect.getdoc(target)
    sections = set(re.findall(r"^(\w+)\n-{3,}$", text, re.MULTILINE))
    assert "Examples" in sections and ">>> " in text
    if inspect.isclass(target):
        assert sections & {"Parameters", "Attributes"}
    else:
        assert "Parameters" in sections
        assert "Returns" in sections or inspect.signature(target).return_annotation in (None, "None")
    assert_examples_pass(target)


def test_help_lists_the_options_that_an_editor_completes():
    listed = re.findall(r"^(\w+) : ", sb.solve_qp.__doc__.partition("Other Parameters\n")[2], re.MULTILINE)
    assert set(listed) == set(SolveOptions.__annotations__)
    assert set(listed) >= {*SHARED, *(name for method in BOX_METHODS.values() for name in method.parameters)}


def test_the_reference_names_every_option_and_public_object():
    options = (ROOT / "docs/reference/options-and-results.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", options, re.MULTILINE)) >= set(SolveOptions.__annotations__)
    api = (ROOT / "docs/reference/api.md").read_text("utf-8")
    listed = re.findall(r"^   sparsebox\.(?:problems\.)?(\w+)$", api, re.MULTILINE)
    assert {*listed, "problems"} == {*sb.__all__, *sb.problems.__all__}


def test_the_reference_names_every_field_of_a_result():
    page = (ROOT / "docs/reference/options-and-results.md").read_text("utf-8").partition("## Results")[2]
    first_cells = " ".join(re.findall(r"^\| ([^|]*)", page, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == set(sb.solve_qp([[1]], [1], history=True))


def test_the_manual_has_the_table_of_routes():
    assert read_section(routes.PAGE, "routes") == routes.text(), "run `python -m docs.routes`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_to_files(page):
    for target in re.findall(r"\]\((?!https?:)([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
