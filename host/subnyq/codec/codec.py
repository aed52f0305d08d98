"""A codec: a projection matrix, the widths of its outputs, and the way back to the samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve

from subnyq.codec.basis_pursuit import basis_pursuit
from subnyq.sampling import quantiser
from subnyq.support.errors import SubnyqError

_TONES = 250  # at which the response is measured: 0.5 Hz apart at 250 Hz


def check_segments(segments: ArrayLike, width: int | None = None, name: str = "segments") -> np.ndarray:
    array = np.asarray(segments, float)
    if array.ndim not in (2, 3) or array.shape[-1] != (width or array.shape[-1]) or not array.size:
        raise SubnyqError(
            f"the {name} have shape {array.shape}; give (count, {width or 240}) or (count, channels, {width or 240})"
        )
    if not np.isfinite(array).all():
        raise SubnyqError(f"the {name} contain NaN or infinity; repair the recording first with subnyq recover")
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Codec:
    """What `train` returns. Its arrays are its own business: use `encode`, `decode` and these.

    Attributes
    ----------
    length, measurements : int
        The samples in a segment, and the numbers that it becomes.
    ratio : float
        Of compression, in bits.
    rate : float or None
        That it was trained at, in Hz.

    Examples
    --------
    >>> codec = subnyq.eeg.read_codec("eeg.codec")
    >>> codec.decode(codec.encode(np.zeros((5, 240)))).shape
    (5, 240)
    """

    matrix: np.ndarray  # (rows, length) of int8
    widths: np.ndarray  # (rows,), in bits
    step: float  # the size of one code when encoding floats
    sample_bits: int  # of the original, against which the ratio is counted
    rate: float | None
    mixing: np.ndarray  # (channels, components): the channels' principal directions
    # Each component's autocovariance over three segments, then the mean of them, in units of the quantiser's noise.
    autocovariances: np.ndarray
    dictionary: np.ndarray  # (atoms, length) for basis pursuit, or no atoms for the Gaussian decoder

    def __repr__(self) -> str:
        return f"<Codec: {self.length} samples to {self.measurements} measurements, {self.ratio:.3g}:1>"

    @property
    def length(self) -> int:
        """Samples in a segment."""
        return self.matrix.shape[1]

    @property
    def measurements(self) -> int:
        """Numbers for each segment, its mean among them."""
        return len(self.matrix) + 1

    @property
    def ratio(self) -> float:
        """Bits of the original over bits after quantisation."""
        return self.length * self.sample_bits / (8 * quantiser.segment_bytes(self.widths))

    def check_fits(self, rate: float, channels: int) -> None:
        """Raises SubnyqError unless the codec suits a recording.

        Parameters
        ----------
        rate : float
            In Hz.
        channels : int
        """
        if self.rate is not None and abs(self.rate / rate - 1) > 0.005:
            raise SubnyqError(
                f"the codec was trained at {self.rate:g} Hz but the signal is at {rate:g} Hz; train one at that rate"
            )
        if len(self.mixing) not in (0, channels):
            raise SubnyqError(
                f"the codec was trained on {len(self.mixing)} channels but there are {channels}; "
                "train one on these channels"
            )

    def encode(self, segments: ArrayLike) -> np.ndarray:
        """Projects and quantises segments.

        Parameters
        ----------
        segments : array_like, (count, length) or (count, channels, length)

        Returns
        -------
        numpy.ndarray, (count, measurements) or (count, channels, measurements)
        """
        array = check_segments(segments, self.length)
        flat = array.reshape(-1, self.length)
        swing = np.ptp(flat, axis=1, keepdims=True) / self.step
        coarser = 2.0 ** np.ceil(np.log2(np.maximum(swing / quantiser.WIDEST_SWING, 1)))
        fields = quantiser.quantise(np.rint(flat / (self.step * coarser)), self.matrix, self.widths)
        return (quantiser.dequantise(fields, self.length) * self.step * coarser).reshape(*array.shape[:-1], -1)

    def decode(self, measurements: ArrayLike, *, consecutive: bool = False) -> np.ndarray:
        """Rebuilds segments.

        Parameters
        ----------
        measurements : array_like
            What `encode` returned.
        consecutive : bool
            Whether the segments follow each other in time, so that each can help its neighbours.

        Returns
        -------
        numpy.ndarray, (count, length) or (count, channels, length)
        """
        array = check_segments(measurements, self.measurements, "measurements")
        by_channel = array.reshape(len(array), -1, self.measurements)
        if len(self.dictionary):
            flat = by_channel.reshape(-1, self.measurements)
            shapes = basis_pursuit(self.matrix @ self.dictionary.T, flat[:, 1:]) @ self.dictionary
            return (shapes + flat[:, :1]).reshape(*array.shape[:-1], -1)
        # Single precision halves the time. Levels are taken out first, so an offset costs no digits.
        unit, means = np.abs(by_channel[:, :, 1:]).max() or np.float64(1), by_channel[:, :, :1]
        components = (by_channel.transpose(1, 0, 2) / unit).astype(np.float32)
        components[:, :, :1] = np.diff(means, axis=0, prepend=means[:1]).transpose(1, 0, 2) / unit
        joint, mixing = by_channel.shape[1] == len(self.mixing), self.mixing.astype(np.float32)
        if joint:
            components = np.tensordot(mixing.T, components, 1)
        shapes = np.array([self._shapes(one, at if joint else -1, consecutive) for at, one in enumerate(components)])
        if joint:
            shapes = np.tensordot(mixing, shapes, 1)
        return (shapes.transpose(1, 0, 2) * unit + means).reshape(*array.shape[:-1], -1)

    def response(self) -> tuple[np.ndarray, np.ndarray]:
        """Measures the gain at each frequency, by projecting a sine and a cosine and decoding them.

        It is for the mean of the channels' components. Basis pursuit is not linear, so for the paper's methods it
        is the gain of a tone that comes alone.

        Returns
        -------
        frequencies : numpy.ndarray
            In Hz, or in cycles a sample if the codec has no rate.
        gains : numpy.ndarray
            The share of a tone's amplitude that comes back at its own frequency and phase.

        Examples
        --------
        >>> frequencies, gains = subnyq.eeg.read_codec("eeg.codec").response()
        >>> bool(gains[0] > 0.9), bool(gains[-1] > 0.1)  # a low-pass
        (True, False)
        """
        frequencies = (np.arange(_TONES) + 0.5) / (2 * _TONES)
        # Three segments of each tone, since the decoder also looks at a segment's neighbours.
        phases = 2 * np.pi * frequencies[:, None] * np.arange(3 * self.length)
        tones = np.stack([np.sin(phases), np.cos(phases)], axis=1).reshape(-1, self.length)
        means = tones.mean(axis=1, keepdims=True)
        measurements = np.hstack([means, (tones - means) @ self.matrix.T])
        middles = slice(1, None, 3)
        if len(self.dictionary):
            decoded = self.decode(measurements[middles])
        else:
            decoded = self.decode(measurements, consecutive=True)[middles]
        gains = (decoded * tones[middles]).reshape(_TONES, -1).sum(axis=1) / self.length
        return frequencies * (self.rate or 1), gains

    def _shapes(self, measurements: np.ndarray, component: int, consecutive: bool) -> np.ndarray:
        """One component's segments less their means. Column 0 is each mean's rise from the one before."""
        rises, projections = measurements[:, :1], measurements[:, 1:]
        if not consecutive or len(measurements) < 3:
            return projections @ self._gain(component, 1)
        inner = np.hstack([projections[:-2], projections[1:-1], projections[2:], -rises[1:-1], rises[2:]])
        first, last = projections[[0, -1]] @ self._gain(component, 1)  # they lack a neighbour
        return np.vstack([first, inner @ self._gain(component, 3), last])

    @cached_property
    def _gains(self) -> dict[tuple[int, int], np.ndarray]:
        return {}

    def _gain(self, component: int, segments: int) -> np.ndarray:
        """The posterior mean of the middle of 1 or 3 segments, as a matrix on what was measured of them."""
        if (component, segments) not in self._gains:
            length, autocovariance = self.length, self.autocovariances[component]
            rows = np.vstack([self.matrix, np.full(length, 1 / length)])
            time, span = np.arange(segments * length) / length, (segments - 1) * length

            def measured(signals: np.ndarray) -> np.ndarray:
                """(..., segments * length) to each segment's projections, then the outer means less the middle one."""
                found = (signals.reshape(-1, length) @ rows.T).reshape(len(signals), segments, -1)
                means = found[:, ::2, -1] - found[:, segments // 2, -1:]
                return np.hstack([found[:, :, :-1].reshape(len(signals), -1), means[:, : segments - 1]])

            # Stationarity makes every segment's covariance with the signal a shift of one strip.
            strip = rows @ autocovariance[np.abs(np.arange(length)[:, None] - np.arange(-span, span + length))]
            shifts = np.array([strip[:, span - at * length :][:, : len(time)] for at in range(segments)])
            means = shifts[::2, -1] - shifts[segments // 2, -1]
            cross = np.vstack([*shifts[:, :-1], means[: segments - 1]])
            cross += (
                100 * autocovariance[0] * measured(time[None]).T * time
            )  # every amplifier drifts, so a trend is free
            noise = np.append(np.ones(segments * len(self.matrix)), np.full(segments - 1, 1e-6 * autocovariance[0]))
            middle = cross[:, segments // 2 * length :][:, :length]
            factor = cho_factor(measured(cross) + np.diag(noise), check_finite=False)
            centred = middle - middle.mean(axis=1, keepdims=True)
            self._gains[component, segments] = cho_solve(factor, centred, check_finite=False).astype(np.float32)
        return self._gains[component, segments]
