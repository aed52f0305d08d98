"""The emulated chip in a process of its own, behind a serial port on a loopback socket."""

import contextlib
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO, Any

from subnyq.board.flashing import check_image
from subnyq.hil.emulator.chip import Chip
from subnyq.support.errors import SubnyqError
from subnyq.support.extras import optional
from subnyq.support.processes import APART, parent_pipe

_SLICE_NS = 1e6  # of the chip's time, between looks at the port
_BOOT_S = 5.0  # of the chip's time
_MOST_LEAD_S = 0.002  # over this computer's clock, since a host expects a board to take its time
_Call = tuple[str, tuple[Any, ...]]  # a method of the chip, and its arguments


class _Port:
    """Carries the console's bytes, for one client at a time."""

    def __init__(self, chip: Chip) -> None:
        self._console = chip.console
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def carry(self) -> None:
        """Passes on what each end has sent, and waits for neither."""
        try:
            if self._client is None:
                self._console.received.clear()  # nobody was there to read it
                self._client, _ = self._server.accept()
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._exchange(self._client)
        except BlockingIOError:  # no client has come, or it has sent nothing
            pass
        except OSError:
            self._drop_client()

    def _exchange(self, client: socket.socket) -> None:
        console = self._console
        if console.received:
            with contextlib.suppress(BlockingIOError):
                sent = client.send(console.received)
                del console.received[:sent]
        if not console.room:
            return
        data = client.recv(console.room)
        if data:
            console.send(data)
        else:  # the client has closed its end
            self._drop_client()

    def _drop_client(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None


def _listen(pipe: IO[bytes], calls: queue.SimpleQueue[_Call | None]) -> None:
    """Queues each pickled call from the pipe, and then None once it closes."""
    with contextlib.suppress(EOFError), pipe:
        while True:
            calls.put(pickle.load(pipe))
    calls.put(None)


def _serve(image: Path) -> None:
    """Runs the chip, and answers each pickled call on standard input until that closes.

    The first answer is the port's name, or None if the image does not boot.
    """
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr  # rp2040py prints its warnings
    calls: queue.SimpleQueue[_Call | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(parent_pipe(), calls), daemon=True).start()

    def answer(value: Any) -> None:
        pickle.dump(value, answers)
        answers.flush()

    chip = Chip(image)
    port = _Port(chip)
    while not chip.console.connected and chip.seconds() < _BOOT_S:
        chip.processor.run(_SLICE_NS)
    answer(port.url if chip.console.connected else None)

    lead_s = 0.0  # of the chip's time over this computer's
    last = time.perf_counter()
    while True:
        chip.processor.run(_SLICE_NS)
        port.carry()
        now = time.perf_counter()
        lead_s = max(lead_s + _SLICE_NS / 1e9 - (now - last), 0)
        last = now
        if lead_s > _MOST_LEAD_S:
            time.sleep(lead_s)
        if calls.empty():
            continue
        call = calls.get()
        if call is None:
            return
        name, arguments = call
        answer(getattr(chip, name)(*arguments))


class Emulator:
    """The chip's process. Open `port` as any other board's. The chip never runs faster than a real one."""

    def __init__(self, image: Path) -> None:
        optional("rp2040py", "emulator", "the emulated target")
        check_image(image, "RPI-RP2")
        command = [sys.executable, "-m", __name__, str(image)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **APART)
        self._lock = threading.Lock()
        self.port: str = self._answer()
        if self.port is None:
            self.close()
            raise SubnyqError(f"{image} starts no USB console on the emulated chip; give a MicroPython image")

    def _answer(self) -> Any:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)
        except EOFError:
            raise SubnyqError("the emulated chip has stopped; check that the image is for an RP2040") from None

    def call(self, name: str, *arguments: Any) -> Any:
        """Runs a method of the `Chip`, and returns its result. Any thread may call this."""
        assert self._process.stdin is not None
        with self._lock:
            with contextlib.suppress(BrokenPipeError):  # reading the answer reports that
                pickle.dump((name, arguments), self._process.stdin)
                self._process.stdin.flush()
            return self._answer()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
