"""Finds events: swallows, impacts and other bursts.

`find_events.py` opens a source and writes the results. `detector.py` lists the steps between.
"""
