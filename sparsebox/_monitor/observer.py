"""What the caller sees of a running solve: callback, iteration table, history and progress line."""

import inspect
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from scipy.optimize import OptimizeResult

from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.progress import Progress, raise_if_abandoned
from sparsebox._options import Options
from sparsebox._types import Vector

DEFAULT_MAX_ITER = 100_000
ITERATIONS_PER_UNKNOWN = 100  # the default instead, if that is more

# Maps a method's own (x, f) to the caller's variables and objective.
IterateMap = Callable[[Vector, float], tuple[Vector, float]]


class Observer:
    """Called by the monitor after each iteration."""

    def __init__(self, options: Options) -> None:
        self.callback = options.callback
        self.verbose = options.verbose
        self.wants_result = self.callback is not None and takes_result(self.callback)
        self.iterate_map: IterateMap | None = None
        self.monitor: Any = None
        self.has_header = False
        self.fields: dict[str, Any] = {}  # further ones for the callback

    def __call__(self, x: Vector, f: float, optimality: float, phase: str) -> bool:
        raise_if_abandoned()
        if self.iterate_map is not None:
            x, f = self.iterate_map(x, f)
        if self.monitor.history is not None:
            self.monitor.history.append((self.monitor.nit, f, optimality, self.monitor.seconds))
        if self.verbose:
            self._print_row(f, optimality, phase)
        try:
            if self.callback is not None and self.wants_result:
                state = OptimizeResult(x=x.copy(), fun=f, nit=self.monitor.nit, optimality=optimality)
                state.update(deepcopy(self.fields))
                self.callback(intermediate_result=state)
            elif self.callback is not None:
                self.callback(x.copy())
        except StopIteration:
            return True
        return False

    def _print_row(self, f: float, optimality: float, phase: str) -> None:
        if not self.has_header:
            self.has_header = True
            print(f"{'iter':>7} {'objective':>20} {'optimality':>11} {'cg':>7} {'seconds':>8}  phase")
        nit, ncg, seconds = self.monitor.nit, self.monitor.ncg, self.monitor.seconds
        print(f"{nit:7d} {f:20.12e} {optimality:11.3e} {ncg:7d} {seconds:8.3f}  {phase}", flush=True)


def takes_result(callback: Callable[..., Any]) -> bool:
    """SciPy's rule for which of its two kinds of callback this is."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some builtins have no signature
        return False


def make_monitor(options: Options, size: int = 0) -> Monitor:
    """The monitor of one solve with `size` variables and constraints. Its clock starts now."""
    may_print = options.callback is not None or options.verbose
    observer = Observer(options) if may_print or options.history else None
    max_iter = (
        max(DEFAULT_MAX_ITER, ITERATIONS_PER_UNKNOWN * size) if options.max_iter is None else options.max_iter
    )
    monitor = Monitor(max_iter, options.time_limit, observer)
    if observer is not None:
        observer.monitor = weakref.proxy(monitor)
    if options.history:
        monitor.history = []
    if not may_print:
        monitor.progress = Progress()
    return monitor


def restart(monitor: Monitor) -> None:
    """Reset the monitor for another solve."""
    monitor.restart()
    if (observer := monitor.observer) is not None and isinstance(observer, Observer):
        observer.has_header = False
        if monitor.history is not None:
            monitor.history = []


@contextmanager
def shown_as(monitor: Monitor, iterate_map: IterateMap) -> Iterator[None]:
    """Within this context, iterates pass through `iterate_map` and then the outer maps to the caller."""
    if not isinstance(observer := monitor.observer, Observer):
        yield
        return
    outer = observer.iterate_map
    observer.iterate_map = iterate_map if outer is None else lambda x, f: outer(*iterate_map(x, f))
    try:
        yield
    finally:
        observer.iterate_map = outer


def show_fields(monitor: Monitor, **fields: Any) -> None:
    """Add these to what the callback gets from now on, or replace its own."""
    if isinstance(monitor.observer, Observer):
        monitor.observer.fields = fields


def log(monitor: Monitor, text: str) -> None:
    """Add a remark to the iteration table."""
    if isinstance(monitor.observer, Observer) and monitor.observer.verbose:
        print(f"# {text}", flush=True)
