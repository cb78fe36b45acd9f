"""The caller's functions: evaluation, finite differences and the inverse Hessian estimate."""
