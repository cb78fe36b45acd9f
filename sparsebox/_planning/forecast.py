"""What an iteration will still cost, at its rate so far."""

import math

from sparsebox._costs import NEEDED_FALL

MIN_DECREASE = 1e-13  # of f, relative to itself; less may be rounding error


class Trend:
    """A measure of the error, as a function of the cost so far."""

    def __init__(self) -> None:
        self._records: list[tuple[float, float]] = []  # the cost, and the least error by then

    def note(self, spent: float, error: float) -> None:
        self._records.append((spent, min(error, self._records[-1][1]) if self._records else error))

    @property
    def remaining(self) -> float | None:
        """At the rate of about the later half of the work. None if there is no rate yet."""
        if len(self._records) < 2:
            return None
        (start, first), (spent, error) = self._records[0], self._records[-1]
        if not error > 0:
            return 0.0
        if error == math.inf:
            return math.inf
        earlier = [record for record in self._records[:-1] if record[0] <= spent / 2] or [(start, first)]
        rate = math.log(earlier[-1][1] / error) / max(spent - earlier[-1][0], 1)
        return math.log(max(NEEDED_FALL * error / first, 10)) / rate if rate > 0 else math.inf


class Forecast:
    """Follows the residual and the decrease of f. While the active set moves, only the second falls."""

    def __init__(self) -> None:
        self.spent, self._f = 0.0, math.nan
        self._residual, self._decrease = Trend(), Trend()

    def note(self, cost: float, residual: float, f: float = math.nan) -> None:
        self.spent += cost
        self._residual.note(self.spent, residual)
        if cost > 0 and self._f - f > MIN_DECREASE * abs(f):
            self._decrease.note(self.spent, math.sqrt((self._f - f) / cost))
        else:
            self._decrease = Trend()
        self._f = f

    @property
    def remaining(self) -> float:
        by_decrease = self._decrease.remaining
        return min(self._residual.remaining or 0, math.inf if by_decrease is None else by_decrease)

    def affordable(self, share: float, risk: float = 1) -> float:
        """The most that another method may cost, if it may overrun by `risk` and this share must be spent."""
        return min(self.remaining / risk, self.spent / share)
