"""The only code that touches hardware."""

import sys

from subnyq_fw.boards.base import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.boards.base import Board


def detect() -> "Board":
    """Makes the board that this port and chip call for. Only its own module is compiled."""
    if sys.platform in ("linux", "darwin"):
        from subnyq_fw.boards.virtual import Virtual

        return Virtual(Link(), sys.argv[1])
    chip = getattr(sys.implementation, "_machine", "").split(" ")[-1]
    if chip == "RP2040":
        from subnyq_fw.boards.rp2 import Rp2040

        return Rp2040()
    if chip == "RP2350":  # and not RP2350-RISCV
        from subnyq_fw.boards.rp2.rp2350 import Rp2350

        return Rp2350()
    from subnyq_fw.boards.generic import Generic, PacedLink

    return Generic(PacedLink())
