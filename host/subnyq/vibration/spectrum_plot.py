"""The picture of a spectrum, and of the evidence for a bearing's verdict."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output
from subnyq.vibration.bearing_verdict import Diagnosis
from subnyq.vibration.spectral_lines import Line
from subnyq.vibration.spectrum_estimate import Spectrum

_MAX_CHANNELS = 8
_MAX_LABELS = 4  # on the lines of one channel
_LABEL_WIDTHS = 16  # across the plot; lines that are closer share one label
_MAX_DECADES = 7
_MIN_BINS = 2  # across the plot
_BOUND_STEPS = 12  # across the plot
_HARMONICS_SHOWN = 3


def _default_highest(spectrum: Spectrum) -> float:
    """Returns the highest frequency to show. An envelope spectrum goes to its lines and its faults' third harmonics."""
    highest = float(spectrum.frequencies[-1])
    if not spectrum.demodulated:
        return highest
    wanted = [1.1 * line.frequency for line in spectrum.lines]
    wanted += [(_HARMONICS_SHOWN + 0.4) * hz for hz in spectrum.faults.values()]
    return min(max(wanted, default=highest / 5), highest)


def _range_to_show(spectrum: Spectrum, wanted: tuple[float, float] | None) -> tuple[float, float]:
    """Returns the lowest and the highest frequency to show, in Hz."""
    if wanted is None:
        return 0, _default_highest(spectrum)
    low, high = wanted
    bin_hz = spectrum.frequencies[1]
    highest = float(spectrum.frequencies[-1])
    if min(high, highest) - low < _MIN_BINS * bin_hz:
        raise SubnyqError(
            f"the spectrum goes to {highest:g} Hz in steps of {bin_hz:.3g} Hz, so {low:g} to {high:g} Hz has too "
            "little to draw; give another `plot_range`, or a finer `resolution`"
        )
    return low, min(high, highest)


def _lines_between(spectrum: Spectrum, channel: int, low: float, high: float) -> list[Line]:
    return [line for line in spectrum.lines if line.channel == channel and low <= line.frequency <= high]


