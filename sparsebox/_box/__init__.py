"""Drivers for problems with bounds alone: choose a method, run it and verify its answer."""
