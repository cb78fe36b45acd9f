"""The constants that choose a route or a method. Each heading names the benchmarks that check those below it.

The unit of cost is the time that one stored entry of a matrix takes in a product with a vector. An entry of a
dense matrix takes less time than one of a sparse matrix, so the costs of the two are never compared.
"""

from typing import NamedTuple


class InteriorModel(NamedTuple):
    """The cost of an interior-point solve, which factors a sparse matrix in each iteration."""

    iterations: int
    row: float  # in each iteration, for each row of the matrix
    entry: float  # for each entry of the matrix
    factor_entry: float  # for each entry of its factor
    blas_speedup: float  # the multiplications of the factorization that cost one unit
    overhead: float = 0

    def cost(self, rows: int = 0, nnz: int = 0, entries: float = 0, flops: float = 0) -> float:
        each = self.row * rows + self.entry * nnz + self.factor_entry * entries + flops / self.blas_speedup
        return self.overhead + self.iterations * each


def dense_factor_work(size: float) -> float:
    """Of gathering and factoring a dense matrix with so many rows."""
    return size * size * (3 + size / 3 / DENSE_BLAS_SPEEDUP)


# Small problems: `small`.
ALWAYS_DUAL_SIZE = 50  # variables; up to here no other route beats the dual active-set method
MAX_DUAL_SIZE = 1000  # beyond it, that method's factors leave the cache
DUAL_SQUARE_COST = 0.35  # of a step, times n²; a cold solve takes about n steps
DUAL_ENTRY_COST = 0.05  # and for each entry of A
DUAL_VARIABLE_COST = 15  # and for each variable
WARM_DUAL_SHARE = 0.08  # of the steps of a cold solve: a warm one's, and its part in repaying the setup
DUAL_SETUP_SHARE = 0.4  # of those steps: the factorization, with a known active set
DENSE_OVERHEAD = 1.2e6  # of the Python in the dense route
DENSE_ROW_OVERHEAD = 6e4  # and for each of its constraints
UNPLANNED_OVERHEAD = 3e5  # of an interior-point solve without a plan: its Python, and the risk that it fails
EASY_INTERIOR_SHARE = 0.5  # of the expected cost of such a solve, which is what a small QP takes
WARM_INTERIOR_SHARE = 0.15  # the same, from the last solution
MAX_SMALL_INTERIOR_COST = 1.8e6  # of an interior-point solve in a box that is started without a plan
MAX_UNPLANNED_COST = 4.6e6  # the same with constraints


class QpShape(NamedTuple):
    n: int
    m: int
    entries: int  # of P
    row_entries: int  # of A


def fair_dual_steps(shape: QpShape, is_warm: bool) -> float:
    """The steps of the dual active-set method that cost as much as a solve by another route."""
    n, m, entries, row_entries = shape
    if not ALWAYS_DUAL_SIZE < n <= MAX_DUAL_SIZE:
        return 0 if n > MAX_DUAL_SIZE else float("inf")
    if n >= MIN_DENSE_SIZE and entries >= MIN_DENSITY * n * n and m <= max_dense_rows(n):
        other = DENSE_OVERHEAD + DENSE_ROW_OVERHEAD * m + dense_factor_work(n)
    elif m:  # the factor is taken to have no fill
        nnz = entries // 2 + row_entries
        other = KKT_INTERIOR.cost(n + m, nnz, nnz, nnz * nnz / (n + m))
        other = UNPLANNED_OVERHEAD + other * (WARM_INTERIOR_SHARE if is_warm else EASY_INTERIOR_SHARE)
    else:
        other = BOX_INTERIOR.cost(n, entries, entries / 2)
    return other / (DUAL_SQUARE_COST * n * n + DUAL_ENTRY_COST * row_entries + DUAL_VARIABLE_COST * n)


