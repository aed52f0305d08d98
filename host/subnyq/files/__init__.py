"""Opens, thins, recovers and writes a recording, whatever its format.

Every input goes through `open`, which gives the samples that are stored. `recovered` is a separate call, and `load`
does both and holds the result in memory.
"""

from subnyq.files.opening import Source, load, open, recovered
from subnyq.formats.options import ReadOptions

__all__ = ["ReadOptions", "Source", "load", "open", "recovered"]
