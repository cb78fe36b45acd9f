"""The time limit and Ctrl-C, for code that calls the caller's functions."""

from sparsebox._core.base.monitor import CutShort, Monitor


class Clock:
    """It ignores the iteration limit, which must not cut short the test of the last iterate."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.without_counts = monitor, monitor.nested()

    def check(self) -> None:
        """Raise `CutShort` if the time is up."""
        if not self.without_counts.within_limits():
            self.monitor.within_limits()  # records the limit
            raise CutShort
