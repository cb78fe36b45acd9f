from sparsebox._core.verifier.scales import Scales
from sparsebox._types import Vector

CERTIFICATE_ZERO: float

def conflict(scales: Scales, lower: Vector, upper: Vector, y: Vector, x: Vector) -> tuple[float, float]: ...
def forced_sizes(scales: Scales, lower: Vector, upper: Vector) -> Vector: ...
