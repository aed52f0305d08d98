"""Sample below the Nyquist rate, and rebuild the full-rate signal.

The names in `__init__.pyi` are the public interface. Each loads on first use, so importing this is instant.
"""

import lazy_loader

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
