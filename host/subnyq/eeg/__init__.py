"""EEG: compression by projection, and the P300 speller that judges it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
