"""Runs Python in a child process, so that the time limit and Ctrl-C can end a library that ignores them."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from sparsebox._core.base.monitor import CutShort, Monitor

POLL_SECONDS = 0.05


def has_interpreter() -> bool:
    """A frozen application has none to start."""
    name = os.path.basename(sys.executable or "")
    return not getattr(sys, "frozen", False) and name.lower().startswith("python")


@contextmanager
def child_output(
    arguments: list[str], write_input: Callable[[IO[bytes]], None], monitor: Monitor, **variables: str
) -> Iterator[IO[bytes] | None]:
    """What `python arguments` prints with these environment variables, or None if it fails.

    It may raise CutShort or OSError.
    """
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as found:
        write_input(given)
        given.seek(0)
        with subprocess.Popen(
            [sys.executable, "-S", *arguments],
            stdin=given,
            stdout=found,
            stderr=subprocess.DEVNULL,
            env=os.environ | variables | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # a signal from the terminal is for the caller to handle
        ) as child:
            try:
                code = _wait(child, monitor)
            finally:
                child.kill()
                child.wait()  # after Ctrl-C, leaving the block would not
        found.seek(0)
        yield found if code == 0 else None


def _wait(child: subprocess.Popen[bytes], monitor: Monitor) -> int:
    while monitor.within_limits():
        with suppress(subprocess.TimeoutExpired):
            return child.wait(POLL_SECONDS)
    raise CutShort
