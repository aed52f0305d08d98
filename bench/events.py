"""`subnyq events` on captures against the full rate: which events are found, and whether their intervals hold."""

import tempfile
import warnings
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import subnyq
from bench.common import recording, table

# The intervals' constants were set on seeds 0 to 4.
SEEDS = range(100, 110)
RATIOS = (0.5, 0.2, 0.1)
SCHEMES = ("adaptive", "jittered")
RECORDINGS = (
    "swallow/session.wav",
    *(f"bursts/{name}.wav" for name in ("drinking", "beam", "emg", "heart_sounds")),
    *(f"corpus/{name}.wav" for name in ("throat_water", "throat_cough", "chin_emg", "ecg")),
    *(f"corpus/{name}.wav" for name in ("hammer", "taps", "water_entry", "footsteps", "bat")),
)
BOARDS = (  # preset, ADC, scheme and ratio
    (None, None, "adaptive", 0.2),
    (None, "rp2040", "adaptive", 0.2),
    ("adxl322", "rp2040", "adaptive", 0.2),
    ("adxl322", "rp2040", "adaptive", 0.5),
    ("adxl322", "rp2040", "jittered", 0.5),
)
FEATURES = ("centroid_hz", "bandwidth_hz", "entropy")
FIGURES = ("rms", "peak", "level_db", "start", "end", *FEATURES)
HEADINGS = (
    "events found one to one (%)",
    "missed (%)",
    "false (%)",
    *(f"{figure} held (%)" for figure in FIGURES),
    "levels with only a lower bound (%)",
    "RMS, high over low: median",
    "peak, likewise",
    "centroid, likewise",
    "centroid's error: median (%)",
    "bandwidth's, likewise",
)


def _ends(events: list[subnyq.Event]) -> np.ndarray:
    return np.reshape([(event.start, event.end) for event in events], (-1, 2))


