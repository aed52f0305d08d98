"""`subnyq.read` and `subnyq.write`."""

import os
from collections.abc import Sequence

from subnyq import files, formats
from subnyq.model.signal import Signal
from subnyq.recovery.result import Recovery
from subnyq.support.outputs import Outputs


def read(
    path: str | os.PathLike[str],
    rate: float | None = None,
    *,
    channels: Sequence[str | int] | str | int | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    empty_rows: str | None = None,
    linearise: bool = True,
) -> Signal:
    """Reads a file of any format. A capture comes back recovered.

    Parameters
    ----------
    path : path
    rate : float, optional
        In Hz, for a file that has none. It overrides the rate of one that has.
    channels : list of str or int, optional
        By label, or by number from 0. A table's column can be named whatever it was taken for.
    variable : str, optional
        An array of a MAT or NPZ file, a workbook's sheet, an XDF stream or a section of an export.
    decimal : {".", ","}, optional
        A table's decimal mark.
    encoding : str, optional
        The text encoding of a table or an EDF file, such as "cp932".
    time_unit : {"s", "ms", "us", "ns", "min", "h", "days"}, optional
        Of a table's time column.
    empty_rows : {"skip", "missing"}, optional
        What a table's empty rows mean.
    linearise : bool
        Whether to correct the codes of a capture from an RP2040.

    Returns
    -------
    Signal
        NaN where a sample is missing.

    Examples
    --------
    >>> subnyq.read("swallow.wav", channels=["A-P"]).labels
    ('A-P',)
    """
    options = files.ReadOptions(
        rate=rate,
        channels=[channels] if isinstance(channels, str | int) else channels,
        variable=variable,
        decimal=decimal,
        encoding=encoding,
        time_unit=time_unit,
        empty_rows=empty_rows,
        linearise=linearise,
    )
    return files.load(os.fspath(path), options)


def write(path: str | os.PathLike[str], signal: Signal | Recovery, *, force: bool = False) -> None:
    """Writes a signal. The file appears whole or not at all.

    Parameters
    ----------
    path : path
        Its suffix chooses the format: .wav, .edf, .bdf, .csv, .mat, .npy or .npz. A CSV or NPY file
        gets a sidecar, such as x.csv.json, with what it cannot hold itself.
    signal : Signal, or the Recovery of a Kept
    force : bool
        Whether a file that exists may be replaced.

    Warns
    -----
    SubnyqWarning
        For anything that the format cannot hold.

    Examples
    --------
    >>> subnyq.write("swallow.edf", subnyq.read("swallow.wav"))
    """
    signal = signal.to_signal() if isinstance(signal, Recovery) else signal
    if not isinstance(signal, Signal):
        raise TypeError("write takes a path and then a Signal; wrap an array as subnyq.Signal(data, rate)")
    with Outputs(force) as outputs:
        formats.save(formats.reserve(outputs, path), signal)
