import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import subnyq
from subnyq.demo.examples import FILES

RATE = 4000


def with_bursts(spans, seconds=12, seed=0, channels=1, loudness=30):
    """Unit noise, which is louder in those spans of the last channel."""
    data = np.random.default_rng(seed).normal(size=(round(seconds * RATE), channels))
    for start, end in spans:
        data[round(start * RATE) : round(end * RATE), -1] *= loudness
    return subnyq.Signal(data, RATE)


def ends(found):
    return np.reshape([(event.start, event.end) for event in found], (-1, 2))


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(0.03, 0.9)), max_size=4),
    st.integers(1, 3),
    st.floats(1e-6, 1e6),
    st.floats(-1e3, 1e3),
)
def test_bursts_are_found_where_they_are_on_any_channel_at_any_scale_and_offset(shapes, channels, scale, offset):
    spans = [(0.5 + 3 * n + late, 0.5 + 3 * n + late + length) for n, (late, length) in enumerate(shapes)]
    signal = with_bursts(spans, channels=channels)
    found = subnyq.events(replace(signal, data=scale * (signal.data + offset)))
    np.testing.assert_allclose(ends(found), np.reshape(spans, (-1, 2)), atol=0.015)
    assert [event.rms[-1] / scale for event in found] == pytest.approx([30] * len(spans), rel=0.35)


def test_the_sounds_of_one_swallow_are_one_event_and_a_train_of_taps_is_many():
    pair, train = [(2, 2.2), (2.6, 2.8)], [(5 + 0.3 * n, 5.03 + 0.3 * n) for n in range(12)]
    signal = with_bursts(pair + train)
    np.testing.assert_allclose(ends(subnyq.events(signal)), [(2, 2.8), *train], atol=0.015)
    np.testing.assert_allclose(ends(subnyq.events(signal, pause_s=0.1)), pair + train, atol=0.015)


@pytest.mark.parametrize("rest", ["noise", "flat", "flicker", "drift", "gap"])
def test_rest_alone_gives_no_event(rest):
    data = with_bursts([]).data
    data = {"flat": 0 * data, "flicker": 1.0 * (data > 3.3), "drift": data + np.arange(len(data))[:, None] / 500}.get(
        rest, data
    )
    if rest == "gap":
        data[20_000:24_000] = np.nan
        data[24_000:] += 100
    assert subnyq.events(subnyq.Signal(data, RATE)) == []


def test_an_event_that_meets_a_gap_says_so_and_the_gap_of_a_capture_is_no_event(tmp_path):
    signal = with_bursts([(2, 2.5), (6, 6.5)])
    signal.data[round(6.3 * RATE) : 8 * RATE] = np.nan
    subnyq.sample(tmp_path / "x.snq", signal, ratio=0.5)
    found = subnyq.events(tmp_path / "x.snq")
    np.testing.assert_allclose(ends(found), [(2, 2.5), (6, 6.3)], atol=0.05)
    assert [event.incomplete for event in found] == [False, True]
    assert np.isnan([found[1].end_high, *found[1].peak_high]).all()


def test_too_few_samples_to_be_sure_of_every_event_are_warned_of(tmp_path):
    subnyq.sample(tmp_path / "x.snq", with_bursts([(1, 1.5)], 3), ratio=0.05, scheme="jittered")
    with pytest.warns(subnyq.SubnyqWarning, match="10 kept samples.*may be missed"):
        assert len(subnyq.events(tmp_path / "x.snq")) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"threshold_db": 0}, "threshold"), ({"window_s": 1e-5}, "window"), ({"window_s": 5}, "short.*`window_s`")],
)
def test_bad_settings_name_their_cause(options, cause):
    with pytest.raises(subnyq.SubnyqError, match=cause):
        subnyq.events(with_bursts([]), **options)


