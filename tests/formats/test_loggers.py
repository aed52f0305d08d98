"""Each general rule of the table reader, on a layout that is made up here."""

import json
import warnings
from datetime import datetime
from pathlib import Path

import nptdms
import numpy as np
import pytest
import pyuff
from scipy.io import savemat

import subnyq
from subnyq import Marker, SubnyqError, SubnyqWarning

X = np.random.default_rng(0).normal(size=(200, 2)).round(3)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(head, cells, rows=range(200)):
    """`cells` gives what stands before the two signals in a row."""
    Path("x.csv").write_text(head + "".join(f"{cells(n)}{X[n, 0]},{X[n, 1]}\n" for n in rows), "utf-8")
    return "x.csv"


def clock_parts(n):
    seconds = 86_399.5 + n / 200
    return f"{seconds // 3600 % 24:.0f},{seconds // 60 % 60:.0f},{seconds // 1 % 60:.0f},{seconds % 1 * 1000:.0f},"


LAYOUTS = {
    "a word before the names": (";Gain, low\n;Rate, 200\n;Fields, time,p,q\n", lambda n: f"{n / 200},"),
    "another comment mark": ("! made up\n! t (s),p,q\n", lambda n: f"{n / 200},"),
    "a format": ('# format: "%int(TickTimeUS),%float(p),%float(q)"\n', lambda n: f"{5000 * n},"),
    "a format that begins with a date": (
        '# format: "%int(Y)-%int(M)-%int(D) %int(H):%int(M):%float(S),%float(p),%float(q)"\n',
        lambda n: f"2024-3-4 10:00:{n / 200:06.3f},",
    ),
    "an empty column of times": ("Update Rate: 200Hz\npacket,SampleTimeFine,p,q\n", lambda n: f"{n},,"),
    "a unit shown by the rate": ("ODR = 200 Hz\nSampleTime,p,q\n", lambda n: f"{800_000_000 + 5000 * n},"),
    "a timer that wraps": ("micros,p,q\n", lambda n: f"{(2**32 - 300_000 + 5000 * n) % 2**32},"),
    "a split clock": ("hour,minute,second,ms,p,q\n", clock_parts),
    "a split date and clock": ("year,month,day,h,m,s,ms,p,q\n", lambda n: "2024,2,29," + clock_parts(n)),
    "a lone number": ("Update Rate:,200Hz,\n2024,,\nindex,p,q\n", lambda n: f"{n},"),
    "another frequency in a sentence": ("Pump test at 50 Hz\nt (s),p,q\n", lambda n: f"{n / 200},"),
    "a rate among settings": ("# filter = 40 Hz, data_rate = 200.0 Hz, baud rate = 9600\np,q\n", lambda n: ""),
    "a row of rates": ("p,q\n200 Hz,200 Hz\n0.005 s,0.005 s\n", lambda n: ""),
    "frames": ("Devices,,,\n200,,,\n,,Plate,\nFrame,Sub Frame,p,q\n,,N,N\n", lambda n: f"{n // 4 + 1},{n % 4},"),
    "a shared counter beside a clock": ("packet,time (s),p,q\n", lambda n: f"{3 * n // 2},{n / 200},"),
    "a counter in steps of two": ("packet,time (s),p,q\n", lambda n: f"{2 * n},{n / 200},"),
    "two stated rates and a clock": ("gyro sample rate: 50\nsample rate: 200\nt (s),p,q\n", lambda n: f"{n / 200},"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_reads_as_the_clean_table_with_no_warning(name):
    with warnings.catch_warnings(action="error"):
        signal = subnyq.read(table(*LAYOUTS[name]))
    assert (signal.rate, signal.labels) == (200, ("p", "q"))
    np.testing.assert_array_equal(signal.data, X)


def test_an_unnamed_clock_in_four_columns_is_time():
    signal = subnyq.read(table("", clock_parts))
    assert signal.rate == 200
    np.testing.assert_array_equal(signal.data, X)


@pytest.mark.parametrize(
    ("cells", "meaning", "rate"),
    [
        (lambda n: f"{n / 200},", "seconds", 200),
        (lambda n: f"{45_000.25 + n / 20 / 86_400:.10f},", "days", 20),
        (lambda n: f"{738_960.25 + n / 20 / 86_400:.10f},", "days", 20),
        (lambda n: f"{1_700_000_000 + 10 * n},", "since 1970", 0.1),
    ],
)
def test_a_guessed_unit_of_time_warns(cells, meaning, rate):
    with pytest.warns(SubnyqWarning, match=f"{meaning}.*`time_unit`"):
        signal = subnyq.read(table("time,p,q\n", cells))
    assert signal.rate == rate
    assert meaning != "days" or signal.start == datetime(2023, 3, 15, 6)


@pytest.mark.parametrize(
    ("head", "cells", "option", "answer"),
    [
        ("", lambda n: f"{900_000_000 + 5000 * n},", "`time_unit`", {"time_unit": "us"}),
        ("time,p,q\n", lambda n: f"{900_000_000_000 + 5_000_000 * n},", "`time_unit`", {"time_unit": "ns"}),
        ("gyro sample rate: 50\nsample rate: 200\np,q\n", lambda n: "", "`rate`", {"rate": 200}),
        ("p,q\n200 Hz,50 Hz\n", lambda n: "", "`channels`", {"channels": ["p"]}),
    ],
)
def test_two_plausible_readings_are_refused_with_the_option_that_settles_them(head, cells, option, answer):
    with pytest.raises(SubnyqError, match=option):
        subnyq.read(table(head, cells))
    signal = subnyq.read("x.csv", **answer)
    assert (signal.rate, signal.data[:, 0].tolist()) == (200, X[:, 0].tolist())


def test_a_counter_that_skips_evenly_is_shared_and_one_that_skips_at_random_has_lost_rows():
    with pytest.warns(SubnyqWarning, match="other packets share it"):
        assert len(subnyq.read(table("packet,p,q\n", lambda n: f"{3 * n // 2},"), 200).data) == 200
    kept = np.r_[0, np.flatnonzero(np.random.default_rng(0).random(198) < 0.7) + 1, 199]
    with pytest.warns(SubnyqWarning, match="skips"):
        signal = subnyq.read(table("packet,p,q\n", lambda n: f"{n},", kept), 200)
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(signal.data[:, 0])), kept)


