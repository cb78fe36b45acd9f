"""ASA's iterates against Hager and Zhang's figure 3.1 and appendix, written out again in NumPy."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm

from tests.box_cases import laplacian, random_hessian, trace


class GradientProjection:
    """Section 2, with the initial step I0–I4 and the reference value R0–R4, for a convex f."""

    def __init__(self, f, grad, project, step, seen):
        self.f, self.grad, self.project, self.step, self.seen = f, grad, project, step, seen

    def restart(self, x):
        self.j = self.a = self.l = 0
        self.values = [self.f(x)]
        self.f_min = self.f_maxmin = self.f_ref = self.f(x)

    def reference(self):
        f, f_max = self.values[-1], max(self.values[-8:])
        if self.l == 3:
            self.l = 0
            is_far = f_max - self.f_min >= 8 / 3 * (self.f_maxmin - self.f_min)
            self.f_ref = self.f_maxmin if is_far else f_max
        elif self.a > 40 and f_max > f and self.f_ref - f >= 5 * (f_max - f):
            self.f_ref = f_max
        return self.f_ref if self.j == 0 else min(f_max, self.f_ref)

    def advance(self, x):
        g, reference, alpha = self.grad(x), self.reference(), 1
        target = x - self.step * g
        d = self.project(target) - x
        while self.f(x + alpha * d) > reference + 1e-4 * alpha * (g @ d):
            alpha /= 2
        s, y, f = alpha * d, self.grad(x + alpha * d) - g, self.f(x + alpha * d)
        self.j, self.a = (self.j + 1, self.a + 1) if alpha == 1 else (self.j, 0)
        renewals = {
            "I0": len(self.values) == 1,
            "I1": ((d != 0) & (self.project(target) != target)).any(),
            "I3": alpha < 1,
            "I4 cycle": self.j >= 4,
            "I4 angle": s @ y >= 0.975 * norm(s) * norm(y),
        }
        reasons = [name for name, holds in renewals.items() if holds]
        self.seen[reasons[0] if len(reasons) == 1 else "several" if reasons else "reuse"] += 1
        self.seen["uphill"] += f > self.values[-1]
        if reasons:
            self.step, self.j = (s @ s) / (s @ y), 0
        if f < self.f_min:
            self.f_min, self.f_maxmin, self.l = f, f, 0
        else:
            self.f_maxmin, self.l = max(self.f_maxmin, f), self.l + 1
        self.values.append(f)
        return x + s


def replay(steps, P, q, lb, ub, mu, seen):
    """Predict the phase of each step, and the result of each projection step."""
    grad, project = (lambda x: P @ x + q), (lambda x: np.clip(x, lb, ub))
    _, x0, x1 = steps[0]

    def inward(x):
        return grad(x) * (project(x - 1e-6 * np.sign(grad(x))) != x)

    # In place of the paper's 1: the first Barzilai–Borwein step, and the typical size of a variable.
    unit = (x1 - x0) @ (x1 - x0) / ((x1 - x0) @ P @ (x1 - x0))
    size = max(norm(x1), unit * norm(inward(x1))) / np.sqrt(len(q))
    first_step = 0.1 * np.abs(x0).max() / np.abs(inward(x0)).max()
    projection = GradientProjection(lambda x: x @ (P @ x / 2 + q), grad, project, first_step, seen)
    expected, previous, repeats = "projection", None, 0
    for phase, before, x in steps:
        if norm(inward(before)) < 1e-5 * norm(q):  # from here on rounding decides the comparisons
            return
        assert phase == expected
        was_active, active = (before == lb) | (before == ub), (x == lb) | (x == ub)
        g, d1 = unit * grad(x) / size, norm(project(x - unit * grad(x)) - x) / size
        undecided = ((np.abs(g) >= d1**0.5) & (np.minimum(x - lb, ub - x) / size >= d1**1.5)).any()
        solved = norm(g[~active]) < mu * d1
        if phase == "projection":
            if previous != phase:
                projection.restart(before)
                repeats = 0
            np.testing.assert_allclose(x, projection.advance(before), atol=1e-6 * norm(x - before))
            repeats = repeats + 1 if (active == was_active).all() else 0
            if not undecided:
                rule = "1a, lower mu" if solved else "1a, to cg"
            else:
                rule = "1b, to cg" if repeats >= 2 and not solved else "1b, stay"
            mu *= 0.5 if rule == "1a, lower mu" else 1
        else:
            assert (x == before)[was_active].all()
            added = active.sum() - was_active.sum()
            if solved:
                rule = "2a, to projection"
            elif added:
                rule = "2b, to projection" if undecided and added <= 1 else "2b, restart cg"
            else:
                rule = "2, go on with cg"
        seen[rule] += 1
        expected, previous = "cg" if rule.endswith("cg") else "projection", phase


def dense(random, n):
    P, x0 = random_hessian(n, random, condition=10 ** random.uniform(1, 3)), random.uniform(-1, 1, n)
    q, width = random.standard_normal(n) * 10 ** random.uniform(-2, 0.5), 10 ** random.uniform(0, 2, n)
    return P, q, -width, width, x0


def lifted_string(random, n):
    """A string that leaves its bound one node at a time, beside free variables that stay undecided."""
    P = sp.block_diag([laplacian(n) / 40, sp.diags_array(np.geomspace(0.01, 1, 100))]).toarray()
    x0, q = np.full(n + 100, -0.01), np.r_[1e-12 * np.ones(n), random.standard_normal(100)]
    q[0] = -1
    return P, q - P @ x0, np.r_[x0[:n], np.full(100, -np.inf)], np.full(n + 100, np.inf), x0


def test_asa_follows_the_paper(capsys):
    seen = Counter()
    for seed, make in enumerate([dense] * 200 + [lifted_string] * 20):
        random = np.random.default_rng(seed)
        n, mu = random.integers(3, 25), random.choice([0.1, 0.9])
        *problem, x0 = make(random, n)
        replay(trace(capsys, *problem, x0, method="asa", preconditioner="none", mu=mu), *problem, mu, seen)
    switching = {"1a, lower mu", "1a, to cg", "1b, to cg", "1b, stay"}
    switching |= {"2a, to projection", "2b, to projection", "2b, restart cg"}
    assert set(+seen) >= switching | {"I0", "I1", "I3", "I4 cycle", "I4 angle", "reuse", "uphill"}, seen


@pytest.mark.parametrize("method", ["asa", "chopped-gradient"])
def test_the_iterates_do_not_depend_on_the_scaling(capsys, method):
    """Powers of two scale without rounding."""
    random = np.random.default_rng(0)
    P, q, x0 = random_hessian(30, random), random.normal(0, 0.1, 30), random.uniform(-1, 1, 30)
    plain, scaled = (
        trace(capsys, P * s * s[:, None], q * s, -1 / s, 1 / s, x0 / s, method=method)
        for s in (np.ones(30), 2.0 ** np.arange(-15, 15))
    )
    for (phase, _, x), (scaled_phase, _, scaled_x) in zip(plain[:30], scaled[:30], strict=True):
        assert phase == scaled_phase
        np.testing.assert_allclose(scaled_x * 2.0 ** np.arange(-15, 15), x, atol=1e-9)
