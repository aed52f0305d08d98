"""A capture as an input, with the channels and the rate that the user asked for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subnyq.capture.file import FILLED, Capture
from subnyq.capture.kept import Kept
from subnyq.capture.layout import MAGIC
from subnyq.formats.options import ReadOptions
from subnyq.model.description import Description, find_channels
from subnyq.model.recording import Recording, Streamed, selection
from subnyq.support.errors import SubnyqError
from subnyq.support.paths import check_readable

_LEFT_OUT = "left out"


def is_capture(path: Path) -> bool:
    """Tells a capture by its suffix, or else by its first bytes."""
    if path.suffix.lower() == ".snq":
        return True
    check_readable(path)
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


class CaptureInput:
    """A recording of a capture's kept samples. It warns of damage once, when it has first been read to its end."""

    def __init__(self, capture: Capture, options: ReadOptions) -> None:
        self.capture = capture
        self.path = capture.reader.path
        self._rate = options.rate or capture.rate
        self._positions = find_channels(capture.labels, options.channels) if options.channels else None
        self._has_warned = False

    @property
    def about(self) -> Description:
        about = self.capture.about
        if self._positions:
            about = about.selected(self._positions)
        return about.at_rate(self._rate)

    def grid(self) -> Iterator[np.ndarray]:
        for piece in self._every_channel(_LEFT_OUT):
            yield piece[:, self._positions] if self._positions else piece

    def _every_channel(self, fate_of_gaps: str) -> Iterator[np.ndarray]:
        yield from self.capture.grid()
        if not self._has_warned:
            self._has_warned = True
            self.capture.warn_of_damage(fate_of_gaps)

    def for_recovery(self) -> tuple[Recording, list[int]]:
        """Returns what to recover, and the positions in it of the channels that were asked for.

        Channels help each other's recovery, so one that was not asked for is left out only if it has no samples.
        """
        whole = Streamed(lambda: self.capture.about.at_rate(self._rate), lambda: self._every_channel(FILLED))
        count = len(self.capture.labels)
        if not self._positions:
            return whole, list(range(count))
        is_used = np.zeros(count, bool)
        is_used[self._positions] = True
        for piece in whole.grid():
            is_used |= ~np.isnan(piece).all(axis=0)
            if is_used.all():
                break
        used = np.flatnonzero(is_used).tolist()
        return selection(whole, used), [used.index(position) for position in self._positions]


def refuse_thinned_capture(recording: Recording, use: str) -> None:
    """Refuses kept samples for a use that takes the recording for the truth. `use` follows "it cannot be"."""
    if isinstance(recording, CaptureInput):
        name = str(recording.path)
        samplings = tuple(recording.capture.header.samplings())
    elif isinstance(recording, Kept):
        name = "the capture"
        samplings = recording.about.samplings
    else:
        return
    if any(sampling.thinned for sampling in samplings):
        raise SubnyqError(f"{name} was not recorded at the full rate, so it cannot be {use}; record with `ratio=1`")


def codec_note(source: Path | Capture) -> str:
    """Returns a sentence on the band that a capture's codec passes, or nothing for a file with no codec."""
    if isinstance(source, Path) and not is_capture(source):
        return ""
    capture = Capture(source) if isinstance(source, Path) else source
    if capture.header.payload != "projection":
        return ""
    from subnyq.codec import passband
    from subnyq.codec.captures import Compressed

    compressed = capture if isinstance(capture, Compressed) else Compressed(capture.reader.path)
    return passband.in_words(compressed.codec(), compressed.rate)
