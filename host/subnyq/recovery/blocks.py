"""Cuts samples into overlapping blocks, and joins the blocks' results without seams."""

import numpy as np

from subnyq.recovery.core import Blocks


def kept_counts(blocks: Blocks) -> np.ndarray:
    """(channels, blocks)"""
    kept = (np.flatnonzero(~np.isnan(channel)) for channel in blocks.samples)
    return np.array(
        [np.diff(np.searchsorted(at, [blocks.starts, blocks.starts + blocks.size]), axis=0)[0] for at in kept]
    )


def freedom(blocks: Blocks) -> np.ndarray:
    """Kept samples less one for each channel's unknown level: (blocks, 1)."""
    return np.maximum(kept_counts(blocks) - float(blocks.centred), 0).sum(axis=0)[:, None]


def starts_covering(length: int, size: int, hop: int) -> np.ndarray:
    """Every `hop` points, with a last block that ends where the samples do."""
    return np.append(np.arange(0, length - size, hop), length - size)


def taper(size: int, width: int) -> np.ndarray:
    """A raised cosine over the middle `width` points of a block, where its estimate is best."""
    window = np.zeros(size)
    window[(size - width) // 2 :][:width] = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    return window


def overlap_add(pieces: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Sums pieces (blocks, size) at their starts."""
    positions = starts[:, None] + np.arange(pieces.shape[1])
    return np.bincount(positions.ravel(), pieces.ravel(), length)


def kinds_of_step(indices: np.ndarray) -> int:
    """With one, an alias cannot be told from its source. With two, aliases stay lines. With more, they become noise."""
    counts = np.bincount(np.minimum(np.diff(indices), 1 << 16), minlength=1)
    return int(np.count_nonzero(counts > 0.005 * len(indices) * (counts.max() > 0.45 * len(indices))))


def scheme_of(samples: np.ndarray) -> tuple[str, float]:
    """Whether one channel's pattern is uniform or irregular, and the share that it keeps outside its gaps."""
    kept = np.flatnonzero(~np.isnan(samples))
    if len(kept) < 2:
        return "random", len(kept) / max(len(samples), 1)
    steps = np.diff(kept)
    usual = steps[steps <= 8 * np.median(steps)]
    return "uniform" if kinds_of_step(kept) <= 2 and np.ptp(usual) <= 1 else "random", float(1 / usual.mean())
