"""QPs with bounds and a few linear constraints, without a factorization of P."""