def test_the_command_lists_and_saves_events_and_their_spans_can_be_compared(run):
    truth = FILES["swallows.wav"].make().crop(0, 14)
    subnyq.write("a.wav", truth)
    noisy = (
        truth.data
        + np.random.default_rng(0).normal(size=truth.data.shape) * np.linspace(0.001, 0.004, 140_000)[:, None]
    )
    subnyq.write("b.npz", replace(truth, data=noisy))
    assert "4 event(s)" in run("events a.wav -o e.csv --save cut.npz --plot e.png").out
    _, *rows = csv.reader(Path("e.csv").read_text().splitlines())
    assert [row[2] for row in rows] == ["water", "dry"] * 2
    spans = [slice(round(1e4 * float(row[0])), round(1e4 * float(row[1]))) for row in rows]
    np.testing.assert_allclose(subnyq.read("cut-002.npz").data, truth.data[spans[1]], atol=1e-6)
    run("events a.wav --save cut.npz", fails="cut-001.npz exists")
    run("events a.wav --window 5", fails="a shorter --window")

    found = json.loads(run("compare a.wav b.npz --by-marker --events e.csv -o spans.csv --json").out)
    rmse = [np.sqrt(np.mean((noisy - truth.data)[span, 0] ** 2)) for span in spans]
    assert [row["rmse"] for row in found["spans"][::2]] == pytest.approx(rmse, rel=1e-4)
    water = found["summary"][0]
    assert [water["rmse_mean"], water["rmse_sd"]] == pytest.approx(
        [np.mean(rmse[::2]), np.std(rmse[::2], ddof=1)], 1e-3
    )
    [test] = [row for row in found["tests"] if (row["channel"], row["metric"]) == ("A-P", "rmse")]
    assert test["kruskal_wallis_p"] == pytest.approx(stats.mannwhitneyu(rmse[::2], rmse[1::2], method="exact").pvalue)
    assert "±" in run("compare a.wav b.npz --by-marker").out
    run("compare a.wav b.npz --by-marker --max-prdn 0.1", fails="A-P at 2.7 s")


def test_the_real_sessions_swallows_are_found_from_an_adaptive_fifth(data, tmp_path):
    session = subnyq.read(data / "swallow/session.wav")
    subnyq.sample(tmp_path / "x.snq", session, ratio=0.2, scheme="adaptive")
    found, clips = ends(subnyq.events(tmp_path / "x.snq")), np.array([[15, 21, 26, 36, 43, 55]]).T + 1
    np.testing.assert_allclose(found, ends(subnyq.events(session)), atol=0.05)
    assert np.abs(found - clips).max() < 1.05
    assert subnyq.events(session.crop(38, 43)) == []


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize(("clicks", "points"), [([3.05], 1), ([3.1], 120), ([3.2, 4.7], 1), ([3.2, 4.7], 120)])
def test_clicks_on_any_channel_leave_a_burst_its_whole_length(clicks, points, channel):
    signal = with_bursts([(3, 5)], channels=2, loudness=8)
    for time in clicks:
        signal.data[round(time * RATE) :][:points, channel] += 3000
    np.testing.assert_allclose(ends(subnyq.events(signal)), [(3, 5)], atol=0.015)


@pytest.mark.parametrize(
    ("spans", "seconds"), [([(0.4 + 4 * n, 3.6 + 4 * n) for n in range(5)], 20), ([(10, 30)], 45), ([(1, 9)], 10)]
)
def test_activity_that_fills_most_of_the_time_is_not_the_background(spans, seconds):
    np.testing.assert_allclose(ends(subnyq.events(with_bursts(spans, seconds))), spans, atol=0.015)


def test_ringing_that_lasts_until_the_next_impact_belongs_to_its_own():
    signal = with_bursts([(2, 5)], loudness=8)
    for time in (2, 3.5):
        signal.data[round(time * RATE) :][: round(0.3 * RATE)] *= 10
    np.testing.assert_allclose(ends(subnyq.events(signal)), [(2, 3.5), (3.5, 5)], atol=0.03)


@pytest.mark.parametrize("noisy", [slice(3 * RATE, None), slice(None, 13 * RATE)])
def test_a_lasting_change_of_the_background_is_no_event(noisy):
    signal = with_bursts([(6, 6.5), (10, 11)], 16)
    signal.data[noisy] *= 10
    np.testing.assert_allclose(ends(subnyq.events(signal)), [(6, 6.5), (10, 11)], atol=0.015)


