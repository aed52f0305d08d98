"""The first ten minutes with a board: each thing that must work, tried in turn."""

import platform
import re
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from subnyq import __version__
from subnyq.board import flashing, transport
from subnyq.board import pins as pin_names
from subnyq.board.device import Device
from subnyq.board.negotiation import BANDWIDTH_IS_UNKNOWN
from subnyq.capture import flagged
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.reader import Reader
from subnyq.live.board import Board
from subnyq.recovery import native
from subnyq.support.errors import SubnyqError, SubnyqWarning

_SECONDS, _QUIET_RATE = 1.0, 1000
_DMA_LOAD: dict[str, Any] = {"rate": 1e6, "scheme": "jittered", "ratio": 0.15}


class Finding(NamedTuple):
    subject: str
    status: str  # ok, warning or failed
    text: str


def _port(given: str | None) -> str:
    try:
        port = given or transport.find_board()
    except SubnyqError as error:
        if flashing.bootsel_drives():
            raise SubnyqError(
                "the board is in BOOTSEL mode; install MicroPython by giving subnyq flash a `micropython` image"
            ) from None
        seen = ", ".join(port.device for port in transport.ports()) or "none"
        raise SubnyqError(f"{error}. Serial ports: {seen}. Some USB cables carry only power") from None
    transport.close_port(transport.open_port(port))
    return port


def _without_firmware(port: str) -> Finding:
    try:
        name, version = flashing.python_on(port)
        flashing.check_version(name, version)
    except SubnyqError as error:
        return Finding("MicroPython", "failed", str(error))
    return Finding("MicroPython", "ok", f"{name} {'.'.join(map(str, version))}")


def _versions(identity: dict[str, Any]) -> Iterator[Finding]:
    name, *numbers = re.split(r"[ .]", identity["interpreter"])
    old = name == "micropython" and tuple(map(int, numbers[:2])) < flashing.OLDEST_MICROPYTHON
    text = " on ".join(filter(None, (identity["interpreter"], identity["machine"])))
    yield Finding(
        "MicroPython",
        "warning" if old else "ok",
        text + "; update it by giving subnyq flash a `micropython` image" * old,
    )
    if flashing.runs_on_risc_v(identity):
        yield Finding("image", "warning", f"it {flashing.RISC_V_IS_SLOW}")
    other = identity["firmware"] != __version__
    text = (
        f"{identity['firmware']}, back end {identity['board']}, about {identity['samples_a_second']} samples a second"
    )
    yield Finding("firmware", "warning" if other else "ok", text + f"; subnyq flash installs {__version__}" * other)


def _record(board: Board, path: Path, rate: float, **options: Any) -> Capture:
    """At `rate`, or at the lower one that the board's refusal names."""
    while True:
        try:
            board.record(path, rate=rate, ratio=1, back_end="alarm", duration=_SECONDS, force=True, **options)
            return Capture(path, linearise=False)
        except SubnyqError as refusal:
            if not (offered := re.search(r"grid rate to (\d+) Hz", str(refusal))) or rate <= 1:
                raise
            rate = max(min(int(offered[1]), int(0.95 * rate)), 1)


def _link(board: Board, path: Path, identity: dict[str, Any], pins: list[Any]) -> Finding:
    trip = ""
    if board.port:
        with Device(board.port) as device:
            began = time.perf_counter()
            device.identify()
            trip = f", and answers in {1000 * (time.perf_counter() - began):.0f} ms"
    rate = _record(board, path, min(identity["samples_a_second"], 50_000), pins=pins[:1]).rate
    done = board.recorded
    assert done is not None
    text = f"carried {done.wire_bytes / _SECONDS / 1000:.1f} kB/s at {rate:g} samples a second"
    text += f" with {done.lost_frames} lost frames{trip}" + "; try another cable, with no hub" * bool(done.lost_frames)
    return Finding("link", "warning" if done.lost_frames else "ok", text)


