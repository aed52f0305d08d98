"""Notices a channel that clips or does not move."""

import numpy as np

from subnyq.capture.records import Header

_CLIPPED_SHARE = 0.001
_FLAT_CODES, _FLAT_AFTER_S = 4, 5.0


class Health:
    """Takes a board's samples as they come. `problems` returns each finding once."""

    def __init__(self, header: Header) -> None:
        self._header, channels = header, len(header.channels)
        self._low, self._high = np.full(channels, np.inf), np.full(channels, -np.inf)
        self._kept, self._clipped, self._points = np.zeros(channels), np.zeros(channels), 0
        self._told: set[tuple[int, str]] = set()

    def add(self, grid: np.ndarray) -> None:
        if self._header.payload in ("codes", "fourier"):
            channels = self._header.channels
            codes = np.rint(grid / [c.gain for c in channels] + [c.zero for c in channels])
            self._low, self._high = (
                np.fmin(self._low, np.fmin.reduce(codes)),
                np.fmax(self._high, np.fmax.reduce(codes)),
            )
            self._kept += (~np.isnan(codes)).sum(axis=0)
            self._clipped += ((codes <= 0) | (codes >= 4095)).sum(axis=0)
            self._points += len(grid)

    def problems(self, *, final: bool) -> list[str]:
        found = {}
        for at, channel in enumerate(self._header.channels):
            kept, clipped = self._kept[at], self._clipped[at]
            if clipped > max(_CLIPPED_SHARE * kept, 2):
                found[at, "clip"] = (
                    f"{channel.label} is clipping ({clipped / kept:.1%} of its samples); "
                    "lower the gain or centre the signal"
                )
            settled = final or self._points > _FLAT_AFTER_S * self._header.rate
            if settled and kept > 8 and self._high[at] - self._low[at] <= _FLAT_CODES:
                found[at, "flat"] = f"{channel.label} is flat; check the sensor's power and wiring"
        news = [message for key, message in found.items() if key not in self._told]
        self._told.update(found)
        return news
