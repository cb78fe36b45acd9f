import importlib
import sys

import pytest


@pytest.mark.parametrize("tool", ["cvxpy", "pyomo", "pulp"])
def test_a_missing_extra_says_how_to_install_it(tool, monkeypatch):
    for name in [tool, *(name for name in sys.modules if name.startswith(f"{tool}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"sparsebox.{tool}", raising=False)
    with pytest.raises(ImportError, match=rf'pip install ".*\[{tool}\]"'):
        importlib.import_module(f"sparsebox.{tool}")
