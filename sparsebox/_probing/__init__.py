"""A sparse Hessian, with its pattern, from differences of gradients."""
