from sparsebox._core.base.monitor import Monitor
from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified import Verified
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector
from sparsebox._verify.verifier import Verifier

class VerifiedDual(Verified):
    def __init__(
        self, verifier: Verifier, patience: Patience, fair_steps: float, earlier: VerifiedDual | None = None
    ) -> None: ...
    def is_definite(self, share: float, monitor: Monitor) -> bool: ...
    def start_from(self, problem: QuadraticProblem, x0: Vector) -> None: ...
