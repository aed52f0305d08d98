"""Traces the envelope of a file, writes it and its picture, and sums it up."""

from pathlib import Path

import numpy as np

from subnyq import files, formats
from subnyq.formats.pictures import reserve_picture
from subnyq.support.outputs import Outputs
from subnyq.tcd.doppler import EnvelopeOptions, Sonogram, trace_recording
from subnyq.tcd.flow_plots import draw_envelope
from subnyq.tcd.measures import as_columns, levels
from subnyq.tcd.probe import Probe


def trace_and_write(
    source: Path,
    options: EnvelopeOptions,
    *,
    reading: files.ReadOptions | None = None,
    target: Path | None = None,
    quality: bool = False,
    plot: Path | None = None,
    force: bool = False,
) -> Sonogram:
    """Traces a file of Doppler audio. `target` gets the envelope, with its `quality` or not, and `plot` a picture."""
    with Outputs(force, [source]) as outputs:
        envelope_file = formats.reserve(outputs, target) if target else None
        picture = reserve_picture(outputs, plot)
        sonogram = trace_recording(files.open(source, reading), options)
        if envelope_file:
            formats.save(envelope_file, sonogram.with_quality() if quality else sonogram.envelope)
        if picture:
            draw_envelope(picture, source.name, sonogram)
    return sonogram


def _key_with_unit(name: str, probe: Probe) -> str:
    """Returns a key such as "peak_cm_s" or "peak_hz"."""
    return f"{name}_{probe.unit.lower().replace('/', '_')}"


def summary_figures(sonogram: Sonogram) -> dict[str, np.ndarray]:
    """Returns the peak, the mean, and the percentages with no flow and flagged. Each array is (channels,)."""
    envelope = sonogram.envelope
    channels = [levels(envelope, position) for position in range(len(envelope.labels))]
    return {
        **as_columns(_key_with_unit("peak", sonogram.probe), [channel.peak for channel in channels]),
        **as_columns(_key_with_unit("mean", sonogram.probe), [channel.mean for channel in channels]),
        **as_columns("no_flow_percent", [channel.no_flow_percent for channel in channels]),
        "flagged_percent": 100 * np.isnan(envelope.data).mean(axis=0),
    }


def as_record(sonogram: Sonogram) -> dict[str, object]:
    """Returns the settings, the summary figures, every point and the notes, for JSON."""
    envelope = sonogram.envelope
    return {
        "channels": envelope.labels,
        "rate_hz": envelope.rate,
        "probe_hz": sonogram.probe.hz,
        "unit": sonogram.probe.unit,
        **summary_figures(sonogram),
        _key_with_unit("envelope", sonogram.probe): envelope.data.T,
        "quality": sonogram.quality.T,
        "notes": sonogram.notes,
    }
