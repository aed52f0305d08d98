"""Holds a run against what its ADC was fed, and names the likeliest cause of each difference."""

from collections.abc import Iterator

import numpy as np

from subnyq.hil.runs import Run

_RATE_TOLERANCE, _CLOCK_JITTER_US = 5e-5, 20  # relative; of the two frames' clocks that give the rate
_STRAY_SHARE = 0.01  # of the samples, which noise may take past the tolerance of an analog input
_EXPLAINED = 0.9  # of the samples, which a hypothesis must account for
_FEWEST_TOGGLES = 30  # samples with a bit set, and with it clear, that show it to be stuck
_SEARCHED_POINTS, _WIDEST_RATE, _WIDEST_SHIFT = 3000, 0.05, 64


def _agreement(values: np.ndarray, expected: np.ndarray, tolerance: float) -> float:
    both = ~np.isnan(values + expected)
    return float(np.mean(np.abs(values - expected)[both] <= tolerance)) if both.any() else np.nan


def _stuck_bits(run: Run) -> Iterator[str]:
    both = ~np.isnan(run.grid + run.expected)
    read, fed = (np.rint(each[both]).astype(int)[:, None] >> np.arange(12) & 1 for each in (run.grid, run.expected))
    if run.tolerance:  # a bit need not toggle if the input only just crosses its edge
        fed = fed.astype(float)
        for bit, column in enumerate(fed.T):
            edge = np.abs((run.expected[both] + 2**bit / 2) % 2**bit - 2**bit / 2)
            column[(edge < run.tolerance) & (np.ptp(run.expected[both]) < 8 * 2**bit)] = np.nan
    toggles = np.minimum(np.sum(fed == 1, axis=0), np.sum(fed == 0, axis=0)) >= _FEWEST_TOGGLES
    stuck = np.flatnonzero(toggles & (read == read[:1]).all(axis=0))
    if len(stuck) > 6:
        yield f"the ADC reads about {int(np.median(run.grid[both]))} whatever its input is"
    else:
        yield from (f"bit {bit} of the ADC's codes is stuck at {read[0, bit]}" for bit in stuck)


def _swapped(run: Run) -> str | None:
    pins = run.settings.pins
    for fed, expected in enumerate(run.expected.T):
        if _agreement(run.grid[:, fed], expected, run.tolerance) < _EXPLAINED:
            for read, values in enumerate(run.grid.T):
                if _agreement(values, expected, run.tolerance) >= _EXPLAINED:
                    return f"channels are swapped: the signal of GP{pins[fed]} arrives as that of GP{pins[read]}"
    return None


def _mistimed(run: Run, values: np.ndarray, expected: np.ndarray) -> str | None:
    """Whether one channel's samples are the input's at other times: stretched, shifted, or scattered."""
    kept = np.flatnonzero(~np.isnan(values[:_SEARCHED_POINTS]))
    if not len(kept):
        return None

    def matches(rows: np.ndarray) -> np.ndarray:
        return np.abs(expected[np.rint(rows).astype(int) % len(expected)] - values[kept]) <= run.tolerance

    shifts, step = np.arange(-_WIDEST_SHIFT, _WIDEST_SHIFT + 1), 0.02 / (kept[-1] + 1)
    near = matches(kept + shifts[:, None])
    if near.mean(axis=1).max() >= _EXPLAINED and (shift := shifts[near.mean(axis=1).argmax()]):
        return f"every sample is from {abs(shift)} grid points too {'late' if shift > 0 else 'early'}"
    stretches = 1 + np.arange(-_WIDEST_RATE, _WIDEST_RATE, step)
    shares = np.concatenate([matches(kept * some[:, None]).mean(axis=1) for some in np.array_split(stretches, 30)])
    if shares.max() >= _EXPLAINED and abs(error := 1 / stretches[shares.argmax()] - 1) > 50 * step:
        return f"the sampling clock runs {abs(error):.2%} {'fast' if error > 0 else 'slow'}"
    if near[np.abs(shifts) <= 4 * (kept[-1] + 1) / len(kept)].any(axis=0).mean() >= _EXPLAINED:
        return "the samples are from other grid points nearby, so the board's schedule is not the host's"
    return None


def _wrong_values(run: Run) -> Iterator[str]:
    agreement = np.array([_agreement(*pair, run.tolerance) for pair in zip(run.grid.T, run.expected.T, strict=True)])
    if (agreement < 1 - _STRAY_SHARE * bool(run.tolerance)).any():
        worst = int(np.nanargmin(agreement))
        values, expected = run.grid[:, worst], run.expected[:, worst]
        first = int(np.argmax(np.abs(values - expected) > run.tolerance))
        cause = _swapped(run) or (agreement[worst] < _EXPLAINED and _mistimed(run, values, expected))
        yield (
            f"{cause or 'the samples are not those of the input'} ({1 - agreement[worst]:.1%} of those of "
            f"GP{run.settings.pins[worst]} are wrong; point {first} is {values[first]:.0f} for {expected[first]:.0f})"
        )


def of_samples(run: Run) -> list[str]:
    """What is wrong with the samples that arrived. A frame that was lost, and is a gap, is not counted here."""
    problems, timing, rate = [] if _swapped(run) else list(_stuck_bits(run)), run.contents.timing, run.settings.rate
    slack = _RATE_TOLERANCE + (_CLOCK_JITTER_US + timing.worst_lateness_us) / max(timing.elapsed_us, 1)
    if timing.rate and abs(error := timing.rate / rate - 1) > slack * (1 + len(run.contents.gaps)):
        problems.append(
            f"the sampling clock runs {abs(error):.2%} {'fast' if error > 0 else 'slow'}: "
            f"the frames' times give {timing.rate:.6g} Hz for {rate:g}"
        )
    if undecoded := len(run.capture.gaps) - len(run.contents.gaps):
        problems.append(
            f"{undecoded} intact frame(s) do not hold the samples that the schedule calls for, "
            "so the board's schedule is not the host's"
        )
    return problems or (list(_wrong_values(run)) if run.settings.payload != "projection" else [])


def of_losses(run: Run) -> str:
    """Where a run's frames were lost, and on which side."""
    progress, first = run.progress, run.contents.gaps[0][0] if run.contents.gaps else 0
    if progress.breaks:
        cause = "the board reset, or its port went away"
    elif progress.overruns >= progress.lost_frames:
        cause = "the board overran: a conversion was late, or the host did not read in time"
    else:
        cause = "the board reported no overrun, so the link or the firmware dropped them"
    return f"{progress.lost_frames} frame(s) were lost, the first at {first / run.settings.rate:.3f} s; {cause}"
