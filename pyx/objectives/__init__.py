"""The functions that the methods minimize."""
