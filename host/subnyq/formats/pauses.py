"""Finds where a recording paused: the steps after which its times stay later than its usual step explains."""

import numpy as np

_MOST = 2000  # more late steps than this are the file's ordinary unevenness
_SHORTEST_HOST_PAUSE = 0.25  # seconds; a busy host is this late without losing rows
_FASTEST_HOST_STEP = 2e-4  # rows stamped closer together than this arrived in one batch
# A run of rows has a pace of its own if its slope is off by this share, and its end by this many RMS residuals.
_OWN_PACE, _OWN_PACE_SCATTERS = 0.01, 8


def _usual_step(rows: np.ndarray, seconds: np.ndarray, resolution: float, by_host: bool) -> tuple[float, float]:
    """The time from one row to the next, and how much longer a step may be without being late."""
    steps = np.diff(seconds) / np.diff(rows)
    middle = float(np.median(steps))
    near = np.abs(steps - middle) <= max(0.3 * middle, min(1.01 * resolution, 0.9 * middle))
    if middle > _FASTEST_HOST_STEP * by_host and near.mean() >= (0.8 if by_host else 0.3):
        spread = float(np.quantile(np.abs(steps - middle), 0.9, method="lower"))
        close = near & (np.abs(steps - middle) <= max(6 * spread, min(1.01 * resolution, 0.9 * middle)))
        return float(steps[close].mean()), max(0.25 * middle, 6 * spread)
    # Batches, or coarse times: only a run of many rows shows the step.
    lag = max(len(rows) // 8, 1)
    period = float(np.quantile((seconds[lag:] - seconds[:-lag]) / (rows[lag:] - rows[:-lag]), 0.4))
    long = steps[steps > period]
    batch = float(np.median(long)) if len(long) > 4 else period
    return period, max(5 * batch, _SHORTEST_HOST_PAUSE * by_host)


def _pace(rows: np.ndarray, seconds: np.ndarray, late: np.ndarray) -> tuple[float, np.ndarray]:
    """The slope that most runs between late steps share, and how much a run's own slope adds to each row's step.

    The slope is of one line through those runs, each with an offset of its own.
    """
    run = np.searchsorted(late, np.arange(len(rows)))
    counts = np.bincount(run)
    x, y = (v - (np.bincount(run, v) / counts)[run] for v in (rows, seconds))
    xx, xy = np.bincount(run, x * x), np.bincount(run, x * y)
    if not xx.any():
        return 0.0, np.zeros(len(rows))
    slopes = xy / np.where(xx > 0, xx, 1)
    order = np.argsort(slopes)
    usual = slopes[order][np.searchsorted(np.cumsum((counts * (xx > 0))[order]), counts[xx > 0].sum() / 2)]
    scatter = np.sqrt(np.bincount(run, (y - slopes[run] * x) ** 2) / counts) + abs(usual)
    apart = np.abs(slopes - usual) * (xx > 0)
    own = (apart > _OWN_PACE * abs(usual)) & (apart * counts > _OWN_PACE_SCATTERS * scatter)
    period = float(xy[~own].sum() / xx[~own].sum())
    return period, np.diff(rows, prepend=0) * (np.diff(run, prepend=-1) == 0) * ((slopes - period) * own)[run]


def find(rows: np.ndarray, seconds: np.ndarray, resolution: float, by_host: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each row, how long the recording stood still just before it, and how much of its step is a host's drift.

    A host that smooths its stamps can give one run between pauses a slope of its own, which is no change of rate.
    """
    lost, drift = np.zeros((2, len(rows)))
    period, allowed = _usual_step(rows, seconds, resolution, by_host)
    excess = np.diff(seconds) - period * np.diff(rows)
    late = np.flatnonzero(excess > allowed)
    if period <= 0 or not 0 < len(late) <= _MOST:
        return lost, drift
    if by_host and (found := _pace(rows, seconds, late))[0] > 0 and (found[1].any() or allowed >= _SHORTEST_HOST_PAUSE):
        period, drift = found  # the usual step was rough, or was bent by that run
    lateness, ends = seconds - np.cumsum(drift) - period * rows, [-1, *late.tolist(), len(rows) - 1]
    level = np.min if by_host else np.median  # a host's stamps are only ever late
    for previous, at, following in zip(ends, ends[1:], ends[2:], strict=False):
        reach = int(np.clip(4 * excess[at] / period, 50, 20_000)) if by_host else 50
        before = level(lateness[max(previous, at - reach) + 1 : at + 1])
        shift = level(lateness[at + 1 : min(following, at + reach) + 1]) - before
        catches_up = at + 1 < len(excess) and excess[at + 1] < -0.3 * period
        if not (by_host or catches_up or abs(shift - excess[at]) < 0.5 * period):
            shift = excess[at]  # other rows are missing nearby
        lost[at + 1] = min(shift, excess[at] + allowed) if shift > 0.8 * allowed else 0
    return lost, drift
