"""Thins a full-rate signal one way, recovers it, and measures the error and the cost.

A long recording cannot be recovered in full in every way. Linear interpolation can, so it says where
the error lies. Each method then recovers a few stretches, drawn in proportion to that error.
"""

from collections.abc import Sequence

import numpy as np

from subnyq.capture.calibration import digitise, fit_channels
from subnyq.capture.sizes import capture_bytes
from subnyq.errors import SubnyqError
from subnyq.recovery.gaussian.profiles import Profile
from subnyq.recovery.interpolation import linear
from subnyq.recovery.metrics import Trial
from subnyq.recovery.rival import SLOWER_ADC, SlowerAdc
from subnyq.recovery.whole import fill
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.plans import plan_for
from subnyq.signal import Signal

_ALWAYS_WHOLE = 24_576  # points
_STRETCH, _MARGIN, _DRAWN = 1024, 96, 14


class Trials:
    def __init__(self, signal: Signal, *, stagger: bool, profile: Profile | None) -> None:
        moving = np.fmax.reduce(signal.data) > np.fmin.reduce(signal.data)
        if not moving.any():
            raise SubnyqError("the signal is constant, so it has no PRDN; give a recording with the signal in it")
        self._signal, self._stagger, self._profile, self._moving = signal, stagger, profile, moving
        self._channels = fit_channels(signal)
        self._codes, self._rival = digitise(signal.data, self._channels), SlowerAdc(signal.data)
        self._energy = np.nansum((signal.data - np.nanmean(signal.data, axis=0)) ** 2, axis=0)

    def slower_adc(self, ratio: float) -> Trial:
        codes = digitise(self._rival.samples(ratio), self._channels)
        size = capture_bytes(list(codes.T), len(codes), ratio * self._signal.rate)
        return Trial(ratio, SLOWER_ADC, "filter", float(np.nanmax(self._rival.prdn(ratio))), ratio, size)

    def run(
        self, ratio: float, scheme: str, methods: Sequence[str], *, whole: bool = False, jobs: int | None = 1
    ) -> list[Trial]:
        data, rate = self._signal.data, self._signal.rate
        plan = plan_for(scheme, ratio, stagger=self._stagger, rate=rate, gains=[c.gain for c in self._channels])
        adaptive = isinstance(plan, Rule)
        mask = plan.mask_for(self._codes) if isinstance(plan, Rule) else plan.mask(0, len(data))
        codes = [column[kept] for column, kept in zip(self._codes.T, mask.T, strict=True)]
        cost = float(mask.mean()) if adaptive else ratio, capture_bytes(codes, len(data), rate, adaptive=adaptive)
        kept, estimated = np.where(mask, data, np.nan), not whole and len(data) > _ALWAYS_WHOLE
        rows, weights = self._draw(kept) if estimated else (np.arange(len(data)), np.ones(data.shape))
        trials = []
        for method in methods:
            result = fill(kept[rows], method=method, profile=self._profile if method == "auto" else None, jobs=jobs)
            lost = np.nansum(weights * (result.data - data[rows]) ** 2, axis=0)[self._moving]
            prdn = 100 * float(np.sqrt(lost / self._energy[self._moving]).max())
            trials.append(Trial(ratio, scheme, method, prdn, *cost, estimated))
        return trials

    def _draw(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows to recover, and the weights that make their squared errors stand for the whole recording's."""
        data, starts = self._signal.data, np.arange(0, len(kept), _STRETCH)
        rough = np.array([c if np.isnan(c).all() else linear(c) for c in kept.T]).T
        errors = np.add.reduceat(np.nan_to_num(rough - data) ** 2, starts) + 1e-12 * self._energy + 1e-300
        shares = errors / errors.sum(axis=0)
        importance = shares[:, self._moving].mean(axis=1)
        drawn = np.searchsorted(np.cumsum(importance), (np.arange(_DRAWN) + 0.5) / _DRAWN)
        chosen, counts = np.unique(drawn, return_counts=True)
        each = (counts / importance[chosen])[:, None]
        stretch_weights = np.zeros(errors.shape)
        stretch_weights[chosen] = each / (each * shares[chosen]).sum(axis=0)
        around = [np.arange(at - _MARGIN, at + _STRETCH + _MARGIN) for at in starts[chosen]]
        rows = np.unique(np.clip(around, 0, len(kept) - 1))
        rows = np.union1d(rows, np.argmax(~np.isnan(kept), axis=0))  # so that no channel is left empty
        return rows, stretch_weights[rows // _STRETCH]
