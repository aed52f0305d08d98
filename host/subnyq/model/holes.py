"""What the missing samples of a file or an array say: how each channel was sampled, and where samples were lost.

A hole is a run of missing samples. A gap is a hole where samples were lost, and not merely skipped by a schedule.
A span is a row of a start and a stop, in grid points.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from subnyq.model.description import Description, Sampling
from subnyq.model.markers import GAP, Gap, Span, span_over

_THINNED = 0.9  # a channel that holds more of the grid than this was taken at the full rate, and lost the rest
_LONGEST_USUAL_STEP = 8  # median steps
_SHORTEST_GAP = 16  # mean steps of a thinned channel
# Times are even if this share of their steps is within this tolerance of the median step.
_EVEN_SHARE = 0.9
_EVEN_TOLERANCE = 0.1
_SHORTEST_EVEN_GAP = 1.5  # median steps of even times
_THINNED_SLACK = 0.5  # the share of a thinned channel's hole that may lie outside the known gap that made it


def runs(flags: np.ndarray) -> np.ndarray:
    """Returns the start and stop of each run of True: (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def joined(spans: np.ndarray, apart: int = 0) -> np.ndarray:
    """Sorts spans (count, 2), and merges those that overlap or are at most `apart` points apart."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    is_first = np.append(True, spans[1:, 0] > reach[:-1] + apart)
    is_last = np.append(is_first[1:], True)
    return np.column_stack([spans[is_first, 0], reach[is_last]])


def find_holes(grid: Iterable[np.ndarray], channels: int) -> list[np.ndarray]:
    """Returns each channel's runs of NaN, as spans (runs, 2)."""
    found = [[np.empty((0, 2), int)] for _ in range(channels)]
    start = 0
    for piece in grid:
        missing = np.isnan(piece)
        if missing.any():
            for channel in np.flatnonzero(missing.any(axis=0)):
                found[channel].append(start + runs(missing[:, channel]))
        start += len(piece)
    return [joined(np.concatenate(spans)) for spans in found]


def _sampling_of(holes: np.ndarray, length: int) -> Sampling:
    """Infers how a channel of `length` points was sampled, from the steps between its samples."""
    if not len(holes):
        return Sampling()
    kept = length - int(np.diff(holes).sum())
    if kept < 2:
        return Sampling("random", kept / length)
    # A histogram of the steps. Each inner hole is one step, and all the others are of one point.
    inner_holes = holes[(holes[:, 0] > 0) & (holes[:, 1] < length)]
    steps, counts = np.unique(np.diff(inner_holes) + 1, return_counts=True)
    steps = np.append(1, steps)
    counts = np.append(kept - 1 - counts.sum(), counts)
    median = steps[np.searchsorted(np.cumsum(counts), (kept - 1) / 2)]
    is_usual = (counts > 0) & (steps <= _LONGEST_USUAL_STEP * median)
    ratio = float(counts[is_usual].sum() / (counts[is_usual] @ steps[is_usual]))
    if ratio > _THINNED:
        return Sampling()
    is_even = np.ptp(steps[is_usual]) <= 1
    return Sampling("uniform" if is_even else "random", ratio)


def with_patterns(about: Description, holes: Sequence[np.ndarray]) -> Description:
    """Gives each channel the sampling that its holes show, unless the description already says how it was thinned."""
    samplings = []
    for stated, own_holes in zip(about.samplings, holes, strict=True):
        inferred = _sampling_of(own_holes, about.length)
        explains_holes = stated.thinned and not stated.recovered
        samplings.append(inferred if inferred.thinned and not explains_holes else stated)
    return about.with_samplings(samplings)


def uncovered(spans: np.ndarray, known: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """Returns the spans (count, 2) of which more than the share `slack` lies outside the nearest known one."""
    known = joined(np.vstack([(-1, -1), known]))
    nearest = known[np.searchsorted(known[:, 0], spans[:, 1]) - 1]
    covered = np.minimum(nearest[:, 1], spans[:, 1]) - np.maximum(nearest[:, 0], spans[:, 0])
    return spans[covered < (1 - slack) * np.diff(spans)[:, 0]]


def _with_spans(about: Description, lost: list[np.ndarray], slack: float) -> Description:
    """Adds a gap over each span that each channel `lost`, unless one already covers all but the share `slack` of it.

    A span that every channel lost is one gap, of them all.
    """
    owners = defaultdict(list)
    for position, (name, spans) in enumerate(zip(about.names, lost, strict=True)):
        for start, stop in uncovered(joined(spans), about.spans(Gap, position), slack).tolist():
            owners[start, stop].append(name)
    gaps: list[Span] = []
    for (start, stop), names in owners.items():
        gap = span_over(GAP, start, stop, about.rate)
        if len(names) == len(lost):
            gaps.append(gap)
        else:
            gaps += [gap.of(name) for name in names]
    return about.with_markers(gaps)


def with_gaps(about: Description, holes: Sequence[np.ndarray]) -> Description:
    """Adds a gap over each hole of a full-rate channel, and over each long hole of a thinned one."""
    lost = []
    for own_holes, sampling in zip(holes, about.samplings, strict=True):
        sizes = np.diff(own_holes)[:, 0]
        kept_share = 1 - sizes.sum() / max(about.length, 1)
        if kept_share <= 0:
            lost.append(own_holes)
        elif sampling.scheme == "adaptive":  # whose steps in a rest may be of any length
            lost.append(own_holes[:0])
        elif kept_share > _THINNED:
            lost.append(own_holes)
        else:
            lost.append(own_holes[sizes >= _SHORTEST_GAP / kept_share])
    # A thinned channel's hole reaches past the gap that made it, to the samples on either side.
    is_thinned = any(sampling.thinned for sampling in about.samplings)
    return _with_spans(about, lost, _THINNED_SLACK if is_thinned else 0)


def with_times(about: Description, positions: Sequence[np.ndarray]) -> Description:
    """Adds the gaps and the sampling that each channel's times show. The times are in grid points, whole or not."""
    lost = []
    samplings = []
    for times, stated in zip(positions, about.samplings, strict=True):
        if len(times) < 2:
            lost.append(np.empty((0, 2), int))
            samplings.append(stated)
            continue
        steps = np.diff(times)
        median = float(np.median(steps))
        is_even = np.mean(np.abs(steps - median) <= _EVEN_TOLERANCE * median) > _EVEN_SHARE
        if is_even:
            longest_step = _SHORTEST_EVEN_GAP * median
        else:
            usual_steps = steps[steps <= _LONGEST_USUAL_STEP * median]
            longest_step = _SHORTEST_GAP * usual_steps.mean()

        edges = np.concatenate([[-1], times, [about.length]])
        between = np.column_stack([np.floor(edges[:-1]) + 1, np.ceil(edges[1:])]).astype(int)
        is_gap = (np.diff(edges) > longest_step + 1e-6) & (between[:, 1] > between[:, 0])
        lost.append(between[is_gap])

        ratio = float(1 / steps[steps <= longest_step].mean())
        inferred = Sampling("uniform" if is_even else "random", ratio)
        samplings.append(stated if ratio > _THINNED else inferred)
    return _with_spans(about.with_samplings(samplings), lost, 0)