# The preconditioner of a box QP: `box_routes`, `beyond_grids` and `structures`.
MAX_SMALL_SIZE = 2000  # variables; up to here a hierarchy costs more than it saves
# The cost of a step for each variable, and for each entry of P.
STEP_COST = {"jacobi": (10, 1.2), "lin-more": (12, 4.4), "multigrid": (50, 5), "aggregation": (60, 6)}
SMOOTH_STEP_COST = 90  # for each variable, of a line search on a function that is not quadratic
INCOMPLETE_ROW_SETUP = 200  # of an incomplete Cholesky factor, for each row
INCOMPLETE_PAIR_SETUP = 14  # and for each pair of entries in a row
MULTIGRID_ROW_SETUP = 1700  # for each row, with the cascade
MULTIGRID_ENTRY_SETUP = 40  # and for each entry
AGGREGATION_SETUP = 300  # for each entry
HIERARCHY_OVERHEAD = 5e6  # of the Python that builds and visits the levels
CASCADE_STEPS = 10  # of multigrid, that cost as much as the cascade
MIN_JACOBI_ITERATIONS = 30
ITERATIONS_PER_DEPTH = 3  # of Jacobi, for each edge of the graph's diameter
ITERATIONS_PER_ROOT = 35  # of Jacobi, for each unit of the condition number's square root
INCOMPLETE_GAIN = 4  # the factor by which incomplete Cholesky needs fewer iterations than Jacobi
WEAK_INCOMPLETE_GAIN = 2  # the same, if the positive entries beside a unit diagonal are large
MAX_POSITIVE_COUPLING = 0.8  # their sum in a row, from which they are large
LATE_INCOMPLETE_ITERATIONS = 300  # the least once Jacobi has been slow, unless P has no positive coupling
MULTIGRID_ITERATIONS = 15
ITERATIONS_PER_POSITIVE = 1500  # of multigrid, times the squares of that sum and of its share of the row
MAX_POSITIVE_SHARE = 0.6  # of a row, for multigrid, whose interpolation uses only the negative entries
AGGREGATION_ITERATIONS = 30
MIN_SOLID_ROW_LENGTH = 15  # on average, in a stiffness matrix that gets aggregation

# Iterating or factoring, on a box QP: `box_routes`.
BOX_INTERIOR = InteriorModel(iterations=20, row=70, entry=2, factor_entry=20, blas_speedup=3.5, overhead=2e5)
# Where even multigrid is slow the matrix is stiff. If few bounds are active, its factor is mostly updated.
MAX_UPDATED_SHARE = 0.1  # of the variables, at those bounds
STIFF_BOX_INTERIOR = BOX_INTERIOR._replace(factor_entry=6, blas_speedup=12)
BOX_BETTER_ORDERING = 0.5  # the least share of the cost by minimum degree that another ordering leaves
MAX_EXTRAPOLATION = 10_000  # for each entry of P, of the cost that a part of the graph predicts for the whole
MAX_PART_ERROR = 3  # the factor by which the largest part's estimate is seldom too low
ITERATION_OVERHEAD = 6e5  # of the Python that sets up and refines an iteration
SEARCH_OVERHEAD = 1e6  # of the Python that searches for negative curvature
MAX_UNPROBED_COST = 6e6  # of an interior-point solve that is not worth a trial of the iteration first
RISK = 1.4  # an iteration's expected cost counts so much more than that of the interior-point method

# Changing the method during a solve: `box_routes` and `few_constraints`.
FORECAST_INTERVAL = 0.25  # the cost between two forecasts, as a share of the cost so far
MIN_FORECAST_INTERVAL = 2e4
MIN_FORECAST_STEPS = 4  # between two forecasts
MIN_PROJECTED_STEPS = 15  # the same for projected CG, which starts anew after each
NEEDED_FALL = 1e7  # of the residual, in a forecast
EARLY_STEPS = 100  # they remove the errors that are easy, so a forecast counts up to twice until about then
SPENT_SHARE = 0.5  # of another method's cost, which is spent before a change, since an early rate says little
OVERRUN_SHARE = 0.3  # the same, once this method has cost more than expected
PROBE_SHARE = 0.06  # the same, if the other was expected to be the cheaper
PRIMAL_DUAL_FACES = 10  # that the primal-dual active-set method solves, each at the cost of a usual solve
MIN_LATE_STEPS = 20  # of a preconditioner that has taken over, before the next change

