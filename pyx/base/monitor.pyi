import enum
from collections.abc import Callable
from typing import Any

from sparsebox._types import Vector

class Stop(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    EVALUATION_LIMIT = 3
    TIME_LIMIT = 4
    CALLBACK = 5
    STALLED = 6
    DIVERGED = 7
    NOT_FINITE = 8
    PAUSED = 9

class CutShort(Exception): ...

class Monitor:
    nit: int
    ncg: int
    max_iter: int
    observer: Callable[[Vector, float, float, str], bool] | None
    observed: bool
    history: list[tuple[int, float, float, float]] | None
    progress: Any
    def __init__(
        self,
        max_iter: int | None = None,
        time_limit: float | None = None,
        observer: Callable[[Vector, float, float, str], bool] | None = None,
    ) -> None: ...
    @property
    def limit(self) -> Stop: ...
    @property
    def seconds(self) -> float: ...
    def restart(self) -> None: ...
    def within_limits(self) -> bool: ...
    def check_time(self) -> None: ...
    def nested(
        self, max_iter: int | None = None, observer: Callable[[Vector, float, float, str], bool] | None = None
    ) -> Monitor: ...
    def latest_step(self) -> tuple[float, str]: ...
    def report(self, x: Vector, f: float, optimality: float, phase: str) -> bool: ...
