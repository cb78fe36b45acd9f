"""Decides, from the caller's own data, whether an answer is a solution or a proof that there is none."""
