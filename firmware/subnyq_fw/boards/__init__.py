"""The only code that touches hardware."""

import sys

from subnyq_fw.boards.base import Board, Link


def detect() -> Board:
    if sys.platform in ("linux", "darwin"):
        from subnyq_fw.boards.virtual import Virtual

        return Virtual(Link(), sys.argv[1])
    if "RP2040" in getattr(sys.implementation, "_machine", ""):
        from subnyq_fw.boards.rp2 import Rp2040

        return Rp2040(Link())
    from subnyq_fw.boards.generic import Generic

    return Generic(Link())
