"""A membrane is pressed onto a dome. Linear finite elements on an unstructured mesh of the unit disk."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

import sparsebox as sb

INSIDE, RIM, PRESSURE = 20_000, 400, 2.0

# A sunflower spiral spreads the nodes evenly, with no grid behind them.
k = np.arange(INSIDE)
spiral = 0.99 * np.sqrt((k + 0.5) / INSIDE) * np.exp(1j * k * np.pi * (3 - np.sqrt(5)))
nodes = np.concatenate([spiral, np.exp(2j * np.pi * np.arange(RIM) / RIM)])
triangles = Delaunay(np.column_stack([nodes.real, nodes.imag])).simplices

edges = np.roll(nodes[triangles], 1, axis=1) - np.roll(nodes[triangles], -1, axis=1)  # opposite each corner
areas = abs((edges[:, 0].conj() * edges[:, 1]).imag) / 2
local = (edges[:, :, None].conj() * edges[:, None, :]).real / (4 * areas[:, None, None])
rows, columns = np.repeat(triangles, 3, axis=1), np.tile(triangles, 3)
whole = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
stiffness = whole[:INSIDE, :INSIDE]  # the rim is held at 0
q = PRESSURE * np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))[:INSIDE]

dome = 0.25 - abs(spiral) ** 2
result = sb.solve_qp(stiffness, q, lb=dome)
assert result.success, result.message

radius = abs(spiral[result.x == dome]).max()
print(f"{result.method}: {result.nit} iterations in {result.seconds:.2f} s; contact out to r = {radius:.3f}")

# Outside the contact the exact height is (r² − 1)/2 + c ln r, and it leaves the dome smoothly.
assert abs((radius**2 - 1) / 2 - 3 * radius**2 * np.log(radius) - (0.25 - radius**2)) < 0.03
