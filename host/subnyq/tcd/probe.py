"""A Doppler probe: how its audio is traced, and how its Doppler shifts become velocities."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from subnyq.capture.file import Capture
from subnyq.support.errors import SubnyqError, warn
from subnyq.tcd.audio import streaming
from subnyq.tcd.audio.frames import FRAME_HZ
from subnyq.tcd.audio.trace import Trace

SOUND_CM_S = 154_000  # the speed of sound in soft tissue
LOWEST_AUDIO_RATE_HZ = 1000
DEFAULT_WALL_HZ = 100.0


@dataclass(frozen=True)
class Probe:
    """The settings of the probes of one recording.

    Attributes
    ----------
    hz : float or None
        The ultrasound's frequency. Without it, the envelope is the Doppler shift in Hz.
    angle_deg : float
        Between the beam and the flow.
    iq : bool
        Whether each probe has two channels, I and Q, or one of audio.
    wall_hz : float
        The cut-off of the wall filter.
    """

    RATE: ClassVar[float] = FRAME_HZ  # of the envelope
    hz: float | None = None
    angle_deg: float = 0.0
    iq: bool = False
    wall_hz: float = DEFAULT_WALL_HZ

    def __post_init__(self) -> None:
        frequency_in_range = self.hz is None or 1e5 <= self.hz <= 1e8
        angle_in_range = abs(self.angle_deg) < 85
        if not (frequency_in_range and angle_in_range):
            raise SubnyqError(
                "the probe frequency or angle is out of range; give hertz, such as 2e6, and under 85 degrees"
            )

    def check(self, rate: float, channels: int, hz_parameter: str = "probe_hz") -> None:
        """Refuses audio that cannot be traced with these settings, and warns of an angle that has no effect.

        `hz_parameter` is the name under which the user gives the probe's frequency.
        """
        if rate < LOWEST_AUDIO_RATE_HZ:
            raise SubnyqError(f"a signal at {rate:g} Hz is not raw Doppler audio; give one at several kHz")
        if not 1 <= self.wall_hz < rate / 4:
            raise SubnyqError(
                f"the wall filter is at {self.wall_hz:g} Hz; give a frequency from 1 Hz to a quarter of the rate"
            )
        if self.iq and channels % 2:
            raise SubnyqError("I/Q needs two channels for each probe; choose them with `channels`, or leave out `iq`")
        if self.angle_deg and self.hz is None:
            warn(
                "the angle is not used, since a velocity needs the probe's frequency too; "
                f"give it with `{hz_parameter}`"
            )

    @property
    def unit(self) -> str:
        """The envelope's unit."""
        return "Hz" if self.hz is None else "cm/s"

    @property
    def scale(self) -> float:
        """The factor from a Doppler shift in Hz to the envelope's unit, by the Doppler equation."""
        if self.hz is None:
            return 1.0
        return SOUND_CM_S / (2 * self.hz * math.cos(math.radians(self.angle_deg)))

    def channels_with(self, position: int) -> list[int]:
        """Returns the positions of one probe's channels, given either. Its directions have the same in a trace."""
        if not self.iq:
            return [position]
        in_phase = position - position % 2
        return [in_phase, in_phase + 1]

    def names(self, labels: Sequence[str]) -> list[str]:
        """Returns a label for each direction of each probe, from the labels of the audio's channels."""
        if not self.iq:
            return [f"{label} envelope" for label in labels]
        names = []
        for label in labels[::2]:
            stem = label.removesuffix(" real")
            names += [f"{stem} forward", f"{stem} reverse"]
        return names

    def live(self, capture: Capture, grid: Iterable[np.ndarray]) -> Iterator[Trace]:
        """Traces a capture's grid as its pieces arrive. Each trace's `hz` is in the envelope's unit."""
        traces = streaming.trace_stream(
            grid,
            capture.rate,
            iq=self.iq,
            wall_hz=self.wall_hz,
            samplings=capture.header.samplings(),
            windowing=streaming.LIVE,
        )
        for trace in traces:
            yield trace._replace(hz=self.scale * trace.hz)
