"""Opens anything as a recording or a signal: a capture, any other format, or an object in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from subnyq import formats
from subnyq.capture.file import FILLED, Capture
from subnyq.capture.kept import Kept
from subnyq.capture.layout import MAGIC
from subnyq.condition import examined
from subnyq.formats.options import Options
from subnyq.model import units
from subnyq.model.description import Description, find_channels
from subnyq.model.markers import Marker
from subnyq.model.recording import Recording, Streamed, selection
from subnyq.model.signal import Signal, signal_of
from subnyq.recovery.result import Recovery
from subnyq.support import limits
from subnyq.support.errors import SubnyqError, warn
from subnyq.support.outputs import Outputs


def is_capture(path: Path) -> bool:
    if path.suffix.lower() == ".snq" or not path.is_file():
        return path.suffix.lower() == ".snq"
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC
    return False


def open_capture(path: Path, *, linearise: bool = True) -> Capture:
    """Of any payload."""
    capture = Capture(path, linearise=linearise)
    if capture.header.payload != "projection":
        return capture
    from subnyq.codec.captures import Compressed

    return Compressed(path)


def codec_note(path: Path) -> str:
    """A sentence on the band that a capture's codec passes. Empty for any other file."""
    if not is_capture(path) or Capture(path).header.payload != "projection":
        return ""
    from subnyq.codec import passband
    from subnyq.codec.captures import Compressed

    capture = Compressed(path)
    return passband.in_words(capture.codec(), capture.rate)


def telling_of_damage(capture: Capture, fate_of_gaps: str) -> Recording:
    """It warns once, when its grid has first been read to the end."""
    told = False

    def grid() -> Iterator[np.ndarray]:
        nonlocal told
        yield from capture.grid()
        if not told:
            told = True
            capture.warn_of_damage(fate_of_gaps)

    return Streamed(lambda: capture.about, grid)


def open_samples(path: Path, options: Options, fate_of_gaps: str = "left out") -> Recording:
    """What the file holds, with no recovery. A capture or a WAV file is read in flat memory."""
    if not is_capture(path):
        return formats.open_recording(path, options)
    capture = open_capture(path, linearise=not options.no_linearise)
    if options.rate and options.rate != capture.rate:
        raise SubnyqError("a capture knows its own rate; leave out --rate")
    source = telling_of_damage(capture, fate_of_gaps)
    return selection(source, find_channels(capture.labels, options.channels)) if options.channels else source


def channels_to_recover(source: Recording, wanted: Sequence[str | int] | None) -> tuple[Recording, list[int]]:
    """Channels help each other's recovery, so an unwanted one is left out first only if it has no samples.

    Returns what to recover, and the wanted channels' positions in that.
    """
    count = len(source.about.channels)
    if not wanted:
        return source, list(range(count))
    positions, used = find_channels(source.about.labels, wanted), np.zeros(count, bool)
    used[positions] = True
    for piece in source.grid():
        if (used := used | ~np.isnan(piece).all(axis=0)).all():
            break
    return selection(source, np.flatnonzero(used).tolist()), (np.cumsum(used) - 1)[positions].tolist()


def open_recording(path: Path, options: Options) -> Recording:
    """As `open_samples`, but a capture is recovered as it is read."""
    if not is_capture(path):
        return formats.open_recording(path, options)
    from subnyq.recovery.metrics import ErrorEstimate
    from subnyq.recovery.pieces import recovered

    whole = open_samples(path, replace(options, channels=None, rate=None), FILLED)
    samples, positions = channels_to_recover(whole, options.channels)
    source = examined(samples)
    prdn = None  # until the grid has been read to its end

    def grid() -> Iterator[np.ndarray]:
        nonlocal prdn
        estimate = ErrorEstimate(source.about.noise)
        for piece in recovered(source.grid(), **source.about.allowances):
            estimate.add(piece.data, piece.std)
            yield piece.data[:, positions]
        prdn = estimate.prdn

    def about() -> Description:
        found = source.about.as_recovered(prdn).selected(positions)
        return found.at_rate(options.rate) if options.rate and options.rate != found.rate else found

    return Streamed(about, grid)


def load(path: Path, options: Options) -> Signal:
    if not is_capture(path):
        return formats.load(path, options)
    source = open_recording(path, options)
    limits.check_size(f"{path} has", source.about.length, len(source.about.channels), limits.STREAM_A_CAPTURE)
    data = np.concatenate(list(source.grid()))
    return signal_of(source.about, data)


def load_at_own_rate(path: Path, options: Options) -> Signal:
    """`options.rate` is for something else, and is the file's too only if that has none."""
    try:
        return load(path, replace(options, rate=None))
    except SubnyqError:
        if options.rate is None:
            raise
        return load(path, options)


