"""Paces the RP2040's or RP2350's ADC with no help from the processor:

    plan ring --DMA--> PIO, which counts down each delay --DMA--> ADC.CS;    ADC.FIFO --DMA--> result ring

Each of those three channels stops after one lap of the rings, and chains to a fourth that triggers it again.
The rings lie in the alarm back end's own, which is idle meanwhile.
"""

from array import array

import micropython
import rp2
from machine import mem32
from micropython import const
from uctypes import addressof

from subnyq_fw.boards.base import ticks_diff
from subnyq_fw.boards.rp2 import dma, handler, kernels
from subnyq_fw.dma.pacer import MASK, Pacer
from subnyq_fw.dma.planner import Planner
from subnyq_fw.schedule import RANDOM, Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.boards.rp2 import Rp2040
    from subnyq_fw.viper import ptr32

_PLAN_BYTES = const(32768)
_RESULT_BYTES = const(16384)
_PIO = const(0x50200000)
_PIO_STRIDE = const(0x100000)
_SET = const(0x2000)
_FDEBUG = const(2)  # a PIO's registers, in words
_TX_FIFO = const(4)
_RX_FIFO = const(8)
_IRQ = const(12)
_FCS = const(2)  # the ADC's
_FIFO = const(3)
_FIFO_ON = const(0x01000C0D)  # a request for each result, with its error bit, and the sticky flags cleared
_FIFO_OVER = const(0x800)
_FIFO_EMPTY = const(0x100)
_DMA_FIRST = const(0x1100)  # BUS_PRIORITY's DMA_R and DMA_W: where both want the bus at once, the processor waits
_LOOKS = const(200)  # for a moment between two conversions
_WAKE_US = const(8000)


class _Strata(Planner):
    """Plans a uniform or jittered schedule that the channels share, in assembly and a stratum at a time."""

    visits_points = False

    def plan(self, points: int) -> None:
        kernels.plan_strata(self.state, points)


