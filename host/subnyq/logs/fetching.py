"""`fetch`, which turns a store's logs into captures."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyq.board import transport
from subnyq.board.device import Device
from subnyq.board.session import connected
from subnyq.board.transcript import Progress as Counts
from subnyq.board.transcript import Transcript
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.writer import Writer
from subnyq.logs import container, images, stores
from subnyq.logs.container import CARD_FILE, Container
from subnyq.logs.dating import Calendar, Pairing
from subnyq.logs.description import Description
from subnyq.logs.folder import Folder, open_folder
from subnyq.logs.stores import FLASH, SD, Store
from subnyq.logs.stream import Begin, Fault, LogStream
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Name, Outputs
from subnyq.support.paths import check_readable
from subnyq.support.progress import Progress, ignore


@dataclass(frozen=True)
class Fetched:
    """The result of `fetch`."""

    captures: list[Path]  # that are new, in order of time
    earlier: list[Path]  # that the folder had already
    undated: int  # of the new captures
    faults: list[str]  # that the board recorded
    erased: bool
    armed: bool | None  # whether the board will log again, or None if no board was asked


class _Source(NamedTuple):
    """One store. It is opened only when its turn comes, since a board has one open at a time."""

    open: Callable[[], Container | None]
    erase: Callable[[Container | None], None]


class _Origin(NamedTuple):
    """A board, a card or an image."""

    sources: list[_Source]
    status: stores.Status | None = None  # of a real board


def _in_a_file(path: Path) -> _Origin:
    def erase(fetched: Container | None) -> None:
        assert fetched is not None
        container.erase_file(path, fetched)

    check_readable(path)
    return _Origin([_Source(partial(container.open_file, path), erase)])


def _on_a_card(folder: Path) -> _Origin:
    if not folder.is_dir():
        return _in_a_file(folder)
    for path in folder.iterdir():
        if path.name.upper() == CARD_FILE:
            return _in_a_file(path)
    raise SubnyqError(f"{folder} has no {CARD_FILE}; give the top folder of a card that a board was armed with")


def _source_on(device: Device, store: Store, progress: Progress) -> _Source:
    def erase(fetched: Container | None) -> None:
        stores.erase(device, store, fetched, progress)

    return _Source(partial(stores.open_store, device, store, stores.TO_READ), erase)


def _in_an_image(stack: ExitStack, image: Path, timeout: float) -> _Origin:
    """Opens an image. A card's is read by a virtual board, since the firmware has the code for its FAT."""
    check_readable(image)
    stack.enter_context(Outputs(force=False)).lock(image)
    if images.kind_of(image) == FLASH:
        return _in_a_file(image)
    board = stack.enter_context(VirtualBoard(np.zeros((1, 1)), 1, stores=images.stores_with(image, SD)))
    device = stack.enter_context(connected(board.port, timeout))
    return _Origin([_source_on(device, Store.named(SD, None), ignore)])


def _on_a_board(device: Device, chosen: Store | None, progress: Progress) -> _Origin:
    """Lists the flash, and the card if the board is armed for one, unless one store is `chosen`."""
    status = stores.status_of(device)
    wanted = [chosen] if chosen else dict.fromkeys([Store(), status.armed_for or Store()])
    return _Origin([_source_on(device, store, progress) for store in wanted], status)