def _dma(board: Board, path: Path, pins: list[Any]) -> Finding:
    """Near the most that the DMA back end carries, which tries the link and this computer too."""
    try:
        board.record(path, pins=pins[:1], duration=_SECONDS, back_end="dma", force=True, **_DMA_LOAD)
    except SubnyqError as error:  # the alarm back end has worked, so the board is still of use
        return Finding("DMA", "warning", str(error))
    done = board.recorded
    assert done is not None
    text = f"carried {done.wire_bytes / _SECONDS / 1000:.1f} kB/s at {_DMA_LOAD['ratio']:.0%} of a 1 MHz grid"
    text += f" with {done.lost_frames} lost frames; {BANDWIDTH_IS_UNKNOWN}"
    return Finding("DMA", "warning" if done.lost_frames else "ok", text)


def _channels(board: Board, path: Path, pins: list[Any]) -> Iterator[Finding]:
    capture = _record(board, path, _QUIET_RATE, pins=pins)
    health = Health(capture.header)
    for piece in capture.grid():
        health.add(piece)
    problems, volts = health.problems(final=True), capture.header.channels[0].gain
    for label, count, (mean, noise) in zip(capture.labels, health.samples(), health.levels(), strict=True):
        if not count:
            yield Finding(label, "failed", f"no sample of {label} was usable; try another pin, or another board")
            continue
        own = [problem.removeprefix(label) for problem in problems if problem.startswith(label + " ")]
        text = f"level {mean * volts:.3f} V, noise {1000 * noise * volts:.2f} mV ({noise:.1f} codes)"
        yield Finding(label, "warning" if own else "ok", text + "".join(f". It{problem}" for problem in own))


def _adc(folder: Path) -> Iterator[Finding]:
    """A finding if the ADC flagged any conversion, in the recordings that the other checks left in `folder`."""
    count = sum(Reader(path).scan().flagged for path in folder.glob("*.snq"))
    if count:
        yield Finding("ADC", "warning", flagged.message(count))


def _findings(given: Board | str | None, pins: list[Any] | None, timeout: float) -> Iterator[Finding]:
    system = f"Python {platform.python_version()}, {platform.platform()}, {native.instruction_set()} kernels"
    yield Finding("host", "ok", f"subnyq {__version__}, {system}")
    subject, port = "port", None
    try:
        if not isinstance(board := given, Board):
            yield Finding(subject, "ok", port := _port(board))
            subject = "firmware"
            board = Board(port, timeout=timeout)
        yield from _versions(identity := board.info())
        subject, pins = "channels", list(pin_names.numbers(pins)) if pins else identity["pins"]
        if not pins:
            raise SubnyqError("this board has no usual analog pins; name them with `pins`")
        with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
            yield from _channels(board, Path(folder, "levels.snq"), pins)
            subject = "link"
            yield _link(board, Path(folder, "link.snq"), identity, pins)
            if identity["board"] != "virtual" and identity["dma_slot_ns"]:  # a virtual board's file has one rate
                yield _dma(board, Path(folder, "dma.snq"), pins)
            yield from _adc(Path(folder))
    except SubnyqError as error:
        if subject == "firmware" and port:
            yield _without_firmware(port)
        yield Finding(subject, "failed", str(error))


def diagnose(
    board: Board | str | None = None, *, pins: list[int | str] | None = None, timeout: float = 5.0
) -> list[Finding]:
    """Tries a board's port, versions, channels and link, as far as it gets. It is `subnyq doctor`.

    Parameters
    ----------
    board : Board or str, optional
        A board or its port; by default the only one that is plugged in.
    pins : list of int or str, optional
        The ADC pins to measure; by default the board's own.
    timeout : float
        Seconds to wait for a silent board.

    Returns
    -------
    list of Finding
        Each has a `subject`, a `status` of "ok", "warning" or "failed", and a `text`.

    Examples
    --------
    >>> subnyq.diagnose("/no/such/port")[-1].status
    'failed'
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubnyqWarning)  # each is a finding
        return list(_findings(board, pins, timeout))
