"""Figures and tests that several analyses share."""
