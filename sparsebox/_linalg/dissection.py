"""Nested dissection by METIS, through scikit-sparse or PyMetis, whichever is installed."""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.schur import adjacency
from sparsebox._types import Indices

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

# METIS cannot be interrupted, so a graph with more nodes and entries than it orders in about half a second
# goes to a child process.
MAX_BRIEF_SIZE, NODE_WEIGHT = 1_500_000, 10
POLL_SECONDS = 0.05
_CHILD = """
import sys, numpy, pymetis
graph = pymetis.CSRAdjacency(*map(numpy.load, sys.argv[1:3]))
numpy.save(sys.argv[3], numpy.asarray(pymetis.nested_dissection(graph)[0]))
"""


def has_pymetis() -> bool:
    return sys.modules.get("pymetis", True) is not None and find_spec("pymetis") is not None


def graph_size(graph: Csr) -> float:
    """The time of an ordering is about proportional to this."""
    return graph.nnz + NODE_WEIGHT * graph.rows


def nested_dissection(graph: Csr, monitor: Monitor) -> NDArray[np.int32] | None:
    """The order in which to eliminate the nodes, or None if no library gives one."""
    is_brief, order = graph_size(graph) <= MAX_BRIEF_SIZE, None
    if cholmod is not None and (is_brief or not has_pymetis()):
        order = _by_cholmod(*adjacency(graph))
    elif has_pymetis():
        order = _by_pymetis(*adjacency(graph)) if is_brief else _in_child(*adjacency(graph), monitor)
    return None if order is None else np.array(order, np.int32)


def _by_pymetis(indptr: Indices, indices: Indices) -> Indices:
    import pymetis

    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(indptr, indices))[0])


def _in_child(indptr: Indices, indices: Indices, monitor: Monitor) -> Indices | None:
    """None if the child fails, as it does where there is no interpreter to start or no room for files."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return _by_pymetis(indptr, indices)
    try:
        with tempfile.TemporaryDirectory() as folder:
            paths = [str(Path(folder, f"{name}.npy")) for name in ("indptr", "indices", "order")]
            np.save(paths[0], indptr)
            np.save(paths[1], indices)
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-c", _CHILD, *paths]
            with subprocess.Popen(command, cwd=folder, stdin=quiet, stdout=quiet, stderr=quiet) as child:
                try:
                    _wait(child, monitor)
                finally:
                    child.kill()
            return np.load(paths[2])
    except (OSError, ValueError, EOFError):
        return None


def _wait(child: subprocess.Popen[bytes], monitor: Monitor) -> None:
    while monitor.within_limits():
        try:
            child.wait(POLL_SECONDS)
            return
        except subprocess.TimeoutExpired:
            pass
    raise CutShort


def _by_cholmod(indptr: Indices, indices: Indices) -> Indices:
    """Only CHOLMOD's analysis is used. Its factorization starts OpenMP threads, and so hangs after a fork."""
    size = len(indptr) - 1
    matrix = sp.csc_matrix((np.ones(len(indices)), indices, indptr), (size, size)).sorted_indices()
    try:
        if hasattr(cholmod, "CholeskyFactor"):  # from 0.5 on
            return cholmod.CholeskyFactor(
                matrix, lower=False, order="metis", supernodal_mode="simplicial"
            ).perm
        return cholmod.analyze(matrix, mode="simplicial", ordering_method="metis").P()
    except cholmod.CholmodOutOfMemoryError as error:
        raise MemoryError("the ordering of a sparse matrix does not fit in memory") from error
