"""The maximum-velocity envelope of raw Doppler audio or I/Q, at the full rate or from kept samples."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from subnyq import condition
from subnyq.capture.file import Capture
from subnyq.capture.kept import Kept
from subnyq.model.description import Description, Sampling
from subnyq.model.markers import Clipped, Marker, Span
from subnyq.model.recording import Recording, measured, regrouped
from subnyq.model.signal import Signal, complex_parts, stated, with_samplings
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.audio import streaming
from subnyq.tcd.audio.frames import FRAME_HZ
from subnyq.tcd.audio.trace import REASONS, QualityFlag, Trace
from subnyq.tcd.estimates import Envelope
from subnyq.tcd.quality import is_envelope

SOUND_CM_S = 154_000
DIRECTIONS = ("stronger", "forward", "reverse", "both")
PICTURED_S = 10
_WORTH_A_WARNING = 0.002  # of the frames
_FASTEST_ENVELOPE_HZ, _ROUGH = 2000, 0.2  # a rate; and the variance of a step, over that of the samples


@dataclass(frozen=True)
class Probe:
    """How Doppler shifts become velocities. Without the probe's frequency they stay in Hz."""

    RATE: ClassVar[float] = FRAME_HZ  # of the envelope
    hz: float | None = None
    angle_deg: float = 0.0
    iq: bool = False
    wall_hz: float = 100.0

    def __post_init__(self) -> None:
        if not ((self.hz is None or 1e5 <= self.hz <= 1e8) and abs(self.angle_deg) < 85):
            raise SubnyqError(
                "the probe frequency or angle is out of range; give hertz, such as 2e6, and under 85 degrees"
            )

    def check(self, rate: float, channels: int) -> None:
        if rate < 1000:
            raise SubnyqError(f"a signal at {rate:g} Hz is not raw Doppler audio; give one at several kHz")
        if not 1 <= self.wall_hz < rate / 4:
            raise SubnyqError(
                f"the wall filter is at {self.wall_hz:g} Hz; give a frequency from 1 Hz to a quarter of the rate"
            )
        if self.iq and channels % 2:
            raise SubnyqError("I/Q needs two channels for each probe; choose them with --channels, or leave out --iq")
        if self.angle_deg and self.hz is None:
            warn("the angle is not used, since a velocity needs the probe's frequency too; give it with --probe")

    @property
    def unit(self) -> str:
        """Of the envelope."""
        return "Hz" if self.hz is None else "cm/s"

    @property
    def scale(self) -> float:
        """That unit, for each Hz of Doppler shift."""
        if self.hz is None:
            return 1.0
        return SOUND_CM_S / (2 * self.hz * math.cos(math.radians(self.angle_deg)))

    @property
    def in_words(self) -> str:
        """A sentence that says what the envelope's values are."""
        if self.hz is None:
            return "The envelope is the Doppler shift in Hz. For cm/s, give the probe's frequency with --probe."
        return f"The velocities are for a probe of {self.hz / 1e6:g} MHz at {self.angle_deg:g} degrees."

    def names(self, labels: Sequence[str]) -> list[str]:
        """Of each direction of each probe."""
        if not self.iq:
            return [f"{label} envelope" for label in labels]
        return [f"{label.removesuffix(' real')} {way}" for label in labels[::2] for way in ("forward", "reverse")]

    def live(self, capture: Capture, grid: Iterable[np.ndarray]) -> Iterator[Trace]:
        """With `hz` in the envelope's unit."""
        for found in streaming.trace_stream(
            grid,
            capture.rate,
            iq=self.iq,
            wall_hz=self.wall_hz,
            samplings=capture.header.samplings(),
            windowing=streaming.LIVE,
        ):
            yield found._replace(hz=self.scale * found.hz)


@dataclass(frozen=True)
class Sonogram:
    """A traced envelope, and what goes with it."""

    envelope: Envelope
    quality: np.ndarray  # shaped like the envelope's data
    power: np.ndarray  # (frames, channels, bins from 0 to the Nyquist frequency), for the first seconds
    probe: Probe
    notes: list[str]  # on what was flagged, and why

    def with_quality(self) -> Signal:
        speed = self.envelope
        count = len(speed.labels)
        draws = speed._draws
        if draws is not None:
            draws = np.hstack([draws, np.broadcast_to(self.quality[:, :, None], draws.shape)])
        both = replace(
            speed,
            data=np.hstack([speed.data, self.quality]),
            labels=[*speed.labels, *(f"{label.removesuffix(' envelope')} quality" for label in speed.labels)],
            units=[*speed.units, *[""] * count],
            _draws=draws,
        )
        return with_samplings(both, [*stated(speed).samplings, *[Sampling()] * count])


