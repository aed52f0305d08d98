"""What each estimator and each correction of `auto` earns: the error without it, over the error with it.

A correction is taken out of the combiner's NumPy oracle, which the tests hold to the C core's results.
"""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

import subnyq
from bench.common import table
from bench.corpus import CELLS, CHANGING, CHECKED_ON, TUNED_ON, folder, older, thinned
from subnyq.recovery import combination, native_auto
from subnyq.recovery.native_auto import Row
from subnyq.recovery.window import Window
from tests.recovery import oracle

LONGEST = 40_000  # points of each recording
UNIFORM = ("uniform", 0.3)
CORRECTIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    "optimism": ("optimism_of", lambda errors, _: np.ones(len(errors) - Row.REFERENCE)),
    "leak": ("without_leak", lambda fitted, *_: fitted),
    "transfer": ("transfer_of", lambda _between, _left_out, missing: missing),
    "emphasis": ("emphasis_of", np.ones_like),
    "effective samples": ("effective_samples", lambda _squares, _fourth_powers, count: count),
    "likeness": ("overall_penalty", lambda _: 4),
    "excess": ("excess_of", lambda departs, _: 0 * departs),
    "lead": ("lead_of", lambda norms: np.ones(norms.shape[1])),
    "local weights": ("local_weights", lambda totals, overall: np.tile(overall, (len(totals[0]), 1))),
    "calibration": ("calibrated", lambda variance, *_: variance),
    "limit to interpolation": ("to_interpolation", lambda mean, variance, *_: (mean, variance)),
    "limit to range": ("to_range", lambda mean, *_: mean),
    "hidden noise": ("hidden_noise", lambda kept, *_: np.zeros(len(kept))),
}
Case = tuple[np.ndarray, np.ndarray]  # a signal, and the points that are kept
_recover = native_auto.recover


def cases() -> list[Case]:
    signals = folder("corpus", TUNED_ON + CHECKED_ON) | older() | folder("changing", CHANGING)
    parts = [signal.crop(0, LONGEST / signal.rate) for name, signal in signals.items() if "session" not in name]
    return [(part.data[:, 0], thinned(part, *cell)) for part, cell in product(parts, [*CELLS, UNIFORM])]


def measured(cases: list[Case]) -> np.ndarray:
    """Each case's error, and the norm of its error bars: (2, cases)."""
    results = ((x, subnyq.recover(kept, x[kept], len(x), jobs=1)) for x, kept in cases)
    return np.transpose([(np.linalg.norm(result.data - x), np.linalg.norm(result.std)) for x, result in results])


def through_the_oracle(*changes: AbstractContextManager[Any], row: Row | None = None) -> ExitStack:
    """Puts the oracle in the combiner's place, with these changes. Another baseline stands in for the one in `row`."""

    def recover(samples: np.ndarray, held: np.ndarray) -> native_auto.Baselines:
        found = _recover(samples, held)
        if row is not None:
            found.estimates[row] = found.estimates[Row.LOWPASS if row == Row.REFERENCE else Row.REFERENCE]
        result = oracle.combine(samples, held, found.estimates, aliases_known=False, lead_power=native_auto.LEAD_POWER)
        return found._replace(result=result)

    stack = ExitStack()
    for change in (patch.multiple(native_auto, recover=recover, combine=oracle.combine), *changes):
        stack.enter_context(change)
    return stack


def removals() -> Iterator[tuple[str, AbstractContextManager[Any]]]:
    for costly in combination.COSTLY:
        others = [each for each in combination.COSTLY if each is not costly]
        yield costly.estimate.__module__.rpartition(".")[2], patch.object(combination, "COSTLY", others)
    ungated = [each._replace(is_promising=lambda _: True) for each in combination.COSTLY]
    yield "the test of whiteness", patch.object(combination, "COSTLY", ungated)
    yield "the trial against the best", patch.object(Window, "_lead_of", lambda *_: np.inf)
    for name, row in (("smooth", Row.REFERENCE), ("lowpass", Row.LOWPASS), ("level", Row.LEVEL)):
        yield name, through_the_oracle(row=row)
    for name, (function, stand_in) in CORRECTIONS.items():
        yield name, through_the_oracle(patch.object(oracle, function, stand_in))


def run(_: Namespace) -> None:
    all_cases = cases()
    errors, bars = measured(all_cases)

    def row(name: str, own_errors: np.ndarray, own_bars: np.ndarray) -> list[object]:
        ratios = own_errors / errors
        is_right = np.abs(np.log(own_bars / own_errors)) < np.log(1.5)
        return [name, f"{gmean(ratios):.3f}", ratios.max(), f"{is_right.mean():.0%}", np.min(own_bars / own_errors)]

    def rows() -> Iterator[list[object]]:
        yield row("nothing", errors, bars)
        for name, removal in removals():
            with removal:
                yield row(name, *measured(all_cases))

    headings = [
        "without",
        "error: mean",
        "worst",
        "estimated error within a factor of 1.5",
        "least estimated over true",
    ]
    table(f"{len(all_cases)} trials", headings, rows())
