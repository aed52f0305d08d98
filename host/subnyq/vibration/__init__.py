"""Levels and spectra of a recording, and the diagnosis of a rolling bearing, all from the kept samples.

Start at `measure.py` for levels, `spectrum.py` for spectra and `bearing_diagnosis.py` for the verdict on a bearing.
"""
