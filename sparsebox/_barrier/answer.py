"""The answer of a method for a smooth function with constraints."""

from sparsebox._barrier.lagrangian import Lagrangian
from sparsebox._result import Verdict
from sparsebox._verify.candidate import Answer


def answer_at(lagrangian: Lagrangian, verdict: Verdict, method: str, violation: float) -> Answer:
    functions, form = lagrangian.functions, lagrangian.form
    g, z_box = lagrangian.g[: form.n].copy(), 0.0 - lagrangian.reduced_gradient()[: form.n]
    functions.mark_unknown(g, z_box)
    return Answer(
        verdict=verdict,
        method=method,
        x=lagrangian.v[: form.n].copy(),
        y=form.multipliers(lagrangian.y),
        z_box=z_box,
        fun=lagrangian.f,
        optimality=lagrangian.optimality(),
        nfev=functions.nfev,
        njev=functions.njev,
        nhev=functions.nhev,
        own={"jac": g, "constr_violation": violation},
    )
