"""One bound-constrained method with its preconditioner."""