def test_a_clock_shows_that_an_even_skip_is_a_loss():
    kept = [n for n in range(200) if n % 5 != 2]
    with pytest.warns(SubnyqWarning, match="skips 40 rows"):
        signal = subnyq.read(table("packet,time (s),p,q\n", lambda n: f"{n},{n / 200},", kept))
    np.testing.assert_array_equal(signal.data[kept], X[kept])


def test_info_accounts_for_every_column_and_any_column_of_numbers_can_be_chosen(run):
    table("count,Time (ms),state,event,p,q\n", lambda n: f"{n},{5 * n},walking,{7 * (n == 9)},")
    printed = run("info x.csv --json")
    facts = json.loads(printed.out)
    assert [column["role"] for column in facts["columns"]] == ["counter", "time", "dropped", "markers", *2 * ["signal"]]
    assert facts["rate_from"] == "the times in 'Time'"
    assert "dropped (state)" in printed.err
    assert json.loads(run("info x.csv --json --rate 200").out)["rate_from"] == "--rate"
    signal = subnyq.read("x.csv", channels=["event", "Time", "count", 1])
    assert (signal.rate, signal.data[9].tolist()) == (200, [7, 45, 9, X[9, 1]])
    run("info x.csv --channels state", fails="has text in 'state'")


def test_a_start_and_a_rate_at_the_head_of_each_column_are_no_samples():
    signal = subnyq.read(table("1700000000.000000, 1700000000.000000\n32.000000, 32.000000\n", lambda n: ""))
    assert (signal.rate, signal.start.timestamp()) == (32, 1.7e9)
    np.testing.assert_array_equal(signal.data, X)


def test_a_written_date_overrules_a_count_from_another_epoch():
    cells = lambda n: f"2022-03-04T10:00:{n / 200:06.3f},{700_000_000_000_000_000 + 5_000_000 * n},"  # noqa: E731
    assert subnyq.read(table("phone time,sensor time [ns],p,q\n", cells)).start == datetime(2022, 3, 4, 10)


def test_a_setting_is_not_a_name():
    assert subnyq.read(table("Battery: 4.0  Mode = 2,\n--------,\n", lambda n: ""), 1).labels == ("ch0", "ch1")


def test_a_sample_past_the_range_is_missing():
    path = Path(table("t (s),p,q\n", lambda n: f"{n / 200},"))
    path.write_text(path.read_text().replace(f",{X[50, 0]},", ",-∞,"), "utf-8")
    with pytest.warns(SubnyqWarning, match="past the instrument's range"):
        assert np.argwhere(np.isnan(subnyq.read(path).data)).tolist() == [[50, 0]]


def test_one_more_cell_is_a_marker_unless_it_may_be_half_of_a_number():
    path = Path(table("t (s),p,q\n", lambda n: f"{n / 200},"))
    clean = path.read_text()
    path.write_text(clean.replace(f",{X[50, 1]}\n", f",{X[50, 1]},3\n"))
    with pytest.warns(SubnyqWarning, match="taken for a marker"):
        assert subnyq.read(path).markers == (Marker(0.25, "3"),)
    path.write_text(clean.replace(f",{X[50, 1]}\n", ",1,25\n"))
    with pytest.raises(SubnyqError, match="line 52"):
        subnyq.read(path)


def test_a_line_may_be_as_long_as_the_limit_says():
    assert subnyq.read(table("# " + "x" * 500_000 + "\nt (s),p,q\n", lambda n: f"{n / 200},")).rate == 200
    assert len(subnyq.read(table("t (s)," + "p" * 500_000 + ",q\n", lambda n: f"{n / 200},")).labels[0]) == 500_000


