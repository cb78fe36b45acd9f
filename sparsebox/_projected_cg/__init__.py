"""QPs with bounds and linear constraints, without a factorization of P."""
