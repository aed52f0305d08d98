"""The picture of a spectrum."""

from pathlib import Path

import numpy as np

from subnyq.formats.pictures import COLOURS, picture, with_unit
from subnyq.vibration.spectrum import Spectrum

_MOST_CHANNELS, _LINES_NAMED, _DECADES = 8, 4, 7


def draw_spectrum(path: Path, title: str, spectrum: Spectrum, envelope: bool) -> None:
    """An envelope spectrum is drawn on a linear scale, as far as its lines and the third harmonics of the faults."""
    count, frequencies = min(len(spectrum.labels), _MOST_CHANNELS), spectrum.frequencies
    reach = [1.3 * line.frequency for line in spectrum.lines] + [3.2 * at for at in spectrum.faults.values()]
    shown = frequencies <= (max(reach, default=frequencies[-1] / 5) if envelope else np.inf)
    with picture(path, count, 1, (10, 1.2 + 2.6 * count), title, sharex=True) as axes:
        for c, plot in enumerate(axes[:, 0]):
            power, low, high = (part[shown, c] for part in (spectrum.density, spectrum.low, spectrum.high))
            plot.fill_between(frequencies[shown], low, high, alpha=0.25, lw=0, label="95% band")
            plot.plot(frequencies[shown], power, lw=0.9, label="envelope spectrum" if envelope else "power density")
            if not envelope and (top := np.fmax.reduce(high)) > 0:
                plot.set(yscale="log", ylim=(max(np.fmin.reduce(power[power > 0]) / 3, top / 10**_DECADES), 2 * top))
            for colour, (name, at) in zip(COLOURS[1:], spectrum.faults.items(), strict=False):
                for harmonic in (1, 2, 3):
                    label = f"{name}, {at:.1f} Hz" if harmonic == 1 else None
                    plot.axvline(harmonic * at, color=colour, lw=1, ls="--" if label else ":", label=label, zorder=0)
            named: list[float] = []
            for line in (line for line in spectrum.lines if line.channel == c):
                if len(named) < _LINES_NAMED and all(
                    abs(line.frequency - at) > frequencies[shown][-1] / 16 for at in named
                ):
                    plot.annotate(f"{line.frequency:.1f}", line[1:3], (3, 2), textcoords="offset points")
                    named.append(line.frequency)
            plot.set(ylabel=with_unit(spectrum.labels[c], spectrum.units[c]), xlim=(0, frequencies[shown][-1]))
        axes[0, 0].legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
        axes[-1, 0].set_xlabel("frequency (Hz)")