@pytest.mark.parametrize("held", [0, 100])
def test_a_dead_span_is_no_rest_and_no_event(held):
    signal = with_bursts([(1, 1.5), (9, 9.5)])
    signal.data[3 * RATE : 7 * RATE] = held
    with pytest.warns(subnyq.SubnyqWarning, match="dead from"):
        found = subnyq.events(signal)
    np.testing.assert_allclose(ends(found), [(1, 1.5), (9, 9.5)], atol=0.015)
    assert [event.level_db for event in found] == pytest.approx([30, 30], abs=1.5)


@pytest.mark.parametrize("scheme", ["adaptive", "jittered"])
def test_a_spike_that_is_no_event_at_the_full_rate_is_none_when_it_is_kept(scheme, tmp_path):
    signal = with_bursts([(1, 1.5)], 4)
    subnyq.sample(tmp_path / "x.snq", signal, ratio=0.1, scheme=scheme)
    kept = np.flatnonzero(~np.isnan(np.concatenate(list(subnyq.read_kept(tmp_path / "x.snq").grid()))))
    signal.data[kept[kept > 3 * RATE][0]] = 40
    subnyq.sample(tmp_path / "x.snq", signal, ratio=0.1, scheme=scheme, force=True)
    assert len(subnyq.events(signal)) == len(subnyq.events(tmp_path / "x.snq")) == 1


@given(st.integers(0, 1000), st.floats(0.5, 40), st.sampled_from([None, 0, 0.3]))
def test_events_are_in_order_and_apart_whatever_the_envelope(seed, threshold_db, pause_s):
    random = np.random.default_rng(seed)
    envelope = np.repeat(10 ** random.exponential(0.5, (60, 2)), random.integers(1, 200, 60), axis=0)
    data = envelope * random.normal(size=envelope.shape)
    data[random.integers(len(data)) :][: random.integers(300), 0] = np.nan
    found = ends(subnyq.events(subnyq.Signal(data, 500), threshold_db=threshold_db, pause_s=pause_s))
    assert (np.diff(found) > 0).all()
    assert (found[1:, 0] >= found[:-1, 1]).all()


def test_a_short_gap_is_no_event_at_any_threshold():
    signal = with_bursts([], 3)
    signal.data[np.arange(len(signal.data)) % 250 < 50] = np.nan
    found = subnyq.events(signal, threshold_db=0.3, pause_s=0)
    assert found
    assert not any(np.isnan(event.rms_low).any() for event in found)


def test_the_real_throat_has_its_two_swallows_at_an_adaptive_fifth(data, tmp_path):
    throat = subnyq.read(data / "corpus/throat_water.wav")
    truth = ends(subnyq.events(throat))
    assert len(truth) == 2
    for seed in range(6):
        subnyq.sample(tmp_path / "x.snq", throat, ratio=0.2, scheme="adaptive", seed=seed, force=True)
        np.testing.assert_allclose(ends(subnyq.events(tmp_path / "x.snq")), truth, atol=0.15)


def test_a_real_burst_of_emg_outlasts_the_artefact_in_the_other_channel(data):
    [burst] = [event for event in subnyq.events(data / "corpus/chin_emg.wav") if event.start < 12.5 < event.end]
    assert (burst.start, burst.end) == pytest.approx((12.42, 13.12), abs=0.05)


@pytest.mark.parametrize(("name", "count"), [("bursts/beam", 10), ("bursts/drinking", 12), ("corpus/taps", 22)])
def test_real_impacts_and_swallows_are_told_apart(name, count, data):
    assert len(subnyq.events(data / f"{name}.wav")) == count


def test_the_real_swallows_keep_their_ends_through_an_accelerometers_range_and_a_real_adcs_noise(data, run):
    options = "--fast --preset adxl322 --channels 1 --virtual-adc rp2040 --scheme adaptive --ratio 0.2 -o x.snq"
    run(f"record {options} --virtual", data / "swallow/session.wav")
    truth = ends(subnyq.events(data / "swallow/session.wav"))
    np.testing.assert_allclose(ends(subnyq.events("x.snq")), truth, atol=0.05)
