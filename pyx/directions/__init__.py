"""Search directions that the methods share."""