class _Fetch:
    """Reads containers into a folder. `pairing` is that of the board's clock just now, if a board is there."""

    def __init__(self, folder: Folder, pairing: Pairing | None) -> None:
        self.faults: list[str] = []
        self.orphans = 0
        self.undated = 0
        self._folder = folder
        self._pairings = [pairing]
        self._first_uptimes_us: dict[int, int] = {}  # of each power-up's first snapshot

    def read(self, source: Container, progress: Progress) -> None:
        stream = LogStream(source.stream(lambda sectors: progress(sectors, source.used)))
        for begin, description in stream.recordings():
            self._add(stream, begin, description)
        self.orphans += stream.orphans
        self.report(stream.faults)
        if stream.orphans:
            warn(f"{source.name} has {stream.orphans} frames whose log's start is damaged, so they cannot be read")
        if source.used == source.size:
            warn(f"{source.name} is full, so logging stopped there")

    def report(self, faults: list[Fault]) -> None:
        for fault in faults:
            date = Calendar(fault.power_up, self._pairings).date_of(fault.uptime_us)
            when = f"at {date:%Y-%m-%d %H:%M:%S}" if date else f"{fault.uptime_us / 1e6:.0f} s after a power-up"
            self.faults.append(f"{when}: {fault.text}")
            warn(f"the board recorded a fault {self.faults[-1]}")

    def _add(self, stream: LogStream, begin: Begin, description: Description) -> None:
        if description.pairing not in self._pairings:
            self._pairings.append(description.pairing)
        calendar = Calendar(begin.power_up, [self._pairings[0], description.pairing])
        start = calendar.date_of(begin.uptime_us)
        source = description.header.source | {"power_up": begin.power_up, "uptime_us": begin.uptime_us}
        if calendar.drift_ppm is not None:
            source["drift_ppm"] = round(calendar.drift_ppm, 1)
        started = start.isoformat(timespec="milliseconds") if start else ""
        header = replace(description.header, source=source, started=started)
        first_us = self._first_uptimes_us.setdefault(begin.power_up, begin.uptime_us)
        cues = description.cues((begin.uptime_us - first_us) / 1e6)
        counts = Counts()

        def write(path: Path) -> bool:
            with Writer(path, header, attachment=description.attachment) as writer:
                stream.transcribe(Transcript(writer, description.frame_points, description.points, counts, cues))
            return counts.frames > 0

        path = self._folder.add(header, start, write)
        if path is None:
            return
        self.undated += start is None
        if counts.lost_frames:
            warn(f"{path} lacks {counts.lost_frames} frame(s), which are gaps: the store was too slow, or is damaged")
        if calendar.disagreement_s:
            warn(
                f"{path} is undated, since the computer's clock at arming and at fetching disagree with the board's "
                f"by {calendar.disagreement_s:.0f} s; one of them was wrong"
            )


def fetch(
    output: Name,
    card: Name | None = None,
    *,
    port: str | None = None,
    image: Name | None = None,
    store: str | None = None,
    sd_pins: str | list[int | str] | None = None,
    erase: bool = False,
    timeout: float = 10.0,
    progress: Progress | None = None,
) -> Fetched:
    """Reads the logs of a board, a card or an image into captures, one for each power-up or snapshot.

    It can be interrupted and repeated: a recording that the folder has already is not written again.

    Parameters
    ----------
    output : path
        The folder, which is made if need be. The captures' names sort by time.
    card : path, optional
        The top folder of a card that is in this computer's reader.
    port : str, optional
        A board's port. With no `card`, `port` or `image`, it is that of the only board that is plugged in.
    image : path, optional
        The image file of a virtual board's store.
    store : {"flash", "sd"}, optional
        The one store of a board to read, with `sd_pins` as for `Board.log`. By default it reads the flash, and the
        card if the board is armed for one.
    erase : bool
        Whether to empty the store, once every capture has been read back from the disk.
    timeout : float
        Seconds to wait for a silent board.
    progress : callable, optional
        Called with the work done and the total.

    Returns
    -------
    Fetched
        With the new `captures`, the `earlier` ones, how many are `undated`, the board's `faults`, and whether the store
        was `erased` and the board is still `armed`.

    Examples
    --------
    >>> _ = subnyq.Board.virtual("swallow.wav").log(image="board.img", ratio=0.3)
    >>> len(subnyq.fetch("captures", image="board.img").captures)
    1
    """
    if sum(origin is not None for origin in (card, port, image)) > 1:
        raise SubnyqError("a card's folder, `port` and `image` each name what to read; give one")
    chosen = Store.named(store, sd_pins) if store or sd_pins else None
    progress = progress or ignore
    with ExitStack() as stack:
        if card is not None:
            origin = _on_a_card(Path(card))
        elif image is not None:
            origin = _in_an_image(stack, Path(image), timeout)
        else:
            device = stack.enter_context(connected(port or transport.find_board(), timeout))
            origin = _on_a_board(device, chosen, progress)
        open_folder(Path(output), stack.enter_context(Outputs(force=False)))
        folder = Folder(Path(output))
        reading = _Fetch(folder, origin.status.pairing if origin.status else None)
        reading.report(origin.status.faults if origin.status else [])

        containers = []
        for source in origin.sources:
            opened = source.open()
            containers.append(opened)
            if opened is not None:
                reading.read(opened, progress)
        if erase:
            if reading.orphans:
                raise SubnyqError(
                    "some samples could not be read, so nothing was erased; "
                    "to give them up, delete the store's log file yourself"
                )
            folder.sync()
            for source, opened in zip(origin.sources, containers, strict=True):
                source.erase(opened)
    armed = origin.status.armed_for is not None if origin.status else None
    return Fetched(folder.added, folder.found, reading.undated, reading.faults, erased=erase, armed=armed)
