"""The KKT errors of an LP, a QP or a least-squares fit. No method imports this package."""
