import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.capture.file import Capture
from subnyq.capture.layout import PACKED, Channel, Frame, Header
from subnyq.capture.writer import Writer
from subnyq.recovery.rival import SlowerAdc
from subnyq.sampling import packing
from subnyq.sampling.fixed import Schedule
from subnyq.sampling.plans import plan_for
from subnyq.sampling.rule_2 import Rule2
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
    subnyq.sample(path / "x.snq", signal, **{"scheme": "adaptive"} | options, force=True)
    kept = subnyq.read_kept(path / "x.snq")
    return kept, subnyq.recover(kept.indices, kept.values, kept.length)


@pytest.mark.parametrize("ratio", [0.02, 0.2, 0.9])
@pytest.mark.parametrize("name", UNKIND)
def test_an_unkind_signal_stays_in_budget_and_recovers_to_finite_values(tmp_path, name, ratio):
    kept, result = thinned(tmp_path, subnyq.Signal(UNKIND[name], 2000), ratio=ratio)
    assert len(kept.indices[0]) <= 1.1 * ratio * len(TIME)
    assert np.isfinite([result.data, result.std]).all()


@given(st.floats(0.005, 1), st.integers(0, 2**30), st.lists(st.integers(0, 12), min_size=1, max_size=8))
def test_no_signal_overspends_by_more_than_the_loan(ratio, seed, loudness):
    rule, random = plan_for("adaptive", ratio, seed, rate=2000), np.random.default_rng(seed)
    codes = np.concatenate([random.integers(0, 1 << bits, 4000) for bits in loudness])
    spent = np.cumsum(rule.mask_for(codes[:, None]))
    assert (spent <= rule.ratio * np.arange(len(codes)) + max(0.75 * 2000 * ratio, 4) + 3).all()


def spent_on(codes, ratio=0.1, rate=2000):
    return plan_for("adaptive", ratio, rate=rate).mask_for(np.clip(np.rint(2048 + codes), 0, 4095)[:, None])[:, 0]


@pytest.mark.parametrize("rest_s", [3, 15, 60])
def test_the_first_event_gets_every_point_and_so_does_the_tenth(rest_s):
    loud = np.tile(np.arange(2000 * rest_s + 200) >= 2000 * rest_s, 10)
    kept = spent_on(np.random.default_rng(0).normal(size=len(loud)) * np.where(loud, 400, 1))
    assert kept.mean() <= 0.1 * 1.02
    events = kept[loud].reshape(10, -1)[:, 80:]  # the longest step may pass before an onset is seen
    assert events.mean(axis=1).min() > (0.95 if rest_s > 3 else 0.6)
    assert events[0].mean() >= 0.95 * events[-1].mean()


def test_a_constant_spends_far_less_than_its_budget():
    assert spent_on(0.0 * TIME).mean() < 0.06


@pytest.mark.parametrize("ratio", [0.05, 0.1, 0.3])
def test_a_smooth_signals_steps_are_not_regular(ratio):
    """Regular steps would give the schedule a spectral line as high as its count of samples."""
    kept = spent_on(2000 * np.sin(TIME / 300), ratio)[4000:]
    assert np.abs(np.fft.rfft(kept - kept.mean())).max() < 0.5 * kept.sum()


@given(st.integers(0, 2**30), st.lists(st.integers(1, 700), min_size=1, max_size=6))
def test_each_frame_replays_alone_and_the_frames_lengths_do_not_matter(seed, lengths):
    rule = plan_for("adaptive", 0.1, seed, rate=1000)
    codes = np.random.default_rng(seed).integers(-40, 41, sum(lengths)).cumsum() % 4096
    state, found = rule.first_state(0), []
    for start, part in zip(np.cumsum([0, *lengths[:-1]]), np.split(codes, np.cumsum(lengths)[:-1]), strict=True):
        kept, _, after = rule.choose(0, state, part)
        np.testing.assert_array_equal(rule.replay(0, state, part[kept], len(part)).kept, kept)
        assert rule.replay(0, state, np.append(part[kept], 0), len(part)) is None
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


@pytest.mark.parametrize(("burst_s", "quiet", "runs_out"), [(0.05, 1e-3, False), (4, 1e-3, True), (4, 0.15, True)])
def test_record_and_info_say_when_the_budget_ran_out(run, burst_s, quiet, runs_out):
    loud = (TIME >= 4000) & (4000 + 2000 * burst_s > TIME)
    subnyq.write("x.wav", subnyq.Signal(NOISE * np.where(loud, 1, quiet), 2000))
    said = run("record --virtual x.wav --fast --scheme adaptive --ratio 0.1 -o x.snq").out
    spans = json.loads(run("info x.snq --json").out)["budget_ran_out"]
    assert (len(spans), "The budget ran out for" in said) == (runs_out, runs_out)
    for start, duration in map(dict.values, spans):
        assert 2.05 < start < 3
        assert start + duration == pytest.approx(6, abs=0.6)
        assert f"{start:.2f} to {start + duration:.2f} s" in said