def is_audio(source: Recording) -> bool:
    """Rather than an envelope, which is smooth even where it is stored at a kilohertz or two."""
    about = source.about
    if about.rate < 1000 or any(map(is_envelope, about.labels, about.units)):
        return False
    if about.rate > _FASTEST_ENVELOPE_HZ or about.carrier or complex_parts(about.labels):
        return True
    first = next(regrouped(source.grid(), round(5 * about.rate)))[:, 0]
    values = first[~np.isnan(first)]
    return len(values) > 2 and bool(np.var(np.diff(values)) > _ROUGH * np.var(values))


def _notes(labels: Sequence[str], trace: Trace, both_ways: bool) -> list[str]:
    """On each channel's flags, and on those that have no flow. One direction of I and Q often has none."""
    notes = []
    for label, own in zip(labels, trace.flags.T, strict=True):
        for reason, words in REASONS.items():
            share = np.mean(own == reason)
            if share > _WORTH_A_WARNING:
                fate = " (flagged and left out)" if reason >= QualityFlag.LOW_SNR else ""
                notes.append(f"for {100 * share:.3g}% of the time{fate}, {label} {words}")
    still = ~(trace.hz > 0).any(axis=0) & (trace.hz == 0).any(axis=0)
    for label in np.array(labels)[still & (still.all() or not both_ways)]:
        notes.append(f"{label} shows no flow; aim the probe, or check that this is Doppler audio")
    return notes


def _warn_of_uniform_sampling(doppler: Description, probe: Probe) -> None:
    for ratio in {how.ratio for how in doppler.samplings if how.aliased}:
        names = [c.label for c in doppler.channels if c.sampling.aliased and c.sampling.ratio == ratio]
        whose = f" of {names[0]}" if len(names) < len(doppler.channels) else ""
        warn(
            f"the sampling{whose} is uniform, so flow above {probe.scale * ratio * doppler.rate / 2:.4g} {probe.unit} "
            "aliases to a lower speed; record with another scheme"
        )


def _traced(source: Recording, probe: Probe) -> Trace:
    """Of every direction of every probe. The spectrogram is of the first seconds alone."""
    doppler = source.about
    pieces: list[Trace] = []
    grid = measured(source)
    for found in streaming.trace_stream(
        grid, doppler.rate, iq=probe.iq, wall_hz=probe.wall_hz, samplings=doppler.samplings
    ):
        pictured = 0 if pieces else round(PICTURED_S * FRAME_HZ)
        pieces.append(found._replace(spectrogram=found.spectrogram[:pictured].copy()))
    trace = Trace(*(np.concatenate(parts) for parts in zip(*pieces, strict=True)))
    clipped = np.zeros(trace.hz.shape, bool)
    for position in range(len(doppler.channels)):
        for start, stop in doppler.spans(Clipped, position) * FRAME_HZ / doppler.rate:
            if stop - start >= 1:  # a shorter one is a click, which cannot move the trace
                clipped[math.floor(start) : math.ceil(stop) + 1, _channels_of(position, probe)] = True
    return trace.with_flag(QualityFlag.CLIPPED, clipped)


def _channels_of(position: int, probe: Probe) -> list[int]:
    """Those of the probe that has this channel. Its directions have the same positions in a trace."""
    return [position & ~1, position | 1] if probe.iq else [position]


def _markers(doppler: Description, probe: Probe, chosen: list[int], labels: Sequence[str]) -> list[Marker]:
    """The audio's, with a gap of one channel given to the envelopes that came from it."""
    markers: list[Marker] = []
    for marker in doppler.markers:
        if isinstance(marker, Span) and doppler.position_of(marker) is not None:
            hit = _channels_of(doppler.position_of(marker) or 0, probe)
            markers += [marker.of(label) for at, label in zip(chosen, labels, strict=True) if at in hit]
        else:
            markers.append(marker)
    return markers


