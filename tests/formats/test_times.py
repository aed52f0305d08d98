import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import subnyq
from subnyq import SubnyqError
from subnyq.formats import clocks, timebase
from subnyq.formats.options import ReadOptions
from subnyq.model.holes import runs as runs_of

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
EPOCH = 1_700_000_000


def table(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    lines = [header, *rows] if header else rows
    path.write_text("\n".join([*lines, ""]))
    return path


def noise(count):
    return np.random.default_rng(0).normal(size=count).round(3)


@given(
    rate=st.sampled_from([10, 50, 128, 250, 256]),
    runs=st.lists(st.tuples(st.integers(300, 900), st.integers(100, 30_000)), min_size=2, max_size=5),
    digits=st.sampled_from([3, 6]),
    by_host=st.booleans(),
)
def test_pauses_become_gaps_of_their_length_and_leave_the_rate_alone(rate, runs, digits, by_host):
    starts = np.cumsum([0] + [rows + pause for rows, pause in runs])
    truth = np.concatenate([start + np.arange(rows) for start, (rows, _) in zip(starts, runs, strict=False)])
    found, positions = timebase.grid(Path("x"), clocks.Clock("t", (truth / rate).round(digits), by_host), ReadOptions())
    assert found == pytest.approx(rate, rel=1e-6)
    np.testing.assert_array_equal(positions, truth)


@pytest.mark.parametrize("batch", [5, 25])
def test_a_counter_and_batched_host_times_without_a_header_show_a_pause_longer_than_the_counter(tmp_path, batch):
    at = np.r_[0:1500, 2200:3700]
    stamps = [f"{EPOCH + (n // batch + 1) * batch / 200 + n % batch * 1e-5:.6f}" for n in at]
    signal = subnyq.read(table(tmp_path / "x.csv", "", at % 256, noise(3000), stamps))
    assert (signal.rate, signal.data.shape) == (200, (3700, 1))
    np.testing.assert_array_equal(signal.data[at, 0], noise(3000))


@settings(max_examples=5 * settings().max_examples)
@given(
    runs=st.lists(st.tuples(st.integers(1, 400), st.floats(0, 40), st.floats(0.8, 1.25)), min_size=1, max_size=6),
    jitter=st.sampled_from([0, 0.3, 3]),
    batch=st.sampled_from([1, 12, 120]),
    counter=st.sampled_from(["none", "wraps", "restarts", "leaps", "shared"]),
    origin=st.sampled_from([0, EPOCH]),
)
def test_rising_times_are_never_said_to_go_back(tmp_path, runs, jitter, batch, counter, origin):
    random = np.random.default_rng(len(runs))
    steps = np.concatenate([np.r_[pause, np.full(rows + 3, pace / 250)] for rows, pause, pace in runs])
    at = np.arange(len(steps))
    run = np.repeat(np.arange(len(runs)), [rows + 4 for rows, _, _ in runs])
    times = np.cumsum(steps)[np.minimum(at // batch * batch + batch - 1, at[-1])] + jitter / 250 * random.random(
        len(at)
    )
    stamps = [f"{origin + time:.6f}" for time in np.maximum.accumulate(times) + 2e-6 * at]
    counts = {
        "wraps": at % 256,
        "restarts": (at - np.searchsorted(run, run) - 3) % 256,
        "leaps": (at + 97 * run) % 256,
        "shared": 3 * at // 2,
    }
    columns = {"time (s)": stamps, "x": noise(len(at))} | ({"packet": counts[counter]} if counter in counts else {})
    try:
        signal = subnyq.read(table(tmp_path / "x.csv", ",".join(columns), *columns.values()), channels=["x"])
    except SubnyqError as error:
        assert "irregular times" in str(error) or "jumps too far" in str(error)
    else:
        np.testing.assert_array_equal(signal.data[~np.isnan(signal.data)], columns["x"])


@pytest.mark.parametrize("stale", [1, 4, 9])
def test_stale_rows_after_a_pause_and_a_counter_that_then_restarts_leave_one_gap(tmp_path, stale):
    at = np.r_[0:1400, 8900 : 10_400 + stale]
    counts = np.r_[0 : 1400 + stale, 0:1500] % 256
    stamps = [f"{EPOCH + (n // 10 + 1) * 10 / 250 + n % 10 * 1e-5:.6f}" for n in at]
    signal = subnyq.read(table(tmp_path / "x.csv", "", counts, noise(len(at)), stamps))
    [(first, stop)] = runs_of(np.isnan(signal.data[:, 0]))
    assert (signal.rate, signal.data.shape[1], first, stop) == (250, 1, 1400, pytest.approx(8900, abs=10))


def test_a_run_whose_stamps_have_their_own_slope_does_not_bend_the_rate(tmp_path):
    steps = np.concatenate([np.r_[pause, np.full(599, 1 / rate)] for pause, rate in ((0, 200), (5, 180), (40, 200))])
    path = table(tmp_path / "x.csv", "timestamps,x", (EPOCH + np.cumsum(steps)).round(3), noise(1800))
    with pytest.warns(subnyq.SubnyqWarning, match="rows 601 to 1200"):
        signal = subnyq.read(path)
    assert (signal.rate, runs_of(np.isnan(signal.data[:, 0])).tolist()) == (200, [[600, 1599], [2199, 10_198]])


def test_a_host_that_stalls_and_catches_up_has_lost_nothing(tmp_path):
    times = np.arange(3000) / 100
    times[1000:1080] = times[1080] - 1e-4 * np.arange(80, 0, -1)
    signal = subnyq.read(table(tmp_path / "x.csv", "time,a", (EPOCH + times).round(5), noise(3000)))
    assert (signal.rate, len(signal.data)) == (100, 3000)


def test_a_late_step_does_not_bend_the_rate_and_a_second_clock_is_no_signal(tmp_path):
    seconds = np.arange(600) / 80 + 0.005 * (np.arange(600) > 250)
    stamps = [EPOCH * 10**9 + round(s * 1e9) for s in seconds]
    signal = subnyq.read(table(tmp_path / "x.csv", "time,x,received", stamps, noise(600), EPOCH + seconds))
    assert (signal.rate, signal.labels, len(signal.data)) == (80, ("x",), 600)
    assert signal.start == datetime.fromtimestamp(EPOCH, UTC)


@pytest.mark.parametrize("row", [1, 2, 30, 50])
def test_one_wild_time_is_named_by_its_row(run, row):
    times = np.arange(50) / 1000
    times[row - 1] = 9e7
    table(Path("x.csv"), "time,a", times, np.arange(1, 51))
    run("info x.csv", fails=f"data row {row} ")
    run("recover x.csv --rate 1000 -o y.csv", fails=f"data row {row} ")


def test_a_first_row_of_0_and_1_under_a_header_is_data(tmp_path):
    assert subnyq.read(table(tmp_path / "x.csv", "time,a", [0, 0.5, 1.0], [1, 2, 3])).data.tolist() == [[1], [2], [3]]


def test_a_pause_of_years_is_refused(tmp_path):
    at = np.r_[0:500, 10**10 : 10**10 + 500]
    with pytest.raises(SubnyqError, match="row 501"):
        subnyq.read(table(tmp_path / "x.csv", "time,a", EPOCH + at / 100, noise(1000)))


def test_the_command_for_uneven_times_works_as_printed(run):
    times = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.03, 500))
    table(Path("my log.csv"), "time (s),a", times, np.sin(times))
    command = shlex.split(run("info", "my log.csv", fails="irregular").err.rpartition(": subnyq ")[2])
    run(*command)
    signal = subnyq.read(command[-1])
    np.testing.assert_allclose(signal.data[5:-5, 0], np.sin(np.arange(len(signal.data)) / signal.rate)[5:-5], atol=0.01)
