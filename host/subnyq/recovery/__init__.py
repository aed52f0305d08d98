"""Rebuilds a grid from its kept samples. Knows arrays only: no files, ports or printing."""
