"""Gets a known signal to a real board's ADC: through its own PWM pin and an RC filter.

While the duty cycle is u, the filter's output v follows u + (v0 - u) exp(-t / tau). So for a step of T, with
a = exp(-T / tau), the duty cycle u[k] = (x[k] - a x[k - 1]) / (1 - a) takes it to exactly x[k]. That is pre-emphasis.
Each duty cycle is rounded with error feedback: it starts from where the last one really led.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from subnyq.board.device import Clip
from subnyq.hil.rig import PWM_PIN, TIME_CONSTANT_S
from subnyq.support.errors import SubnyqError

PROBE_RATE = 10_000  # in Hz, of the signal that calibrates a loopback
_PROBE_POINTS = 1500
CODES = 4096
_FASTEST_CLIP_HZ = 50_000  # a faster grid has several points for each level
_SLOWEST_CLIP_HZ = 10
_RAIL = 0.03  # of the supply: the ADC reaches neither end
# The first value is held before the grid starts, until the filter has settled: for the longer of these two.
_LEAD_S = 0.02
_LEAD_TIME_CONSTANTS = 15


class Played(NamedTuple):
    """A clip for the board to play, and what it gives at the ADC's pin."""

    clip: Clip
    rate: float  # of the grid that stays in step with it, within 0.002% of the one that was asked for
    codes: np.ndarray  # (points,), that an ideal ADC reads. They repeat.
    steepest: float  # the largest slope, in codes a microsecond


def _pacing(cycles: float) -> tuple[int, int]:
    """Returns the PWM divider, in sixteenths, and the wrap whose period is nearest to so many clock cycles."""
    smallest_divider = max(math.ceil(16 * cycles / 65536), 16)  # the counter has 16 bits
    dividers = np.arange(smallest_divider, 4096)
    counts = np.maximum(np.rint(16 * cycles / dividers), 2)
    best = np.abs(dividers * counts / 16 - cycles).argmin()
    return int(dividers[best]), int(counts[best]) - 1


def _pre_emphasised(targets: np.ndarray, decay: float, counts: int) -> tuple[list[int], list[float]]:
    """Returns the PWM levels, from 0 to `counts`, that take the filter to each target, and the outputs that they give.

    Targets and outputs are shares of the supply. The clip repeats, so the filter starts from the last target.
    """
    levels = []
    outputs = []
    output = targets[-1]
    for target in targets.tolist():
        level = round(counts * (target - decay * output) / (1 - decay))
        level = min(max(level, 0), counts)
        output = decay * output + (1 - decay) * level / counts
        levels.append(level)
        outputs.append(output)
    return levels, outputs


