"""A primal-dual barrier method for a smooth function with linear constraints."""
