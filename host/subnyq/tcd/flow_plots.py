"""Pictures of an envelope over its sonogram, of its beats, and of the features of groups of recordings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from subnyq.formats.pictures import COLOURS, GREY, picture
from subnyq.model.holes import runs
from subnyq.model.signal import Signal
from subnyq.support.outputs import Output
from subnyq.tcd.cardiac_cycles import beats
from subnyq.tcd.channels import envelope_channels
from subnyq.tcd.doppler import SPECTROGRAM_S, Sonogram
from subnyq.tcd.quality import bridge_all_channels
from subnyq.tcd.uncertainty import ceiling, uncertainty_of
from subnyq.tcd.waveform import FIGURES, power_spectrum

_RANGE_DB = 35  # of the sonogram's colours
_CLUTTER_BINS = 4  # the lowest of the spectrogram, which do not set its scale
_MOST_SHADED_DROPOUTS = 500
_HIGHEST_SHOWN_HZ = 10  # of an envelope's spectrum


def _draw_sonogram(plot: Axes, sonogram: Sonogram, position: int, loudest: float) -> None:
    """Draws one channel's spectrogram in dB from the power `loudest`, and over it the envelope and its draws."""
    envelope = sonogram.envelope
    frames = len(sonogram.spectrogram)
    time = np.arange(frames) / envelope.rate
    velocity = envelope.data[:frames, position]
    nyquist = ceiling(envelope)

    decibels = 10 * np.log10(np.maximum(sonogram.spectrogram[:, position].T / loudest, 1e-9))
    extent = (0, frames / envelope.rate, 0, nyquist)
    image = plot.imshow(decibels, origin="lower", aspect="auto", cmap="magma", vmin=-_RANGE_DB, vmax=0, extent=extent)
    draws = uncertainty_of(envelope, position).draws
    for draw in draws:
        plot.plot(time, draw[:frames], color="white", lw=0.5, alpha=0.6)
    plot.plot(time, velocity, color="#4de3ff", lw=1.2, clip_on=False)
    for start, stop in runs(np.isnan(velocity)) / envelope.rate:
        plot.axvspan(start, stop, color="white", alpha=0.45, lw=0)

    remarks = []
    if draws:
        remarks.append("white: what the full rate may have given")
    if np.isnan(velocity).any():
        remarks.append("pale where flagged")
    title = envelope.labels[position]
    if remarks:
        title += f" ({'; '.join(remarks)})"
    peak = np.nan_to_num(velocity).max()
    top = min(nyquist, 1.7 * peak) if peak else nyquist
    quantity = "velocity (cm/s)" if sonogram.probe.hz else "Doppler shift (Hz)"
    plot.set(title=title, ylabel=quantity, ylim=(0, top))
    plot.grid(False)
    plot.figure.colorbar(image, ax=plot, label="dB")


def draw_envelope(output: Output, title: str, sonogram: Sonogram) -> None:
    """Draws the first seconds of each channel of a traced envelope over its sonogram."""
    count = len(sonogram.envelope.labels)
    if len(sonogram.envelope.data) > len(sonogram.spectrogram):
        title += f", first {SPECTROGRAM_S} s"
    loudest = np.quantile(sonogram.spectrogram[:, :, _CLUTTER_BINS:], 0.998) + 1e-30
    with picture(output, rows=count, columns=1, size=(10, 1 + 2.8 * count), title=title, sharex=True) as axes:
        for position, plot in enumerate(axes[:, 0]):
            _draw_sonogram(plot, sonogram, position, loudest)
        axes[-1, 0].set_xlabel("time (s)")


def _draw_beats(plot: Axes, table: dict[str, np.ndarray], name: str) -> None:
    """Draws a dot for one figure of each beat, with its interval if it has one."""
    size = 2 if len(table[name]) > 100 else 5
    (dots,) = plot.plot(table["time_s"], table[name], ".", ms=size, label=name)
    plot.vlines(table["time_s"], table[f"{name}_low"], table[f"{name}_high"], dots.get_color(), lw=size / 5, alpha=0.4)


def draw_features(output: Output, title: str, signal: Signal) -> None:
    """Draws a row for each envelope: its velocities and its pulsatility index beat by beat, and its spectrum."""
    signal = envelope_channels(signal)
    velocities, is_dropout = bridge_all_channels(signal)
    count = len(signal.labels)
    size = (12, 1 + 2.5 * count)
    with picture(output, rows=count, columns=3, size=size, title=title, width_ratios=(3, 2, 1.5)) as axes:
        for position, (label, table) in enumerate(beats(signal).items()):
            velocity_plot, index_plot, spectrum_plot = axes[position]
            for name in ("systolic", "mean", "diastolic"):
                _draw_beats(velocity_plot, table, name)
            dropouts = runs(is_dropout[:, position])
            for start, stop in dropouts[:_MOST_SHADED_DROPOUTS] / signal.rate:
                velocity_plot.axvspan(start, stop, color=GREY, alpha=0.5)
            heading = f"{label}, beat by beat"
            if len(dropouts):
                heading += " (dropouts in grey)"
            velocity_plot.set(title=heading, ylabel=signal.units[position], xlabel="time (s)")

            _draw_beats(index_plot, table, "pulsatility_index")
            index_plot.set(title="Pulsatility index", xlabel="time (s)")

            if velocities[:, position].any() and not uncertainty_of(signal, position).why_unknown:
                hz, density = power_spectrum(velocities[:, position], signal.rate)
                shown = hz <= _HIGHEST_SHOWN_HZ
                spectrum_plot.semilogy(hz[shown], density[shown], lw=0.7)
            spectrum_plot.set(title="Spectrum", xlabel="frequency (Hz)", ylabel="power density")
        axes[0, 0].legend(ncols=3, markerscale=2, loc="lower center", bbox_to_anchor=(0.5, 1.1))


def _draw_feature_by_group(plot: Axes, groups: dict[str, list[dict[str, Any]]], name: str) -> None:
    """Draws a column of dots for each channel of each group, with a dot for each recording's value of one feature."""
    for number, recordings in enumerate(groups.values()):
        by_channel = np.array([np.atleast_1d(features[name]) for features in recordings]).T
        for position, values in enumerate(by_channel):
            x = np.full(len(values), number + 0.15 * position)
            plot.plot(x, values, "o", ms=4, color=COLOURS[position % len(COLOURS)], alpha=0.7)
    plot.set(title=name, xticks=range(len(groups)), xticklabels=list(groups), xlim=(-0.5, len(groups) - 0.3))


def draw_groups(output: Output, groups: dict[str, list[dict[str, Any]]]) -> None:
    """Draws a panel for each feature. `groups` has what `features` gave for each recording of each group."""
    title = "Features of each recording; one colour for each channel"
    with picture(output, rows=3, columns=5, size=(13, 7.5), title=title) as axes:
        for plot, name in zip(axes.flat, (*FIGURES, "correlation"), strict=True):
            _draw_feature_by_group(plot, groups, name)
