"""Samples whose times are off the grid, or unknown."""
