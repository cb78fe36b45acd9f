"""The sizes at which the code changes its course, read from the code, and the names of its methods."""

import re
from pathlib import Path

from sparsebox import _costs as costs
from sparsebox._box import second_order
from sparsebox._dense import active_set, curvature
from sparsebox._fits import design_matrix, fit
from sparsebox._least_squares import nonnegative
from sparsebox._linalg import aggregation, ordering
from sparsebox._methods import preconditioners, runner
from sparsebox._planning import interior_cost, matrix_stats
from sparsebox._projected_cg import cascade, null_space
from sparsebox._verify import convexity


def compiled(path, name):
    """A constant of the Cython code, which Python cannot import."""
    text = (Path(__file__).parents[2] / "pyx" / path).read_text("utf-8")
    ((digits, shift),) = re.findall(rf"\b{name} = ([\d_]+)(?: << (\d+))?", text)
    return int(digits) << int(shift or 0)


def around(*thresholds):
    return sorted({int(threshold) + step for threshold in thresholds for step in (-1, 0, 1)})


BOX_METHODS = (*runner.BOX_METHODS, "multilevel")
PRECONDITIONERS = tuple(name for name in preconditioners.NAMES if name != "auto")

BLOCK = compiled("base/threads.pxd", "BLOCK")
TILE = compiled("base/threads.pxd", "TILE")
THREADED = 2 * compiled("base/threads.pyx", "MIN_PART_SIZE")

# Numbers of variables.
SMALL = (
    costs.ALWAYS_DUAL_SIZE,
    costs.MAX_TINY_FIT_SIZE,
    costs.MAX_SQP_SIZE,
    next(
        n
        for n in range(1, costs.MAX_DUAL_SIZE)
        if costs.fair_dual_steps(costs.QpShape(n, 0, 3 * n, 0), False) < n
    ),
    convexity.MAX_TINY_SIZE,
    second_order.MAX_RESTARTED_SIZE,
)
DENSE = (
    costs.MIN_DENSE_SIZE,
    curvature.MIN_FACTORED,
    compiled("dense/matrix.pyx", "TILE"),
    2 * compiled("dense/matrix.pyx", "TILE"),
    8 * active_set.MIN_BLOCK,
)
MESH = (
    costs.MAX_SMALL_SIZE,
    interior_cost.FIRST_PART / interior_cost.MAX_PART_SHARE,
    compiled("base/row_sample.pyx", "MAX_ROWS") * compiled("base/row_sample.pyx", "ROWS_PER_SAMPLE"),
    compiled("amg/coarsening.pyx", "TRIALS") * compiled("amg/coarsening.pyx", "MIN_TRIAL_SIZE"),
)
LARGE_MESH = (
    matrix_stats.MAX_SEARCHED_SIZE,
    compiled("methods/asa.pyx", "MAX_KEPT_SIZE"),
    compiled("base/row_builder.pyx", "ROWS_PER_TIME_CHECK"),
)
ELIMINATION_SIZE = costs.MIN_ELIMINATION_SIZE
FEW_ROWS_SIZE = costs.MIN_FEW_SIZE
FEW_ROWS_SIZES = (FEW_ROWS_SIZE, cascade.MIN_LEVEL_SIZE, TILE, 2 * TILE, null_space.MAX_BLOCK)
FIT = (fit.MAX_UNBOUNDED_SOLUTION, costs.MIN_DENSE_SIZE, costs.ALWAYS_DIRECT_SIZE)
DENSE_FIT = 4 * compiled("dense/matrix.pyx", "TILE")  # too large for the first steps of BVLS to finish
LARGE_FIT = (TILE, costs.MAX_DIRECT_SIZE)

# Numbers of rows.
FEW_ROWS = costs.MAX_FEW_ROWS
DENSE_ROWS = costs.MAX_DENSE_ROWS
WIDE_FIT_ROWS = costs.MAX_VERTEX_ROWS
SHARED_FITS = nonnegative.MIN_SHARED_FITS

# The lengths of a row, and of a column of a factor.
SHORT_ROW = (costs.MAX_SHORT_ROW, aggregation.MAX_TIED_ROW)
LONG_ROW = (compiled("amg/coarsening.pyx", "MAX_ROW_LENGTH"), matrix_stats.MAX_PERMUTED_ROW_LENGTH)
PANEL = (
    compiled("ldl/numeric.pyx", "MIN_GATHERED_WIDTH"),
    compiled("ldl/panels.pyx", "UNBLOCKED_WIDTH"),
    compiled("ldl/panels.pyx", "MIN_BATCHED_WIDTH"),
    compiled("ldl/panels.pyx", "BATCH"),
    compiled("ldl/panels.pyx", "PRODUCT_ROWS"),
    compiled("ldl/symbolic.pxd", "MAX_COLUMN_ENTRIES"),
    compiled("ldl/symbolic.pxd", "MAX_LEAF_ENTRIES"),
    compiled("ldl/symbolic.pxd", "MAX_WIDTH"),
)

# Numbers of entries.
SIMPLEX_ENTRIES = costs.MIN_SIMPLEX_ENTRIES
KKT_ENTRIES = (ordering.MIN_REDUCED_SIZE, compiled("base/csr.pyx", "MAX_SMALL_SIZE"))
FIT_BLOCK_ENTRIES = design_matrix.BLOCK
