import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.capture.file import Capture
from subnyq.capture.records import Channel, Frame, Header
from subnyq.capture.sizes import capture_bytes
from subnyq.capture.writer import Writer
from subnyq.recovery.rival import SlowerAdc
from subnyq.sampling import packing
from subnyq.sampling.adaptive import STATE, Rule
from subnyq.sampling.fixed import Schedule
from subnyq.vibration.simulation import swallow
from tests.signals import prdn

TIME, NOISE = np.arange(16_000), np.random.default_rng(0).normal(size=16_000)
UNKIND = {
    "silence": 0.0 * TIME,
    "a constant": 0.0 * TIME + 3.3,
    "white noise": NOISE,
    "clipping": np.clip(5 * np.sin(TIME / 9) + NOISE, -1, 1),
    "an event that outlasts the credit": NOISE * np.where(TIME > 3000, 1, 1e-3),
}


def thinned(path, signal, **options):
    subnyq.sample(path / "x.snq", signal, **{"scheme": "adaptive"} | options)
    kept = subnyq.read_kept(path / "x.snq")
    return kept, subnyq.recover(kept.indices, kept.values, kept.length)


@pytest.mark.parametrize("ratio", [0.02, 0.2, 0.9])
@pytest.mark.parametrize("name", UNKIND)
def test_an_unkind_signal_stays_in_budget_and_recovers_to_finite_values(tmp_path, name, ratio):
    kept, result = thinned(tmp_path, subnyq.Signal(UNKIND[name], 2000), ratio=ratio)
    assert len(kept.indices[0]) <= 1.1 * ratio * len(TIME)
    assert np.isfinite([result.data, result.std]).all()


@given(st.floats(0.005, 1), st.integers(0, 2**30), st.lists(st.integers(0, 12), min_size=1, max_size=8))
def test_no_signal_overspends_by_more_than_the_debt(ratio, seed, loudness):
    rule, random = Rule.for_budget(ratio, 2000, seed, 1), np.random.default_rng(seed)
    codes = np.concatenate([random.integers(0, 1 << bits, 4000) for bits in loudness])
    spent = np.cumsum(rule.mask_for(codes[:, None]))
    assert (spent <= rule.ratio * np.arange(len(codes)) + rule.debt + 3).all()


@given(st.integers(0, 2**30), st.lists(st.integers(1, 700), min_size=1, max_size=6))
def test_each_frame_replays_alone_and_the_frames_lengths_do_not_matter(seed, lengths):
    rule = Rule.for_budget(0.1, 1000, seed, 1)
    codes = np.random.default_rng(seed).integers(-40, 41, sum(lengths)).cumsum() % 4096
    state, found = rule.first_state(0), []
    for start, part in zip(np.cumsum([0, *lengths[:-1]]), np.split(codes, np.cumsum(lengths)[:-1]), strict=True):
        kept, after = rule.choose(state, part)
        np.testing.assert_array_equal(rule.replay(state, part[kept], len(part)), kept)
        assert rule.replay(state, np.append(part[kept], 0), len(part)) is None
        state, found = after, [*found, *(start + kept)]
    np.testing.assert_array_equal(found, np.flatnonzero(rule.mask_for(codes[:, None])))


@pytest.mark.parametrize(("seconds", "most"), [(2, 0.5), (4, 1)], ids=["within the credit", "outlasting it"])
def test_it_beats_a_slower_adc_on_events_and_its_error_bars_hold(tmp_path, seconds, most):
    """Over several swallows, since a click that falls inside one long step is lost."""
    scores = []
    for signal in (swallow(seconds=seconds, seed=seed) for seed in range(4)):
        kept, result = thinned(tmp_path, signal, ratio=0.1)
        for c, indices in enumerate(kept.indices):
            rival = SlowerAdc(signal.data).prdn(len(indices) / kept.length)[c]
            scores.append(prdn(signal.data[:, c], result.data[:, c]) / rival)
            covered = np.delete(np.abs(result.data - signal.data)[:, c] < 1.96 * result.std[:, c], indices).mean()
            assert 0.85 < covered < 0.99
    assert np.exp(np.log(scores).mean()) < most


@pytest.mark.parametrize("frequency", [0.2, 0.203, 0.317, 0.4, 0.495])
def test_a_line_that_the_step_cannot_follow_does_not_alias(tmp_path, frequency):
    tone = np.sin(2 * np.pi * frequency * TIME + 1) + 0.01 * NOISE
    assert prdn(tone, thinned(tmp_path, subnyq.Signal(tone, 2000), ratio=0.2)[1].data[:, 0]) < 10


