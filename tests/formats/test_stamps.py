"""The fit of a clock, on simulated stamps whose true rate and positions are known."""

import shlex
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import nptdms
import numpy as np
import pytest
import pyuff
from hypothesis import given, settings
from hypothesis import strategies as st

import subnyq
from subnyq import SubnyqError, SubnyqWarning
from subnyq.formats import timebase
from subnyq.formats.clocks import Clock
from subnyq.formats.options import ReadOptions
from tests.formats.test_libraries import xdf_stream
from tests.formats.test_times import EPOCH, noise, table

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
SEEDS = st.integers(0, 2**32 - 1)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def positions_of(random, count, loss=0.0, pauses=(), batch=1):
    """Rows are lost at random, and each pause, of so many rows, falls between two batches."""
    steps = random.geometric(1 - loss, count)
    for pause in pauses:
        steps[batch * random.integers(1, count // batch)] += pause
    return np.cumsum(steps) - steps[0]


def stamped(random, truth, rate, quantum, rounding, jitter=0.0, drift=0.0, batch=1):
    """Each batch is stamped as its last row arrives, up to `jitter` periods late."""
    seconds = truth / rate
    seconds = seconds * (1 + drift * seconds / seconds[-1]) + jitter / rate * random.random(len(truth))
    last = np.minimum(np.arange(len(truth)) // batch * batch + batch - 1, len(truth) - 1)
    stamps = quantum * rounding((np.maximum.accumulate(seconds)[last] + random.random()) / quantum)
    return stamps - stamps[0]


def fitted(stamps, by_host, data=None):
    data = np.arange(len(stamps)) if data is None else data
    return timebase.on_grid(Path("x.csv"), Clock("t", stamps, by_host), data[:, None] * 1.0, ReadOptions())


@settings(max_examples=2 * settings().max_examples)
@given(
    seed=SEEDS,
    rate=st.floats(1, 20_000),
    coarseness=st.floats(0.001, 0.2),
    rounding=st.sampled_from([np.floor, np.rint]),
    jitter=st.floats(0, 0.1),
    drift=st.floats(-3e-5, 3e-5),
    loss=st.sampled_from([0, 0.001, 0.01, 0.3]),
    pauses=st.lists(st.integers(1, 2000), max_size=4),
    repeats=st.sampled_from([0, 0.01, 0.1]),
    by_host=st.booleans(),
)
def test_stamps_finer_than_a_period_place_every_row(
    seed, rate, coarseness, rounding, jitter, drift, loss, pauses, repeats, by_host
):
    random = np.random.default_rng(seed)
    truth = positions_of(random, 3000, loss, pauses)
    stamps = stamped(random, truth, rate, 10 ** np.floor(np.log10(coarseness / rate)), rounding, jitter, drift)
    written = np.repeat(np.arange(3000), 1 + (random.random(3000) < repeats))
    found, positions, data = fitted(stamps[written], by_host, written)
    assert found == pytest.approx(rate, rel=3e-4)
    np.testing.assert_array_equal(data[~np.isnan(data)], np.arange(3000))
    # A long gap's length is only as sure as the rate.
    steps = np.diff(np.unique(positions))
    np.testing.assert_allclose(steps, np.diff(truth), rtol=1 / 400)


@settings(max_examples=2 * settings().max_examples)
@given(
    seed=SEEDS,
    rate=st.floats(20, 1500),
    quantum=st.sampled_from([1e-6, 1e-3, 1e-2, 1]),
    rounding=st.sampled_from([np.floor, np.rint]),
    batch=st.sampled_from([1, 2, 10, 40]),
    jitter=st.sampled_from([0, 0.1, 2]),
    drift=st.floats(-3e-5, 3e-5),
    loss=st.sampled_from([0, 0, 0.001, 0.05]),
    pauses=st.lists(st.floats(8, 20), max_size=3),
)
def test_any_stamps_are_refused_or_leave_each_row_near_its_time(
    seed, rate, quantum, rounding, batch, jitter, drift, loss, pauses
):
    random = np.random.default_rng(seed)
    count = 40 * max(60, round(rate * quantum))
    truth = positions_of(random, count, loss, [round(rate * pause) for pause in pauses], batch)
    try:
        found, positions, _ = fitted(stamped(random, truth, rate, quantum, rounding, jitter, drift, batch), True)
    except SubnyqError as error:
        assert "irregular times" in str(error)
        return
    blur = batch + jitter + quantum * rate  # in periods: what one stamp leaves open
    assert np.abs(positions / found - truth / rate).max() * rate <= 3 * blur + 1e-3 * truth[-1]
    np.testing.assert_array_equal(np.diff(positions) > 4 * found, np.diff(truth) > 4 * rate)
    if not loss:
        assert found == pytest.approx(rate, rel=1e-3 + (blur - batch + 1) / count)  # 1e-3 is for a simpler rate
        # One or two skips of a tick that is as long as the period could be either rounding or loss.
        assert np.count_nonzero(np.diff(positions) > 1) <= len(pauses) + 2 * (abs(quantum * rate - 1) < 0.01)


@pytest.mark.parametrize(
    ("rate", "quantum", "batch", "jitter"),
    [
        *[(rate, 1e-3, 1, 0) for rate in (512, 750, 952, 960, 998, 1010, 4000)],
        (100, 1, 1, 0),
        (29, 1, 40, 0),
        (60, 1 / 64, 1, 0),
        (250, 1e-6, 1, 2),
        (250, 1e-3, 10, 0.5),
        (1000, 1e-6, 40, 20),
    ],
)
@pytest.mark.parametrize("pause", [0, 5000])
def test_rounding_batches_and_jitter_are_read_and_lose_no_row(rate, quantum, batch, jitter, pause):
    for seed in range(3):
        random = np.random.default_rng(seed)
        truth = np.arange(8000) + pause * (np.arange(8000) >= 3240)
        found, positions, _ = fitted(stamped(random, truth, rate, quantum, np.floor, jitter, batch=batch), True)
        assert found == pytest.approx(rate, rel=1e-3)
        assert np.flatnonzero(np.diff(positions) > 1).tolist() == ([3239] if pause else [])
        assert positions[-1] == pytest.approx(truth[-1], abs=1 + jitter / 2)


def test_a_lost_batch_is_placed_and_a_row_lost_inside_one_is_refused():
    random = np.random.default_rng(0)
    truth = np.delete(np.arange(3000), range(1200, 1210))
    np.testing.assert_array_equal(fitted(stamped(random, truth, 250, 1e-3, np.floor, batch=10), True)[1], truth)
    stamps = stamped(random, np.delete(np.arange(3001), 1204), 250, 1e-3, np.floor, batch=10)
    table(Path("x.csv"), "time,a", (EPOCH + stamps + 5 * (np.arange(3000) >= 2000)).round(3), noise(3000))
    with pytest.raises(SubnyqError, match=r"cannot show where rows are missing, and `rate=250` "):
        subnyq.read("x.csv")
    with pytest.warns(SubnyqWarning, match="taken as even"):
        assert len(subnyq.read("x.csv", 250).data) == pytest.approx(4250, abs=2)


@pytest.mark.parametrize(("rate", "every"), [(200, 5), (256, 50)])
@pytest.mark.parametrize("by_host", [False, True])
def test_even_losses_that_rounding_cannot_explain_are_losses(rate, every, by_host):
    truth = np.flatnonzero(np.arange(1000) % every != 2)
    found, positions, _ = fitted((truth / rate).round(3), by_host)
    assert (found, positions.tolist()) == (rate, truth.tolist())


@given(seed=SEEDS, kind=st.sampled_from(["uniform", "exponential", "jittered", "two rates"]))
def test_an_instruments_irregular_times_are_sent_to_recover(seed, kind):
    random = np.random.default_rng(seed)
    steps = {
        "uniform": random.uniform(0.5, 1.5, 500),
        "exponential": random.exponential(1, 500),
        "jittered": 1 + np.diff(random.random(501)),
        "two rates": np.repeat([1, 1.3], 250),
    }[kind]
    with pytest.raises(SubnyqError, match="subnyq recover"):
        fitted(np.append(0, np.cumsum(steps) / 100).round(6), False)


@given(
    st.lists(st.sampled_from([0, 1e-5, 0.001, 0.002, 0.01, 0.013, 1, 300, -0.01, np.nan]), max_size=40), st.booleans()
)
def test_any_column_gives_rising_positions_or_a_refusal(steps, by_host):
    stamps = np.append(0, np.where(np.isnan(steps), np.nan, np.nancumsum(steps)))
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            rate, positions, data = fitted(stamps, by_host)
    except SubnyqError:
        return
    assert rate > 0
    np.testing.assert_array_equal(data[positions, 0], np.arange(len(stamps)))


def test_values_that_repeat_by_chance_under_coarse_stamps_are_samples():
    codes = np.random.default_rng(0).integers(0, 3, 2000)
    assert len(fitted(np.arange(2000) // 10 / 10, True, codes)[2]) == 2000


@pytest.mark.parametrize("unit", ["s", "ms", "date"])
def test_the_advice_for_irregular_times_works_despite_repeats_and_options(run, unit):
    times = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.005, 0.035, 400))).round(4)
    times = np.sort(np.append(times, times[::50]))
    written = {
        "s": times,
        "ms": 1000 * times,
        "date": [(datetime(2024, 5, 6) + timedelta(seconds=time)).isoformat(" ", "microseconds") for time in times],
    }[unit]
    table(Path("x.csv"), "time,a", written, np.sin(3 * times))
    options = [] if unit == "date" else ["--time-unit", unit]
    command = shlex.split(run("info", "x.csv", *options, fails="irregular").err.rpartition(": subnyq ")[2])
    run(*command, "--method", "spline")
    signal = subnyq.read(command[-1])
    expected = np.sin(3 * np.arange(len(signal.data)) / signal.rate)
    np.testing.assert_allclose(signal.data[5:-5, 0], expected[5:-5], atol=0.01)


def test_recover_does_not_take_rounding_for_the_times_of_samples(run):
    seconds = np.arange(2000) / 952
    table(Path("x.csv"), "millis,a", np.floor(1000 * seconds).astype(int), np.sin(300 * seconds))
    run("recover x.csv --rate 1000 --method spline -o y.npz")
    np.testing.assert_allclose(subnyq.read("y.npz").data[5:2000, 0], np.sin(0.3 * np.arange(5, 2000)), atol=0.03)


def test_a_flag_in_a_row_of_its_own_is_a_marker_and_an_empty_row_is_a_missing_sample():
    rows = [f"{4 * n},{'' if n == 70 else value},0" for n, value in enumerate(noise(200))]
    rows.insert(101, "390,,1")
    Path("x.csv").write_text("\n".join(["time_ms,x,beat", *rows, ""]))
    signal = subnyq.read("x.csv")
    assert (signal.rate, signal.labels, [(m.time, m.text) for m in signal.markers]) == (250, ("x",), [(0.39, "1")])
    np.testing.assert_array_equal(signal.data[:, 0], np.where(np.arange(200) == 70, np.nan, noise(200)))


def write_with_times(suffix, seconds, values):
    if suffix == "xdf":
        stream = xdf_stream(1, "a", "double64", 0, 50 + seconds, [value.tobytes() for value in values])
        Path("x.xdf").write_bytes(b"XDF:" + stream)
    elif suffix == "tdms":
        with nptdms.TdmsWriter("x.tdms") as file:
            times = nptdms.ChannelObject("g", "time", 1000 * seconds, {"unit_string": "msec"})
            file.write_segment([times, nptdms.ChannelObject("g", "a", values)])
    elif suffix == "uff":
        where = {"rsp_node": 1, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0, "abscissa_spec_data_type": 17}
        kinds = {"type": 58, "binary": 0, "func_type": 1, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
        pyuff.UFF("x.uff").write_sets(where | kinds | {"data": values, "x": seconds, "abscissa_spacing": 0}, mode="add")
    else:
        np.savez("x.npz", time_s=seconds, a=values)


@pytest.mark.parametrize("suffix", ["xdf", "tdms", "uff", "npz"])
def test_every_reader_of_stamps_finds_repeats_and_losses(suffix):
    # An even count, since the oldest pyuff cannot write an odd one with its times.
    written = np.sort(np.append(np.delete(np.arange(600), [100, 101, 333]), [0, 250, 400]))
    write_with_times(suffix, (written / 256).round(3), noise(600)[written])
    signal = subnyq.read(f"x.{suffix}")
    assert signal.rate == 256
    np.testing.assert_allclose(signal.data[:, 0], np.where(np.isin(np.arange(600), written), noise(600), np.nan))


@pytest.mark.parametrize("suffix", ["xdf", "tdms", "uff", "npz"])
def test_every_reader_refuses_irregular_times_with_advice_that_works(suffix):
    write_with_times(suffix, np.cumsum(np.random.default_rng(0).exponential(0.01, 600)), noise(600))
    with pytest.raises(SubnyqError, match=r"irregular times.*`rate=\d+"):
        subnyq.read(f"x.{suffix}")
    np.testing.assert_allclose(subnyq.read(f"x.{suffix}", 100).data[:, 0], noise(600))


def test_batches_that_are_stamped_back_from_their_arrival_lose_nothing():
    stamps = np.arange(4000) / 1000 + np.random.default_rng(0).uniform(0, 0.02, 100).repeat(40)
    stream = xdf_stream(1, "a", "double64", 1000, 50 + stamps, [value.tobytes() for value in noise(4000)])
    Path("x.xdf").write_bytes(b"XDF:" + stream)
    with warnings.catch_warnings(action="error"):
        signal = subnyq.read("x.xdf")
    assert (signal.rate, len(signal.data)) == (1000, 4000)


def test_records_of_a_discontinuous_edf_whose_times_jitter_follow_one_another():
    subnyq.write("x.edf", subnyq.Signal(noise(4000), 100))
    content = Path("x.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    for record in range(39, 0, -1):
        onset = f"+{record + 10 * (record >= 20) + 0.01 * (record % 3 - 1):.2f}\x14\x14".encode()
        content = content.replace(f"+{record}\x14\x14".encode().ljust(len(onset), b"\0"), onset)
    Path("x.edf").write_bytes(content)
    assert np.flatnonzero(np.isnan(subnyq.read("x.edf").data[:, 0])).tolist() == list(range(2000, 3000))


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_a_stated_rate_that_the_times_belie_is_refused_with_both(suffix):
    table(Path("x.csv"), "# SampleRate: 100\ntime (s),a", np.arange(100) / 50, noise(100))
    np.savez("x.npz", fs=100, time_s=np.arange(100) / 50, a=noise(100))
    with pytest.raises(SubnyqError, match=r"states 100 Hz, but its times imply 50 Hz.*`rate`"):
        subnyq.read(f"x.{suffix}")
    for rate in (50, 100):
        signal = subnyq.read(f"x.{suffix}", rate)
        assert (signal.rate, len(signal.data)) == (rate, 100)


def dated(form, start, seconds):
    times = [(start + timedelta(seconds=int(each))).strftime(form) for each in seconds]
    return table(Path("x.csv"), "date,time,a" if "," in form else "when,a", times, noise(len(times)))


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S",
        "%Y/%m/%d %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%Y-%m-%d %H:%M:%S:000",
        "%d/%m/%Y,%H:%M:%S",
        "%Y-%m-%d,%H:%M:%S",
    ],
)
def test_dates_in_any_order_give_the_start_and_time_a_pause_of_days(form):
    seconds = np.r_[0:3000:10, 200_000:203_000:10]
    signal = subnyq.read(dated(form, datetime(2026, 3, 20, 23, 30), seconds))
    assert (signal.rate, signal.start, len(signal.data)) == (0.1, datetime(2026, 3, 20, 23, 30), 20_300)


def test_a_date_in_either_order_is_settled_by_the_next_day_or_else_reported():
    for form in ("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"):
        assert subnyq.read(dated(form, datetime(2026, 3, 4, 23, 59), range(99))).start == datetime(2026, 3, 4, 23, 59)
    with pytest.warns(SubnyqWarning, match=r"03/04/2026 .* is ambiguous \(2026-03-04 or 2026-04-03\)"):
        assert subnyq.read(dated(form, datetime(2026, 3, 4), range(99))).start is None


@pytest.mark.parametrize(("form", "cause"), [("%y/%m/%d", "is ambiguous"), ("%d-Mrz-%Y", "cannot be read")])
def test_a_date_that_gives_no_start_is_reported_and_the_samples_are_read(form, cause):
    with pytest.warns(SubnyqWarning, match=cause):
        signal = subnyq.read(dated(form + " %H:%M:%S", datetime(2026, 3, 20), range(99)))
    assert (signal.start, signal.rate, len(signal.data)) == (None, 1, 99)


def test_the_shared_files_with_two_rates_and_a_day_first(data):
    assert subnyq.read(data / "faults/day_first_dates.csv").start == datetime(2026, 3, 20, 10)
    with pytest.raises(SubnyqError, match=r"100 Hz.*50 Hz"):
        subnyq.read(data / "faults/two_stated_rates.csv")
