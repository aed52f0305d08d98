"""Accelerometry: swallows and machines."""
