class ShiftedSolver:
    repaired: int
    effort: float
