"""The methods for problems with bounds, one file for each published algorithm."""
