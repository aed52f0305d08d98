"""The main loop, and the commands: identify, configure, read a sensor, replay, upload, start, stop, marker and ping.

Those about logs are in `log/commands.py`.
"""

import binascii
import gc
import sys

import micropython
from micropython import const

from subnyq_fw import PROTOCOL, VERSION, configuration
from subnyq_fw.boards.base import SLOT_NS, Board
from subnyq_fw.frames import STATUS, Outbox
from subnyq_fw.lines import Lines
from subnyq_fw.sampler import Sampler

TYPE_CHECKING = False
if TYPE_CHECKING:
    from subnyq_fw.log.commands import LogCommands
    from subnyq_fw.log.panel import Panel

_IDENTIFY = const(0x49)  # I
_CONFIGURE = const(0x43)  # C
_CONFIGURE_DMA = const(0x44)  # D
_CONFIGURE_SENSOR = const(0x45)  # E
_READ_REGISTERS = const(0x42)  # B
_REPLAY = const(0x52)  # R
_UPLOAD = const(0x55)  # U
_START = const(0x53)  # S
_STOP = const(0x58)  # X
_MARKER = const(0x4D)  # M
_PING = const(0x50)  # P
_ONLY_ON_RP2 = "it has no DMA, loopback or digital sensors; use an RP2040 or an RP2350 with the Arm image"
_ABOUT_LOGS = "TOWAFZG"
# The answers to a ping
_RESET = const(0)
_RUNNING = const(1)
_ENDED = const(2)


