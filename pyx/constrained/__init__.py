"""Presolve, scaling, the interior-point method and the penalized LP."""
