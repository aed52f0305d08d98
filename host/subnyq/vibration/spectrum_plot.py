"""The picture of a spectrum, and of the evidence for a bearing's verdict."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from subnyq.formats.pictures import COLOURS, GREY, picture, with_unit
from subnyq.support.errors import SubnyqError
from subnyq.support.outputs import Output
from subnyq.vibration.bearing_diagnosis import Diagnosis
from subnyq.vibration.spectral_lines import Line
from subnyq.vibration.spectrum_estimate import Spectrum

_MOST_CHANNELS = 8
_LINES_NAMED = 4
_DECADES = 7
_FEWEST_STEPS = 2  # of the spectrum's frequencies, across the plot
_BOUND_STEPS = 12  # across the plot
_HARMONICS_SHOWN = 3


def _reach(spectrum: Spectrum) -> float:
    """The highest frequency shown. An envelope spectrum goes as far as its lines and its faults' third harmonics."""
    highest = float(spectrum.frequencies[-1])
    if not spectrum.demodulated:
        return highest
    wanted = [1.1 * line.frequency for line in spectrum.lines]
    wanted += [(_HARMONICS_SHOWN + 0.4) * at for at in spectrum.faults.values()]
    return min(max(wanted, default=highest / 5), highest)


def _lines_within(spectrum: Spectrum, c: int, low: float, high: float) -> list[Line]:
    return [line for line in spectrum.lines if line.channel == c and low <= line.frequency <= high]


def _span(spectrum: Spectrum, wanted: tuple[float, float] | None) -> tuple[float, float]:
    """The lowest and the highest frequency shown."""
    if wanted is None:
        return 0, _reach(spectrum)
    low, high = wanted
    step, highest = spectrum.frequencies[[1, -1]]
    if min(high, highest) - low < _FEWEST_STEPS * step:
        raise SubnyqError(
            f"the spectrum goes to {highest:g} Hz in steps of {step:.3g} Hz, so {low:g} to {high:g} Hz has too "
            "little to draw; give another --plot-range, or a finer --resolution"
        )
    return low, min(high, float(highest))


