"""The preconditioner interface, and the diagonal and factored preconditioners."""
