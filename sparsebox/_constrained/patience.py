"""When to try again a shortcut that has not paid."""

from sparsebox._costs import MAX_REST


class Patience:
    """One failure is forgiven. After each further one in a row, it rests for twice as long."""

    def __init__(self) -> None:
        self.failures = self.rest = self.last_rest = 0

    def allows(self) -> bool:
        self.rest -= 1
        return self.rest < 0

    def note(self, has_paid: bool) -> None:
        self.failures = 0 if has_paid else self.failures + 1
        self.rest = self.last_rest = min(2 * self.last_rest + 1, MAX_REST) if self.failures > 1 else 0
