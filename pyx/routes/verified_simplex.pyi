from sparsebox._core.routes.patience import Patience
from sparsebox._core.routes.verified import Verified
from sparsebox._core.simplex.dual import Verdict
from sparsebox._core.simplex.scaled_lp import ScaledLp
from sparsebox._verify.verifier import Verifier

class VerifiedSimplex(Verified):
    cold_work: float
    most_work: float
    work: float
    verdict: Verdict
    def __init__(self, verifier: Verifier, patience: Patience, lp: ScaledLp, most_pivots: int) -> None: ...
