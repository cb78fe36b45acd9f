"""Under `make sanitize`, a fault in a kernel fails the run, though the kernel cannot raise an exception."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# Changing the arrays that a Csr shares is the one way to make it invalid.
FAULTY_TEST = """
import numpy as np
import scipy.sparse as sp
from sparsebox._core.amg.galerkin import Galerkin
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor

def test_fault():
    matrix = sp.csr_array(np.eye(1000))
    A, galerkin = Csr(matrix), Galerkin(Csr(matrix.copy()))
    matrix.indices[-1] = 1000
    {}
"""


@pytest.mark.skipif(
    os.environ.get("SPARSEBOX_SANITIZE", "0") == "0", reason="this is not the sanitized build"
)
@pytest.mark.parametrize(
    ("call", "report"),
    [("A.dot(np.ones(1000))", "IndexError"), ("galerkin.product(A, 5000, Monitor())", "AddressSanitizer")],
)
def test_a_fault_fails_the_run(tmp_path, call, report):
    (tmp_path / "test_fault.py").write_text(FAULTY_TEST.format(call))
    settings = Path(__file__).parents[2] / "pyproject.toml"
    command = [sys.executable, "-m", "pytest", "--capture=sys", "-c", settings, "-o", "pythonpath=", tmp_path]
    child = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert child.returncode != 0 and report in child.stdout + child.stderr
