"""Follows the plan while no host is there: one recording or a series of snapshots, and then sleep."""

import gc
import json
import struct

from micropython import const

from subnyq_fw.boards.base import LEAD_US, PLAN, advance
from subnyq_fw.frames import HEADER
from subnyq_fw.log import Fault, Full, remove
from subnyq_fw.log.opening import TO_LOG, open_store
from subnyq_fw.log.panel import ARMED, DARK, FAULT, FULL, RECORDING, SLOT_US
from subnyq_fw.log.plan import FAULTS, note_fault, read_faults
from subnyq_fw.log.writing import drain, store_run

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.commands import Server
    from subnyq_fw.log.panel import Panel
    from subnyq_fw.sampler import Sampler

# The kinds of frame that only a log has. The plan brings those of the description.
_BEGIN = const(0x42)
_FAULTS = const(0x46)
_BEGIN_FIELDS = "<IIQI"  # the plan's identity, the power-up's, the uptime at the first grid point, and the snapshot
_BEGIN_BYTES = const(20)

_LONGEST_FRAME_S = const(20)  # which is the most that a power cut can cost
_SETTING_UP_US = const(500_000)  # before a snapshot, for building its run
_LAST_STEPS_US = const(40_000)  # from fixing a run's time to its first grid point
_RETRY_US = const(2_000_000)  # after a fault of the store


class Unattended:
    """`run` returns once a host is back."""

    def __init__(self, server: "Server", panel: "Panel", plan: "dict[str, Any]") -> None:
        self._server = server
        self._board = server.board
        self._hardware = server.board.for_logs()
        self._panel = panel
        self._plan = plan
        self._snapshots = 0  # that have begun
        self._first_us = 0  # the uptime at which the first began
        self._has_host = False

    def run(self) -> None:
        """Logs until the plan is done, the store is full, the button is held or a command comes."""
        panel = self._panel
        panel.was_held = False
        while self._attempt() and not self._rest(_RETRY_US):
            pass
        panel.was_held = False
        if not self._has_host:
            self._hardware.finished()
        while not self._has_host:
            self._has_host = self._doze(SLOT_US) or self._server.lines.poll() != 0
        panel.pattern = ARMED
        panel.note_host()

    def _attempt(self) -> bool:
        """Opens the store and logs to it. Returns True if it has failed, so that it is worth another try."""
        pattern = DARK
        may_recover = False
        try:
            self._log()
        except Full:
            pattern = FULL
        except Exception as error:  # nobody is there to see a traceback
            may_recover = isinstance(error, Fault)
            pattern = FAULT
            self._server.forget_run()
            note_fault(self._board, str(error) if may_recover else repr(error))
        finally:
            self._server.forget_run()
            self._server.outbox.clear()
        self._panel.pattern = pattern
        if may_recover:
            self._hardware.finished()
        return may_recover

    def _is_to_stop(self) -> bool:
        """Tends the panel, and tells whether the button was held or a command has come. The host will repeat that."""
        sampler = self._server.sampler
        if sampler:
            self._panel.pattern = FAULT if sampler.is_in_a_gap else RECORDING
        self._panel.update()
        if self._server.lines.poll():
            self._has_host = True
        return self._has_host or self._panel.was_held

    def _doze(self, most_us: int) -> bool:
        """Sleeps into the LED's next slot at most. Returns whether a computer is there, for which it stays awake."""
        has_host = self._hardware.has_host()
        self._panel.update()
        if has_host:
            self._board.link.wait(min(most_us // 1000, 5))
            return True
        if self._hardware.sleeps_in_slices:
            most_us = min(most_us, SLOT_US - self._board.ticks() % SLOT_US)
        self._hardware.sleep(most_us)
        return False

    def _rest(self, microseconds: int) -> bool:
        """Sleeps for so long. Returns True, and sooner, if logging is to stop."""
        end_us = self._hardware.uptime_us() + microseconds
        while not self._is_to_stop():
            left_us = end_us - self._hardware.uptime_us()
            if left_us <= 0:
                return False
            self._doze(left_us)
        return True

    def _log(self) -> None:
        plan = self._plan
        store = open_store(self._board, plan["store"], plan["card_pins"], TO_LOG, lambda _: self._panel.update())
        self._describe(store)
        self._panel.pattern = RECORDING
        while True:
            self._record(store)
            if not plan["interval_us"] or self._snapshots == plan["count"]:
                return
            if self._rest(self._next_due_us() - _SETTING_UP_US - self._hardware.uptime_us()):
                return

    def _describe(self, store: "Any") -> None:
        """Copies the plan's description into the log, and moves any faults there."""
        outbox = self._server.outbox
        with open(self._board.folder + PLAN, "rb") as file:
            file.seek(self._plan["table_at"] + self._plan["table_bytes"])
            while True:
                piece = file.read(store.chunk)
                if not piece:
                    break
                at = 0
                while at < len(piece):
                    at += store.write(piece, at, len(piece) - at)
        faults = read_faults(self._board)
        if faults:
            text = json.dumps(faults).encode()
            outbox.frame[HEADER : HEADER + len(text)] = text
            outbox.send(_FAULTS, len(text))
            drain(outbox, store)
            remove(self._board.folder + FAULTS)

    def _next_due_us(self) -> int:
        """Gives the uptime at which the next snapshot is due. One that is over a whole interval late is left out."""
        interval_us = self._plan["interval_us"]
        passed = (self._hardware.uptime_us() - self._first_us) // interval_us
        return self._first_us + interval_us * max(self._snapshots, passed)

    def _prepared(self) -> "Sampler":
        """Builds the plan's run."""
        plan = self._plan
        sampler = self._server.configure(plan["command"], None, plan["numbers"])
        with open(self._board.folder + PLAN, "rb") as file:
            file.seek(plan["table_at"])
            if len(sampler.encoder.table) != plan["table_bytes"] or sampler.encoder.points != plan["frame_points"]:
                raise ValueError("the plan does not suit this firmware; run subnyq log again")
            file.readinto(sampler.encoder.table)
        if sampler.joiner:
            sampler.joiner.limit(_LONGEST_FRAME_S)
        gc.collect()
        sampler.prepare(0, 0, 0, 0, plan["frames"], plan["last_points"])
        return sampler

    def _record(self, store: "Any") -> None:
        """Logs one recording or snapshot."""
        server = self._server
        hardware = self._hardware
        sampler = self._prepared()
        due_us = self._next_due_us() if self._snapshots and self._plan["interval_us"] else 0
        now_us = hardware.uptime_us()
        ticks_us = self._board.ticks()
        due_us = max(due_us, now_us + _LAST_STEPS_US)
        start_us = advance(ticks_us, due_us - now_us - LEAD_US)
        if not self._snapshots:
            self._first_us = due_us
        for _ in range(2):  # since damage to it would cost the whole recording
            fields = (self._plan["identity"], hardware.power_up, due_us, self._snapshots)
            struct.pack_into(_BEGIN_FIELDS, server.outbox.frame, HEADER, *fields)
            server.outbox.send(_BEGIN, _BEGIN_BYTES)
        self._snapshots += 1
        is_to_stop = self._is_to_stop  # binding a method allocates
        server.heap_free_in_last_log = gc.mem_free()
        server.watch_heap()
        hardware.wait_until(start_us)
        sampler.start()
        store_run(sampler, store, is_to_stop)
        server.note_allocations()
        server.forget_run()
        if store.is_full():
            raise Full
