import importlib
import sys

import pytest

from tests.test_docs import assert_examples_pass

every_tool = pytest.mark.parametrize("tool", ["cvxpy", "pyomo", "pulp"])


@every_tool
def test_docstring(tool):
    pytest.importorskip(tool)
    assert_examples_pass(importlib.import_module(f"sparsebox.{tool}").Sparsebox)


@every_tool
def test_a_missing_extra_says_how_to_install_it(tool, monkeypatch):
    for name in [tool, *(name for name in sys.modules if name.startswith(f"{tool}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"sparsebox.{tool}", raising=False)
    with pytest.raises(ImportError, match=rf'pip install ".*\[{tool}\]"'):
        importlib.import_module(f"sparsebox.{tool}")
