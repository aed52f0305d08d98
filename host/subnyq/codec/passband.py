"""The band that a codec passes, in words."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import find_objects, label

from subnyq.codec.codec import Codec

_HALF_POWER = np.sqrt(0.5)
_MOST_BANDS = 3  # that are listed


def passbands(codec: Codec, rate: float) -> list[tuple[float, float]]:
    """Returns the edges, in Hz, of each band in which tones come back within 3 dB. `rate` is the signal's."""
    frequencies, gains = replace(codec, rate=rate).response()
    half_spacing = frequencies[0]  # each tone is in the middle of its bin
    band_numbers, _ = label(gains >= _HALF_POWER)
    bands = []
    for (span,) in find_objects(band_numbers):
        passed = frequencies[span]
        bands.append((float(passed[0] - half_spacing), float(passed[-1] + half_spacing)))
    return bands


def in_words(codec: Codec, rate: float) -> str:
    """Returns one sentence on the bands that the codec passes, for a signal at `rate` Hz."""
    bands = passbands(codec, rate)
    if not bands:
        return "The codec passes no band within 3 dB: it weakens every frequency."
    listed = " and ".join(f"{low:.3g} to {high:.3g} Hz" for low, high in bands[:_MOST_BANDS])
    if len(bands) > _MOST_BANDS:
        _, highest = bands[-1]
        listed += f", with {len(bands) - _MOST_BANDS} more band(s) up to {highest:.3g} Hz,"
    first_low, first_high = bands[0]
    if np.isclose(first_high - first_low, rate / 2):
        return f"The codec passes the whole band, {listed}, within 3 dB."
    return f"The codec acts as a filter: it passes {listed} within 3 dB, and weakens or removes other frequencies."
