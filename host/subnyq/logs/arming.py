"""Arms a board: prepares its store, tries the settings on its signal, and writes its *plan*."""

import json
import secrets
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from subnyq.board import device as wire
from subnyq.board.device import Device
from subnyq.board.presets import Preset
from subnyq.board.receiver import Recorder
from subnyq.board.session import Connection, Session, connected, prepare, reporting_a_broken_link
from subnyq.capture.health import Health
from subnyq.capture.writer import Writer
from subnyq.codec.opening import open_uncorrected
from subnyq.logs import capacity, description, images, stores
from subnyq.logs.container import SECTOR, Container
from subnyq.logs.dating import Pairing
from subnyq.logs.description import Description
from subnyq.logs.options import LogOptions, snapshot_count
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.fixed import WORD
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs
from subnyq.support.progress import Progress

_TRIAL_S = 2.0  # of a real sensor, from which the store's life is foreseen
_MOST_TRIAL_POINTS = 300_000  # of a virtual board's file
_LEAST_FREE_SECTORS = 8


@dataclass(frozen=True, kw_only=True)
class Armed:
    """What `Board.log` has set up. Times are in seconds, and under `interval` they include the sleep."""

    store: str
    free_bytes: int
    used_bytes: int  # by earlier logs, which are kept
    lasts_s: float  # if the signal stays as it was while the board was armed
    lasts_at_least_s: float  # with white noise over the whole range
    needs_s: float | None  # to finish, if the log has an end
    rate: float
    channels: int
    scheme: str
    ratio: float
    scheme_reason: str | None
    max_error: float | None
    units: tuple[str, ...] = field(repr=False)
    image_is_full: bool = False  # after a virtual board has logged


