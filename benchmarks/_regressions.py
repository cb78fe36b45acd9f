"""Small nonlinear fits: NIST's certified regressions, and curves of everyday kinds with random data."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from sparsebox._types import Vector


class Regression(NamedTuple):
    name: str
    model: Callable[..., Vector]  # of t and the parameters
    t: Vector
    y: Vector
    start: Vector
    truth: Vector  # the certified parameters, or those that made the data
    bounds: Any = (-np.inf, np.inf)

    def residuals(self, x: Vector) -> Vector:
        return self.model(self.t, *x) - self.y


def _waves(t, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    periods = (12, b2, b3), (b4, b5, b6), (b7, b8, b9)
    return b1 + sum(a * cos(2 * pi * t / period) + b * sin(2 * pi * t / period) for period, a, b in periods)


def _peaks(t, b1, b2, b3, b4, b5, b6, b7, b8):
    return b1 * exp(-b2 * t) + b3 * exp(-(((t - b4) / b5) ** 2)) + b6 * exp(-(((t - b7) / b8) ** 2))


def _rational(t, *b):
    degree = len(b) // 2
    return np.polyval(b[degree::-1], t) / (1 + t * np.polyval(b[:degree:-1], t))


# By the beginning of the file's name.
NIST_MODELS = {
    "Bennett5": lambda t, a, b, c: a * (b + t) ** (-1 / c),
    "BoxBOD": lambda t, a, k: a * (1 - exp(-k * t)),
    "Chwirut": lambda t, k, a, b: exp(-k * t) / (a + b * t),
    "DanWood": lambda t, a, p: a * t**p,
    "ENSO": _waves,
    "Eckerle4": lambda t, a, w, c: a / w * exp(-0.5 * ((t - c) / w) ** 2),
    "Gauss": _peaks,
    "Hahn1": _rational,
    "Kirby2": _rational,
    "Lanczos": lambda t, a, j, b, k, c, m: a * exp(-j * t) + b * exp(-k * t) + c * exp(-m * t),
    "MGH09": lambda t, a, b, c, d: a * (t * t + t * b) / (t * t + t * c + d),
    "MGH10": lambda t, a, b, c: a * exp(b / (t + c)),
    "MGH17": lambda t, a, b, c, j, k: a + b * exp(-j * t) + c * exp(-k * t),
    "Misra1a": lambda t, a, k: a * (1 - exp(-k * t)),
    "Misra1b": lambda t, a, k: a * (1 - (1 + k * t / 2) ** -2),
    "Misra1c": lambda t, a, k: a * (1 - (1 + 2 * k * t) ** -0.5),
    "Misra1d": lambda t, a, k: a * k * t / (1 + k * t),
    "Nelson": lambda t, a, b, k: a - b * t[0] * exp(-k * t[1]),  # of log y
    "Rat42": lambda t, a, b, k: a / (1 + exp(b - k * t)),
    "Rat43": lambda t, a, b, k, p: a / (1 + exp(b - k * t)) ** (1 / p),
    "Roszman1": lambda t, a, b, c, d: a - b * t - arctan(c / (t - d)) / pi,
    "Thurber": _rational,
}


def nist(folder: Path) -> Iterator[Regression]:
    """Each of the files there, from both of its starts."""
    for path in sorted(folder.glob("*.dat")):
        text = path.read_text("utf-8")
        model = next(model for name, model in NIST_MODELS.items() if path.stem.startswith(name))
        *starts, certified, _ = np.loadtxt(re.findall(r"^ +b\d+ *=(.*)$", text, re.MULTILINE)).T
        y, *t = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
        y = np.log(y) if path.stem == "Nelson" else y
        for k, start in enumerate(starts, 1):
            yield Regression(f"{path.stem} {k}", model, np.squeeze(t), y, start, certified)


def _gauss(t, a, c, w):
    return a * exp(-0.5 * ((t - c) / w) ** 2)


# The model, the range of t, the parameters, and their bounds.
CURVES = {
    "decay": (lambda t, a, k, c: a * exp(-k * t) + c, (0, 4), [2.5, 1.3, 0.5], None),
    "decay in SI units": (lambda t, a, s, c: a * exp(-t / s) + c, (0, 2e-8), [3e-6, 5e-9, 4e-7], (0, np.inf)),
    "two decays": (
        lambda t, a, j, b, k: a * exp(-j * t) + b * exp(-k * t),
        (0, 6),
        [3, 3, 2, 0.4],
        (0, np.inf),
    ),
    "peak": (lambda t, a, c, w, b: _gauss(t, a, c, w) + b, (-5, 5), [4, 0.7, 0.9, 1], None),
    "three peaks": (
        lambda t, *p: _gauss(t, *p[:3]) + _gauss(t, *p[3:6]) + _gauss(t, *p[6:]),
        (0, 10),
        [4, 1.2, 0.5, 2, 3.5, 0.9, 3, 7, 1.2],
        (0, 10),
    ),
    "Lorentzian": (lambda t, a, c, w, b: a / (1 + ((t - c) / w) ** 2) + b, (0, 10), [5, 4, 1.2, 0.3], None),
    "saturation": (lambda t, v, k: v * t / (k + t), (0.1, 20), [8, 2.5], (0, np.inf)),
    "dose response": (
        lambda t, low, high, c, p: low + (high - low) / (1 + (c / t) ** p),
        (0.05, 20),
        [0.02, 1, 3, 1.5],
        ([0, 0, 0, 0], [1, 1, 100, 10]),
    ),
    "logistic": (lambda t, a, c, k: a / (1 + exp(k * (c - t))), (0, 40), [900, 18, 0.3], None),
    "damped wave": (lambda t, a, k, w, p: a * exp(-k * t) * cos(w * t + p), (0, 5), [2, 0.5, 3, 0.6], None),
    "power law": (lambda t, a, p, c: a * t**p + c, (1, 50), [0.7, 1.4, 12], None),
    "stretched decay": (lambda t, a, s, p: a * exp(-((t / s) ** p)), (0.01, 9), [1, 2, 0.9], (0, [9, 99, 1])),
}


def curves(draws: int, spread: float = 0.25) -> Iterator[Regression]:
    """100 points with 2% of noise. Each parameter starts off by a random factor of about exp(spread)."""
    rng = np.random.default_rng(0)
    for name, (model, ends, truth, given) in CURVES.items():
        t, bounds = np.linspace(*ends, 100), given or (-np.inf, np.inf)
        for _ in range(draws):
            y = model(t, *truth)
            y += 0.02 * np.abs(y).max() * rng.standard_normal(len(t))
            start = np.clip(truth * exp(spread * rng.standard_normal(len(truth))), *bounds)
            yield Regression(name, model, t, y, start, np.array(truth), bounds)
