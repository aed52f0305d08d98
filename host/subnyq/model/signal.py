"""A sampled signal in memory, with what is needed to interpret it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from subnyq.model import handover
from subnyq.model.description import Channel, Description, Sampling, find_channels
from subnyq.model.holes import find_holes, with_patterns
from subnyq.model.markers import Marker as Marker
from subnyq.model.markers import checked, flaws_apart
from subnyq.model.recording import points_a_piece
from subnyq.support.errors import SubnyqError

AnySignal = TypeVar("AnySignal", bound="Signal")
_UNDESCRIBED = Description(rate=1.0, length=0, channels=())


def _as_floats(given: Any) -> np.ndarray:
    """Converts samples to floats, with NaN where an array is masked or pandas has no value."""
    if _is_from_pandas(given):
        return given.to_numpy(float, na_value=np.nan)
    if np.ma.isMaskedArray(given):
        return np.ma.filled(given.astype(float), np.nan)
    return np.asarray(given, float)


def _as_columns(given: Any) -> np.ndarray:
    """Checks a user's samples, and returns them as floats: (samples, channels)."""
    try:
        data = None if np.iscomplexobj(given) else _as_floats(given)
    except (TypeError, ValueError):
        raise SubnyqError(f"the samples are {given!r:.40}; give an array of numbers, (samples, channels)") from None
    if data is None:
        raise SubnyqError("the samples are complex; give the real and imaginary parts as two channels")
    if data.ndim not in (1, 2):
        raise SubnyqError(f"the samples have shape {data.shape}; give (samples, channels)")
    return data[:, None] if data.ndim == 1 else data


def _is_from_pandas(given: Any) -> bool:
    """Tells a DataFrame or a Series without importing pandas, which is slow."""
    return hasattr(given, "iloc")


def _column_names(given: Any) -> list[str]:
    """Returns the names in a pandas DataFrame or Series, if all are text."""
    if not _is_from_pandas(given):
        return []
    names = list(given.columns) if given.ndim == 2 else [given.name]
    return names if all(isinstance(name, str) for name in names) else []


def _column_units(given: Any, names: Sequence[str]) -> list[str]:
    """Returns the unit of each named column of a DataFrame, as `to_pandas` notes them in its `attrs`."""
    noted = given.attrs.get("units") if names else None
    if not isinstance(noted, dict):
        return []
    return [str(noted.get(name, "")) for name in names]


def _texts(name: str, given: Any, channels: int) -> tuple[str, ...]:
    """Checks a user's labels or units. One channel's may be given as plain text."""
    if not isinstance(given, Iterable):
        raise SubnyqError(f"the {name} are {given!r:.40}; give a list with one for each channel")
    if isinstance(given, str) and given and channels == 1:
        return (given,)
    return tuple(map(str, given))


