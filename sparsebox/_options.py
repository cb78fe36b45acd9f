"""The options that all methods share."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from sparsebox import _checks


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    preconditioner: Any = "auto"
    tol: float | None = None
    x0: Any = None
    max_iter: int | None = None
    time_limit: float | None = None
    threads: int | None = None
    callback: Callable[..., Any] | None = None
    verbose: bool = False
    history: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)  # the method's own

    @property
    def preconditioner_name(self) -> str:
        return self.preconditioner if isinstance(self.preconditioner, str) else "supplied"

    def own(self, **defaults: Any) -> dict[str, Any]:
        """The method's parameters over their defaults. Any other name is an error."""
        for name in self.parameters:
            if name not in defaults:
                known = ", ".join([*SHARED, *defaults])
                raise TypeError(f"unknown option {name!r} for method {self.method!r}; it takes {known}")
        return {**defaults, **self.parameters}


SHARED = tuple(entry.name for entry in fields(Options) if entry.name != "parameters")


def parse(keywords: Mapping[str, Any]) -> Options:
    """Check the caller's keywords. None stands for the default."""
    given = {name: keywords[name] for name in SHARED if keywords.get(name) is not None}
    if given.get("max_iter") == np.inf:
        del given["max_iter"]
    for name in given.keys() & {"tol", "time_limit"}:
        given[name] = _checks.number(given[name], name, low=0)
    if "max_iter" in given:
        given["max_iter"] = _checks.count(given["max_iter"], "max_iter")
    if "threads" in given:
        given["threads"] = _checks.count(given["threads"], "threads", low=1, high=1024)
    if "callback" in given:
        _checks.function(given["callback"], "callback")
    if not isinstance(given.setdefault("method", "auto"), str):
        raise TypeError(f"method must be a string, not {given['method']!r}")
    given["method"] = given["method"].lower()
    return Options(**given, parameters={name: keywords[name] for name in keywords if name not in SHARED})


def thread_count(options: Options) -> int:
    """The caller's choice; else OMP_NUM_THREADS; else the processors that we may use, up to 8."""
    if options.threads is not None:
        return options.threads
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal():
        return min(max(int(setting), 1), 1024)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)
