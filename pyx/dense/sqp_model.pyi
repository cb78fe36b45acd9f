from sparsebox._barrier.slack_form import SlackForm
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector

class SqpModel:
    updates: int
    is_approaching: bool
    slope: float
    row_slope: float
    reach: float
    min_share: float
    diagonal: Vector
    freedom: int
    def __init__(self, A: Csr, form: SlackForm, sizes: Vector, monitor: Monitor) -> None: ...
    def reset(self, diagonal: Vector) -> None: ...
    def learn(self, step: Vector, change_of_g: Vector, change: float, slope: float) -> None: ...
    def target(self, v: Vector, g: Vector) -> tuple[Vector, Vector] | None: ...
    def nearest(self, v: Vector, push: float) -> Vector | None: ...
    def project(self, d: Vector) -> Vector: ...
