"""Transcranial Doppler: the velocity envelope, its features, and a brain-computer interface."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
