"""Restore a blurred star field. Brightness cannot be negative, and saying so sharpens the picture."""

import numpy as np
import scipy.sparse as sp

import sparsebox as sb

SIDE = 96
rng = np.random.default_rng(0)
stars = rng.uniform(0.5, 1, SIDE**2) * (rng.random(SIDE**2) < 0.02)

offsets = np.arange(-2, 3)
weights = np.exp(-0.5 * offsets**2)
line = sp.diags_array(weights / weights.sum(), offsets=offsets, shape=(SIDE, SIDE))
blur = sp.kron(line, line, format="csr")
photo = blur @ stars + 0.002 * rng.standard_normal(SIDE**2)

free = sb.lsq_linear(blur, photo, ridge=1e-3)
positive = sb.lsq_linear(blur, photo, bounds=(0, np.inf), ridge=1e-3)
assert free.success and positive.success

errors = [np.linalg.norm(image - stars) / np.linalg.norm(stars) for image in (photo, free.x, positive.x)]
print("error: blurred {:.0%}, restored {:.0%}, restored with x >= 0 {:.0%}".format(*errors))
assert errors[2] < errors[1] < errors[0]