def _envelope(doppler: Description, probe: Probe, trace: Trace, chosen: list[int], labels: Sequence[str]) -> Envelope:
    """`trace` has the `chosen` directions alone. That of thinned or recovered audio is marked as an estimate."""
    samplings = []
    for how, draws in zip([doppler.samplings[at] for at in chosen], trace.draws.swapaxes(0, 1), strict=True):
        differ = bool((np.ptp(draws, axis=1) > 0).any())
        exact = not (how.thinned or how.estimated or differ)
        samplings.append(
            Sampling() if exact else Sampling(how.scheme if how.thinned else "random", how.ratio, None, True)
        )
    traced = Envelope(
        probe.scale * trace.hz,
        rate=FRAME_HZ,
        labels=labels,
        units=[probe.unit] * len(labels),
        markers=_markers(doppler, probe, chosen, labels),
        carrier=probe.hz,
        start=doppler.start,
        _draws=None if any(how.aliased for how in doppler.samplings) else probe.scale * trace.draws,
        _ceiling=probe.scale * doppler.rate / 2,
    )
    return with_samplings(traced, samplings)


def analyse(
    source: Recording,
    probe_hz: float | None = None,
    angle_deg: float = 0.0,
    iq: bool = False,
    wall_hz: float = Probe.wall_hz,
    direction: str | None = None,
) -> Sonogram:
    """As `envelope`, for any recording."""
    doppler = source.about
    is_complex = complex_parts(doppler.labels)
    probe = Probe(doppler.carrier if probe_hz is None else probe_hz, angle_deg, iq or is_complex, wall_hz)
    probe.check(doppler.rate, len(doppler.labels))
    if direction not in (None, *DIRECTIONS[: 4 if probe.iq else 1]):
        raise SubnyqError(f"the direction is {direction!r}; for I/Q, and only then, use one of {', '.join(DIRECTIONS)}")
    if doppler.duration < 0.1:
        raise SubnyqError(f"{doppler.duration:.3g} s is not raw Doppler audio; give a beat or more")
    _warn_of_uniform_sampling(doppler, probe)
    source = condition.examined(source)
    trace = _traced(source, probe)

    way = direction or ("both" if is_complex else "stronger")
    positions = np.arange(len(doppler.labels))
    if probe.iq and way != "both":
        flow = np.nansum(trace.hz, axis=0).reshape(-1, 2)
        positions = positions[::2] + (flow.argmax(axis=1) if way == "stronger" else way == "reverse")
    chosen = positions.tolist()
    if way == "stronger":
        labels = [f"{label} envelope" for label in doppler.labels[:: 1 + probe.iq]]
    else:
        labels = [probe.names(doppler.labels)[at] for at in chosen]
    trace = Trace(*(part[:, chosen] for part in trace))
    notes = condition.notes(source.about) + _notes(labels, trace, probe.iq and way == "both")
    for note in notes:
        warn(note)
    return Sonogram(
        _envelope(source.about, probe, trace, chosen, labels), trace.quality, trace.spectrogram, probe, notes
    )


def envelope(
    doppler: Signal | Kept,
    probe_hz: float | None = None,
    angle_deg: float = 0.0,
    *,
    iq: bool = False,
    wall_hz: float = 100.0,
    direction: str | None = None,
    quality: bool = False,
) -> Signal:
    """Traces the maximum speed of flow in raw Doppler audio or I/Q.

    Parameters
    ----------
    doppler : Signal or Kept
        At the full rate, or with missing samples.
    probe_hz : float, optional
        The probe's frequency; by default the recording's `carrier`. None is ever assumed.
    angle_deg : float
        Between the beam and the flow.
    iq : bool
        Whether each pair of channels is the I and Q of one probe. A complex signal always is.
    wall_hz : float
        The cut-off of the wall filter.
    direction : {"stronger", "forward", "reverse", "both"}, optional
        For I/Q. It is by default both for a complex signal, and otherwise the stronger.
    quality : bool
        Whether to add a channel for each envelope, from 0 (flagged) to 1.

    Returns
    -------
    Signal
        100 points a second: zero where there is no flow, and NaN where it cannot be told. It is in cm/s, or is the
        Doppler shift in Hz if the probe's frequency is not known. From kept samples it is an estimate, which carries
        its uncertainty to `beats` and `features`.

    Examples
    --------
    >>> subnyq.tcd.envelope(subnyq.read("doppler.wav"), probe_hz=2e6, iq=True).units
    ('cm/s',)
    """
    if not isinstance(doppler, Signal | Kept):
        raise SubnyqError("the envelope needs a Signal or kept samples; get them from subnyq.read or subnyq.read_kept")
    found = analyse(doppler, probe_hz, angle_deg, iq, wall_hz, direction)
    return found.with_quality() if quality else found.envelope
