"""The checks of subnyq doctor: each thing that must work for a board to record, tried in turn."""

import os
import platform
import re
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from subnyq import __version__
from subnyq.board import flashing, transport
from subnyq.board.device import Device
from subnyq.board.negotiation import BANDWIDTH_IS_UNKNOWN
from subnyq.board.options import BoardOptions
from subnyq.capture import flagged
from subnyq.capture.file import Capture
from subnyq.capture.health import Health
from subnyq.capture.reader import Reader
from subnyq.live import sensor_checks
from subnyq.live.acquisition import Recorded
from subnyq.live.board import Board
from subnyq.live.findings import Finding
from subnyq.logs.options import LogOptions
from subnyq.logs.stores import Store
from subnyq.logs.trial import TRIAL_POINTS, TRIAL_RATE
from subnyq.recovery import native
from subnyq.support.errors import SubnyqError, SubnyqWarning

_SECONDS = 1.0  # of each trial recording
_LEVELS_RATE = 1000  # Hz, at which the channels' levels and noise are measured
_HIGHEST_LINK_RATE = 50_000
_DMA_RATE = 1e6
_DMA_RATIO = 0.15


class _Failed(Exception):
    """A check has failed so that the later ones cannot run. These are the last findings."""

    def __init__(self, *findings: Finding) -> None:
        self.findings = findings


@contextmanager
def _checking(subject: str) -> Iterator[None]:
    """Turns a refusal into the failure of the check of `subject`."""
    try:
        yield
    except SubnyqError as error:
        raise _Failed(Finding(subject, "failed", str(error))) from None


def _host() -> Finding:
    system = f"Python {platform.python_version()}, {platform.platform()}, {native.instruction_set()} kernels"
    return Finding("host", "ok", f"subnyq {__version__}, {system}")


def _only_boards_port() -> str:
    try:
        return transport.find_board()
    except SubnyqError as error:
        if flashing.bootsel_drives():
            raise SubnyqError(
                "the board is in BOOTSEL mode; install MicroPython by giving subnyq flash a `micropython` image"
            ) from None
        seen = ", ".join(port.device for port in transport.ports()) or "none"
        raise SubnyqError(f"{error}. Serial ports: {seen}. Some USB cables carry only power") from None


def _interpreter_without_firmware(port: str) -> Finding:
    """Asks a board for its MicroPython through the REPL."""
    try:
        name, version = flashing.python_on(port)
        flashing.check_interpreter(name, version)
    except SubnyqError as error:
        return Finding("MicroPython", "failed", str(error))
    return Finding("MicroPython", "ok", f"{name} {flashing.dotted(version)}")


def _connect(port: str, timeout: float) -> tuple[Board, dict[str, Any]]:
    """Returns a board and its identity. If no firmware answers, the failure says whether MicroPython does."""
    try:
        board = Board(port, timeout=timeout)
        return board, board.info()
    except SubnyqError as error:
        raise _Failed(_interpreter_without_firmware(port), Finding("firmware", "failed", str(error))) from None


def _interpreter(identity: dict[str, Any]) -> Finding:
    text = identity["interpreter"]
    if identity["machine"]:
        text += f" on {identity['machine']}"
    name, *numbers = re.split(r"[ .]", identity["interpreter"])
    if name == "micropython" and tuple(int(number) for number in numbers[:2]) < flashing.OLDEST_MICROPYTHON:
        return Finding("MicroPython", "warning", f"{text}; update it by giving subnyq flash a `micropython` image")
    return Finding("MicroPython", "ok", text)


def _firmware(identity: dict[str, Any]) -> Finding:
    version = identity["firmware"]
    text = f"{version}, back end {identity['board']}, about {identity['samples_a_second']} samples a second"
    if version != __version__:
        return Finding("firmware", "warning", f"{text}; subnyq flash installs {__version__}")
    return Finding("firmware", "ok", text)


