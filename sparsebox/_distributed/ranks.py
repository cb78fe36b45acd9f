"""What the ranks must agree on: sums, decisions and errors. Every method is collective."""

import operator
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sparsebox._checks import Entry, InputError
from sparsebox._core.base.reductions import inner
from sparsebox._types import Vector

T = TypeVar("T")


class Ranks:
    """The ranks of an mpi4py communicator."""

    def __init__(self, comm: Any) -> None:
        self.comm, self.is_first = comm, comm.rank == 0

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        """The values of all ranks, combined in their order. Each rank gets the very same bits."""
        return self.comm.allreduce(value, op=combine)

    def sum_before(self, count: int) -> int:
        """The sum over the lower ranks."""
        return self.comm.exscan(count) or 0

    def inner(self, u: Vector, v: Vector) -> float:
        return self.reduce(inner(u, v), operator.add)

    def any(self, flags: Any) -> bool:
        return self.reduce(bool(flags if isinstance(flags, bool) else flags.any()), operator.or_)

    @contextmanager
    def raising_together(self, first_row: int = 0) -> Iterator[None]:
        """If the block raises on any rank, all raise the error of the lowest. It must not communicate.

        The checks of input name an entry by its place in this rank's part, so `first_row` is added to that.
        """
        error: BaseException | None = None
        try:
            yield
        except BaseException as raised:
            error = raised
            if isinstance(raised, InputError):
                error = InputError(*(_shifted(part, first_row) for part in raised.parts))
        lowest = self.reduce(self.comm.size if error is None else self.comm.rank, min)
        if lowest < self.comm.size:
            if error is not None and lowest == self.comm.rank:
                self.comm.bcast(_portable(error), lowest)
                raise error
            raise self.comm.bcast(None, lowest)


def _shifted(part: Any, first_row: int) -> Any:
    return Entry(part.name, (first_row + part.place[0], *part.place[1:])) if isinstance(part, Entry) else part


def _portable(error: BaseException) -> BaseException:
    """The error, or a stand-in if it cannot be sent."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"another rank raised {error!r}")
