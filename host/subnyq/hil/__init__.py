"""Hardware-in-the-loop runs: three kinds of target behind one interface. docs/hil.md is the manual."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