def _try_the_signal(session: Session, attachment: bytes) -> float:
    """Records briefly, warns of any bad channel, and returns the samples' bytes a second. This closes the port."""
    settings = session.settings
    points = round(_TRIAL_S * settings.rate)
    if session.codes is not None:
        points = min(len(session.codes), _MOST_TRIAL_POINTS)
    points = max(points, session.recorder.frame_points)
    with tempfile.TemporaryDirectory(prefix="subnyq-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "trial.snq")
        recorder = Recorder(session.device, settings, points=points, patience_s=0)
        progress = recorder.run(Writer(path, session.header, attachment=attachment))
        if not progress.frames:
            raise SubnyqError("the board sent no samples in a trial, so it was not armed; run subnyq doctor")
        for problem in Health.of(open_uncorrected(path)).problems(final=True):
            warn(problem)
        spent = settings.schedule.ratio
        if isinstance(settings.schedule, Rule):
            spent = max(progress.adaptive_samples, 1) / (progress.received * len(settings.pins))
        return capacity.measured_bytes_a_second(path, settings, spent)


def _plan(session: Session, options: LogOptions, about: Description, count: int | None) -> bytes:
    """Gives the file that the board keeps: a line of JSON, its encoder's table, and the description's frames."""
    settings = session.settings
    store = options.chosen_store
    identity = secrets.randbelow(WORD)
    table = wire.table_of(settings)
    frames, last_points = settings.frames_for(about.points, about.frame_points)
    fields = {
        "protocol": wire.PROTOCOL,
        "identity": identity,
        "command": ord(settings.command),
        "numbers": wire.configuration(settings),
        "table_bytes": len(table),
        "frame_points": about.frame_points,
        "frames": frames,
        "last_points": last_points,
        "interval_us": round(1e6 * (options.interval or 0)),
        "count": count or 0,
        "store": store.number,
        "card_pins": store.card_pins,
        "led_pin": options.led_pin_number,
    }
    return json.dumps(fields).encode() + b"\n" + table + description.frames_of(about, identity)


def _summary(
    session: Session, options: LogOptions, count: int | None, store: Container, measured: float, plan_bytes: int
) -> Armed:
    header = session.header
    settings = session.settings
    free_bytes = SECTOR * (store.size - store.used)
    snapshot_s = options.duration if options.interval else None
    stretch = options.interval / snapshot_s if options.interval and snapshot_s else 1

    def lasts_s(samples: float) -> float:
        frame_points = session.recorder.frame_points
        room = free_bytes - plan_bytes
        return stretch * capacity.seconds_in(room, options.chosen_store, settings, frame_points, snapshot_s, samples)

    needs_s = session.points / header.rate if session.points else None
    if options.interval:
        needs_s = count * options.interval if count else None
    return Armed(
        store=options.chosen_store.kind,
        free_bytes=free_bytes,
        used_bytes=SECTOR * (store.used - 1),
        lasts_s=lasts_s(measured),
        lasts_at_least_s=lasts_s(capacity.most_bytes_a_second(settings, measured)),
        needs_s=needs_s,
        rate=header.rate,
        channels=len(header.channels),
        scheme=header.schedule.scheme,
        ratio=header.schedule.ratio,
        scheme_reason=session.scheme_reason,
        max_error=header.max_error,
        units=tuple(channel.unit for channel in header.channels),
    )


def _with_image(connection: Connection, options: LogOptions, outputs: Outputs) -> tuple[Connection, bool]:
    """Gives a virtual board the image as its store, which is locked meanwhile. Also tells whether the image is new."""
    if (connection.played is None) != (options.image is None):
        if options.image is None:
            raise SubnyqError("a virtual board needs an `image` file to log to, such as board.img")
        raise SubnyqError("`image` is the store of a virtual board; give `virtual` a file to play, or leave it out")
    if options.image is None:
        return connection, False
    image = Path(options.image)
    kind = options.chosen_store.kind
    outputs.lock(image)
    is_new = not image.exists()
    if is_new and kind == stores.SD:
        blank = outputs.add(image, under=image)
        images.write_blank_card(blank)
        blank.publish()
    return replace(connection, stores=images.stores_with(image, kind), fast=True), is_new


def _run_virtual(session: Session, connection: Connection, options: LogOptions, since: Pairing | None) -> bool:
    """Lets a virtual board log with no host, and tells whether that has filled its store.

    It has kept its power `since` that pairing of the clocks, if one is given.
    """
    board = session.virtual_board
    assert board is not None
    assert connection.stores is not None
    kept = replace(connection.stores, power_up=since.power_up, uptime_us=since.uptime_us) if since else None
    board.run_unattended(kept or connection.stores)
    board.reconnect(connection.stores)
    with connected(board.port, connection.timeout) as device:
        for fault in stores.status_of(device).faults:
            raise SubnyqError(f"the virtual board could not log: {fault.text}")
        store = stores.open_store(device, options.chosen_store, stores.TO_READ)
        return store is not None and store.used == store.size


def arm(options: LogOptions, connection: Connection, attachment: bytes, progress: Progress) -> Armed:
    """Arms a board. A virtual one then logs at once, and has kept its power since only if its image is new."""
    opened: list[Container | None] = []

    def open_the_store(device: Device, sensor: Preset) -> None:
        options.check_pins_are_free([*sensor.wired_pins, options.marker_pin_for(sensor)])  # before any is driven
        options.check_bus_is_free(sensor.digital)
        opened.append(stores.open_store(device, options.chosen_store, stores.TO_ARM, progress))

    with ExitStack() as stack:
        connection, is_new_image = _with_image(connection, options, stack.enter_context(Outputs(force=False)))
        session = prepare(stack, options, connection, watched=False, before_configuring=open_the_store)
        [store] = opened
        assert store is not None
        if store.size - store.used < _LEAST_FREE_SECTORS:
            raise SubnyqError(f"{store.name} is full; run subnyq fetch with `erase=True`")
        with reporting_a_broken_link(session.device):
            measured = _try_the_signal(session, attachment)

        count = snapshot_count(options.count, options.interval, options.duration, session.played)
        with Device(session.device.port, connection.timeout) as device, reporting_a_broken_link(device):
            about = Description(
                header=replace(session.header, started="", carrier=options.probe or session.header.carrier),
                attachment=attachment,
                frame_points=session.recorder.frame_points,
                points=session.points,
                pairing=stores.status_of(device).pairing,
                played_markers=tuple(session.played.markers) if session.played else (),
                played_length=len(session.played.data) if session.played else 1,
            )
            plan = _plan(session, options, about, count)
            stores.make_room(device, len(plan))
            device.upload(plan, "W", progress)
            device.require("A", len(plan))
            store = stores.open_store(device, options.chosen_store, stores.TO_ARM, progress) or store
        armed = _summary(session, options, count, store, measured, len(plan) - len(wire.table_of(session.settings)))
        if session.virtual_board is None:
            return armed
        is_full = _run_virtual(session, connection, options, about.pairing if is_new_image else None)
        return replace(armed, image_is_full=is_full)
