"""A dense fit gets the same answer on both sides of the sizes at which its route changes."""

from math import isqrt

import numpy as np
import pytest
from scipy.optimize import nnls

import sparsebox as sb
from sparsebox import _costs as costs
from sparsebox._monitor.interrupt import MAX_BRIEF_ENTRIES

SHAPES = [
    shape
    for step in (-1, 0, 1)
    for shape in (
        (costs.MAX_TINY_FIT_ENTRIES // 50 + step, 50),
        (int(costs.MAX_QUICK_FIT_WORK) // 125**2 + step, 125),
        (2 * isqrt(MAX_BRIEF_ENTRIES), isqrt(MAX_BRIEF_ENTRIES) + step),
    )
]


@pytest.mark.parametrize(("m", "n"), SHAPES)
def test_it_agrees_with_scipy(m, n):
    random = np.random.default_rng(0)
    A, b = random.standard_normal((m, n)), random.standard_normal(m)
    result = sb.lsq_linear(A, b, (0, np.inf))
    assert result.success
    np.testing.assert_allclose(result.x, nnls(A, b)[0], atol=1e-8)