def _overlaps(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Whether each two spans share over a fifth of the shorter: (true, found)."""
    shared = np.minimum.outer(truth[:, 1], found[:, 1]) - np.maximum.outer(truth[:, 0], found[:, 0])
    return shared > np.minimum.outer(np.diff(truth)[:, 0], np.diff(found)[:, 0]) / 5


class _Score:
    """Of any number of captures."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._values: defaultdict[str, list[float]] = defaultdict(list)

    def add(self, truths: list[subnyq.Event], found: list[subnyq.Event]) -> None:
        overlaps = _overlaps(_ends(truths), _ends(found))
        of_truth = overlaps.sum(axis=1)
        of_found = overlaps.sum(axis=0)
        pairs = np.argwhere(overlaps & np.outer(of_truth == 1, of_found == 1))
        self._counts.update(true=len(truths), paired=len(pairs), missed=sum(of_truth == 0), false=sum(of_found == 0))
        for one, other in pairs:
            self._add_pair(truths[one], found[other])

    def _add_pair(self, truth: subnyq.Event, event: subnyq.Event) -> None:
        for figure in FIGURES:
            # An event that clipped at the full rate has no true level to hold.
            true = np.atleast_1d(getattr(truth, figure))
            outside = (true < getattr(event, f"{figure}_low")) | (true > getattr(event, f"{figure}_high"))
            if figure in FEATURES:  # one that is withheld does not hold
                outside |= np.isnan(getattr(event, figure))
                self._values[f"{figure} error"].extend(100 * np.abs(getattr(event, figure) / true - 1))
            self._values[figure].extend(~outside[~np.isnan(true)])
        known = ~np.isnan(truth.rms)
        self._values["bounded"].extend(np.isnan(event.rms_high[known]))
        for figure in ("rms", "peak", "centroid_hz"):
            with np.errstate(divide="ignore"):  # an interval from zero is infinitely wide
                widths = getattr(event, f"{figure}_high") / getattr(event, f"{figure}_low")
            self._values[f"{figure} width"].extend(widths[~np.isnan(widths)])

    def row(self) -> list[object]:
        found = [100 * self._counts[kind] / self._counts["true"] for kind in ("paired", "missed", "false")]
        shares = [self._values[kind] for kind in (*FIGURES, "bounded")]
        widths = [self._values[f"{figure} width"] for figure in ("rms", "peak", "centroid_hz")]
        widths += [self._values[f"{figure} error"] for figure in ("centroid_hz", "bandwidth_hz")]
        return [
            *map(float, found),
            *(100 * float(np.mean(each)) if each else "" for each in shares),
            *(float(np.nanmedian(each)) if each else "" for each in widths),
        ]


def _scores(capture: Path) -> dict[tuple[object, ...], _Score]:
    """By recording and ratio, and by scheme and ratio."""
    scores: defaultdict[tuple[object, ...], _Score] = defaultdict(_Score)
    for name in RECORDINGS:
        truths = subnyq.events(recording(name))
        for ratio in RATIOS:
            for scheme in SCHEMES:
                for seed in SEEDS:
                    subnyq.sample(capture, recording(name), ratio=ratio, scheme=scheme, seed=seed, force=True)
                    found = subnyq.events(capture)
                    scores[name, ratio].add(truths, found)
                    scores[scheme, ratio].add(truths, found)
    return scores


def _through_a_board(capture: Path) -> Iterator[list[object]]:
    session = recording("swallow/session.wav")
    truth = _ends(subnyq.events(session))
    for preset, adc, scheme, ratio in BOARDS:
        distances = []
        for seed in SEEDS:
            with subnyq.Board.virtual(session, fast=True, adc=adc) as board:
                board.record(capture, preset=preset, channels=1, scheme=scheme, ratio=ratio, seed=seed, force=True)
            found = _ends(subnyq.events(capture))
            if found.shape == truth.shape:
                distances.append(1000 * np.abs(found - truth))
        board_columns = [preset or "the file's own", adc or "ideal", f"{scheme} {ratio:.0%}"]
        yield [*board_columns, f"{len(distances)} of {len(SEEDS)}", np.median(distances), np.max(distances)]


def _throat(capture: Path) -> Iterator[list[object]]:
    counts: Counter[int] = Counter()
    for seed in range(100, 200):
        subnyq.sample(
            capture, recording("corpus/throat_water.wav"), ratio=0.2, scheme="adaptive", seed=seed, force=True
        )
        counts[len(subnyq.events(capture))] += 1
    return ([events, seeds] for events, seeds in sorted(counts.items()))


def _session_features(capture: Path) -> Iterator[list[object]]:
    session = recording("swallow/session.wav")
    truths = subnyq.events(session)
    errors = []
    for seed in SEEDS:
        subnyq.sample(capture, session, ratio=0.2, scheme="adaptive", seed=seed, force=True)
        for truth, event in zip(truths, subnyq.events(capture), strict=True):
            errors.append([100 * abs(event[f"ch0 {name}"] / truth[f"ch0 {name}"] - 1) for name in FEATURES])
    yield list(np.max(errors, axis=0))


def run(_: Namespace) -> None:
    warnings.simplefilter("ignore", subnyq.SubnyqWarning)
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "x.snq")
        table("The worst error (%) of the session's swallows, at an adaptive 20%", FEATURES, _session_features(capture))
        table("The throat piezo's two swallows, at an adaptive 20%", ["events", "seeds"], _throat(capture))
        columns = ["range", "ADC", "schedule", "captures with all six", "distance of an end (ms): median", "worst"]
        table("The session's swallows, from the virtual board", columns, _through_a_board(capture))
        scores = _scores(capture)
    rows = ([scheme, f"{ratio:.0%}", *scores[scheme, ratio].row()] for scheme in SCHEMES for ratio in RATIOS)
    table("Events of every recording", ["scheme", "ratio", *HEADINGS], rows)
    for ratio in RATIOS:
        rows = ([Path(name).stem, *scores[name, ratio].row()] for name in RECORDINGS)
        table(f"Events at {ratio:.0%}, under both schemes", ["recording", *HEADINGS], rows)
