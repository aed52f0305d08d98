"""What logging needs of a board, beyond sampling."""

from subnyq_fw.log import new_identity

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Hardware:
    """One is made for each start of the firmware, so `power_up` names the span over which `uptime_us` counts."""

    flash_log = "subnyq.log"  # the path of the flash's container
    patience_us = 2_000_000  # for which a host must be gone before a log starts
    sleeps_in_slices = True  # between which it tends the LED, and looks for the button and a host

    def __init__(self) -> None:
        self.power_up = new_identity()

    def has_host(self) -> bool:
        """Tells whether a computer is driving the link now. It must not allocate."""
        raise NotImplementedError

    def uptime_us(self) -> int:
        """Gives the board's time, with no wrap. It may allocate."""
        raise NotImplementedError

    def sleep(self, microseconds: int) -> None:
        """Sleeps for about so long, as deeply as it can."""
        raise NotImplementedError

    def wait_until(self, ticks_us: int) -> None:
        """Returns at this time, which is near. It must not allocate."""
        raise NotImplementedError

    def is_pressed(self) -> bool:
        """Tells whether the marker button is down."""
        raise NotImplementedError

    def led(self, pin: "int | None") -> "Any":
        """Gives the function that lights the LED on this pin, or the board's own. None if there is no LED."""

    def spare_bytes(self) -> int:
        """Gives the room that the flash has for the plan."""
        return 0x3FFFFFFF

    def free_flash_bytes(self, most_blocks: int) -> int:
        """Gives the size for a new container in the flash, of at most so many blocks of 4 kB."""
        raise NotImplementedError

    def map_flash(self, path: str, head: bytes) -> "tuple[Any, Any, bytes]":
        """Gives the block device under a container, its blocks' numbers, and the bytes before the data in each."""
        raise NotImplementedError

    def disk(self, pins: list[int]) -> "Any":
        """Gives the SD card on these pins, with the methods of `SdCard`. Raises Fault if there is none."""
        raise NotImplementedError

    def finished(self) -> None:
        """Notes that the board has nothing more to log."""
