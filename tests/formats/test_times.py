import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq import SubnyqError
from subnyq.formats import timebase

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
EPOCH = 1_700_000_000


def table(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([*[header] * bool(header), *rows, ""]))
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
    found, positions = timebase.grid(Path("x"), timebase.Clock("t", (truth / rate).round(digits), by_host))
    assert found == pytest.approx(rate, rel=1e-6)
    np.testing.assert_array_equal(positions, truth)


@pytest.mark.parametrize("batch", [5, 25])
def test_a_counter_and_batched_host_times_without_a_header_show_a_pause_longer_than_the_counter(tmp_path, batch):
    at = np.r_[0:1500, 2200:3700]
    stamps = [f"{EPOCH + (n // batch + 1) * batch / 200 + n % batch * 1e-5:.6f}" for n in at]
    signal = subnyq.read(table(tmp_path / "x.csv", "", at % 256, noise(3000), stamps))
    assert (signal.rate, signal.data.shape) == (200, (3700, 1))
    np.testing.assert_array_equal(signal.data[at, 0], noise(3000))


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
