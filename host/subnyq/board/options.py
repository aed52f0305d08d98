"""The options that tell a board what to sample, declared and checked once."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from subnyq.board import pins as pin_names
from subnyq.board import presets
from subnyq.board.channels import Names
from subnyq.board.presets import Preset
from subnyq.sampling.adaptive import ADAPTIVE
from subnyq.sampling.plans import JITTERED, Choice, check_options, default_scheme, ratio_under
from subnyq.support import limits
from subnyq.support.errors import SubnyqError

MOST_CHANNELS = 4
LOWEST_GRID_HZ = 1
HIGHEST_GRID_HZ = 1e6
BACK_ENDS = ("auto", "alarm", "dma")


class Codec(Protocol):
    """What a board needs of an EEG codec."""

    @property
    def matrix(self) -> np.ndarray: ...
    @property
    def widths(self) -> np.ndarray: ...
    @property
    def mixing(self) -> np.ndarray: ...
    @property
    def rate(self) -> float | None: ...
    def check_fits(self, rate: float, channels: int) -> None: ...


@dataclass(frozen=True, kw_only=True)
class BoardOptions:
    """What a board is to sample, and how. None leaves a choice to the preset, the played signal or the board.

    Each field is a keyword of `Board.record`, whose docstring describes it, and a key of a HIL case.
    """

    # The share of a long frame that its heads may be. Over USB it is as large as it may be, since a pulled cable costs
    # the frame that is being filled.
    HEAD_SHARE: ClassVar[float] = 0.043

    preset: str | os.PathLike[str] | None = None
    rate: float | None = None
    channels: int | str | Sequence[int | str] | None = None
    pins: int | str | Sequence[int | str] | None = None
    marker_pin: int | str | None = None
    bus: str | None = None
    sensor_pins: int | str | Sequence[int | str] | None = None
    range: float | None = None
    linearise: bool = True
    back_end: str = "auto"
    scheme: str | None = None
    ratio: float | None = None
    max_error: float | None = None
    max_miss: float | None = None
    seed: int = 0
    stagger: bool = False
    duration: float | None = None
    timestamps: str = "seeded"
    codec: Codec | str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        self._check_pins()
        check_options(self.scheme, self.ratio, self.seed, self.max_miss, self.max_error)
        self._check_payload()
        self._check_back_end()
        self._check_grid()

    @property
    def pin_numbers(self) -> tuple[int, ...] | None:
        return None if self.pins is None else pin_names.numbers(self.pins)

    @property
    def channel_names(self) -> Names | None:
        """The labels or numbers in `channels`, or None if it is a count or was not given."""
        if isinstance(self.channels, str):
            return (self.channels,)
        if isinstance(self.channels, Sequence):
            return tuple(self.channels)
        return None

    @property
    def channel_count(self) -> int | None:
        """How many channels `channels` asks for, or None if it was not given."""
        if isinstance(self.channels, str):
            return 1
        if isinstance(self.channels, Sequence):
            return len(self.channels)
        return self.channels

    @property
    def loaded_codec(self) -> Codec | None:
        """The codec itself. This package reads no codec's file, so `live.options.load_inputs` must have read it."""
        if not self.codec:
            return None
        assert not isinstance(self.codec, str | os.PathLike)
        return self.codec

    @property
    def requires_adaptive(self) -> bool:
        """Whether the user asked for the adaptive scheme, so that no other may take its place."""
        return self.scheme == ADAPTIVE or self.max_miss is not None

    @property
    def allows_dma(self) -> bool:
        """Whether the DMA back end could serve. It sends only samples, on a fixed schedule."""
        return not (self.requires_adaptive or self.codec or self.timestamps == "none")

    def load_preset(self) -> Preset | None:
        """Reads the preset, if there is one. A digital sensor is then wired and set as the options say."""
        sensor_pins = None if self.sensor_pins is None else pin_names.numbers(self.sensor_pins)
        digital_keys = {"bus": self.bus, "sensor_pins": sensor_pins, "range": self.range}
        if not self.preset:
            for key, value in digital_keys.items():
                if value is not None:
                    raise SubnyqError(f"`{key}` is for a digital sensor; {presets.USE_A_DIGITAL_PRESET}")
            return None
        preset = presets.load(os.fspath(self.preset), digital_keys | {"rate": self.rate})
        if preset.digital:
            self._check_suits(preset)
        return preset

    def _check_suits(self, digital: Preset) -> None:
        """Refuses what only the board's own ADC can do."""
        if self.pins is not None:
            raise SubnyqError("`pins` names analog inputs; name a digital sensor's with `sensor_pins`")
        if self.back_end != "auto" or self.codec or self.timestamps == "none":
            raise SubnyqError(
                "a digital sensor times its own samples; leave out `back_end`, `codec` and `timestamps='none'`"
            )
        marker_pin = self.marker_pin_for(digital)
        if marker_pin in digital.wired_pins:
            raise SubnyqError(f"pin {marker_pin} is used twice; give `marker_pin` and `sensor_pins` their own")

    def marker_pin_for(self, sensor: Preset) -> int | None:
        """Returns the user's marker pin, or else the preset's."""
        return sensor.marker_pin if self.marker_pin is None else pin_names.number(self.marker_pin)

    def max_error_for(self, sensor: Preset) -> float | None:
        """Returns the user's bound on the error, or else the preset's, in the unit of the sensor's channels."""
        max_error = sensor.max_error_in_units() if self.max_error is None else self.max_error
        if max_error is not None:
            self._check_can_be_bounded()
        return max_error

    def ratio_for(self, sensor: Preset) -> float | None:
        """Returns the user's ratio, or the preset's if the user gave neither a ratio nor `max_miss`."""
        ratio = self.ratio
        if ratio is None and self.max_miss is None:
            ratio = sensor.ratio
        return ratio_under(ratio, self.max_miss, self.max_error_for(sensor))

    def scheme_for(self, sensor: Preset) -> Choice:
        """Chooses the user's scheme, or the preset's, or the default. A board may yet be too slow for adaptive."""
        named = self.scheme or sensor.scheme
        is_every_point_bounded = self.max_error_for(sensor) is not None and self.ratio_for(sensor) == 1
        if is_every_point_bounded and named == ADAPTIVE:  # there is nothing for the rule to choose
            return Choice(JITTERED)
        if self.requires_adaptive:
            return Choice(ADAPTIVE)
        if named and named != ADAPTIVE:
            return Choice(named)
        obstacle = None
        if self.codec:
            obstacle = "a codec needs a fixed schedule"
        elif self.timestamps == "none":
            obstacle = "`timestamps='none'` needs a fixed schedule"
        elif self.back_end == "dma":
            obstacle = "the DMA back end needs a fixed schedule"
        return default_scheme(self.ratio_for(sensor), stagger=self.stagger, obstacle=obstacle)

    def _check_pins(self) -> None:
        if self.pins is not None:
            object.__setattr__(self, "pins", self.pin_numbers)  # kept, since an iterator can be read only once
        if self.marker_pin is not None:
            pin_names.number(self.marker_pin)

    def _check_can_be_bounded(self) -> None:
        if self.codec or self.timestamps == "none":
            raise SubnyqError("`max_error` bounds single samples; leave out `codec` and `timestamps='none'`")

    def _check_payload(self) -> None:
        if self.max_error is not None:
            self._check_can_be_bounded()
        if self.requires_adaptive and (self.codec or self.timestamps == "none"):
            raise SubnyqError("the adaptive scheme sends plain samples; leave out `codec` and `timestamps='none'`")
        if self.timestamps not in ("seeded", "none"):
            raise SubnyqError(f"`timestamps` is {self.timestamps!r}; use seeded or none")
        if self.timestamps == "none" and (self.scheme == "uniform" or self.stagger or self.codec):
            raise SubnyqError(
                "`timestamps='none'` is for the jittered and random schemes; leave out uniform, `stagger` and `codec`"
            )

    def _check_back_end(self) -> None:
        if self.back_end not in BACK_ENDS:
            raise SubnyqError(f"`back_end` is {self.back_end!r}; use one of {', '.join(BACK_ENDS)}")
        if self.back_end == "dma" and not self.allows_dma:
            raise SubnyqError(
                "the DMA back end sends plain samples on a fixed schedule; "
                "leave out `back_end`, or `scheme='adaptive'`, `codec` and `timestamps='none'`"
            )

    def _check_grid(self) -> None:
        count = self.channel_count
        if count is not None and not 1 <= count <= MOST_CHANNELS:
            raise SubnyqError(
                f"`channels` asks for {count} channels; give a count from 1 to {MOST_CHANNELS}, or as many labels"
            )
        if self.rate is not None and not LOWEST_GRID_HZ <= self.rate <= HIGHEST_GRID_HZ:
            raise SubnyqError(f"the grid rate is {self.rate:g} Hz; give one from 1 Hz to 1 MHz")
        if self.duration is not None and not 0 < self.duration < math.inf:
            raise SubnyqError(f"`duration` is {self.duration:g}; give a positive number of seconds")
        if self.duration is not None and self.duration > limits.LONGEST_RECORDING_S:
            raise SubnyqError(
                f"`duration` is {self.duration:g} s, over the limit of {limits.LONGEST_RECORDING_S:g}; "
                "give a shorter one, in seconds"
            )
