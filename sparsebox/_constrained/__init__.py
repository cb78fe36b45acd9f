"""LP and convex QP with linear constraints."""
