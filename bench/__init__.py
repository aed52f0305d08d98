"""Benchmarks. Run them with python -m bench NAME..., or make bench ONLY="NAME..."."""
