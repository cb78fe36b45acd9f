from typing import Any

from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.box.stopping import StoppingTest
from sparsebox._core.objectives.objective import Objective
from sparsebox._core.precond.preconditioner import Preconditioner

class BoxMethod:
    def __init__(
        self,
        objective: Objective,
        preconditioner: Preconditioner,
        test: StoppingTest,
        monitor: Monitor,
        **own: Any,
    ) -> None: ...
    def run(self, budget: float = ..., resume: bool = False) -> Stop: ...
