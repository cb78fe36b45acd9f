"""The kernels that find a sparse Hessian from differences of gradients."""