# The method for a smooth function: `gradients` and `nonlinear`. The unit is an iteration of L-BFGS.
MIN_LBFGS_INTERVAL = 8  # between two forecasts
LBFGS_SHARE = 0.12  # of another method's cost, which is spent before a change
BARRIER_BFGS_SHARE = 0.2  # the same in the barrier method, which takes a Hessian in each iteration
NEWTON_COST = 110  # of a method that uses the Hessian, apart from evaluating that
NONLINEARITY_RISK = 5  # times the squared nonlinearity, it is the share that poor models add to a solve
MULTILEVEL_HESSIANS = 6
COLOURS_PER_ENTRY = 1.4  # of a row
MIN_COLOURS = 7  # as of a five-point stencil; until a first look, no fewer are hoped for
MIN_SEARCH_COST = 20  # of the pattern
HESSIAN_CALL_COST = 3  # of the caller's `hess`
HESSIAN_ENTRY_COST = 0.25  # and for each entry of a row
NEWTON_HESSIANS = 10  # that "asa-bcp" takes
MAX_POOR_MODELS = 2  # in a row, after which L-BFGS gets the trial that it has not had
MAX_SOLID_MODELS = 3  # of the multilevel method, whose coarse levels cannot bend
FIRST_STAGE_STEPS = 30  # of a method that uses the Hessian, before a stronger one takes over
UNCONTESTED_STEPS = 100  # of the last such method, before L-BFGS gets another trial
MIN_CONTESTED_STEPS = 50  # of each trial

# A smooth function with constraints: `smooth_constrained`.
MAX_SQP_SIZE = 100  # variables
MAX_SQP_ROWS = 300

# A given start: `sequences`.
MIN_WARM_FACTOR_STEPS = 6  # of P-ASA, before an interior-point solve is repeated
MAX_WARM_RESIDUAL = 0.05  # relative to q; so good a start gets no cascade and no interior-point solve first

# An LP or QP that is solved again: `sequences`.
LP_SETUP_COST = 150  # of presolve and scaling, for each entry, row and column
WARM_LP_SHARE = 0.7  # of the cost of a cold solve, after which pivots from the last basis are given up
COLD_LP_GROWTH = 3  # the most by which that cost is taken to exceed the last one
MIN_KEPT_SHARE = 0.5  # of the problem; if presolve leaves more, later solves skip it
GUESSES_PER_ITERATION = 1.5  # at the active set, which cost as much as one interior-point iteration
EXPECTED_SOLVES = 10  # with one ordering

# The threads of a batch: `sequences`.
MIN_SHARED_SIZE = 5000  # variables and entries of A; a smaller solve runs mostly in the interpreter
MIN_SHARED_VARIANTS = 10  # for each thread, if they are solved in compiled code, since its first is cold
MIN_SHARED_TOTAL = 10_000  # of their sizes, likewise

# The ordering of a sparse factor: `maros_meszaros` and `large_lp`.
BLAS_SPEEDUP = 14  # the multiplications of a factorization that cost one unit
FACTOR_ENTRY_COST = 100 / BLAS_SPEEDUP  # with the solves that follow a factorization
AMD_COST = 3000 / BLAS_SPEEDUP  # for each unit of `graph_size`
DISSECTION_COST = 7000 / BLAS_SPEEDUP  # likewise
ORDERING_GAIN = 0.2  # to expect of another ordering, as a share of the factorizations' cost

# The method for an LP: `netlib` and `large_lp`.
KKT_INTERIOR = InteriorModel(iterations=30, row=70, entry=10, factor_entry=8, blas_speedup=BLAS_SPEEDUP)
KKT_BETTER_ORDERING = 0.4  # the share of the factor's cost that another ordering may leave
SPARSE_FACTOR_RATIO = 2  # a solve with a very sparse factor, over its cost apart from the factor
BASIS_CG_RATIO = 10  # the cost of CG with a basis, in the same measure
MAX_FACTOR_RATIO = 30  # that of a factor which is still better than the risk that CG is slow
MIN_SIMPLEX_ENTRIES = 200  # of A, for the dual simplex method to be tried first
DIRECT_LP_COST = 2e6  # that a small LP gets without presolve; planning would cost half as much
DIRECT_PIVOT_COST = 5  # for each entry, row and column; a pivot is expected for each row
SIMPLEX_INTERVAL = 0.3  # the cost between two forecasts, as a share of the cost so far
MIN_SIMPLEX_INTERVAL = 3e5
MIN_SIMPLEX_PRODUCTS = 40  # with the LP's matrix; an interval costs at least as much
PIVOTS_PER_ERROR = 2  # in the forecast, for each infeasible basic variable
PIVOTS_PER_ROW = 1.3  # for each equality
MIN_REMAINING_SHARE = 0.2  # of the pivots so far
RISING_FACTOR = 2  # on the forecast, while the infeasible variables grow in number
SIMPLEX_TRIAL_SHARE = 0.2  # of the interior-point method's cost, that is spent on a narrow advantage
SIMPLEX_CLEAR_SHARE = 0.5  # of that cost, below which the forecast remainder is a clear advantage
MAX_SIMPLEX_SHARE = 2  # of that cost, that is spent on a clear advantage