def _record_every_point(board: Board, path: Path, rate: float, pins: Sequence[int]) -> Recorded:
    """Records at `rate`, or at the lower rate that the board's refusal names."""
    while True:
        try:
            return board.record(path, rate=rate, pins=pins, ratio=1, back_end="alarm", duration=_SECONDS, force=True)
        except SubnyqError as refusal:
            offered = re.search(r"grid rate to (\d+) Hz", str(refusal))
            if offered is None or rate <= 1:
                raise
            lower_rate = min(int(offered[1]), int(0.95 * rate))
            rate = max(lower_rate, 1)


def _channels(board: Board, path: Path, pins: Sequence[int]) -> Iterator[Finding]:
    """Measures each pin's level and noise, and passes on what the health check says of it."""
    _record_every_point(board, path, _LEVELS_RATE, pins)
    capture = Capture(path, linearise=False)
    health = Health.of(capture)
    problems = health.problems(final=True)
    volts_per_code = capture.header.channels[0].gain
    for label, count, (mean, noise) in zip(capture.labels, health.samples(), health.levels(), strict=True):
        if not count:
            yield Finding(label, "failed", f"no sample of {label} was usable; try another pin, or another board")
            continue
        text = f"level {mean * volts_per_code:.3f} V, noise {1000 * noise * volts_per_code:.2f} mV ({noise:.1f} codes)"
        status = "ok"
        for problem in problems:
            if problem.startswith(f"{label} "):
                text += f". It{problem.removeprefix(label)}"
                status = "warning"
        yield Finding(label, status, text)


def _round_trip_ms(port: str) -> float:
    with Device(port) as device:
        began = time.perf_counter()
        device.identify()
        return 1000 * (time.perf_counter() - began)


def _carried(recorded: Recorded) -> str:
    return f"carried {recorded.wire_bytes / _SECONDS / 1000:.1f} kB/s"


def _link(board: Board, path: Path, identity: dict[str, Any], pin: int) -> Finding:
    """Times an answer, and records one pin as fast as the alarm back end can."""
    round_trip = ""
    if board.port:
        round_trip = f", and answers in {_round_trip_ms(board.port):.0f} ms"
    recorded = _record_every_point(board, path, min(identity["samples_a_second"], _HIGHEST_LINK_RATE), [pin])
    text = f"{_carried(recorded)} at {recorded.rate:g} samples a second"
    text += f" with {recorded.lost_frames} lost frames{round_trip}"
    if recorded.lost_frames:
        return Finding("link", "warning", f"{text}; try another cable, with no hub")
    return Finding("link", "ok", text)


def _dma(board: Board, path: Path, pin: int) -> Finding:
    """Records near the most that the DMA back end carries, which tries the link and this computer too."""
    try:
        recorded = board.record(
            path,
            rate=_DMA_RATE,
            pins=[pin],
            scheme="jittered",
            ratio=_DMA_RATIO,
            back_end="dma",
            duration=_SECONDS,
            force=True,
        )
    except SubnyqError as error:  # the alarm back end has worked, so the board is still of use
        return Finding("DMA", "warning", str(error))
    text = f"{_carried(recorded)} at {_DMA_RATIO:.0%} of a 1 MHz grid"
    text += f" with {recorded.lost_frames} lost frames; {BANDWIDTH_IS_UNKNOWN}"
    return Finding("DMA", "warning" if recorded.lost_frames else "ok", text)


def _logging(board: Board, path: Path, pin: int, store: Store) -> Finding:
    """Logs every point of one pin, and checks that writing the store made no conversion late."""
    options = LogOptions(
        rate=TRIAL_RATE,
        pins=[pin],
        ratio=1,
        back_end="alarm",
        duration=TRIAL_POINTS / TRIAL_RATE,
        store=store.kind,
        sd_pins=store.card_pins or None,
    )
    try:
        trial = board._try_logging(path, options)
    except SubnyqError as error:  # recording has worked, so the board is still of use
        return Finding("logging", "warning", str(error))
    text = f"logged {TRIAL_RATE} samples a second to {store.name} with {trial.progress.lost_frames} lost frames"
    text += f", at most {trial.lateness_us} us late"
    return Finding("logging", "warning" if trial.problems else "ok", "; ".join([text, *trial.problems]))