def _hertz(name: str, given: Any) -> float:
    """Checks a user's frequency, which may be an array of one value, as a MAT file holds it."""
    number = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
    if not (isinstance(number, Real) and 0 < float(number) < np.inf):
        raise SubnyqError(f"the {name} is {given!r:.40}; give a positive {name} in Hz")
    return float(number)


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """Evenly spaced samples of one or more channels.

    Parameters
    ----------
    data : array_like, (samples,) or (samples, channels)
        NaN or masked where a sample is missing. It is kept as floats, (samples, channels).
    rate : float
        In Hz.
    labels, units : sequence of str, optional
        One for each channel. The labels are by default a DataFrame's column names, or ch0, ch1 and so on.
    markers : sequence of Marker, optional
        subnyq adds one named "gap" over each span of lost samples that it has filled. Its `channel` is the
        label of the channel that lost them, or None if all did. Those stay gaps when they are passed on.
        A marker that you make is never taken for one, whatever its text.
    carrier : float, optional
        The frequency, in Hz, of the probe that a Doppler signal came from.
    start : datetime, optional
        When the first sample was taken. It has a time zone only if its source had one.

    Examples
    --------
    >>> subnyq.Signal(np.zeros((500, 2)), 250, ["Fz", "Cz"], ["uV", "uV"])
    <Signal: 2 s at 250 Hz; Fz (uV), Cz (uV)>
    """

    data: np.ndarray
    rate: float
    labels: Sequence[str] = ()
    units: Sequence[str] = ()
    markers: Sequence[Marker] = ()
    carrier: float | None = None
    start: datetime | None = None
    # The whole description. The fields above override what is passed here, which adds how each channel was sampled
    # and its flaws. It is a field so that `dataclasses.replace` passes those on.
    _about: Description = field(default=_UNDESCRIBED, kw_only=True)

    def __post_init__(self) -> None:
        data = _as_columns(self.data)
        channels = data.shape[1]
        names = _column_names(self.data)
        labels = _texts("labels", self.labels, channels) or names or [f"ch{c}" for c in range(channels)]
        units = _texts("units", self.units, channels) or _column_units(self.data, names) or [""] * channels
        if len(labels) != channels or len(units) != channels:
            raise SubnyqError(
                f"there are {len(labels)} labels and {len(units)} units for {channels} channels; give one each"
            )
        if not isinstance(self.start, datetime | None):
            raise SubnyqError(f"the start is {self.start!r:.40}; give a datetime, or None")
        if not isinstance(self.markers, Iterable):
            raise SubnyqError(f"the markers are {self.markers!r:.40}; give a list of Marker")
        markers, flaws = flaws_apart(map(checked, [*self.markers, *self._about.flaws]))
        samplings = self._about.samplings
        if len(samplings) != channels:
            samplings = (Sampling(),) * channels
        about = Description(
            rate=_hertz("rate", self.rate),
            length=len(data),
            channels=tuple(map(Channel, labels, units, samplings)),
            markers=markers,
            start=self.start,
            carrier=_hertz("carrier", self.carrier) if self.carrier else None,
            flaws=flaws,
        )
        object.__setattr__(self, "data", data)
        object.__setattr__(self, "_about", about)
        for name in ("rate", "labels", "units", "markers", "carrier"):
            object.__setattr__(self, name, getattr(about, name))

    def __repr__(self) -> str:
        return f"<Signal: {stated(self).summary()}>"

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self.data) / self.rate

    @property
    def about(self) -> Description:
        """The description, with the sampling that any missing samples show."""
        return with_patterns(stated(self), find_holes(self.grid(), len(self.labels)))

    def grid(self) -> Iterator[np.ndarray]:
        """Yields the data in pieces of (points, channels)."""
        size = points_a_piece(len(self.labels))
        return (self.data[start : start + size] for start in range(0, len(self.data), size))

    def crop(self, start_s: float = 0.0, stop_s: float | None = None) -> "Signal":
        """Cuts out a span of time.

        Parameters
        ----------
        start_s, stop_s : float
            Seconds from the first sample, each rounded to a sample. The one at `stop_s` is left out.
            The span ends with the signal if `stop_s` is later, or is not given.

        Returns
        -------
        Signal
            A copy, with its markers and its start moved to match.

        Examples
        --------
        >>> subnyq.Signal(np.zeros(500), 100, markers=[(2.5, "go")]).crop(2, 3).markers
        (Marker(time=0.5, text='go', duration=0.0),)
        """
        first, stop = stated(self).points_between(start_s, stop_s)
        return signal_of(stated(self).cropped(first, stop), self.data[first:stop].copy())

    def to_pandas(self) -> Any:
        """Copies the signal into a table.

        Returns
        -------
        pandas.DataFrame
            A column for each label, indexed by the time in seconds. Its `attrs` hold the rate, each
            label's unit, the markers, the start and the carrier.

        Examples
        --------
        >>> subnyq.Signal([1, 2, 3], 10, ["x"]).to_pandas()["x"].idxmax().item()
        0.2
        """
        return handover.to_pandas(stated(self), self.data)

    def to_mne(self, unit: str | None = None) -> Any:
        """Copies the signal into MNE-Python, which the `mne` extra installs.

        Parameters
        ----------
        unit : str, optional
            Of the channels that have none, such as "uV".

        Returns
        -------
        mne.io.RawArray
            A voltage is in volts, as MNE expects. Its type is "eeg", unless its label begins with ECG, EMG or EOG.
            Any other channel has the type "misc". Markers are annotations. MNE leaves out those of gaps and of dead
            and clipped spans: "BAD_gap", "BAD_dead" and "BAD_clipped". A start with no time zone is taken for UTC.

        Examples
        --------
        >>> subnyq.Signal(np.ones(500), 250, ["Fz"]).to_mne(unit="uV").get_data()[0, 0].item()
        1e-06
        """
        return handover.to_mne(stated(self), self.data, unit)


def stated(signal: Signal) -> Description:
    """Returns the description that a signal holds. Unlike `Signal.about`, it does not look for missing samples."""
    return signal._about


def with_samplings(signal: AnySignal, samplings: Iterable[Sampling]) -> AnySignal:
    """Returns the signal with a statement of how each channel was sampled. The data is not copied."""
    return replace(signal, _about=stated(signal).with_samplings(samplings))


def signal_of(about: Description, data: np.ndarray) -> Signal:
    """Makes a Signal of a description and its samples (points, channels)."""
    return Signal(
        data,
        rate=about.rate,
        labels=about.labels,
        units=about.units,
        markers=about.markers,
        carrier=about.carrier,
        start=about.start,
        _about=about,
    )


def without_gaps(signal: Signal) -> np.ndarray:
    """Returns a copy of the data with NaN in each channel's gaps, and in the dead spans that are known."""
    return np.where(stated(signal).in_gaps(0, len(signal.data)), np.nan, signal.data)


def select(signal: Signal, wanted: Sequence[str | int]) -> Signal:
    """Returns the channels that are given by label, or by number from 0."""
    at = find_channels(signal.labels, wanted)
    return signal_of(stated(signal).selected(at), signal.data[:, at])


def complex_parts(labels: Sequence[str]) -> bool:
    """Whether the channels are the real and imaginary parts of complex ones, as the readers name them."""
    has_real_parts = all(label.endswith(" real") for label in labels[::2])
    has_imaginary_parts = all(label.endswith(" imag") for label in labels[1::2])
    return len(labels) % 2 == 0 and has_real_parts and has_imaginary_parts