def least_interior_cost(size: int, entries: int) -> float:
    """Of an LP with so many variables and constraints, and entries of A."""
    return SPARSE_FACTOR_RATIO * KKT_INTERIOR.cost(size, entries)


# A dense P: `dense`.
MIN_DENSE_SIZE = 100  # variables
DENSE_BLAS_SPEEDUP = 15  # the multiplications of a factorization that cost one unit
MIN_DENSITY = 0.25  # the share of nonzeros
MAX_DENSE_ROWS = 64  # constraints, or the next constant's share of the variables if that is more
MAX_DENSE_ROW_SHARE = 0.1
DENSE_ITERATION_COST = 100_000  # of the Python in one iteration of the active-set method
MIN_SWEEP_SHARE = 0.3  # of that method's cost, for coordinate descent; less does not show its rate
MAX_DENSE_FACTORIZATIONS = 30  # after their cost and that of the next, the interior-point method takes over
MAX_DENSE_ITERATIONS = 2000


def max_dense_rows(n: int) -> int:
    return max(MAX_DENSE_ROWS, int(MAX_DENSE_ROW_SHARE * n))


# The derivatives of a solution: `derivatives`.
MAX_DENSE_FACE = 200  # free variables and active rows; up to here their system gets a dense factor
MAX_ORDERED_FACE = 20_000  # entries of P and A; up to here the cost of a sparse factor is found out
FACE_DRIVER_COST = 1e6  # of the driver's setup, which is what such a factor may cost
FACE_FACTOR_SHARE = 1.5  # the same, of a state equation's solves; the driver would repeat them three times

# Projected CG: `few_constraints` and `many_rows`.
MAX_FEW_ROWS = 64  # up to here their Gram matrix is dense, and the iteration is always tried
MIN_FEW_SIZE = 2000  # variables
INTERIOR_ROW_COST = 340  # of an interior-point iteration with constraints, for each variable
INTERIOR_ENTRY_COST = 70  # and for each entry of A
PROJECTION_STEP_COST = 90  # for each variable, of a step of projected CG beyond that of a step in a box
LONG_ROW_STEP_COST = 2  # and for each row beyond the few, if their Gram matrix is dense
SWEEP_STEP_COST = 20  # in place of both, if it is sparse
GRAM_STEP_COST = 10  # and for each multiplication in that matrix
GRAM_FACTORS = BOX_INTERIOR._replace(iterations=3, overhead=0)  # of that matrix, in a step
GRAM_OVERHEAD = 1e6  # of the Python around each of them
MAX_GRAM_PAIRS = 4  # its multiplications, for each entry of P
MAX_INTERFACE_SHARE = 0.5  # of the variables, that the constraints on an interface involve
MIN_COUPLED_ROW = 3  # entries in a row of P, on average; with fewer its factor costs next to nothing
MIN_COUPLED_ENTRIES = 100_000  # in all of P, likewise beside the Python of the projections

