"""Nonlinear least squares: residuals, their Jacobians, and the Levenberg–Marquardt method."""