def test_max_miss_fixes_the_quality_and_the_ratio_follows(tmp_path):
    signal, counts = swallow(), []
    for limit in (0.01, 0.03, 0.1):
        kept, result = thinned(tmp_path, signal, max_miss=limit)
        assert np.mean(np.abs(result.data - signal.data) > limit) < 0.005
        counts.append(len(kept.indices[0]))
    assert counts[0] > 1.2 * counts[1] > 1.44 * counts[2]


def test_missing_samples_stay_missing(tmp_path):
    data = np.where(TIME % 1000 < 100, np.nan, NOISE)
    kept, _ = thinned(tmp_path, subnyq.Signal(data, 1000), ratio=0.3)
    assert kept.markers == ()
    np.testing.assert_array_equal(kept.values[0], NOISE[kept.indices[0]])


def test_sample_keeps_the_boards_points_and_the_size_is_foreseen(tmp_path):
    signal = swallow()
    with subnyq.Board.virtual(signal, fast=True) as board:
        done = board.record(tmp_path / "board.snq", scheme="adaptive", ratio=0.2, seed=5)
    ours, theirs = thinned(tmp_path, signal, ratio=0.2, seed=5)[0], subnyq.read_kept(done.path)
    assert [i.tolist() for i in ours.indices] == [i.tolist() for i in theirs.indices]
    assert done.ratio == sum(map(len, ours.indices)) / signal.data.size
    codes = [
        np.rint(v / c.gain + c.zero) for v, c in zip(theirs.values, Capture(done.path).header.channels, strict=True)
    ]
    assert capture_bytes(codes, 20_000, 10_000, adaptive=True) == pytest.approx(done.path.stat().st_size, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--max-miss 1", "add --scheme adaptive"),
        ("--scheme adaptive --max-miss 1 --ratio 0.2", "only one"),
        ("--scheme adaptive --max-miss 0", "positive"),
        ("--scheme adaptive --max-miss nan", "positive"),
        ("--scheme adaptive --ratio 0.001", "lower the grid rate"),
    ],
)
def test_bad_settings_are_refused(run, options, message):
    subnyq.write("x.wav", swallow(seconds=0.1))
    run(f"sample x.wav -o x.snq {options}", fails=message)
    run(f"record --virtual x.wav -o x.snq {options}", fails=message)


def test_a_packed_channel_has_the_documented_bits():
    # From 100, with width 0 and no weights: errors 0, -1 and an escape for +50.
    bits = "1" + "01" + "0" * 12 + f"{100:012b}"[::-1]
    payload = struct.pack("<HHBB", 3, 100, 128, 128) + int(bits[::-1], 2).to_bytes(4, "little")
    assert packing.unpack(payload, 1)[0].tolist() == [100, 99, 149]
    assert packing.unpack(payload[:-1], 1) is packing.unpack(payload + b"\0", 1) is None


RULE = Rule.for_budget(0.2, 1000, 0, 1)
heads = st.builds(lambda *h: struct.pack("<HH", *h), st.integers(0, 30) | st.just(65535), st.integers(0, 65535))
states = st.binary(min_size=32, max_size=32) | st.builds(
    lambda at, value: STATE.pack(
        *(
            value % 256**size if i == at else field
            for i, (field, size) in enumerate(
                zip(STATE.unpack(RULE.first_state(0)), [2] * 9 + [1, 1, 4, 4, 4], strict=True)
            )
        )
    ),
    st.integers(0, 13),
    st.integers(0, 2**32 - 1) | st.integers(0, 3),
)


@given(states, heads, st.binary(max_size=50), st.sampled_from([1, 20, 65536]), st.sampled_from(["codes", "values"]))
def test_a_frame_with_a_valid_checksum_and_absurd_contents_is_a_gap_or_samples(
    tmp_path, state, head, body, points, kind
):
    for plan, payload in ((RULE, state + head + body), (Schedule.from_ratio(0.2, "jittered", 0), head + body)):
        writer = Writer(tmp_path / "x.snq", Header(1000, plan, (Channel("x"),), kind), overwrite=True)
        writer.frame(Frame(0, points, payload, packed=True))
        writer.close(points)
        grid = np.concatenate(list((capture := Capture(tmp_path / "x.snq")).grid()))
        assert grid.shape == (points, 1)
        assert np.isnan(grid).all() if capture.gaps else kind == "values" or not (np.abs(grid - 2048) > 2048).any()


@given(states, st.lists(st.integers(-1, 4095), max_size=200))
def test_the_replay_of_any_state_stays_in_its_frame(state, codes):
    for points in range(0, 400, 7):
        if (kept := RULE.replay(state, np.array(codes), points)) is not None:
            assert len(kept) == len(codes)
            assert (np.diff(kept, prepend=-1, append=points) > 0).all()
