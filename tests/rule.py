"""The rule for success of docs/reference/tolerances.md, in plain NumPy on dense matrices."""

from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

EPS, RHO = np.finfo(float).eps, 1e-14


@np.errstate(all="ignore")
def is_solution(P, q, A, lower, upper, x, lam, rtol):
    """The bounds and the multipliers `lam` are those of the variables, and then those of the rows."""
    n, C, p = len(q), np.vstack([np.eye(len(q)), A]), P.diagonal()
    g, values, s = exact(P, x, q), exact(C, x, np.zeros(len(C))), units(P, A)
    t, T, r = abs(C) @ abs(x), abs(P) @ abs(x) + abs(q), abs(g + lam @ C)
    ones, slack = np.where(C.any(axis=1), abs(C).sum(axis=1), 1), np.minimum(values - lower, upper - values)
    v, d = (-slack).clip(0), abs(np.where(lam > 0, upper, np.where(lam < 0, lower, values)) - values)
    v, d = np.where((t == 0) & (np.maximum(v, d) <= RHO) & (np.arange(len(C)) >= n), 0, [v, d])
    rho = RHO + EPS / 4 * np.append(np.zeros(n), (A != 0).sum(axis=1))
    rho_r, w, limits = RHO + EPS / 4 * (A != 0).sum(axis=0), np.zeros(n), np.zeros(len(C))
    is_slack = (slack > 1e-6 * t)[n:, None]
    for k in blocks(P, (A != 0) & ~(is_slack & ((A != 0).cumsum(axis=1) > 1))):
        j, u = k[:n], s[:n] * k[:n]
        X, Q, forced = (
            largest((x / s[:n])[j]),
            largest(q * u),
            largest((np.maximum(lower, -upper) / s)[k].clip(0)),
        )
        load = largest(q * u * (lam[:n] == 0)) / largest(p * u * u) if p[j].any() else 0
        ends = abs(np.array([lower, upper]) / s)[:, k]
        D = max(forced, load) or min(ends[ends > 0].min(initial=np.inf), 1 / largest(u))
        size = np.maximum(s * X, np.minimum(ones, s * D))
        terms, sigma, f = (
            t + np.minimum(ones, size),
            abs(x) + size[:n].clip(max=1),
            abs(x[j] @ (g + q)[j]) / 2,
        )
        lengths = np.array([np.where(lam == 0, slack, upper - lower), np.append(abs(g) / p, 0 * t[n:])])
        lengths = np.where(lengths > 10 * RHO * X * s, lengths, np.inf).min(axis=0)
        L = median(lengths / s * k * (lengths <= 2 * size)) * k[n:].any()
        G = (median(u * (T + p * size[:n])) * k[n:].any() if Q or p[j].any() else np.inf) / s[:n]
        w[j], limits[k] = (
            (abs(g) + np.minimum(T, p * size[:n]) + p * size[:n].clip(max=1) + G.clip(max=1))[j],
            (rho * terms + rtol * terms.clip(max=1))[k],
        )
        reaction = np.minimum(abs(A.T) @ abs(lam[n:]), 1e6 * largest(g * u) / s[:n])
        forces = u @ np.where(lam[:n] != 0, np.minimum(abs(g), p * size[:n] + reaction), abs(g))
        rest = (r - rho_r * (T + reaction + p * size[:n] + G)).clip(0) * j
        gap, rounding = abs(lam[k]) @ (d - 2 * rho * size)[k].clip(0), EPS * abs(x * j) @ (T + 1000 * abs(q))
        gap *= bool(Q or p[j].any())
        if not (
            (v <= limits)[k].all()  # (1)
            and (r <= rho_r * (T + reaction) + rtol * w)[j].all()  # (2)
            and (v <= 2 * rho * size + rtol * s * L)[k].all()  # (4)
            and u @ rest <= rtol * forces  # (5)
            and gap <= rtol * L * forces  # (6)
            and gap + sigma @ rest <= rtol * (f + min(L * forces, 1))  # (7)
            and (X <= 100 * D or not (forced or Q) or rounding <= 1e-3 * (f + D * Q))  # (8)
        ):
            return False
    is_slight = (abs(C * lam[:, None]) <= rtol * w).all(axis=1) & (C.any(axis=1) | (abs(lam) <= rtol))
    return bool(((d <= limits) | is_slight).all())  # (3)


def blocks(P, A):
    """A mask of the variables and rows of each."""
    labels = connected_components(np.block([[P, A.T], [A, np.zeros((len(A), len(A)))]]) != 0)[1]
    return labels == np.unique(labels)[:, None]


def units(P, A):
    """Of the variables and rows: a unit diagonal of P, and then three passes of geometric scaling of A."""
    p = P.diagonal().copy()
    for j in blocks(P, A)[:, : len(p)]:
        p[j & (p == 0)] = np.exp(np.log(p[j & (p > 0)]).mean()) if p[j].any() else 1
    columns = p**-0.5
    for _ in range(3 if A.any() else 0):
        rows = np.where(A.any(axis=1), middle(A * columns), 1)
        columns = np.where(A.any(axis=0), 1 / middle(A.T / rows), columns)
    return np.append(columns, np.where(A.any(axis=1), abs(A) @ columns, 1))


def middle(M):
    high, low = abs(M).max(axis=1), abs(M).min(axis=1, where=M != 0, initial=np.inf)
    return np.sqrt(high * np.maximum(low, high / 1e8))


def exact(M, v, offset):
    fractions = np.frompyfunc(Fraction, 1, 1)
    return (fractions(M) @ fractions(v) + fractions(offset)).astype(float)


def largest(v):
    return abs(v).max(initial=0)


def median(v):
    """Of the positive entries."""
    return np.quantile(v[v > 0], 0.5, method="lower") if (v > 0).any() else 0
