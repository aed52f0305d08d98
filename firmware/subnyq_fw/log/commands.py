"""The host's commands about logs. docs/internals/protocol.md lists their numbers and replies."""

import binascii
import gc
import os

from micropython import const

from subnyq_fw.boards.base import PLAN, ticks_diff
from subnyq_fw.configuration import require
from subnyq_fw.frames import HEADER
from subnyq_fw.log import SECTOR, remove
from subnyq_fw.log.opening import TO_ARM, TRIAL_LOG, open_store
from subnyq_fw.log.plan import FAULTS, read_faults, read_plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from subnyq_fw.commands import Server

_SECTORS = const(0x42)  # B, the kind of frame that answers a read
_MOST_SECTORS = const(7)  # in such a frame, after its tag
_REPORT_EVERY_US = const(250_000)
_TRIAL_SLEEP_US = const(50_000)


class LogCommands:
    """Holds the store that the host has opened, and the plan that it is writing, until the next `identify`."""

    def __init__(self, server: "Server") -> None:
        self._server = server
        self._board = server.board
        self._hardware = server.board.for_logs()
        self._store: Any = None
        self._plan_file: Any = None
        self._tag = -1  # of the command in hand
        self._reply: dict[str, object] | None = None  # to the last command, which the host may repeat
        self._reported_us = 0

    def answer(self, letter: str, tag: int, numbers: list[int]) -> "dict[str, object] | None":
        """Carries out a command. Returns its reply, or None if that has been sent in another form."""
        if tag == self._tag and self._reply is not None:
            return self._reply
        self._tag = tag
        self._reply = None
        self._reported_us = self._board.ticks()
        methods: dict[str, Any] = {
            "T": self._tell,
            "O": self._open,
            "W": self._write_plan,
            "A": self._arm,
            "F": self._fetch,
            "Z": self._erase,
            "G": self._try,
        }
        try:
            self._reply = methods[letter](*numbers)
        except OSError as error:
            self._reply = {"error": f"its flash is full or faulty ({error}); delete some files, or fetch and erase"}
        except ValueError as error:
            self._reply = {"error": str(error)}
        return self._reply

    def close(self) -> None:
        """Forgets the store, and removes what a trial or an unfinished plan has left."""
        if self._plan_file:
            self._plan_file.close()
        self._store = None
        remove(self._board.folder + PLAN + ".new")
        remove(self._board.folder + TRIAL_LOG)

    def _report(self, share: float) -> None:
        """Tells the host now and then how far a slow command is, so that it keeps waiting."""
        now_us = self._board.ticks()
        if ticks_diff(now_us, self._reported_us) > _REPORT_EVERY_US:
            self._reported_us = now_us
            self._server.outbox.reply({"tag": self._tag, "progress": share})
            self._server.outbox.flush(self._board.link)

    def _tell(self) -> "dict[str, object]":
        plan = read_plan(self._board)
        return {
            "uptime_us": self._hardware.uptime_us(),
            "power_up": self._hardware.power_up,
            "store": plan and plan["store"],
            "card_pins": plan and plan["card_pins"],
            "spare_bytes": self._hardware.spare_bytes(),
            "faults": read_faults(self._board),
            "heap_free_in_last_log": self._server.heap_free_in_last_log,
        }

    def _open(self, kind: int, purpose: int, *pins: int) -> "dict[str, object]":
        self._server.forget_run()
        self._store = None
        gc.collect()
        self._store = open_store(self._board, kind, list(pins), purpose, self._report)
        return self._describe_store()

    def _describe_store(self) -> "dict[str, object]":
        if self._store is None:
            return {"identity": 0, "used": 0, "size": 0}
        used, size = self._store.sectors()
        return {"identity": self._store.identity, "used": used, "size": size}

    def _opened(self) -> "Any":
        require(self._store, "no store is open; try again")
        return self._store

    def _write_plan(self, offset: int) -> "dict[str, object]":
        """Appends a piece to the new plan. The first disarms the board, since its flash may have room for only one."""
        if not offset:
            self._arm(0)
            self._plan_file = open(self._board.folder + PLAN + ".new", "wb")
        require(self._plan_file and self._plan_file.tell() == offset, "a piece of the plan was lost; try again")
        self._plan_file.write(binascii.a2b_base64(self._server.lines.text()))
        return {}

    def _arm(self, size: int) -> "dict[str, object]":
        """Puts the new plan in force if it has `size` bytes. With a size of 0, it disarms the board."""
        path = self._board.folder + PLAN
        if self._plan_file:
            self._plan_file.close()
            self._plan_file = None
        if size:
            require(os.stat(path + ".new")[6] == size, "a piece of the plan was lost; try again")
            os.rename(path + ".new", path)
        else:
            remove(path)
        self._server.forget_run()
        self._server.stand_by()
        return {}

    def _fetch(self, first: int, count: int) -> None:
        outbox = self._server.outbox
        size = SECTOR * min(count, _MOST_SECTORS)
        self._opened().read(first, memoryview(outbox.frame)[HEADER + 4 : HEADER + 4 + size])
        outbox.put(0, self._tag, 4)
        outbox.send(_SECTORS, 4 + size)

    def _erase(self, identity: int, used: int, kind: int, *pins: int) -> "dict[str, object]":
        """Erases the store if it is still just what the host has fetched. An armed board's is then made ready again."""
        if identity:
            store = self._opened()
            is_the_same = (store.identity, store.sectors()[0]) == (identity, used)
            require(is_the_same, "its logs have changed since they were read, so none was erased; fetch again")
            store.erase()
            self._store = None
        remove(self._board.folder + FAULTS)
        plan = read_plan(self._board)
        if identity and plan and plan["store"] == kind:
            self._open(kind, TO_ARM, *pins)
        return {}

    def _try(self, frames: int, last_points: int) -> "dict[str, object]":
        """Logs the configured run to the open store, and then tries sleeping and looking for the host."""
        from subnyq_fw.log.writing import store_run

        server = self._server
        sampler: Any = server.sampler
        require(sampler and not sampler.started and frames, "no run is configured; try again")
        store = self._opened()

        def never() -> bool:
            return False

        server.outbox.clear()
        gc.collect()
        sampler.prepare(0, 0, 0, 0, frames, last_points)
        try:
            server.watch_heap()
            sampler.start()
            store_run(sampler, store, never)
            server.note_allocations()
        finally:
            server.forget_run()
            server.outbox.clear()
        began_us = self._hardware.uptime_us()
        self._hardware.sleep(_TRIAL_SLEEP_US)
        reply = self._describe_store()
        reply["slept_us"] = self._hardware.uptime_us() - began_us
        reply["sees_host"] = self._hardware.has_host()
        return reply
