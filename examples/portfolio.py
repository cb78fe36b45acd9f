"""The efficient frontier of a long-only portfolio under a factor model, through CVXPY."""

import cvxpy as cp
import numpy as np

from sparsebox.cvxpy import Sparsebox

ASSETS, FACTORS = 300, 10
rng = np.random.default_rng(0)
returns = rng.normal(0.05, 0.03, ASSETS)
exposures, own_risk = rng.normal(0, 0.05, (FACTORS, ASSETS)), rng.uniform(0.1, 0.3, ASSETS)

weights, aversion = cp.Variable(ASSETS), cp.Parameter(nonneg=True)
variance = cp.sum_squares(exposures @ weights) + cp.sum_squares(cp.multiply(own_risk, weights))
model = cp.Problem(cp.Maximize(returns @ weights - aversion * variance), [cp.sum(weights) == 1, weights >= 0])

for value in (0.3, 3, 30):
    aversion.value = value
    model.solve(solver=Sparsebox())
    assert model.status == cp.OPTIMAL
    held = np.count_nonzero(weights.value > 1e-5)
    print(f"return {returns @ weights.value:.1%}, risk {variance.value**0.5:.1%}, {held} assets")
