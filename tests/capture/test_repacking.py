"""The strong code of finished captures, and the rounding of a file's own values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.capture import layout, repacking
from subnyq.sampling.coder import Quantiser, quantise
from tests.signals import tones

LARGEST = repacking.LARGEST_LEVEL


@st.composite
def levels(draw):
    """Stretches of tones and noise, from silent to as loud as a level can be."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    sizes = st.sampled_from([0, 0.3, 5, 2000, LARGEST])
    stretches = st.tuples(sizes, sizes, sizes, st.sampled_from([1, 7, 70, 900, 9000]))
    pieces = [
        offset + tone * np.sin(0.3 * np.arange(count)) + random.normal(0, noise, count)
        for offset, tone, noise, count in draw(st.lists(stretches, max_size=4))
    ]
    return np.clip(np.concatenate([[], *pieces]), 8192 - LARGEST, LARGEST - 8192).astype(np.int32)


@given(levels(), st.sampled_from([1, 2, 5, 17, 8192]))
def test_every_level_comes_back(levels, step):
    quantiser = Quantiser(step, last=3, earlier=-4, earliest=900, weight=100, earlier_weight=-60)
    rebuilt, _ = quantise(quantiser, levels)
    np.testing.assert_array_equal(repacking.unpack(repacking.pack(rebuilt, quantiser), len(levels), step), rebuilt)


def test_levels_that_the_quantiser_cannot_have_rebuilt_are_refused():
    assert repacking.pack(np.array([0, 5, 7]), Quantiser.starting_at(0, step=5)) is None
    assert repacking.pack(np.array([LARGEST + 1]), Quantiser.starting_at(0, step=1)) is None


@given(st.binary(max_size=200), st.integers(0, 300), st.integers(0, 9000))
def test_any_bytes_decode_or_are_refused(data, count, step):
    levels = repacking.unpack(data, count, step)
    assert levels is None or np.abs(levels).max(initial=0) <= LARGEST
    assert repacking.unpack_channels(data, 2, 300) is None or len(data) > 6


@given(levels(), st.integers(0, 10**6), st.integers(1, 255))
def test_a_changed_byte_never_gives_a_level_out_of_range(levels, at, change):
    data = bytearray(repacking.pack(levels, repacking.lossless_quantiser(levels)))
    data[at % len(data)] ^= change
    decoded = repacking.unpack(bytes(data), len(levels), 1)
    assert decoded is None or np.abs(decoded).max(initial=0) <= LARGEST


def test_tones_in_noise_cost_little_more_than_the_noise():
    noise_bits = np.log2(3 * np.sqrt(2 * np.pi * np.e))
    levels = np.rint(300 * tones(30_000, noise=0.01)).astype(int)
    assert 8 * len(repacking.pack(levels, repacking.lossless_quantiser(levels))) / len(levels) < 1.1 * noise_bits


def test_the_bytes_of_this_format_decode_as_they_always_have():
    data = bytes.fromhex(
        "6800001010070a9a015e795a13af4709f1825301991e1c6b218b0972fa6bd4e3cad6"
        "ed8d1882a084a304f686e4b5dff0285c0bfce0f72f0d87869c414798ce4587e390"
    )
    tone = np.rint(2048 + 900 * np.sin(0.7 * np.arange(80)))
    expected, _ = quantise(Quantiser.starting_at(2048, step=5), tone)
    np.testing.assert_array_equal(repacking.unpack(data, 80, 5), expected)


@given(st.lists(st.integers(0, 2**63 - 1)), st.binary())
def test_varints_come_back(numbers, rest):
    assert layout.unpack_varints(layout.pack_varints(*numbers) + rest, len(numbers)) == (numbers, rest)


KINDS_OF_VALUE = {
    "floats": lambda x: x,
    "whole": lambda x: np.rint(40 * x),
    "decimals": lambda x: np.round(x, 1),
    "float32": lambda x: x.astype(np.float32).astype(float),
    "far from zero": lambda x: x + 1e9,
    "a huge spike": lambda x: np.where(np.arange(len(x)) == 70, 1e12, x),
}


@given(
    st.sampled_from(list(KINDS_OF_VALUE)),
    st.sampled_from([0, 1e-300, 1e-9, 0.05, 0.1, 0.2, 0.5, 1]) | st.floats(0, 2),
    st.sampled_from([("uniform", 1), ("random", 0.4), ("adaptive", 0.3)]),
    st.sampled_from([slice(0), slice(5), slice(300, 500)]),
)
@pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
def test_sample_keeps_every_kept_value_within_the_bound(tmp_path, kind, max_error, sampling, missing):
    data = np.column_stack([KINDS_OF_VALUE[kind](tones(900, noise=0.1)), np.full(900, 7.0)])
    data[missing, 0] = np.nan
    scheme, ratio = sampling
    subnyq.sample(tmp_path / "x.snq", subnyq.Signal(data, 1000), ratio, scheme, max_error=max_error, force=True)
    kept = subnyq.read_kept(tmp_path / "x.snq")
    for column, indices, values in zip(data.T, kept.indices, kept.values, strict=True):
        assert np.abs(values - column[indices]).max() <= max_error
    if ratio == 1:
        np.testing.assert_array_equal(kept.indices[0], np.flatnonzero(~np.isnan(data[:, 0])))


def test_a_common_spacing_costs_nothing():
    levels = np.random.default_rng(0).integers(0, 1000, 5000)
    plain, spread = (repacking.pack_channels([x], [repacking.lossless_quantiser(x)]) for x in (levels, 4 * levels + 3))
    assert len(spread) == len(plain)
    [found], rest = repacking.unpack_channels(spread, 1, 5000)
    assert (found.tolist(), rest) == ((4 * levels + 3).tolist(), b"")
