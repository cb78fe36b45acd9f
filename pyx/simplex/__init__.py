"""The simplex method: basis, LU factorization, pivoting and crossover."""
