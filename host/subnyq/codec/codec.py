"""A codec: a projection matrix, the widths of its outputs, and the way back to the samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from subnyq.codec.basis_pursuit import basis_pursuit
from subnyq.codec.gaussian_decoder import GaussianDecoder
from subnyq.sampling import quantiser
from subnyq.support.errors import SubnyqError

DEFAULT_LENGTH = 240  # samples in a segment, as in the EEG paper
_RATE_TOLERANCE = 0.005
_TONES = 250  # at which the response is measured: 0.5 Hz apart at 250 Hz


def rates_differ(rate: float, other_rate: float) -> bool:
    """Tells whether two sampling rates are too far apart for one codec or classifier to serve both."""
    return abs(rate / other_rate - 1) > _RATE_TOLERANCE


def check_segments(segments: ArrayLike, width: int | None = None, name: str = "segments") -> np.ndarray:
    """Returns finite floats of shape (count, width) or (count, channels, width), or refuses them by their `name`."""
    array = np.asarray(segments, float)
    has_shape = array.ndim in (2, 3) and array.size > 0 and width in (None, array.shape[-1])
    if not has_shape:
        shown = width or DEFAULT_LENGTH
        raise SubnyqError(f"the {name} have shape {array.shape}; give (count, {shown}) or (count, channels, {shown})")
    if not np.isfinite(array).all():
        raise SubnyqError(f"the {name} contain NaN or infinity; repair the recording first with subnyq recover")
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Codec:
    """Compresses each segment of a signal to its mean and a few quantised projections. `train` makes one.

    Use its methods and the attributes below. Its arrays may change between releases.

    Attributes
    ----------
    length, measurements : int
        The samples in a segment, and the numbers that it becomes.
    ratio : float
        The compression ratio, counted in bits.
    rate : float or None
        The sampling rate that it was trained at, in Hz.

    Examples
    --------
    >>> codec = subnyq.eeg.read_codec("eeg.codec")
    >>> codec.decode(codec.encode(np.zeros((5, 240)))).shape
    (5, 240)
    """

    # The fields' names are also those of the arrays in a codec's file.
    matrix: np.ndarray  # (rows, length) of int8
    widths: np.ndarray  # (rows,): the bits of each projection
    step: float  # the size of one code when encoding floats
    sample_bits: int  # of the original, against which the ratio is counted
    rate: float | None
    mixing: np.ndarray  # (channels, components): the channels' principal directions; empty if it suits any channels
    # (components + 1, 3 * length): each component's autocovariance, and last that of all channels pooled.
    # The unit is the variance of a projection's quantisation noise.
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
        if self.rate is not None and rates_differ(self.rate, rate):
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
        # A segment that spans more codes than the quantiser holds gets a step that is coarser by a power of two.
        swing = np.ptp(flat, axis=1, keepdims=True) / self.step
        coarsening = 2.0 ** np.ceil(np.log2(np.maximum(swing / quantiser.WIDEST_SWING, 1)))
        codes = np.rint(flat / (self.step * coarsening))
        fields = quantiser.quantise(codes, self.matrix, self.widths)
        measurements = quantiser.dequantise(fields, self.length) * self.step * coarsening
        return measurements.reshape(*array.shape[:-1], self.measurements)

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
        if self._uses_basis_pursuit:
            segments = self._decode_by_basis_pursuit(array.reshape(-1, self.measurements))
        else:
            by_channel = array.reshape(len(array), -1, self.measurements)
            segments = self._gaussian_decoder.decode(by_channel, consecutive=consecutive)
        return segments.reshape(*array.shape[:-1], self.length)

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
        if self._uses_basis_pursuit:
            decoded = self.decode(measurements[middles])
        else:
            decoded = self.decode(measurements, consecutive=True)[middles]
        # The squares of a sine and a cosine add up to `length`, so a perfect decoder's gain is 1.
        gains = (decoded * tones[middles]).reshape(_TONES, -1).sum(axis=1) / self.length
        return frequencies * (self.rate or 1), gains

    @property
    def _uses_basis_pursuit(self) -> bool:
        return len(self.dictionary) > 0

    def _decode_by_basis_pursuit(self, measurements: np.ndarray) -> np.ndarray:
        """Turns (count, measurements) into (count, length): each mean, plus a sparse sum of atoms."""
        means = measurements[:, :1]
        projections = measurements[:, 1:]
        coefficients = basis_pursuit(self.matrix @ self.dictionary.T, projections)
        return coefficients @ self.dictionary + means

    @cached_property
    def _gaussian_decoder(self) -> GaussianDecoder:
        return GaussianDecoder(self.matrix, self.mixing, self.autocovariances)
