"""The adaptive scheme over whole swallowing sessions, through the firmware on the virtual board."""

from argparse import Namespace
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.stats import gmean

import subnyq
from bench.common import prdn, table
from bench.rival import bursty, on_a_real_adc, one, through_board

RATE = 10_000
CLIP = 20_000
STARTS_S = (15, 21, 26, 36, 43, 55)  # of the clips in session.wav
OTHER_RESTS_S = ((2,) * 6, (5,) * 6, (60, 2, 30, 3, 10, 60))
RATIOS = (0.1, 0.2)
MISSES = (0.002, 0.005, 0.02)


class Session(NamedTuple):
    signal: subnyq.Signal
    swallows: list[slice]


def recorded() -> Session:
    return Session(one("swallow/session.wav"), [slice(s * RATE, s * RATE + CLIP) for s in STARTS_S])


def with_rests(rests_s: tuple[int, ...]) -> Session:
    """The same swallows. Each rest is the end of that swallow's own, played backwards and forwards."""
    (signal, swallows) = recorded()
    parts = []
    spans = []
    for rest_s, clip in zip(rests_s, swallows, strict=True):
        rest = signal.data[clip.start - 2 * RATE : clip.start, 0]
        parts += [np.pad(rest, (rest_s * RATE - len(rest), 0), "reflect"), signal.data[clip, 0]]
        spans.append(slice((stop := sum(map(len, parts))) - CLIP, stop))
    return Session(subnyq.Signal(np.concatenate(parts), RATE), spans)


def slower_adc(x: np.ndarray, ratio: float) -> np.ndarray:
    """Its output on the full grid, behind an ideal filter."""
    return fft.irfft(fft.rfft(x)[: int(ratio * len(x) / 2) + 1], len(x))


def measure(session: Session, ratio: float, *, noisy: bool) -> tuple[list[float], float]:
    """Each swallow's PRDN over the slower ADC's, and the share of the points that both convert."""
    ideal, read = on_a_real_adc(session.signal) if noisy else (session.signal, session.signal)
    x = ideal.data[:, 0]
    kept = through_board(read, ratio=ratio, scheme="adaptive")[0]
    ours = subnyq.recover(kept.indices[0], kept.values[0], len(x)).data
    spent = len(kept.indices[0]) / len(x)
    theirs = slower_adc(x, spent)
    return [prdn(x[clip], ours[clip]) / prdn(x[clip], theirs[clip]) for clip in session.swallows], spent


def quality_against_budget(signal: subnyq.Signal, share_of_peak: float) -> list[object]:
    """The budget is the one that spends the nearest to as many conversions."""
    x = signal.data[:, 0]
    miss = share_of_peak * float(np.abs(signal.data - signal.data.mean()).max())

    def errors(**options: float) -> tuple[float, np.ndarray]:
        kept = through_board(signal, scheme="adaptive", **options)[0]
        return len(kept.indices[0]) / len(x), subnyq.recover(kept.indices[0], kept.values[0], len(x)).data - x

    spent, error = errors(max_miss=miss)
    ratio = spent
    for _ in range(3):
        theirs, their_error = errors(ratio=round(ratio, 3))
        ratio = min(ratio * spent / theirs, 1)
    within = f"{np.mean(np.abs(error) <= miss):.2%}"
    over_budget = float(np.linalg.norm(error) / np.linalg.norm(their_error))
    return [share_of_peak, f"{spent:.1%}", f"{theirs:.1%}", over_budget, within, np.abs(error).max() / miss]


def run(_: Namespace) -> None:
    sessions = {"session.wav": recorded()} | {f"rests of {rests} s": with_rests(rests) for rests in OTHER_RESTS_S}
    for noisy, title in ((False, "An ideal ADC"), (True, "A real RP2040's noise and steps, which the rival is spared")):
        cells = {(name, r): measure(sessions[name], r, noisy=noisy) for name, r in product(sessions, RATIOS)}
        rows = ([name, f"{r:.0%}", *shares, f"{spent:.1%}"] for (name, r), (shares, spent) in cells.items())
        table(f"{title}: each swallow's PRDN over the slower ADC's", ["session", "budget", *"123456", "spent"], rows)
        every = [shares for shares, _ in cells.values()]
        for name, part in (("session.wav", every[: len(RATIOS)]), ("All", every)):
            print(f"\n{name}: geometric mean {gmean(part, axis=None):.3f}, worst {np.max(part):.2f}")

    def rows_of_quality() -> Iterator[list[object]]:
        signals = {"one swallow": one("swallow/fluid_1.wav"), "session.wav": recorded().signal} | bursty()
        return ([name, *quality_against_budget(signals[name], miss)] for name, miss in product(signals, MISSES))

    headings = ["miss over peak", "spent", "the budget spent", "PRDN over the budget's", "within", "largest over miss"]
    table("--max-miss against a budget", ["recording", *headings], rows_of_quality())
