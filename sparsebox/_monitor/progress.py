"""One line in the terminal that shows how a long solve is going."""

import multiprocessing
import os
import shutil
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar

from sparsebox._core.base.monitor import Monitor

DELAY = 1.0  # seconds before it appears

# In a worker thread of `solve_many`: set when the calling thread has stopped waiting, as after Ctrl-C.
abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def raise_if_abandoned() -> None:
    event = abandoned.get()
    if event is not None and event.is_set():
        raise KeyboardInterrupt


class Progress:
    """The monitor calls `draw` a few times a second, when it checks for Ctrl-C; never in a short solve."""

    width = 0  # of the line that is on the screen

    def draw(self, monitor: Monitor) -> None:
        raise_if_abandoned()
        if monitor.seconds < DELAY or not _has_terminal():
            return
        optimality, phase = monitor.latest_step()
        line = f"sparsebox: {monitor.seconds:.1f} s, iteration {monitor.nit:,}"
        if phase:
            line += f", optimality {optimality:.1e} ({phase})"
        line = line[: shutil.get_terminal_size().columns - 1]
        self._write(line.ljust(self.width))
        self.width = len(line)

    def clear(self) -> None:
        if self.width:
            self._write(" " * self.width)
            self.width = 0

    def _write(self, line: str) -> None:
        with suppress(OSError):  # a closed terminal must not end the solve
            print(f"\r{line}\r", end="", file=sys.stderr, flush=True)


def _has_terminal() -> bool:
    """Whether standard error is a terminal, and this is the one thread and process that may draw on it."""
    if os.environ.get("SPARSEBOX_PROGRESS") == "0" or os.environ.get("TERM") == "dumb":
        return False
    if threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process():
        return False
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False
