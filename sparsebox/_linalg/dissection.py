"""Nested dissection by METIS, through PyMetis or else scikit-sparse, in a child process.

METIS must not run in the caller's process. It cannot be interrupted, it reseeds C's random numbers, and it
takes over SIGTERM with a handler that crashes on any other thread.
"""

from functools import cache
from importlib.util import find_spec
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Pattern
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.ldl.schur import adjacency
from sparsebox._linalg.child import child_output, has_interpreter

NODE_WEIGHT = 10  # the time of ordering a node, over that of an entry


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
    if not has_interpreter():
        return None
    return next((library for library in LIBRARIES if _is_installed(library.module)), None)


@cache  # the search takes a tenth of the time of a small LP
def _is_installed(module: str) -> bool:
    return find_spec(module) is not None


def nested_dissection(library: Library, graph: Pattern, monitor: Monitor) -> NDArray[np.int32] | None:
    """The order in which to eliminate the nodes. None if the child fails, as for want of memory."""

    def write_graph(stream: IO[bytes]) -> None:
        for numbers in adjacency(graph):
            stream.write(np.ascontiguousarray(numbers, np.int64).data)

    arguments = ["-c", _CHILD.format(library.program), str(graph.rows)]
    try:
        with child_output(arguments, write_graph, monitor) as output:
            order = b"" if output is None else output.read()
    except OSError:
        return None
    return np.frombuffer(order, np.int32).copy() if len(order) == 4 * graph.rows else None
