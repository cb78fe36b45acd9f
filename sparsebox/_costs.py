"""The constants that choose a route or a method. Each heading names the benchmark that set those below it."""

# Small problems: `small`.
MAX_DUAL_SIZE = 99  # variables, for the dual active-set method
MAX_SPARSE_DUAL_SIZE = 50  # the same, if P is sparse and there are bounds alone
MAX_DUAL_ENTRIES = 30_000  # rows and entries of A
MAX_SMALL_INTERIOR_COST = 9e5  # of an interior-point solve in a box that is started without a plan

# Box QPs: `box_routes` and `families`.
MAX_SMALL_SIZE = 2000  # variables; up to here a hierarchy costs more than it saves

# A dense P: `dense`.
MIN_DENSE_SIZE = 100  # variables
MIN_DENSITY = 0.25  # the share of nonzeros
MAX_DENSE_ROWS = 64  # constraints, or the next constant's share of the variables if that is more
MAX_DENSE_ROW_SHARE = 0.1

# Few constraints: `few_constraints`.
MAX_FEW_ROWS = 64
MIN_FEW_SIZE = 2000  # variables
INTERIOR_ROW_WORK = 170  # of an interior-point iteration with constraints, for each variable
INTERIOR_ENTRY_WORK = 35  # and for each entry of A

# Fits: `least_squares` and `statements`.
MAX_TINY_FIT_ENTRIES = 100_000  # of a dense A whose normal equations go straight to the small route
ALWAYS_DIRECT_SIZE = 200  # unknowns; up to here a QR factorization finishes an ill-conditioned fit
MAX_DIRECT_SIZE = 2000  # up to here it takes over from an iteration that fails
MAX_DIRECT_ENTRIES = 2e7  # m·n, likewise
MAX_VERTEX_ROWS = 500  # up to here a wide dense fit gets the direct method, so that its solution is sparse
MIN_FIRST_STEPS = 100  # of the direct method, that another dense fit gets first if it starts at a vertex
FIRST_STEP_SHARE = 0.1  # of its size, added to those steps
ITERATIONS_PER_ROW = 0.7  # of a wide dense fit; they cost about as much as the rest of the direct method
MAX_GRAM_COST = 12  # in products with A; a method that the caller names gets AᵀA if it costs no more
STEPS_PER_UNKNOWN = 0.55  # that projected CG may take on a fit before the interior-point method follows it