def _draw_density(plot: Any, spectrum: Spectrum, c: int, shown: np.ndarray) -> None:
    """Where the band reaches zero, the density may be an alias, so only its upper bound is drawn."""
    frequencies = spectrum.frequencies[shown]
    power, low, high = (part[shown, c] for part in (spectrum.density, spectrum.low, spectrum.high))
    measured = spectrum.measured[shown, c]
    if np.isinf(high).any():
        plot.plot(frequencies, power, ":", lw=0.9, color=GREY, label="not measured: the estimate's own spectrum")
        drawn = high = power
    else:
        # Each bin is a step of its own width, so that one which stands alone shows too.
        edges = np.append(frequencies, frequencies[-1] + spectrum.frequencies[1]) - spectrum.frequencies[1] / 2
        # The bound's own peaks are aliases too, so it is raised to their height.
        level = maximum_filter1d(np.nan_to_num(np.where(measured, 0, high)), max(len(high) // _BOUND_STEPS, 1))
        bound = np.where(measured | np.isnan(high), np.nan, level)
        solid = np.where(measured, power, np.nan)
        name = "envelope spectrum" if spectrum.demodulated else "power density"
        plot.stairs(solid, edges, baseline=None, lw=1, color=COLOURS[0], label=name, zorder=3)
        band = np.where(measured, high, np.nan)
        plot.stairs(band, edges, baseline=low, fill=True, alpha=0.3, color=COLOURS[0], label="95% band")
        if np.isfinite(bound).any():
            plot.stairs(bound, edges, fill=True, alpha=0.35, color=GREY, label="not measured: at most this")
        drawn = np.where(measured, power, bound)
    top = np.fmax.reduce(high)
    if not top > 0:
        return
    if spectrum.demodulated:
        lines = [line.density for line in _lines_within(spectrum, c, frequencies[0], frequencies[-1])]
        plot.set(ylim=(0, min(1.1 * top, 1.5 * max(lines, default=np.fmax.reduce(drawn)))))
    else:
        bottom = max(np.fmin.reduce(drawn[drawn > 0]) / 10, top / 10**_DECADES)
        plot.set(yscale="log", ylim=(bottom, 2 * top))


def _draw_faults(plot: Any, spectrum: Spectrum) -> None:
    """The verdict's fault is drawn bold, where it was measured."""
    diagnosis = spectrum.diagnosis
    for colour, (name, at) in zip(COLOURS[1:], spectrum.faults.items(), strict=False):
        named = diagnosis is not None and diagnosis.fault == name
        if diagnosis and named and diagnosis.frequency:
            at = diagnosis.frequency
        for harmonic in range(1, _HARMONICS_SHOWN + 1):
            label = f"{name}, {at:.1f} Hz" if harmonic == 1 else None
            style = "--" if harmonic == 1 else ":"
            plot.axvline(harmonic * at, color=colour, lw=1.6 if named else 0.7, ls=style, label=label, zorder=0)


def _label_lines(plot: Any, spectrum: Spectrum, c: int, low: float, high: float) -> None:
    own = _lines_within(spectrum, c, low, high)
    if spectrum.demodulated:  # a line of one bin has no measured foot to rise from
        plot.vlines([line.frequency for line in own], 0, [line.density for line in own], color=COLOURS[0], lw=1.2)
    labelled: list[float] = []
    for line in own:
        apart = all(abs(line.frequency - at) > (high - low) / 16 for at in labelled)
        if apart and len(labelled) < _LINES_NAMED:
            plot.annotate(f"{line.frequency:.1f}", (line.frequency, line.density), (3, 2), textcoords="offset points")
            labelled.append(line.frequency)


def _draw_family(plot: Any, diagnosis: Diagnosis) -> None:
    """The lines on which the verdict rests."""
    for is_sideband, colour, label in ((False, COLOURS[-1], "harmonics"), (True, COLOURS[5], "sidebands")):
        own = [line for line in diagnosis.lines if (" + " in line.name or " - " in line.name) == is_sideband]
        if own:
            frequencies = [line.frequency for line in own]
            heights = [line.height_db for line in own]
            plot.vlines(frequencies, 0, heights, color=colour, lw=1.2)
            plot.plot(frequencies, heights, "o", ms=3, color=colour, label=label)
    plot.legend(ncols=2, loc="upper right")
    plot.set(ylabel="over the floor (dB)", ylim=(0, 1.3 * max(line.height_db for line in diagnosis.lines)))
    plot.set_title(f"Evidence: the family of {diagnosis.frequency:.2f} Hz in {diagnosis.channel}", loc="left")


def _title(name: str, diagnosis: Diagnosis | None) -> str:
    if diagnosis is None:
        return name
    speed = f"{diagnosis.rpm:.0f} rpm, as {'measured' if diagnosis.rpm_measured else 'given'}"
    return f"{name}\nVerdict: {diagnosis.verdict} ({speed})".strip()


def draw_spectrum(output: Output, name: str, spectrum: Spectrum, plot_range: tuple[float, float] | None = None) -> None:
    """An envelope spectrum is drawn on a linear scale, over the family of lines that names a fault."""
    count = min(len(spectrum.labels), _MOST_CHANNELS)
    diagnosis = spectrum.diagnosis
    title = _title(name, diagnosis)
    if count < len(spectrum.labels):
        title += f"\nThe first {count} of {len(spectrum.labels)} channels"
    rows = count + bool(spectrum.demodulated and diagnosis and diagnosis.lines)
    low, high = _span(spectrum, plot_range)
    # With the bins that straddle each edge.
    half_step = spectrum.frequencies[1] / 2
    shown = (spectrum.frequencies > low - half_step) & (spectrum.frequencies < high + half_step)
    with picture(output, rows, 1, (10, 1.6 + 2.4 * rows), title, sharex=True) as axes:
        entries: dict[str, Any] = {}
        for c, plot in enumerate(axes[:count, 0]):
            _draw_density(plot, spectrum, c, shown)
            _draw_faults(plot, spectrum)
            _label_lines(plot, spectrum, c, low, high)
            plot.set(ylabel=with_unit(spectrum.labels[c], spectrum.units[c]), xlim=(low, high))
            if spectrum.demodulated:
                plot.set_title("Envelope of {:g} to {:g} Hz".format(*spectrum.demodulated[c]), loc="right")
            handles, labels = plot.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if diagnosis and rows > count:
            _draw_family(axes[-1, 0], diagnosis)
        axes[0, 0].figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)
        axes[-1, 0].set_xlabel("frequency (Hz)")