def _draw_steps(plot: Any, spectrum: Spectrum, channel: int, shown: np.ndarray) -> np.ndarray:
    """Draws the bins that are `shown` with their confidence band, and returns the height (shown bins,) of each.

    Where the band reaches zero, the density may be an alias, so only its upper bound is drawn.
    """
    frequencies = spectrum.frequencies[shown]
    power = spectrum.density[shown, channel]
    low = spectrum.low[shown, channel]
    high = spectrum.high[shown, channel]
    is_measured = spectrum.measured[shown, channel]
    # Each bin is a step of its own width, so that one which stands alone shows too.
    bin_hz = spectrum.frequencies[1]
    edges = np.append(frequencies, frequencies[-1] + bin_hz) - bin_hz / 2

    name = "envelope spectrum" if spectrum.demodulated else "power density"
    measured_power = np.where(is_measured, power, np.nan)
    measured_high = np.where(is_measured, high, np.nan)
    plot.stairs(measured_power, edges, baseline=None, lw=1, color=COLOURS[0], label=name, zorder=3)
    plot.stairs(measured_high, edges, baseline=low, fill=True, alpha=0.3, color=COLOURS[0], label="95% band")

    # The bound's own peaks are aliases too, so it is raised to their height.
    unmeasured_high = np.nan_to_num(np.where(is_measured, 0, high))
    levelled = maximum_filter1d(unmeasured_high, max(len(high) // _BOUND_STEPS, 1))
    bound = np.where(is_measured | np.isnan(high), np.nan, levelled)
    if np.isfinite(bound).any():
        plot.stairs(bound, edges, fill=True, alpha=0.35, color=GREY, label="not measured: at most this")
    return np.where(is_measured, power, bound)


def _draw_density(plot: Any, spectrum: Spectrum, channel: int, shown: np.ndarray) -> None:
    """Draws the bins of one channel for which `shown` (bins,) is true, and sets the vertical axis."""
    frequencies = spectrum.frequencies[shown]
    high = spectrum.high[shown, channel]
    if np.isinf(high).any():
        heights = spectrum.density[shown, channel]
        plot.plot(frequencies, heights, ":", lw=0.9, color=GREY, label="not measured: the estimate's own spectrum")
        top = np.fmax.reduce(heights)
    else:
        heights = _draw_steps(plot, spectrum, channel, shown)
        top = np.fmax.reduce(high)
    if np.isnan(top) or top == 0:
        return
    if spectrum.demodulated:
        lines = _lines_between(spectrum, channel, frequencies[0], frequencies[-1])
        strongest = max((line.density for line in lines), default=np.fmax.reduce(heights))
        plot.set(ylim=(0, min(1.1 * top, 1.5 * strongest)))
    else:
        bottom = max(np.fmin.reduce(heights[heights > 0]) / 10, top / 10**_MAX_DECADES)
        plot.set(yscale="log", ylim=(bottom, 2 * top))


def _draw_faults(plot: Any, spectrum: Spectrum) -> None:
    """Marks the first harmonics of the shaft and of each fault. The verdict's is bold, and where it was measured."""
    diagnosis = spectrum.diagnosis
    for colour, (name, hz) in zip(COLOURS[1:], spectrum.faults.items(), strict=False):
        width = 0.7
        if diagnosis and diagnosis.fault == name and diagnosis.frequency:
            width = 1.6
            hz = diagnosis.frequency
        plot.axvline(hz, color=colour, lw=width, ls="--", label=f"{name}, {hz:.1f} Hz", zorder=0)
        for harmonic in range(2, _HARMONICS_SHOWN + 1):
            plot.axvline(harmonic * hz, color=colour, lw=width, ls=":", zorder=0)


def _label_lines(plot: Any, spectrum: Spectrum, channel: int, low: float, high: float) -> None:
    """Writes the frequencies of the strongest lines from `low` to `high` Hz, as far as there is room."""
    lines = _lines_between(spectrum, channel, low, high)
    if spectrum.demodulated:  # a line of one bin has no measured foot to rise from
        plot.vlines([line.frequency for line in lines], 0, [line.density for line in lines], color=COLOURS[0], lw=1.2)
    labelled: list[float] = []
    for line in lines:
        has_room = all(abs(line.frequency - hz) > (high - low) / _LABEL_WIDTHS for hz in labelled)
        if has_room and len(labelled) < _MAX_LABELS:
            plot.annotate(f"{line.frequency:.1f}", (line.frequency, line.density), (3, 2), textcoords="offset points")
            labelled.append(line.frequency)


def _draw_channel(plot: Any, spectrum: Spectrum, channel: int, low: float, high: float) -> None:
    """Draws one channel from `low` to `high` Hz, with the bins that straddle each edge."""
    half_bin = spectrum.frequencies[1] / 2
    shown = (spectrum.frequencies > low - half_bin) & (spectrum.frequencies < high + half_bin)
    _draw_density(plot, spectrum, channel, shown)
    _draw_faults(plot, spectrum)
    _label_lines(plot, spectrum, channel, low, high)
    plot.set(ylabel=with_unit(spectrum.labels[channel], spectrum.units[channel]), xlim=(low, high))
    if spectrum.demodulated:
        lower_edge, upper_edge = spectrum.demodulated[channel]
        plot.set_title(f"Envelope of {lower_edge:g} to {upper_edge:g} Hz", loc="right")


def _draw_family(plot: Any, diagnosis: Diagnosis) -> None:
    """Draws the lines on which the verdict rests."""
    sidebands = [line for line in diagnosis.lines if " + " in line.name or " - " in line.name]
    harmonics = [line for line in diagnosis.lines if line not in sidebands]
    for lines, colour, label in ((harmonics, COLOURS[-1], "harmonics"), (sidebands, COLOURS[5], "sidebands")):
        if lines:
            frequencies = [line.frequency for line in lines]
            heights = [line.height_db for line in lines]
            plot.vlines(frequencies, 0, heights, color=colour, lw=1.2)
            plot.plot(frequencies, heights, "o", ms=3, color=colour, label=label)
    plot.legend(ncols=2, loc="upper right")
    plot.set(ylabel="over the floor (dB)", ylim=(0, 1.3 * max(line.height_db for line in diagnosis.lines)))
    plot.set_title(f"Evidence: the family of {diagnosis.frequency:.2f} Hz in {diagnosis.channel}", loc="left")


def _title(name: str, spectrum: Spectrum) -> str:
    title = name
    diagnosis = spectrum.diagnosis
    if diagnosis:
        origin = "measured" if diagnosis.rpm_measured else "given"
        title = f"{name}\nVerdict: {diagnosis.verdict} ({diagnosis.rpm:.0f} rpm, as {origin})".strip()
    if len(spectrum.labels) > _MAX_CHANNELS:
        title += f"\nThe first {_MAX_CHANNELS} of {len(spectrum.labels)} channels"
    return title


def draw_spectrum(output: Output, name: str, spectrum: Spectrum, plot_range: tuple[float, float] | None) -> None:
    """Draws each channel's spectrum under the title `name`, over `plot_range` in Hz if that is given.

    An envelope spectrum is drawn on a linear scale, with the family of lines that names a fault below it.
    """
    low, high = _range_to_show(spectrum, plot_range)
    channels = min(len(spectrum.labels), _MAX_CHANNELS)
    diagnosis_shown = None
    if spectrum.demodulated and spectrum.diagnosis and spectrum.diagnosis.lines:
        diagnosis_shown = spectrum.diagnosis
    rows = channels + 1 if diagnosis_shown else channels
    with picture(output, rows, 1, (10, 1.6 + 2.4 * rows), _title(name, spectrum), sharex=True) as axes:
        legend: dict[str, Any] = {}
        for channel, plot in enumerate(axes[:channels, 0]):
            _draw_channel(plot, spectrum, channel, low, high)
            handles, labels = plot.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        if diagnosis_shown:
            _draw_family(axes[-1, 0], diagnosis_shown)
        axes[0, 0].figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4)
        axes[-1, 0].set_xlabel("frequency (Hz)")
