from typing import Any

from sparsebox._core.monitor import Monitor
from sparsebox._core.objective import Objective
from sparsebox._core.preconditioner import Preconditioner
from sparsebox._core.stopping import StoppingTest

class BoxMethod:
    def __init__(
        self,
        objective: Objective,
        preconditioner: Preconditioner,
        test: StoppingTest,
        monitor: Monitor,
        **own: Any,
    ) -> None: ...
    def run(self) -> None: ...