def test_missing_samples_stay_missing(tmp_path):
    data = np.where(TIME % 1000 < 100, np.nan, NOISE)
    kept, _ = thinned(tmp_path, subnyq.Signal(data, 1000), ratio=0.3)
    assert {marker.text for marker in kept.markers} == {"gap"}
    np.testing.assert_array_equal(kept.values[0], NOISE[kept.indices[0]])


def test_sample_keeps_the_boards_points_and_the_size_is_foreseen(tmp_path):
    signal = swallow()
    with subnyq.Board.virtual(signal, fast=True) as board:
        done = board.record(tmp_path / "board.snq", scheme="adaptive", ratio=0.2, seed=5)
    ours, theirs = thinned(tmp_path, signal, ratio=0.2, seed=5)[0], subnyq.read_kept(done.path)
    assert [i.tolist() for i in ours.indices] == [i.tolist() for i in theirs.indices]
    assert done.ratio == sum(map(len, ours.indices)) / signal.data.size
    [trial] = subnyq.evaluate(signal, ratios=[0.2], schemes=["adaptive"], methods=["linear"]).trials
    assert trial.bytes == pytest.approx(done.path.stat().st_size, rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scheme jittered --max-miss 1", "adaptive"),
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


RULE = plan_for("adaptive", 0.2, rate=1000)
# The same budget, as a capture of version 2 holds it.
RULE_2 = Rule2(RULE.period, RULE.kept, 0, 819, base=576, top=1088, pull=26, debt=150, memory=12_000, prices=[17 << 23])
STATE_2 = struct.pack("<9H2B3I", 1, 1, 1, 2048, 2048, 0, 1024, 2304, 0, 0, 128, 17 << 23, 0x18000000, 256)
heads = st.builds(lambda *h: struct.pack("<HH", *h), st.integers(0, 30) | st.just(65535), st.integers(0, 65535))


@st.composite
def rules_and_states(draw):
    """Any bytes, or a true state with a few of them changed. Any one setting may be absurd too."""
    rule, true_state = draw(st.sampled_from([(RULE_2, STATE_2), (RULE, RULE.first_state(0))]))
    state = bytearray(true_state)
    for at in draw(st.lists(st.integers(0, len(state) - 1), max_size=4)):
        state[at] = draw(st.sampled_from([0, 1, 63, 127, 255]) | st.integers(0, 255))
    if name := draw(st.sampled_from([None, None, "earn", "top", "memory"])):
        rule = replace(rule, **{name: draw(st.sampled_from([0, 1, 2560, 4096, 2**30 - 1]))})
    return rule, draw(st.just(bytes(state)) | st.binary(min_size=len(state), max_size=len(state)))


@given(
    rules_and_states(),
    heads,
    st.binary(max_size=50),
    st.sampled_from([1, 20, 65536]),
    st.sampled_from(["codes", "values"]),
)
def test_a_frame_with_a_valid_checksum_and_absurd_contents_is_a_gap_or_samples(
    tmp_path, rule_and_state, head, body, points, kind
):
    rule, state = rule_and_state
    for plan, payload in ((rule, state + head + body), (Schedule.from_ratio(0.2, "jittered", 0), head + body)):
        writer = Writer(tmp_path / "x.snq", Header(1000, plan, (Channel("x"),), kind), overwrite=True)
        writer.frame(Frame(0, points, payload, kind=PACKED))
        writer.close(points)
        grid = np.concatenate(list((capture := Capture(tmp_path / "x.snq")).grid()))
        assert grid.shape == (points, 1)
        assert np.isnan(grid).all() if capture.gaps else kind == "values" or not (np.abs(grid - 2048) > 2048).any()


@given(rules_and_states(), st.lists(st.integers(-1, 4095), max_size=200))
def test_the_replay_of_any_state_stays_in_its_frame(rule_and_state, codes):
    rule, state = rule_and_state
    for points in range(0, 400, 7):
        if (walk := rule.replay(0, state, np.array(codes), points)) is not None:
            assert len(walk.kept) == len(codes)
            assert (np.diff(walk.kept, prepend=-1, append=points) > 0).all()
