"""Fill-reducing ordering and the supernodal LDLᵀ factorization."""