def as_signal(source: Signal | Recovery | str | os.PathLike[str]) -> Signal:
    """For the public functions, which take a signal or the path of one."""
    if isinstance(source, str | os.PathLike):
        return read(source)
    source = source.to_signal() if isinstance(source, Recovery) else source
    if not isinstance(source, Signal):
        remedy = (
            "recover it first with subnyq.recover" if isinstance(source, Kept) else "wrap an array in subnyq.Signal"
        )
        raise TypeError(f"a Signal or a path is needed, not a {type(source).__name__}; {remedy}")
    if not source.data.size or np.isinf(source.data).any():
        raise SubnyqError("the signal is empty or has infinite values; give samples, with NaN where one is missing")
    limits.check_size("the signal has", len(source.data), len(source.labels), "split it")
    return source


def as_recording(source: Signal | Recovery | Streamed | str | os.PathLike[str]) -> Recording:
    """As `as_signal`, for a function that can work a piece at a time."""
    if isinstance(source, str | os.PathLike):
        return open_recording(Path(source), Options())
    return source if isinstance(source, Streamed) else as_signal(source)


def as_samples(source: Kept | Signal | Recovery | Streamed | str | os.PathLike[str]) -> Recording:
    """As `as_recording`, but kept samples stay as they are."""
    if isinstance(source, str | os.PathLike):
        return open_samples(Path(source), Options())
    return source if isinstance(source, Kept) else as_recording(source)


def in_unit(source: Recording, unit: str | None) -> Recording:
    """With `unit` for each channel that has none. One that states another keeps it, with a warning."""
    if not unit:
        return source
    for channel in source.about.channels:
        if channel.unit and units.factor(unit, channel.unit) != 1:
            warn(f"{channel.label} says that it is in {channel.unit}, so the unit {unit} is not used for it")

    def about() -> Description:
        channels = tuple(replace(channel, unit=channel.unit or unit) for channel in source.about.channels)
        return replace(source.about, channels=channels)

    return Streamed(about, source.grid)


def refuse_thinned_capture(source: object, use: str) -> None:
    """For a use that takes the recording for the truth."""
    if isinstance(source, str | os.PathLike) and is_capture(Path(source)):
        header = Capture(Path(source)).header
        if any(each.thinned for each in header.samplings()):
            raise SubnyqError(
                f"{source} was not recorded at the full rate, so it cannot be {use}; record with --ratio 1"
            )


def load_events(path: Path, recordings: Sequence[Path], *, spans: bool = False) -> list[Marker]:
    """From a table of times and names, or any other file's own markers.

    `recordings` are the files that the events are wanted for: one recording, in one form or more.
    """
    if path.suffix.lower() in formats.TEXT + formats.WORKBOOKS:
        from subnyq.formats.tables.events import read_events

        return read_events(path, recordings, spans=spans)
    try:
        return list(open_samples(path, Options(channels=[0])).about.markers)
    except formats.AnnotationsOnly as found:
        return found.markers


def read(
    path: str | os.PathLike[str],
    rate: float | None = None,
    *,
    channels: Sequence[str | int] | str | int | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    empty_rows: str | None = None,
    linearise: bool = True,
) -> Signal:
    """Reads a file of any format. A capture comes back recovered.

    Parameters
    ----------
    path : path
    rate : float, optional
        In Hz, for a file that has none. It overrides the rate of one that has.
    channels : list of str or int, optional
        By label, or by number from 0. A table's column can be named whatever it was taken for.
    variable : str, optional
        An array of a MAT or NPZ file, a workbook's sheet, an XDF stream or a section of an export.
    decimal : {".", ","}, optional
        A table's decimal mark.
    encoding : str, optional
        A table's text encoding, such as "cp1252".
    time_unit : {"s", "ms", "us", "ns", "min", "h", "days"}, optional
        Of a table's time column.
    empty_rows : {"skip", "missing"}, optional
        What a table's empty rows mean.
    linearise : bool
        Whether to correct the codes of a capture from an RP2040.

    Returns
    -------
    Signal
        NaN where a sample is missing.

    Examples
    --------
    >>> subnyq.read("swallow.wav", channels=["A-P"]).labels
    ('A-P',)
    """
    picked = [channels] if isinstance(channels, str | int) else channels
    return load(Path(path), Options(rate, picked, variable, decimal, encoding, time_unit, empty_rows, not linearise))


def write(path: str | os.PathLike[str], signal: Signal | Recovery, *, force: bool = False) -> None:
    """Writes a signal. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Its suffix chooses the format: .wav, .edf, .bdf, .csv, .mat, .npy or .npz. A CSV or NPY file
        gets a sidecar, such as x.csv.json, with what it cannot hold itself.
    signal : Signal, or the Recovery of a Kept
    force : bool
        Whether a file that exists may be replaced.

    Warns
    -----
    SubnyqWarning
        For anything that the format cannot hold.

    Examples
    --------
    >>> subnyq.write("swallow.edf", subnyq.read("swallow.wav"))
    """
    signal = signal.to_signal() if isinstance(signal, Recovery) else signal
    if not isinstance(signal, Signal):
        raise TypeError("write takes a path and then a Signal; wrap an array as subnyq.Signal(data, rate)")
    with Outputs(force) as outputs:
        formats.save(formats.reserve(outputs, path), signal)