class Server:
    """Reads the host's commands, and drives the run that they set up."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.outbox = Outbox(board.seal())
        self.lines = Lines(board.link, board.seal())
        self.sampler: Sampler | None = None
        self._heap_at_start = 0
        self._allocated = 0  # bytes, during the last run
        self._configured: object = None  # the tag and the numbers of the last configuration
        self._log_commands: LogCommands | None = None
        self._panel: Panel | None = None  # if the board is armed
        self.heap_free_in_last_log = 0
        self.stand_by()

    def step(self) -> None:
        """Does one turn of the main loop: a command if one has come, some of the run's work, and some output."""
        command = self.lines.poll()
        sampler = self.sampler
        busy = False
        if command == _PING:
            status = _RESET
            if sampler is not None and sampler.started:
                status = _RUNNING if sampler.running else _ENDED
            self.outbox.put(0, status, 1)
            self.outbox.send(STATUS, 1)
        elif sampler is not None and sampler.running:
            if command == _MARKER and self.lines.count == 1:
                sampler.mark(self.lines.numbers[0], self.board.ticks())
            elif command in (_STOP, _IDENTIFY, _CONFIGURE, _CONFIGURE_DMA, _CONFIGURE_SENSOR):
                sampler.stop()  # a new host asks again once the run has ended
            busy = sampler.step()
            if not sampler.running:
                self.note_allocations()
                self.board.release()
        elif command == _START:
            self._start(list(self.lines.numbers[: self.lines.count]))
        elif command and command not in (_STOP, _MARKER) and self.lines.count:
            self._answer(command, list(self.lines.numbers[: self.lines.count]))
        sent = self.outbox.flush(self.board.link)
        if not (sent or busy or command):
            self.board.idle(self.outbox.waiting > 0)
        if self._panel:
            if command or sent:
                self._panel.note_host()
            elif self._panel.is_deserted():
                sampler = None
                self._log(self._panel)

    def stand_by(self) -> None:
        """Starts or ends the wait for the host to go, by whether the board has a plan."""
        if self._panel:
            self._panel.close()
        self._panel = None
        if self.board.has_plan():
            from subnyq_fw.log.panel import Panel
            from subnyq_fw.log.plan import read_plan

            plan = read_plan(self.board)
            if plan:
                self._panel = Panel(self.board, plan["led_pin"])

    def _log(self, panel: "Panel") -> None:
        """Drops whatever the last host left, and follows the plan until a host is back."""
        self.forget_run()
        self._forget_the_store()
        self.outbox.clear()
        gc.collect()
        from subnyq_fw.log.plan import read_plan
        from subnyq_fw.log.unattended import Unattended

        plan = read_plan(self.board)
        if plan:
            Unattended(self, panel, plan).run()
        self._forget_the_store()

    def _forget_the_store(self) -> None:
        """Makes the next runs those of the link again."""
        if self._log_commands:
            self._log_commands.close()
            self._log_commands = None
            configuration.unload("log.commands")
        self.board.byte_us = 0.0
        self.board.must_outlast_masks = False

    def forget_run(self) -> None:
        """Stops any run, and frees what it holds."""
        self.sampler = None
        self.board.release()
        self.board.follow(None)

    def watch_heap(self) -> None:
        """Notes the heap before a run. This walks all of it, which with PSRAM takes longer than a run's lead."""
        self._heap_at_start = gc.mem_alloc()

    def note_allocations(self) -> None:
        """Notes what was allocated since `watch_heap`, which should be nothing."""
        self._allocated = gc.mem_alloc() - self._heap_at_start

    def _start(self, numbers: list[int]) -> None:
        """Starts the configured run, unless the numbers, which are those of `Sampler.prepare`, do not suit it."""
        sampler = self.sampler  # a run gives back what it claimed, so the next needs a configuration of its own
        if sampler and sampler.is_startable() and len(numbers) == 6 and 0 < numbers[5] <= sampler.encoder.points:
            gc.collect()
            sampler.prepare(*numbers)
            self.watch_heap()
            sampler.start()

    def _build(self, command: int, numbers: list[int]) -> Sampler:
        """Builds a run on the back end that the command names. If that fails, the board is left free."""
        try:
            if command == _CONFIGURE:
                return configuration.configure(self.board, self.outbox, numbers)
            configuration.require(self.board.clock_hz, _ONLY_ON_RP2)
            if command == _CONFIGURE_DMA:
                from subnyq_fw.dma.configuration import configure
            else:
                from subnyq_fw.sensors.configuration import configure

            return configure(self.board, self.outbox, numbers)
        except Exception:
            self.board.release()
            raise

    def configure(self, command: int, tag: object, numbers: list[int]) -> Sampler:
        """Replaces the configured run, and returns it."""
        # The host repeats a command that is slow to be answered, and building a run twice strains the heap.
        if self.sampler is not None and not self.sampler.started and self._configured == (tag, numbers):
            return self.sampler
        fresh = self._configured is None
        self._configured = (tag, numbers)
        self.forget_run()
        gc.collect()
        try:
            self.sampler = self._build(command, numbers)
        except MemoryError:  # the code of earlier kinds of run is still loaded
            configuration.unload()
            gc.collect()
            try:
                self.sampler = self._build(command, numbers)
            except MemoryError:
                if not fresh:  # earlier runs have fragmented the heap; the host repeats its command
                    self.board.restart()
                raise
        return self.sampler

    def _make_clip(self, numbers: list[int]) -> int:
        """Replaces the board's clip. Returns the samples that there is room for: too few if the clip was not made."""
        configuration.require(self.board.clock_hz, _ONLY_ON_RP2)
        from subnyq_fw import clip

        if self.board.clip:
            self.board.clip.close()
        self.board.clip = None
        try:
            self.board.clip = self.board.make_clip(numbers)
        except MemoryError:
            return min(clip.room(), numbers[0] - 1)
        return numbers[0]

    def _about_logs(self) -> "LogCommands":
        if self._log_commands is None:
            self.board.for_logs()  # which refuses a board that cannot log
            self.forget_run()
            configuration.unload()  # compiling needs room
            gc.collect()
            from subnyq_fw.log.commands import LogCommands

            self._log_commands = LogCommands(self)
        return self._log_commands

    def _answer(self, command: int, numbers: list[int]) -> None:
        """Carries out a command that has a reply. The first number is a tag, which the reply repeats."""
        tag = numbers.pop(0)
        reply: dict[str, object] = {"tag": tag}
        try:
            if command == _IDENTIFY:
                self._forget_the_store()
                reply.update(self._identity())
            elif chr(command) in _ABOUT_LOGS:
                fields = self._about_logs().answer(chr(command), tag, numbers)
                if fields is None:
                    return
                reply.update(fields)
            elif command == _READ_REGISTERS:
                configuration.require(self.board.clock_hz, _ONLY_ON_RP2)
                from subnyq_fw.sensors import read_registers

                self.forget_run()
                reply["bytes"] = read_registers(self.board, numbers)
            elif command in (_CONFIGURE, _CONFIGURE_DMA, _CONFIGURE_SENSOR):
                reply["frame_points"] = self.configure(command, tag, numbers).encoder.points
            elif command == _REPLAY and self.sampler is not None and len(numbers) == 6:
                reply["room"] = self._make_clip(numbers)
            elif command == _UPLOAD and self.sampler is not None and len(numbers) == 1:
                table = self.board.clip.levels if self.board.clip else self.sampler.encoder.table
                piece = binascii.a2b_base64(self.lines.text())
                end = numbers[0] + len(piece)
                if end > len(table):
                    raise ValueError("the upload is too long for the configuration; run subnyq flash")
                table[numbers[0] : end] = piece
            else:
                raise ValueError("the command is unknown; run subnyq flash")
        except ValueError as error:
            reply["error"] = str(error)
            reply["overload"] = isinstance(error, configuration.Overload)
        except MemoryError:
            reply["error"] = "its memory is too small for this configuration; choose a smaller one"
        self.outbox.reply(reply)

    def _identity(self) -> dict[str, object]:
        """Gives the reply to `identify`."""
        gc.collect()
        board = self.board
        python = sys.implementation
        return {
            "firmware": VERSION,
            "protocol": PROTOCOL,
            "board": board.name,
            "interpreter": "{} {}.{}.{}".format(python.name, *python.version),
            "machine": getattr(python, "_machine", ""),
            "port": sys.platform,
            "span": board.span,
            "pins": board.default_pins,
            "samples_a_second": board.capacity(),
            "clock_hz": board.clock_hz,
            "dma_slot_ns": SLOT_NS if board.clock_hz else 0,
            "dma_skew_ns": board.skew_ns,
            "heap_used": gc.mem_alloc(),
            "heap_free": gc.mem_free(),
            "armed": self._panel is not None,
            "allocated_in_last_run": self._allocated,
        }


def serve(board: Board) -> None:
    """Runs the main loop until Ctrl-C or an error ends it."""
    server = Server(board)
    try:
        while True:
            server.step()
    finally:
        # No interrupt or DMA may outlive the program, since a soft reset frees the heap that they use.
        micropython.kbd_intr(-1)
        try:
            board.release()
        except KeyboardInterrupt:  # a second Ctrl-C was on its way already, and no third can come
            board.release()
        micropython.kbd_intr(3)
