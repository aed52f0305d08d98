"""Discrete prolate spheroidal sequences (DPSS), and dictionaries of modulated ones (MDPSS).

The dictionaries are those of the swallowing paper: Sejdić, Can, Chaparro, Steele and Chau (2012).
Frequencies are in cycles a sample. Atoms are rows.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from subnyq.recovery import native

Band = tuple[float, float]  # its lower and upper edges
_VANISHING_NORM = 1e-6  # an atom that modulation leaves this small is dropped
_SCREEN_ERROR = 1e-4  # about how far an atom may lie from the basis that screens it
_RANK_MULTIPLE = 16  # the kernel takes a basis of any multiple of this many vectors


def sequence_count(size: int, half_bandwidth: float) -> int:
    """Returns the paper's ceil(2NW) + 1: how many sequences of N points are concentrated in the band."""
    return min(size, math.ceil(2 * size * half_bandwidth - 1e-9) + 1)


@lru_cache(maxsize=64)
def dpss(size: int, half_bandwidth: float) -> np.ndarray:
    """Returns the sequences that are concentrated in a band, the most concentrated first: (sequences, size).

    They are the leading eigenvectors of Slepian's tridiagonal matrix.
    """
    n = np.arange(size)
    diagonal = ((size - 1) / 2 - n) ** 2 * np.cos(2 * np.pi * half_bandwidth)
    off_diagonal = n[1:] * (size - n[1:]) / 2
    leading = (size - sequence_count(size, half_bandwidth), size - 1)
    _, vectors = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=leading)
    return np.ascontiguousarray(vectors.T[::-1])


@lru_cache(maxsize=256)
def equal_bands(half_bandwidth: float, levels: int, centre: float = 0.0) -> tuple[Band, ...]:
    """Returns the whole band, then its halves, its thirds and so on, up to `levels` parts."""
    bands: list[Band] = []
    for parts in range(1, levels + 1):
        edges = centre + half_bandwidth * np.linspace(-1, 1, parts + 1)
        bands.extend(pairwise(edges.tolist()))
    return tuple(bands)


def given_bands(edges: tuple[float, ...]) -> tuple[Band, ...]:
    """Returns the whole band up to the last edge, then one band between each pair of edges."""
    return ((-edges[-1], edges[-1]), *pairwise(edges))


def _real_atoms(size: int, bands: tuple[Band, ...]) -> Iterator[np.ndarray]:
    """Yields each band's sequences (sequences, size), modulated by a cosine and then by a sine at its centre.

    These span the same real signals as the band and its mirror image, so the image is skipped.
    """
    time = np.arange(size) - (size - 1) / 2  # centred, so that every atom is even or odd
    seen = set()
    for low, high in bands:
        centre = round(abs(low + high) / 2, 12)
        half_width = round((high - low) / 2, 12)
        if (centre, half_width) in seen:
            continue
        seen.add((centre, half_width))
        sequences = dpss(size, half_width)
        yield sequences * np.cos(2 * np.pi * centre * time)
        if centre != 0:
            yield sequences * np.sin(2 * np.pi * centre * time)


def mdpss(size: int, bands: tuple[Band, ...]) -> np.ndarray:
    """Returns real atoms of unit norm for these bands, (atoms, size)."""
    atoms = np.concatenate(list(_real_atoms(size, bands)))
    norms = np.linalg.norm(atoms, axis=1)
    is_usable = norms > _VANISHING_NORM
    return atoms[is_usable] / norms[is_usable, None]


def _round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def _halves_by_symmetry(atoms: np.ndarray) -> np.ndarray:
    """Returns the first halves of the even atoms and of the odd ones, (2, family, half).

    Zeros pad the two families to one size, which is a whole number of the kernel's strips.
    """
    half = (atoms.shape[1] + 1) // 2
    is_even = np.einsum("ij,ij->i", atoms, atoms[:, ::-1]) > 0
    even = atoms[is_even, :half]
    odd = atoms[~is_even, :half]
    family = _round_up(max(len(even), len(odd)), native.STRIP)
    halves = np.zeros((2, family, half))
    halves[0, : len(even)] = even
    halves[1, : len(odd)] = odd
    return halves


def _screening_bases(folded: np.ndarray) -> np.ndarray:
    """Returns orthonormal columns that nearly span each family of atoms in `folded`, (2, family, half).

    A pivoted Cholesky factorisation of the Gram matrix finds them. The result is (2, points, vectors), where zeros pad
    the points to an even count, and leave room to round the count of vectors up.
    """
    half = folded.shape[2]
    bases = np.zeros((2, _round_up(half, 2), half + _RANK_MULTIPLE))
    grams = folded.transpose(0, 2, 1) @ folded
    for basis, gram in zip(bases, grams, strict=True):
        factor, pivots, rank, _ = lapack.dpstrf(gram, _SCREEN_ERROR**2, lower=True)
        orthonormal, _ = np.linalg.qr(np.tril(factor[:, :rank]))
        basis[pivots - 1, :rank] = orthonormal  # LAPACK counts from 1
    return bases


@lru_cache(maxsize=8)
def prepared(size: int, bands: tuple[Band, ...]) -> native.Dictionary:
    """Returns the MDPSS atoms of these bands, laid out for the pursuit kernel.

    The atoms are split into even and odd, and each family is close to the span of a small basis. The kernel screens
    the atoms by their 16-bit coordinates in that basis. `snq_pursuit` in subnyq.h gives the shapes.
    """
    halves = _halves_by_symmetry(mdpss(size, bands))
    half = halves.shape[2]
    # Each point but a middle one stands for two, so these weights keep the inner products of the whole atoms.
    folded = halves * np.where(np.arange(half) < size // 2, math.sqrt(2), 1.0)

    exact_bases = _screening_bases(folded)
    used = max(int(np.count_nonzero(exact_bases.any(axis=(0, 1)))), 1)
    rank = _round_up(used, _RANK_MULTIPLE)
    bases = np.rint(native.ONE * exact_bases[:, :, :rank])
    coordinates = np.rint(native.ONE * (folded @ exact_bases[:, :half, :rank]))

    residuals = folded - coordinates @ bases[:, :half].swapaxes(1, 2) / native.ONE**2
    largest_residual = math.sqrt(np.einsum("sij,sij->si", residuals, residuals).max())
    # The kernel also rounds the signal's residual at each point, and each coordinate of its projection.
    rounding = (math.sqrt(size / 2) + math.sqrt(rank) / 2 + 1) / native.ONE

    atoms = halves.reshape(-1, half)
    squares_in_strips = np.square(atoms, dtype=np.float32).reshape(-1, native.STRIP, half)
    bases_in_pairs = bases.astype(np.int16).reshape(2, -1, 2, rank)
    coordinates_in_strips = coordinates.astype(np.int16).reshape(-1, native.STRIP, rank // 2, 2)
    return native.Dictionary(
        atoms=native.aligned(atoms),
        squares=native.aligned(squares_in_strips.swapaxes(1, 2)),
        basis=native.aligned(bases_in_pairs.swapaxes(2, 3)),
        coordinates=native.aligned(coordinates_in_strips.swapaxes(1, 2)),
        used=_round_up(used, 2),
        slack=largest_residual + rounding,
    )
