"""Derivatives of a solution by the data, from the optimality conditions on its face.

B. Amos and J. Z. Kolter (2017), "OptNet: Differentiable optimization as a layer in neural networks". With C
for the active rows of [I; A], c for their bounds and λ for their multipliers, the changes satisfy

    P dx + Cᵀdλ = -dq - dP x - dAᵀy,        C dx = dc - dC x.

The matrix is symmetric, so one solve with it gives a change of x, or the gradients of a loss.
"""
