"""The options of a spectrum, and their checks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from subnyq.model.description import Description
from subnyq.support.errors import SubnyqError
from subnyq.vibration.bearing_geometry import Bearing
from subnyq.vibration.demodulation import Band

MIN_BAND_BINS = 16  # across a band that is demodulated
_MIN_SEGMENT = 16  # points
_USUAL_SEGMENT = 1024
_MAX_SEGMENT = 1 << 22
_ENVELOPE_RESOLUTION_HZ = 0.5


@dataclass(frozen=True)
class SpectrumOptions:
    """What to estimate. `subnyq.spectrum` describes each field."""

    resolution: float | None = None
    envelope: bool = False
    demodulate: Sequence[float] | None = None
    rpm: float | None = None
    bearing: Sequence[float] | None = None
    unit: str | None = None

    def checked_bearing(self) -> Bearing | None:
        """Checks the speed and the bearing's geometry, and returns the bearing if one was given."""
        if self.rpm is not None and not 0 < self.rpm < math.inf:
            raise SubnyqError(f"the shaft's speed is {self.rpm:g}; give a positive number of revolutions a minute")
        if self.bearing is None:
            return None
        if self.rpm is None:
            raise SubnyqError("a bearing's fault frequencies depend on its speed; add `rpm`")
        if len(self.bearing) not in (3, 4):
            raise SubnyqError("a bearing takes 3 or 4 numbers; give elements, element diameter, pitch diameter, angle")
        bearing = Bearing(*self.bearing)
        bearing.check()
        return bearing

    def segment_for(self, about: Description) -> int:
        """Returns the points in each transform of this recording: its rate over the resolution."""
        if about.length < _MIN_SEGMENT:
            raise SubnyqError(f"{about.length} points are too few for a spectrum; give at least {_MIN_SEGMENT}")
        if self.resolution is None:
            return self._default_segment(about)
        finest = about.rate / min(about.length, _MAX_SEGMENT)
        coarsest = about.rate / 8
        if not finest * 0.999 <= self.resolution <= coarsest:
            raise SubnyqError(
                f"the resolution is {self.resolution:g} Hz; for this recording give {finest:.3g} to {coarsest:.3g} Hz"
            )
        return min(round(about.rate / self.resolution), about.length)

    def _default_segment(self, about: Description) -> int:
        """Returns the usual segment, or a shorter one if the recording would hold too few of them to average."""
        if self.envelope:
            wanted = max(about.rate / _ENVELOPE_RESOLUTION_HZ, _USUAL_SEGMENT)
            longest = about.length // 2
        else:
            wanted = _USUAL_SEGMENT
            longest = about.length // 4
        return int(min(wanted, max(longest, _MIN_SEGMENT), _MAX_SEGMENT))

    def band_for(self, about: Description, segment: int) -> Band | None:
        """Checks the band to demodulate, if one was given, and returns it in cycles a sample."""
        if self.demodulate is None:
            return None
        if not self.envelope:
            raise SubnyqError("only an envelope spectrum has a band to demodulate; add `envelope=True`")
        nyquist = about.rate / 2
        if len(self.demodulate) != 2 or not 0 <= self.demodulate[0] < self.demodulate[1] <= nyquist:
            raise SubnyqError(
                f"the band to demodulate takes two frequencies from 0 to {nyquist:g} Hz, the lower first; "
                f"give one such as {nyquist / 4:g},{nyquist / 2:g}"
            )
        low, high = self.demodulate
        narrowest = MIN_BAND_BINS * about.rate / segment
        if high - low < narrowest:
            raise SubnyqError(
                f"a band {high - low:g} Hz wide has no envelope spectrum; demodulate {narrowest:.3g} Hz or more"
            )
        if any(sampling.aliased for sampling in about.samplings):
            raise SubnyqError(
                "uniform sampling folds other frequencies into any band, so none can be demodulated; "
                "record with the jittered scheme"
            )
        return low / about.rate, high / about.rate


def checked_plot_range(plot_range: Sequence[float] | None, has_plot: bool) -> tuple[float, float] | None:
    """Checks the lowest and the highest frequency to draw, in Hz, and returns them as a pair."""
    if plot_range is None:
        return None
    if not has_plot:
        raise SubnyqError("`plot_range` is for a picture; add `plot` with the name of its file")
    if len(plot_range) != 2 or not 0 <= plot_range[0] < plot_range[1] < math.inf:
        raise SubnyqError("`plot_range` takes two frequencies in Hz, the lower first; give one such as 0,500")
    return plot_range[0], plot_range[1]
