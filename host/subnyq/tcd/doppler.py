"""The maximum-velocity envelope of raw Doppler audio or I/Q, at the full rate or from kept samples."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from subnyq.arguments import explained
from subnyq.capture.file import Capture
from subnyq.capture.kept import Kept
from subnyq.errors import SubnyqError, warn
from subnyq.recordings import Recording, measured, regrouped
from subnyq.signal import Signal, complex_parts
from subnyq.tcd.audio import tracer
from subnyq.tcd.audio.flags import REASONS, QualityFlag, Trace
from subnyq.tcd.audio.frames import FRAME_HZ
from subnyq.tcd.quality import is_envelope

SOUND_CM_S = 154_000
DIRECTIONS = ("stronger", "forward", "reverse", "both")
PICTURED_S = 10
_WORTH_A_WARNING = 0.002  # of the frames
_FASTEST_ENVELOPE_HZ, _ROUGH = 2000, 0.2  # a rate; and the variance of a step, over that of the samples


@dataclass(frozen=True)
class Probe:
    """How frequencies become velocities."""

    RATE: ClassVar[float] = FRAME_HZ  # of the envelope
    hz: float = 2e6
    angle_deg: float = 0.0
    iq: bool = False
    wall_hz: float = 100.0

    def __post_init__(self) -> None:
        if not (1e5 <= self.hz <= 1e8 and abs(self.angle_deg) < 85):
            raise SubnyqError(
                "the probe frequency or angle is out of range; give hertz, such as 2e6, and under 85 degrees"
            )

    def check(self, rate: float, channels: int) -> None:
        if rate < 1000:
            raise SubnyqError(f"a signal at {rate:g} Hz is not raw Doppler audio; give one at several kHz")
        if not 0 < self.wall_hz < rate / 4:
            raise SubnyqError(
                f"the wall filter is at {self.wall_hz:g} Hz; give a frequency under a quarter of the rate"
            )
        if self.iq and channels % 2:
            raise SubnyqError("I/Q needs two channels for each probe; choose them with --channels, or leave out --iq")

    @property
    def cm_s_a_hz(self) -> float:
        return SOUND_CM_S / (2 * self.hz * math.cos(math.radians(self.angle_deg)))

    def names(self, labels: Sequence[str]) -> list[str]:
        """Of each direction of each probe."""
        if not self.iq:
            return [f"{label} envelope" for label in labels]
        return [f"{label.removesuffix(' real')} {way}" for label in labels[::2] for way in ("forward", "reverse")]

    def live(self, capture: Capture, grid: Iterable[np.ndarray]) -> Iterator[Trace]:
        """With velocities in place of frequencies."""
        uniform = [how.aliased for how in capture.header.samplings()]
        for found in tracer.trace(
            grid, capture.rate, iq=self.iq, wall_hz=self.wall_hz, uniform=uniform, windowing=tracer.LIVE
        ):
            yield found._replace(hz=self.cm_s_a_hz * found.hz)


@dataclass(frozen=True)
class Sonogram:
    """`power` is (frames, channels, velocities from 0 to `top_cm_s`), for the first seconds."""

    envelope: Signal
    quality: np.ndarray
    power: np.ndarray
    top_cm_s: float
    probe: Probe

    @property
    def assumptions(self) -> str:
        known = self.envelope.carrier
        return (
            f"a probe of {self.probe.hz / 1e6:g} MHz{'' if known else ' (assumed; give yours with --probe)'} "
            f"at {self.probe.angle_deg:g} degrees"
        )

    def with_quality(self) -> Signal:
        speed = self.envelope
        labels, units = (
            [f"{label.removesuffix(' envelope')} quality" for label in speed.labels],
            [""] * len(speed.labels),
        )
        return replace(
            speed,
            data=np.hstack([speed.data, self.quality]),
            labels=[*speed.labels, *labels],
            units=[*speed.units, *units],
        )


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


def _warn_of(labels: Sequence[str], hz: np.ndarray, flags: np.ndarray, iq: bool) -> None:
    for label, own in zip(labels, flags.T, strict=True):
        for reason, words in REASONS.items():
            if (share := np.mean(own == reason)) > _WORTH_A_WARNING:
                left_out = " (flagged and left out)" * (reason >= QualityFlag.LOW_SNR)
                warn(f"for {100 * share:.3g}% of the time{left_out}, {label} {words}")
    still = ~(hz > 0).any(axis=0) & (hz == 0).any(axis=0)
    for label in np.array(labels)[still & (still.all() or not iq)]:
        warn(f"{label} shows no flow; aim the probe, or check that this is Doppler audio")


def analyse(
    source: Recording, probe_hz: float | None, angle_deg: float, iq: bool, wall_hz: float, direction: str | None = None
) -> Sonogram:
    doppler = source.about
    is_complex = complex_parts(doppler.labels)
    probe = Probe((doppler.carrier or Probe.hz) if probe_hz is None else probe_hz, angle_deg, iq or is_complex, wall_hz)
    probe.check(doppler.rate, len(doppler.labels))
    if direction not in (None, *DIRECTIONS[: 4 if probe.iq else 1]):
        raise SubnyqError(f"the direction is {direction!r}; for I/Q, and only then, use one of {', '.join(DIRECTIONS)}")
    if doppler.duration < 0.1:
        raise SubnyqError(f"{doppler.duration:.3g} s is not raw Doppler audio; give a beat or more")
    uniform = [how.aliased for how in doppler.samplings]
    for ratio in {how.ratio for how in doppler.samplings if how.aliased}:
        names = [c.label for c in doppler.channels if c.sampling.aliased and c.sampling.ratio == ratio]
        warn(
            f"the sampling{f' of {names[0]}' * (len(names) < len(uniform))} is uniform, so flow above "
            f"{probe.cm_s_a_hz * ratio * doppler.rate / 2:.3g} cm/s aliases to a lower speed; "
            "record with the jittered scheme"
        )
    pieces: list[Trace] = []
    for found in tracer.trace(measured(source), doppler.rate, iq=probe.iq, wall_hz=wall_hz, uniform=uniform):
        pieces.append(
            found._replace(spectrogram=found.spectrogram[: 0 if pieces else round(PICTURED_S * FRAME_HZ)].copy())
        )
    hz, quality, flags, power = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    labels, way = probe.names(doppler.labels), direction or ("both" if is_complex else "stronger")
    chosen = np.arange(len(labels))
    if probe.iq and way != "both":
        flow = np.nansum(hz, axis=0).reshape(-1, 2)
        chosen = chosen[::2] + (flow.argmax(axis=1) if way == "stronger" else way == "reverse")
    labels = (
        [f"{label} envelope" for label in doppler.labels[:: 1 + probe.iq]]
        if way == "stronger"
        else [labels[at] for at in chosen]
    )
    _warn_of(labels, hz[:, chosen], flags[:, chosen], probe.iq and way == "both")
    known_hz = doppler.carrier if probe_hz is None else probe.hz  # an assumed frequency is not stored as a fact
    facts = FRAME_HZ, labels, ["cm/s"] * len(labels), doppler.markers, known_hz, doppler.start
    speed = Signal(probe.cm_s_a_hz * hz[:, chosen], *facts)
    return Sonogram(speed, quality[:, chosen], power[:, chosen], probe.cm_s_a_hz * doppler.rate / 2, probe)


@explained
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
        The probe's frequency; by default the recording's `carrier`, or 2 MHz.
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
        In cm/s at 100 Hz: zero where there is no flow, and NaN where it cannot be told.

    Examples
    --------
    >>> subnyq.tcd.envelope(subnyq.read("doppler.wav"), probe_hz=2e6, iq=True).units
    ('cm/s',)
    """
    if not isinstance(doppler, Signal | Kept):
        raise SubnyqError("the envelope needs a Signal or kept samples; get them from subnyq.read or subnyq.read_kept")
    found = analyse(doppler, probe_hz, angle_deg, iq, wall_hz, direction)
    return found.with_quality() if quality else found.envelope
