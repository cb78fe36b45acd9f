"""The kernels that find a sparse Hessian or Jacobian from differences."""