def test_an_export_with_two_sections_is_read_one_at_a_time():
    text = Path(table(*LAYOUTS["frames"])).read_text()
    rows = "".join(f"{n + 1},0,{n % 7}.5,{n % 3}.25\n" for n in range(50))
    Path("x.csv").write_text(f"{text}\nTrajectories\n50\n,,Chin,Neck\nFrame,Sub Frame,X,X\n,,mm,mm\n{rows}")
    with pytest.raises(SubnyqError, match=r"`variable`.*Devices, Trajectories"):
        subnyq.read("x.csv")
    np.testing.assert_array_equal(subnyq.read("x.csv", variable="Devices").data, X)
    signal = subnyq.read("x.csv", variable="Trajectories")
    assert (signal.rate, signal.labels, signal.units) == (50, ("Chin X", "Neck X"), ("mm", "mm"))


def test_a_line_of_spaces_above_the_units_of_a_section_is_passed_over():
    text = Path(table(*LAYOUTS["frames"])).read_text()
    Path("x.csv").write_text(text.replace("\n,,N,N", "\n   \n,,N,N"))
    signal = subnyq.read("x.csv")
    assert (signal.rate, signal.units) == (200, ("N", "N"))
    np.testing.assert_array_equal(signal.data, X)


def write_tdms(delay_ms):
    with nptdms.TdmsWriter("x.tdms") as file:
        starts = np.datetime64("2020-05-06T07:08:09") + np.array([delay_ms, 0], "timedelta64[ms]")
        about = [{"wf_increment": 0.005, "wf_start_time": start} for start in starts]
        file.write_segment([nptdms.ChannelObject("g", *each) for each in zip("pq", X.T.copy(), about, strict=True)])


def test_channels_that_start_at_different_times_stay_in_step():
    write_tdms(250)
    signal = subnyq.read("x.tdms")
    np.testing.assert_array_equal(signal.data.T, [np.r_[[np.nan] * 50, X[:, 0]], np.r_[X[:, 1], [np.nan] * 50]])
    assert signal.start.second == 9
    write_tdms(60_000)
    with pytest.raises(SubnyqError, match="p at 60 s"):
        subnyq.read("x.tdms")


def test_a_mat_file_beside_its_wfdb_header_has_its_gains_and_names():
    savemat("r.mat", {"val": np.rint(1000 * X.T).astype("<i2")}, format="4")
    Path("r.hea").write_text("r 2 200 200\n" + "".join(f"r.mat 16+24 1000/mV 16 0 0 0 0 {name}\n" for name in "pq"))
    signal = subnyq.read("r.mat")
    assert (signal.rate, signal.labels, signal.units) == (200, ("p", "q"), ("mV", "mV"))
    np.testing.assert_allclose(signal.data, X)


@pytest.mark.parametrize("binary", [0, 1])
def test_a_uff_files_time_records_are_channels_and_its_spectra_are_left_out(binary):
    def record(node, data, function=1, abscissa=17):
        where = {"rsp_node": node, "rsp_dir": 3, "ref_node": 0, "ref_dir": 0, "rsp_ent_name": f"bearing {node}"}
        kinds = {"abscissa_spec_data_type": abscissa, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 0}
        samples = {"data": data, "x": np.arange(200) / 25_600, "abscissa_spacing": 1, "ordinate_axis_units_lab": "g"}
        return {"type": 58, "binary": binary, "func_type": function, "ref_ent_name": "NONE"} | where | kinds | samples

    for each in (record(1, X[:, 0]), record(2, X[:, 1]), record(3, X[:, 0], 9, 18)):
        pyuff.UFF("x.uff").write_sets(each, mode="add")
    with pytest.warns(SubnyqWarning, match="1 records that are not of time"):
        signal = subnyq.read("x.uff")
    assert (signal.rate, signal.labels, signal.units) == (25_600, ("bearing 1 +Z", "bearing 2 +Z"), ("g", "g"))
    np.testing.assert_allclose(signal.data, X, atol=1e-6)


def test_a_bad_cell_in_the_first_row_of_a_table_with_no_names_is_located():
    Path("x.csv").write_text("#DIV/0!,0.5,0.25\n" + Path(table("", lambda n: f"{n % 7}.5,")).read_text())
    with pytest.raises(SubnyqError, match="'#DIV/0!' on line 1"):
        subnyq.read("x.csv", 200)


def test_a_counter_with_an_empty_cell_is_still_no_signal():
    assert subnyq.read(table("PACKETCOUNTER,p,q\n", lambda n: "," if n == 7 else f"{n},"), 200).labels == ("p", "q")


def test_a_word_before_the_names_shifts_nothing_under_a_row_of_units():
    signal = subnyq.read(table(";Headers, time,p,q\nms,g,g\n", lambda n: f"{5 * n},"))
    assert (signal.rate, signal.labels, signal.units) == (200, ("p", "q"), ("g", "g"))
