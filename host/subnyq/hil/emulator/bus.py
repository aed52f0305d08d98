"""The bus fabric's BUS_PRIORITY register, which rp2040py lacks. It holds its value; contention is not emulated."""

from rp2040py.peripherals.busctrl import RPBUSCTRL

_BUS_PRIORITY = 0x00
_MASTERS = 0x1111  # a bit for each processor, for the DMA's reads and for its writes


class BusControl(RPBUSCTRL):
    """rp2040py's bus control block, with the register added."""

    priority = 0

    def reset(self) -> None:
        super().reset()
        self.priority = 0

    def read_uint32(self, offset: int) -> int:
        return self.priority if offset == _BUS_PRIORITY else super().read_uint32(offset)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _BUS_PRIORITY:
            self.priority = value & _MASTERS
        else:
            super().write_uint32(offset, value)