class DmaPacer(Pacer):
    """Holds one PIO state machine and four DMA channels, from its making until `close`."""

    def __init__(self, board: "Rp2040", pins: list[int]) -> None:
        if board.clock_hz % 1_000_000:
            raise ValueError("its DMA back end needs a clock of whole megahertz; set one with machine.freq")
        self._board = board
        self.inputs = [pin - board.default_pins[0] for pin in pins]
        self.sample_us = 2.2 + 1.4 * board.slowness
        # Rings must be aligned to their size. 64 kB hold such a block of 32, and one of 16 before it or after it.
        ring = addressof(board.ring)
        self.plan = (ring + _PLAN_BYTES - 1) // _PLAN_BYTES * _PLAN_BYTES
        if self.plan - ring >= _RESULT_BYTES:
            self.results = self.plan - _RESULT_BYTES
        else:
            self.results = self.plan + _PLAN_BYTES
        self._channels = dma.claim(4)
        self._machine: rp2.StateMachine | None = None
        self._earlier_priority = mem32[board.bus_priority]
        mem32[board.bus_priority] = _DMA_FIRST
        try:
            self._claim_machine()
        except Exception:
            self.close()
            raise
        # Addresses are worked out now, since numbers so large allocate.
        feeder, starter, collector, _ = self._channels
        self._starter = dma.BASE + dma.STRIDE * starter.channel
        self._collector = dma.BASE + dma.STRIDE * collector.channel
        self._mask = array("I", [(1 << feeder.channel) | (1 << starter.channel) | (1 << collector.channel)])
        self._enable = self._pio + _SET
        self._adc = board.adc
        self._timer = board.timer

    def _claim_machine(self) -> None:
        """Loads the program into the first state machine that is free."""
        for number in range(self._board.state_machines):
            self._block, self._index = divmod(number, 4)
            self._pio = _PIO + _PIO_STRIDE * self._block
            self._program = kernels.PACE[:]
            try:
                if not (mem32[self._pio] >> self._index) & 1:  # CTRL.SM_ENABLE
                    self._machine = rp2.StateMachine(number, self._program)
                    return
            except (ValueError, OSError):  # a driver has claimed it, or its block has no room for the program
                pass
        raise ValueError("another program holds its PIO state machines; reset the board")

    def planner(self, schedule: Schedule, rate_millihertz: int) -> Planner:
        if schedule.scheme == RANDOM or schedule.staggered:
            return Planner(self, schedule, rate_millihertz, self._board.clock_hz)
        planner = _Strata(self, schedule, rate_millihertz, self._board.clock_hz)
        kernels.prepare(planner.state, self.plan, schedule, self.inputs)
        return planner

    def _connect(self) -> None:
        """Sets up the DMA channels, as in the diagram at the top of this file."""
        feeder, starter, collector, restarter = self._channels
        request = 8 * self._block + self._index  # the DREQ of the machine's TX FIFO. That of its RX FIFO is 4 more.
        fifos = self._pio + 4 * self._index
        lap = {"chain_to": restarter.channel, "high_pri": 1}
        dma.set_up(feeder, self.plan, fifos + 4 * _TX_FIFO, MASK + 1, inc_read=1, ring_size=15, treq_sel=request, **lap)
        dma.set_up(starter, fifos + 4 * _RX_FIFO, self._adc, MASK + 1, treq_sel=request + 4, **lap)
        lap.update({"size": 1, "inc_write": 1, "ring_size": 14, "ring_sel": 1, "treq_sel": self._board.adc_request})
        dma.set_up(collector, self._adc + 4 * _FIFO, self.results, MASK + 1, **lap)
        dma.set_up(restarter, self._mask, dma.BASE + self._board.dma_triggers, 1, high_pri=1)

    def arm(self) -> None:
        assert self._machine is not None
        self._machine.init(self._program)  # which empties its FIFOs
        mem32[self._adc + 4 * _FCS] = _FIFO_ON
        while not mem32[self._adc + 4 * _FCS] & _FIFO_EMPTY:
            mem32[self._adc + 4 * _FIFO]  # the read drops an old result
        # Writing ones clears the machine's flags.
        mem32[self._pio + 4 * _IRQ] = 1 << self._index
        mem32[self._pio + 4 * _FDEBUG] = 0x01010101 << self._index
        self._connect()

    def start(self, origin_us: int) -> bool:
        due_us = self._board.soon()
        lead_us = ticks_diff(origin_us, due_us)
        if lead_us < 0:
            return False
        self._postpone(lead_us * (self._board.clock_hz // 1_000_000))
        self._channels[3].active(1)  # which triggers the other three
        time_us = handler.store_on_tick(self._timer, due_us, self._enable, 1 << self._index)
        if time_us != due_us:
            self.halt()
            return False
        return True

    @micropython.viper
    def _postpone(self, cycles: int) -> object:
        """Lengthens the plan's first delay. In bytecode, the word of a long delay would allocate."""
        plan = ptr32(self.plan)
        plan[0] = plan[0] + (cycles << 4)

    @micropython.viper
    def done(self) -> int:
        return (ptr32(self._collector)[1] >> 1) & int(MASK)  # its WRITE_ADDR

    @micropython.viper
    def dry(self) -> bool:
        return bool((ptr32(self._pio)[_IRQ] >> int(self._index)) & 1)

    @micropython.viper
    def slipped(self) -> bool:
        """Tells whether the machine has stalled, the ADC's FIFO has overflowed, or a start has had no result."""
        starts = ptr32(self._starter)
        results = ptr32(self._collector)
        if (ptr32(self._pio)[_FDEBUG] >> int(self._index)) & 0x01000001:  # TXSTALL and RXSTALL
            return True
        if ptr32(self._adc)[_FCS] & _FIFO_OVER:
            return True
        for _ in range(_LOOKS):
            if not (results[2] - starts[2]) & int(MASK):  # their TRANS_COUNTs
                return False
        return True

    @micropython.viper
    def service(self, frame_us: int) -> object:
        """Keeps alarm 0 armed, so that the link may sleep while it waits for the host."""
        timer = ptr32(self._timer)
        timer[4] = timer[10] + _WAKE_US  # ALARM0 and TIMERAWL

    def pack(self, first: int, count: int, frame: object, at: int) -> int:
        return kernels.pack_codes(self.results, (first << 16) | count, frame, at)

    def pack_flags(self, first: int, count: int, frame: object, at: int) -> None:
        kernels.pack_flags(self.results, (first << 16) | count, frame, at)

    def halt(self) -> None:
        if self._machine is not None:
            self._machine.active(0)
        dma.halt(self._channels)

    def close(self) -> None:
        """Gives back what it claimed. MicroPython cannot free a state machine, so that is left off, with no program."""
        self.halt()
        dma.close(self._channels)
        mem32[self._board.adc + 4 * _FCS] = 0
        mem32[self._board.bus_priority] = self._earlier_priority
        if self._machine is not None:
            self._machine = None
            rp2.PIO(self._block).remove_program(self._program)