@dataclass(frozen=True)
class Loopback:
    """A model of the loopback, on a board whose clock runs at `clock_hz`.

    The ADC reads `offset` + `gain` v codes, `delay_s` after each grid point, with `noise` codes RMS. v is the
    filter's output, as a share of the supply.
    """

    clock_hz: int
    time_constant_s: float = TIME_CONSTANT_S
    delay_s: float = 0.0
    gain: float = CODES
    offset: float = 0.0
    noise: float = 1.0

    def _step(self, rate: float) -> tuple[int, float]:
        """Returns the grid points that each PWM level lasts, and the filter's decay over that time."""
        if rate < _SLOWEST_CLIP_HZ:
            raise SubnyqError(
                f"a board cannot play a clip at {rate:g} Hz; give a rate of {_SLOWEST_CLIP_HZ} Hz or more"
            )
        points = math.ceil(rate / _FASTEST_CLIP_HZ)
        return points, math.exp(-points / rate / self.time_constant_s)

    def scale_and_shift(self, codes: np.ndarray, rate: float) -> tuple[float, float]:
        """Returns the factor, at most 1, and then the shift that bring codes (points,) within the PWM's reach."""
        points, decay = self._step(rate)
        targets = codes[::points].astype(float)
        drive = np.append(targets[0], (targets[1:] - decay * targets[:-1]) / (1 - decay))
        low = self.offset + self.gain * _RAIL
        high = min(self.offset + self.gain * (1 - _RAIL), CODES * (1 - _RAIL))
        scale = min((high - low) / max(np.ptp(drive), 1), 1)
        shift_up = max(low - scale * drive.min(), 0)
        shift_down = min(high - scale * drive.max(), 0)
        return scale, shift_up + shift_down

    def _pwm_counts(self, step_cycles: float, decay: float) -> int:
        """Chooses the counts in a period of the PWM. Ripple grows with them, and the error of rounding shrinks.

        Among those near the best balance, one that divides a step of `step_cycles` is preferred.
        """
        balanced = 2 * math.sqrt((1 - decay) * self.time_constant_s * self.clock_hz)
        candidates = np.arange(int(balanced / 1.3) + 1, int(balanced * 1.3) + 2)
        leaves_remainder = step_cycles % candidates > 1e-6
        order = np.lexsort([np.abs(candidates - balanced), leaves_remainder])  # by the last key first
        return int(candidates[order[0]])

    def play(self, codes: np.ndarray, rate: float, late_s: float = 0.0) -> Played:
        """Makes the clip for codes (points,) that the PWM can drive, and that are converted `late_s` after the grid."""
        points, decay = self._step(rate)
        step_s = points / rate
        step_cycles = step_s * self.clock_hz
        lead = math.ceil(max(_LEAD_S, _LEAD_TIME_CONSTANTS * self.time_constant_s) / step_s)  # in steps
        counts = self._pwm_counts(step_cycles, decay)
        targets = (np.append(np.full(lead, codes[0]), codes[::points]) - self.offset) / self.gain
        levels, outputs = _pre_emphasised(targets, decay, counts)
        divider, wrap = _pacing(step_cycles)
        clip = Clip(
            levels=np.array(levels, "<u2").tobytes(),
            pin=PWM_PIN,
            top=counts - 1,
            divider=divider,
            wrap=wrap,
            # The first level takes effect a step after the start, and has done its work a step later.
            lead_us=round(1e6 * ((lead + 2) * step_s - self.delay_s)),
            points=points,
        )

        # Within each step from the grid's start, the output decays from where it began towards the duty cycle.
        start = np.roll(outputs, -lead)[:, None]
        duty = np.roll(levels, -lead - 1)[:, None] / counts
        elapsed_s = np.arange(points) / rate + late_s
        output = duty + (start - duty) * np.exp(-elapsed_s / self.time_constant_s)  # (steps, points)
        signal_steps = len(levels) - lead - 1
        largest_pull = np.abs(start - duty)[:signal_steps].max(initial=0)
        return Played(
            clip,
            rate=round(16 * points * self.clock_hz / divider / (wrap + 1), 3),
            codes=self.offset + self.gain * output.ravel(),
            steepest=self.gain * largest_pull / self.time_constant_s / 1e6,
        )

    def probe(self) -> np.ndarray:
        """Returns codes (points,) to calibrate with: the filter's response to a random telegraph signal."""
        _, decay = self._step(PROBE_RATE)
        lengths = np.random.default_rng(0).geometric(0.1, _PROBE_POINTS)
        drive = np.repeat(np.resize([0.1, 0.9], len(lengths)), lengths)[:_PROBE_POINTS]
        response = [0.5]
        for duty in drive[1:].tolist():
            response.append(decay * response[-1] + (1 - decay) * duty)
        return self.offset + self.gain * np.array(response)

    def pattern(self, rate: float, points: int) -> np.ndarray:
        """Returns codes (points,) that move about as fast as the filter lets them, and never repeat.

        So a sample from the wrong grid point is far from the right one, and only one shift in time explains it.
        They are the response to steps of random lengths and heights, up and down in turn, over much of the range.
        """
        random = np.random.default_rng(0)
        time_constant = self.time_constant_s * rate  # in grid points
        lengths = random.integers(1 + int(time_constant / 2), 3 + int(1.5 * time_constant), points)
        steps = np.searchsorted(np.cumsum(lengths), points) + 1
        heights = random.uniform(0.3, 0.45, steps) * np.resize([1, -1], steps)
        drive = np.repeat(heights, lengths[:steps])[:points]
        decay = math.exp(-1 / time_constant)
        response = lfilter([1 - decay], [1, -decay], drive)
        return self.offset + self.gain * (0.5 + response)
