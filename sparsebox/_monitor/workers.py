"""Runs jobs on the calling thread, and on more threads only while that pays."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from time import perf_counter, process_time
from typing import Any, TypeVar

from sparsebox._monitor.progress import abandoned

T = TypeVar("T")
MIN_JOB_SECONDS = 2e-3  # a shorter job spends most of its time in the interpreter, where threads take turns
MIN_BUSY_PROCESSORS = 1.2  # during a helper's job; with fewer, it has only held up the others
MAX_PAUSE_SECONDS = 0.1  # of a helper, between two looks at the running job


def on_new_thread(call: Callable[[], T]) -> Future[T]:
    """Unlike an executor, this also works once the main thread has ended."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run).start()
    return future


def run_all(function: Callable[[Any], T], jobs: Sequence[Any], threads: int) -> list[T]:
    """The function of each job, in order. An exception, such as Ctrl-C, stops all of them."""
    if threads <= 1 or len(jobs) <= 1:
        return list(map(function, jobs))
    queue, helpers = _Queue(function, jobs), min(threads, len(jobs)) - 1
    futures = []
    try:
        for _ in range(helpers):
            futures.append(on_new_thread(queue.help))
        queue.run(0)
        while queue.run_next():
            pass
        queue.is_empty.set()
        for future in futures:
            future.result()
    finally:
        queue.has_failed.set()  # Ctrl-C reaches only this thread
        queue.is_empty.set()
        wait(futures)
    return queue.results


class _Queue:
    def __init__(self, function: Callable[[Any], Any], jobs: Sequence[Any]) -> None:
        self.function, self.jobs = function, jobs
        self.results: list[Any] = [None] * len(jobs)
        self.waiting = list(range(1, len(jobs)))[::-1]  # the calling thread takes the first
        self.is_empty, self.has_failed = threading.Event(), threading.Event()
        self.latest_start = perf_counter()

    def run_next(self) -> bool:
        """False if no job is left."""
        try:
            k = self.waiting.pop()
        except IndexError:
            return False
        self.run(k)
        return True

    def run(self, k: int) -> None:
        self.latest_start = perf_counter()
        try:
            self.results[k] = self.function(self.jobs[k])
        except BaseException:
            self.waiting.clear()
            raise

    def help(self) -> None:
        """Join in when a job has run for long, and pause ever longer while that does not speed things up."""
        abandoned.set(self.has_failed)
        pause = MIN_JOB_SECONDS
        while not self.is_empty.wait(pause):
            is_worth_it = perf_counter() - self.latest_start >= MIN_JOB_SECONDS / 2
            pause = min(2 * pause, MAX_PAUSE_SECONDS)
            while is_worth_it and not self.is_empty.is_set():
                started, used = perf_counter(), process_time()
                if not self.run_next():
                    return
                seconds = perf_counter() - started
                is_parallel = process_time() - used >= MIN_BUSY_PROCESSORS * seconds
                is_worth_it = is_parallel and seconds >= MIN_JOB_SECONDS
                pause = MIN_JOB_SECONDS if is_worth_it else pause
