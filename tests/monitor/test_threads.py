"""Solves on the caller's own threads."""

import subprocess
import sys
import threading
from pathlib import Path

import sparsebox as sb
from sparsebox._caching import cached_property

AFTER_THE_MAIN_THREAD = """
import threading
import sparsebox as sb
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._monitor.workers import run_all

def work():
    threading.main_thread().join()
    print(interruptibly(lambda: 1, 10**9), run_all(abs, [-2, -3], 2))

threading.Thread(target=work).start()
"""


def test_a_thread_may_outlive_the_main_one():
    run = subprocess.run([sys.executable, "-c", AFTER_THE_MAIN_THREAD], capture_output=True, text=True)
    assert run.stdout.strip() == "1 [2, 3]", run.stderr


def test_one_cached_property_does_not_wait_for_another():
    """If it did, a fork at that moment would leave the child waiting forever."""
    both = threading.Barrier(2, timeout=30)

    class Setup:
        @cached_property
        def place(self):
            return both.wait()

    first, second = Setup(), Setup()
    thread = threading.Thread(target=lambda: first.place)
    thread.start()
    place = second.place
    thread.join()
    assert {first.place, place} == {0, 1}


def test_no_module_uses_the_locking_property():
    for path in Path(sb.__file__).parent.rglob("*.py"):
        imports = [line for line in path.read_text("utf-8").splitlines() if line.startswith("from functools")]
        assert not any("cached_property" in line for line in imports), path
