"""Measures and analyses of signals. No printing and no plots."""
