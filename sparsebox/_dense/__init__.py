"""QPs with a dense P, bounds and at most a few constraints."""
