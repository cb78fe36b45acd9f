"""Rewritings of a problem that leave its solutions in a known relation to the given ones.

Each has the rewritten `problem`. Its `back` maps a `Candidate` for that problem to one for the given problem,
and its `forward` does the reverse, where a warm start needs that. `back_point` maps x alone, for a callback.
"""
