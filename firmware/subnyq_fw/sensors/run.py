"""A run of a digital sensor. Its grid is the chip's count of samples, and the board's clock measures any gap."""

import json
from array import array

from micropython import const

from subnyq_fw import frames
from subnyq_fw.boards.base import LEAD_US, Board, advance, ticks_diff
from subnyq_fw.encoders import Encoder
from subnyq_fw.sampler import FIELDS, JOINED, Sampler
from subnyq_fw.sensors.blocks import Blocks
from subnyq_fw.sensors.fifo import Fifo

_RETRY_US = const(100_000)  # between looks for a sensor that is lost
_FIRST_WEIGHT_US = const(4_000_000)  # of the host's figure for the rate, among the run's own
_MEMORY_US = const(1 << 26)  # after which the sums that give the rate are halved


def _short(number: int) -> int:
    """Gives a long integer as a short one again, since sums of long ones allocate."""
    return array("i", [number])[0]


class SensorRun(Sampler):
    """The chip's description is in the encoder's upload, after any settings of the rule, as so many bytes of JSON."""

    def __init__(
        self, board: Board, outbox: frames.Outbox, encoder: Encoder, blocks: Blocks, json_bytes: int, millihertz: int
    ) -> None:
        super().__init__(board, outbox, encoder, 0)
        self._blocks = blocks
        self._json_end = len(encoder.table) - 2 - 4 * blocks.channels  # where the coder's settings start
        self._json_start = self._json_end - json_bytes
        # So many points took so long. Their ratio measures a gap.
        self._timed_points = _short(millihertz * _FIRST_WEIGHT_US // 1_000_000_000)
        self._timed_us = _short(self._timed_points * 1_000_000_000 // millihertz)
        self._period_us, self._period_4096ths = divmod(_short(4096_000_000_000 // millihertz), 4096)

    def is_startable(self) -> bool:
        """It also needs the host's upload, as far as the last byte of the description."""
        return not self.started and self.encoder.table[self._json_end - 1] != 0

    def _prepare(self, period_number: int, point: int) -> None:
        text = self.encoder.table[self._json_start : self._json_end]
        chip = json.loads(bytes(text).decode())
        self._blocks.load(self.encoder.table, chip["cells"], period_number, point)
        self._fifo = Fifo(self.board.sensor_bus(chip["hz"], chip["address"], chip["pins"]), self.board.ring, chip)
        self.board.sensor = self._fifo
        self._fifo.set_up()
        self._has_ended = False
        self._block_us = -1  # the time of the next block's first point, once that has come
        self._last_block_us = 0
        self._last_block_points = 0  # or 0 if a gap has come since
        self._gap_us = 0  # the length of the gap so far
        self._gap_points = 0
        self._gap_reached_us = 0

    def _begin(self, first_us: int) -> None:
        self._fifo.bus.sleep_ms(LEAD_US // 1000)
        self._fifo.start()

    def stop(self) -> None:
        """Ends the run with the sensor's next sample."""
        points = 0 if self.is_in_a_gap else ticks_diff(self._fifo.seen, self._fifo.taken) + 1
        self._last_points = min(points, self._last_points) if self._left == 1 else points
        self._left = 1

    def _time(self) -> int:
        if self.is_in_a_gap:
            return self._gap_reached_us
        return self._fifo.time_of_next(self._period_us, self._period_4096ths)

    def _finished(self) -> bool:
        return self._has_ended

    def _spend(self, points: int) -> None:
        """Counts points off the run, which has `_last_points` and then `_left` - 1 whole blocks to go."""
        if self._left > 0:
            self._last_points -= points
        while self._last_points <= 0 and self._left > 1:
            self._last_points += self.encoder.points
            self._left -= 1

    def _work(self) -> bool:
        fifo = self._fifo
        is_behind = fifo.bus.catch_up()
        fault = fifo.fault  # first, since no entry comes after it
        waiting = fifo.waiting()
        wanted = min(self.encoder.points, self._last_points) if self._left == 1 else self.encoder.points
        if wanted <= 0:
            self._has_ended = self._has_ended or self._send_pairing(0)
            return False
        if self.is_in_a_gap:
            self._follow_the_gap(fault, waiting)
            return is_behind or waiting > 0
        if waiting and self._block_us < 0:
            self._block_us = self._time()
        if waiting >= wanted or (waiting and fault):
            self._add_block(min(waiting, wanted))
            return True
        if fault and self._send_pairing(fault):
            self._begin_a_gap()
        return is_behind

    def _add_block(self, points: int) -> None:
        """Adds the next entries of the ring to the open frame or, with no coder, sends them."""
        blocks = self._blocks
        count = blocks.choose(self._fifo.taken, points)
        size = JOINED
        if not self._join(len(blocks.states), count, self._block_us, 0):
            self._put_fields(points, self._block_us, 0, 0)
            size = FIELDS + blocks.put_plain(self.outbox.frame, frames.HEADER + FIELDS)
        self._fifo.taken = advance(self._fifo.taken, points)  # only now may the interrupt write over them
        self._deliver(size, points)
        self._spend(points)
        if self._last_block_points:
            self._timed_points += self._last_block_points
            self._timed_us += ticks_diff(self._block_us, self._last_block_us)
        if self._timed_us > _MEMORY_US and not self._timed_points & 1:
            self._timed_points >>= 1
            self._timed_us >>= 1
        self._last_block_us = self._block_us
        self._last_block_points = points
        self._block_us = -1

    def _send_pairing(self, fault: int) -> bool:
        """Sends the open frame, and then the time at which the samples stop, and why. False if there is no room yet."""
        if self.joiner and not self.joiner.send(self.overruns):
            return False
        self.outbox.put(0, self._position, 4)
        self.outbox.put(4, self._time(), 4)
        self.outbox.put(8, fault, 1)
        return self.outbox.send(frames.PAIRING, 9)

    def _begin_a_gap(self) -> None:
        self._gap_reached_us = self._time()
        self._gap_us = 0
        self._gap_points = 0
        self._last_block_points = 0
        self.is_in_a_gap = True
        self._fifo.restart()

    def _follow_the_gap(self, fault: int, waiting: int) -> None:
        """Ends the gap if the sensor has given a sample, and otherwise looks for it now and then."""
        fifo = self._fifo
        if waiting:
            self._lose_until(fifo.time_of_next(self._period_us, self._period_4096ths))
            self.is_in_a_gap = False
        elif fault and ticks_diff(fifo.bus.ticks(), self._gap_reached_us) > _RETRY_US:
            self._lose_until(fifo.bus.ticks())
            fifo.restart()

    def _lose_until(self, time_us: int) -> None:
        """Moves the grid on to a time in the gap. These long integers allocate, which only a fault can cause."""
        self._gap_us += ticks_diff(time_us, self._gap_reached_us)
        self._gap_reached_us = time_us
        in_all = (self._gap_us * self._timed_points + self._timed_us // 2) // self._timed_us
        points = max(_short(in_all - self._gap_points), 0)
        self._gap_points += points
        self._position = advance(self._position, points)
        self._blocks.skip(points)
        self._spend(points)
