class ShiftedSolver:
    repaired: int
    effort: float
    is_iterative: bool
