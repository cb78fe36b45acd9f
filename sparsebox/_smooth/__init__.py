"""The choice of a method for a smooth function with bounds alone."""