# Eliminating rows: `many_rows`.
MIN_ELIMINATION_SIZE = 5000  # variables of a QP
MIN_OVERLAP = 2  # rows for each variable, if P is diagonal; with fewer the KKT matrix has a cheap factor
MAX_SHORT_ROW = 64  # entries of a row that may take the place of a variable
MIN_PIVOT_SHARE = 0.2  # of the rows, that each round of pivots must remove
SUBSTITUTION_FILL = 8  # the multiplications that the new Hessian may take, for each entry of P
SUBSTITUTION_ROW_FILL = 30  # and for each entry of A
UNKNOWN_HESSIAN_ROW = 10  # entries that a row of a smooth function's Hessian is taken to have
MIN_STATE_SHARE = 0.3  # of the variables, that a state equation determines
MIN_STATE_ROW = 4.5  # entries in a row of its matrix, on average; a plane mesh has nearly 5, and a chain 3
STATE_SOLVES = 100  # of that equation, in a solve in the reduced space
SOLVES_PER_ROOT = 3  # and at least so many for each unit of the square root of its condition number
STATE_STEPS = 10  # of multigrid, in each
UNSYMMETRIC_STATE_STEPS = 30
FACTOR_SOLVE_COST = 3  # for each entry of the factor, if the matrix has one instead
STATE_FACTOR = InteriorModel(
    1, row=500, entry=10, factor_entry=FACTOR_SOLVE_COST * STATE_SOLVES, blas_speedup=3.5
)
# In terms of that factor. The KKT matrix has two unknowns for each state.
CONTROL_INTERIOR = InteriorModel(iterations=12, row=1000, entry=70, factor_entry=80, blas_speedup=3.5)

# Fits: `least_squares` and `statements`.
MAX_TINY_FIT_SIZE = 99  # unknowns
MAX_TINY_FIT_ENTRIES = 100_000  # of a dense A whose normal equations go straight to the small route
MAX_QUICK_FIT_WORK = 1e7  # m·n², up to which the direct method from a vertex beats the dense route
ALWAYS_DIRECT_SIZE = 200  # unknowns; up to here a QR factorization finishes an ill-conditioned fit
MAX_DIRECT_SIZE = 2000  # up to here it takes over from an iteration that fails
MAX_DIRECT_ENTRIES = 2e7  # m·n, likewise
MIN_LIGHT_ROW = 3e-4  # with unit columns; beside lighter rows, the heavy ones stall an iteration
STIFF_STEPS = 500  # that such a fit gets, before a sparse factorization takes over
MAX_VERTEX_ROWS = 500  # up to here a wide dense fit gets the direct method, so that its solution is sparse
MIN_FIRST_STEPS = 100  # of the direct method, that another dense fit gets first if it starts at a vertex
FIRST_STEP_SHARE = 0.1  # of its size, added to those steps
ITERATIONS_PER_ROW = 0.7  # of a wide dense fit; they cost about as much as the rest of the direct method
MAX_GRAM_COST = 12  # in products with A; a method that the caller names gets AᵀA if it costs no more
STEPS_PER_UNKNOWN = 0.55  # that projected CG may take on a fit before the interior-point method follows it


# The entries of an operator, which take n products to find. These are estimates, which no benchmark has set.
OPERATOR_STEPS = 30  # that projected CG takes at least
MAX_ROW_COVER = 2  # entries of A for each variable, up to which projected CG is tried with any number of rows
MAX_ENTRIES_SIZE = 5000  # variables, if the matrix is not needed but only likely to be quicker


def needs_entries(n: int, m: int) -> bool:
    """With m constraints a step takes about m³ operations, and finding the entries n²."""
    return m > MAX_FEW_ROWS and n * n <= OPERATOR_STEPS * m**3


def steps_worth_entries(n: int) -> float:
    """The iterations that cost as much as finding the entries and factoring them, if they are dense."""
    return 100 + n + n * n // 1000 if n <= MAX_ENTRIES_SIZE else float("inf")


# Nonlinear fits (benchmark: nonlinear_fits).
MAX_DENSE_STEP_WORK = 2 * 10**6  # mn²; up to here a Jacobian of any form is made dense
MAX_MODEL_GRAM_COST = 30  # in products with J; up to here a sparse model is a QP with the matrix JᵀJ
FACE_FACTORS = BOX_INTERIOR._replace(iterations=2, overhead=0)  # the cost of a step by factoring its faces
MIN_PROBED_SIZE = 200  # variables; from here on differences look for a pattern
FIRST_MODEL_STEPS = 60  # of an iteration that the first model is expected to take
