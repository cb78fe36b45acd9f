"""A production plan from an MPS file, and what one more unit of demand would cost in each month."""

from pathlib import Path

import sparsebox as sb

problem = sb.read(Path(__file__).with_name("planning.mps"))
result = sb.solve(problem)
assert result.success and round(result.fun) == 3550

print(f"cost {result.fun:.0f}")
for name, amount in zip(problem.variable_names, result.x, strict=True):
    print(f"  {name:<13}{amount:4.0f}")
for name, multiplier in zip(problem.row_names, result.y, strict=True):
    print(f"one more unit in {name} costs {-multiplier:.0f}")
