"""Nested dissection by METIS, through PyMetis or else scikit-sparse, in a child process.

METIS must not run in the caller's process. It cannot be interrupted, it reseeds C's random numbers, and it
takes over SIGTERM with a handler that crashes on any other thread.
"""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Pattern
from sparsebox._core.base.monitor import CutShort, Monitor
from sparsebox._core.ldl.schur import adjacency

NODE_WEIGHT = 10  # the time of ordering a node, over that of an entry
POLL_SECONDS = 0.05


class Library(NamedTuple):
    module: str
    start_size: float  # the size of a graph that METIS orders in the time that the child takes to start
    program: str  # sets `order` from `indptr` and `indices`


LIBRARIES = (
    Library(
        "pymetis",
        150_000,
        "import pymetis\norder = pymetis.nested_dissection(pymetis.CSRAdjacency(indptr, indices))[0]",
    ),
    Library(
        "sksparse",
        1_000_000,
        """
import numpy, scipy.sparse
from sksparse import cholmod
graph = scipy.sparse.csc_matrix((numpy.ones(len(indices)), indices, indptr), (size, size)).sorted_indices()
if hasattr(cholmod, "CholeskyFactor"):  # from 0.5 on
    order = cholmod.CholeskyFactor(graph, lower=False, order="metis", supernodal_mode="simplicial").perm
else:
    order = cholmod.analyze(graph, mode="simplicial", ordering_method="metis").P()
""",
    ),
)
_CHILD = """
import array, sys
size, numbers = int(sys.argv[1]), memoryview(sys.stdin.buffer.read()).cast("q")
indptr, indices = numbers[: size + 1], numbers[size + 1 :]
{}
sys.stdout.buffer.write(array.array("i", order))
"""


def graph_size(graph: Pattern) -> float:
    """The time of an ordering is about proportional to this."""
    return graph.nnz + NODE_WEIGHT * graph.rows


def installed_library() -> Library | None:
    """None also where there is no interpreter to start, as in a frozen application."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    return next((library for library in LIBRARIES if find_spec(library.module) is not None), None)


def nested_dissection(library: Library, graph: Pattern, monitor: Monitor) -> NDArray[np.int32] | None:
    """The order in which to eliminate the nodes. None if the child fails, as for want of memory."""
    command = [sys.executable, "-S", "-c", _CHILD.format(library.program), str(graph.rows)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    try:
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as found:
            for numbers in adjacency(graph):
                given.write(np.ascontiguousarray(numbers, np.int64).data)
            given.seek(0)
            with subprocess.Popen(
                command,
                stdin=given,
                stdout=found,
                stderr=subprocess.DEVNULL,
                env=environment,
                start_new_session=True,  # a signal from the terminal is for the caller to handle
            ) as child:
                try:
                    _wait(child, monitor)
                finally:
                    child.kill()
            found.seek(0)
            order = found.read()
    except OSError:
        return None
    return np.frombuffer(order, np.int32).copy() if len(order) == 4 * graph.rows else None


def _wait(child: subprocess.Popen[bytes], monitor: Monitor) -> None:
    while monitor.within_limits():
        try:
            child.wait(POLL_SECONDS)
            return
        except subprocess.TimeoutExpired:
            pass
    raise CutShort
