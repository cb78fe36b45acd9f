"""The rule for success of docs/reference/tolerances.md, in plain NumPy on dense matrices."""

from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

EPS, RHO = np.finfo(float).eps, 1e-14


def is_solution(P, q, A, lower, upper, x, multipliers, rtol):
    """The bounds and multipliers are those of the variables, and then those of the rows."""
    n, graph = len(q), np.block([[P, A.T], [A, np.zeros((len(A), len(A)))]]) != 0
    labels = connected_components(graph)[1]
    return all(
        holds(
            P[k[:n]][:, k[:n]],
            q[k[:n]],
            A[k[n:]][:, k[:n]],
            lower[k],
            upper[k],
            x[k[:n]],
            multipliers[k],
            rtol,
        )
        for k in labels == np.unique(labels)[:, None]
    )


@np.errstate(all="ignore")
def holds(P, q, A, lower, upper, x, lam, rtol):
    """For one block."""
    n, C, p, g = len(q), np.vstack([np.eye(len(q)), A]), P.diagonal(), exact(P, x, q)
    s, ones, values = (
        units(p, A),
        np.where(C.any(axis=1), abs(C).sum(axis=1), 1),
        exact(C, x, np.zeros(len(C))),
    )
    X, Q, forced = largest(x / s[:n]), largest(q * s[:n]), largest(np.maximum(lower, -upper).clip(0) / s)
    load = largest((q * s[:n])[lam[:n] == 0]) / largest(p * s[:n] ** 2) if p.any() else 0
    ends = abs(np.array([lower, upper]) / s)
    D = max(forced, load) or min(ends[ends > 0].min(initial=np.inf), 1 / np.float64(largest(s[:n])))
    size = np.maximum(s * X, np.minimum(ones, s * D))
    t, T, sigma = abs(C) @ abs(x), abs(P) @ abs(x) + abs(q), abs(x) + size[:n].clip(max=1)
    room = np.where(lam == 0, np.minimum(values - lower, upper - values), upper - lower) / s
    moves = np.append(abs(g) / p, np.full(len(A), np.inf)) / s
    lengths = np.minimum(*(np.where(each > 10 * RHO * X, each, np.inf) for each in (room, moves)))
    L, G = (
        (median(lengths[lengths <= 2 * size / s]), median(s[:n] * (T + p * size[:n]))) if len(A) else (0, 0)
    )
    w, reaction = abs(g) + p * sigma + (G / s[:n]).clip(max=1), abs(A.T) @ abs(lam[n:])
    reaction = np.minimum(reaction, 1e6 * largest(g * s[:n]) / s[:n])
    forces = s[:n] @ np.where(lam[:n] != 0, np.minimum(abs(g), p * size[:n] + reaction), abs(g))

    v = np.maximum(lower - values, values - upper).clip(0)
    d, r = abs(np.where(lam > 0, upper, np.where(lam < 0, lower, values)) - values), abs(g + lam @ C)
    v, d = np.array([v, d]) * ~((t == 0) & (np.maximum(v, d) <= RHO) & (np.arange(len(C)) >= n))
    t, f = t + np.minimum(ones, size), abs(x @ (g + q)) / 2
    rho, rho_r = (
        RHO + EPS / 4 * np.append(np.zeros(n), (A != 0).sum(axis=1)),
        RHO + EPS / 4 * (A != 0).sum(axis=0),
    )
    block_r = (r - rho_r * (T + reaction + p * size[:n] + G / s[:n])).clip(0)
    gap = abs(lam) @ (d - 2 * rho * size).clip(0)
    return bool(
        (v - rho * t <= rtol * t.clip(max=1)).all()
        and (r - rho_r * (T + reaction) <= rtol * w).all()
        and ((d - rho * t <= rtol * t.clip(max=1)) | (abs(C * lam[:, None]) <= rtol * w).all(axis=1)).all()
        and (v - 2 * rho * size <= rtol * s * L).all()
        and s[:n] @ block_r <= rtol * forces
        and gap <= rtol * L * forces
        and gap + sigma @ block_r <= rtol * (f + min(L * forces, 1))
        and (X <= 100 * D or not (forced or Q) or EPS * abs(x) @ (T + 1000 * abs(q)) <= 1e-3 * (f + D * Q))
    )


def units(p, A):
    """Of the variables and rows: a unit diagonal of P, and then three passes of geometric scaling of A."""
    columns = np.where(p > 0, p, np.exp(np.log(p[p > 0]).mean()) if p.any() else 1) ** -0.5
    for _ in range(3 if A.any() else 0):
        columns = np.where(A.any(axis=0), 1 / middle(A.T / middle(A * columns)), columns)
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
    return np.quantile(v[v > 0], 0.5, method="lower") if (v > 0).any() else 0