def _adc(folder: Path) -> Iterator[Finding]:
    """Yields a finding if the ADC flagged any conversion, in the recordings that the other checks left in `folder`."""
    count = sum(Reader(path).scan().flagged for path in folder.glob("*.snq"))
    if count:
        yield Finding("ADC", "warning", flagged.message(count))


def _trial_recordings(
    board: Board, identity: dict[str, Any], wiring: BoardOptions, store: Store, folder: Path
) -> Iterator[Finding]:
    """Yields the findings of the checks that record, into `folder`. The link is tried with the board's own ADC."""
    preset = wiring.load_preset()
    pins = wiring.pin_numbers or tuple(identity["pins"])
    if preset and preset.digital:
        with _checking("sensor"), board._wired_to(wiring) as device:
            yield from sensor_checks.findings(device, preset.digital)
    else:
        with _checking("channels"):
            pins = wiring.pin_numbers or (preset.pins if preset else ()) or pins
            if not pins:
                raise SubnyqError("this board has no usual analog pins; name them with `pins`")
            yield from _channels(board, folder / "levels.snq", pins)
    with _checking("link"):
        yield _link(board, folder / "link.snq", identity, pins[0])
        if identity["board"] != "virtual" and identity["dma_slot_ns"]:  # a virtual board's file has one rate
            yield _dma(board, folder / "dma.snq", pins[0])
        if identity["clock_hz"]:  # no other board can log
            yield _logging(board, folder / "log.snq", pins[0], store)
        yield from _adc(folder)


def _findings(given: Board | str | None, wiring: BoardOptions, store: Store, timeout: float) -> Iterator[Finding]:
    """Yields each check's findings in turn, until one raises `_Failed`."""
    yield _host()
    if isinstance(given, Board):
        board = given
        with _checking("port"):
            identity = board.info()
    else:
        with _checking("port"):
            port = given or _only_boards_port()
            transport.check_opens(port)
        yield Finding("port", "ok", port)
        board, identity = _connect(port, timeout)
    yield _interpreter(identity)
    if flashing.runs_on_risc_v(identity):
        yield Finding("image", "warning", f"it {flashing.RISC_V_IS_SLOW}")
    yield _firmware(identity)
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        yield from _trial_recordings(board, identity, wiring, store, Path(folder))


def diagnose(
    board: Board | str | None = None,
    *,
    pins: list[int | str] | None = None,
    preset: str | os.PathLike[str] | None = None,
    bus: str | None = None,
    sensor_pins: str | list[int | str] | None = None,
    store: str | None = None,
    sd_pins: str | list[int | str] | None = None,
    timeout: float = 5.0,
) -> list[Finding]:
    """Tries a board's port, versions, channels, link and logging, as far as it gets. It is `subnyq doctor`.

    Parameters
    ----------
    board : Board or str, optional
        A board or its port; by default the only one that is plugged in.
    pins : list of int or str, optional
        The ADC pins to measure; by default the preset's, or else the board's own.
    preset, bus, sensor_pins : optional
        As for `Board.record`. A digital sensor must lie still: its identity, gravity and self-test are checked.
    store, sd_pins : optional
        The store to try logging to, as for `Board.log`. Its logs are not touched.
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
    chosen_store = Store.named(store, sd_pins)
    wiring = BoardOptions(preset=preset, pins=pins or None, bus=bus, sensor_pins=sensor_pins)
    wiring.load_preset()  # so that a mistake in it is no finding
    findings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubnyqWarning)  # each is a finding
        try:
            for finding in _findings(board, wiring, chosen_store, timeout):
                findings.append(finding)
        except _Failed as failure:
            findings += failure.findings
    return findings
