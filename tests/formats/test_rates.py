"""What a file's header says of its rate and its numbers, on files that are made up here and on the shared ones."""

import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

import subnyq
from subnyq import SubnyqError, SubnyqWarning
from subnyq.model.markers import annotations

X = np.random.default_rng(0).normal(size=(40, 2)).round(3)
ROWS = "".join(f"{a},{b}\n" for a, b in X)
SHARED = """whole_khz.csv whole_khz_with_times.csv megahertz.csv khz_in_name.csv kilosamples.csv megasamples.csv
eeglab_pair.set eeglab_single.set names_over_descriptions.csv more_names_than_cells.csv empty_channel.csv testlab.mat
two_rates.lvm geneactiv_nul_padding.csv batch_stamps.xdf millis_at_952_hz.csv whole_seconds_pause.csv flag_rows.csv
repeated_and_lost_rows.csv"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("x.csv").write_text(text, "utf-8")
    return subnyq.read("x.csv", **options)


@pytest.mark.parametrize("name", SHARED.split())
def test_a_shared_file_reads_as_its_key_says(data, run, name):
    key = json.loads((data / "rates/expected.json").read_text("utf-8"))
    assert set(key) == set(SHARED.split())
    expected = key[name]
    del expected["what"]
    with warnings.catch_warnings(record=True, action="always") as caught:
        signal = subnyq.read(data / "rates" / name, channels=expected.pop("given_channels", None))
    for command in expected.pop("commands", []):
        run(command, data / "rates" / name, *(["-o", "x.npz", "--method", "linear"] if command == "recover" else []))
    first_values = expected.pop("first_values")
    assert signal.data[0, : len(first_values)] == pytest.approx(first_values, abs=1e-5)
    found = {
        "rows": len(signal.data),
        "rate": signal.rate,
        "channels": len(signal.labels),
        "labels": list(signal.labels),
        "markers": len(annotations(signal.markers)),
        "missing_rows": np.isnan(signal.data[:, 0]).sum(),
        "start": signal.start and signal.start.isoformat(),
        "warns": any(each.category is SubnyqWarning for each in caught),
    }
    expected = {"missing_rows": 0} | expected
    assert {fact: found[fact] for fact in expected} == expected


@pytest.mark.parametrize(
    ("head", "rate"),
    [
        ("; Samplerate: 20 kHz", 20e3),
        ("# Samplerate: 1 MHz", 1e6),
        ("# Samplerate: 500 mHz", 0.5),
        ("Sampling rate (kHz),10", 10e3),
        ("Sampling rate,kHz,10", 10e3),
        ("Sampling rate,10,kHz", 10e3),
        ("Sampling frequency in kHz: 10", 10e3),
        ("sample_rate_khz=10", 10e3),
        ("Sample rate [1/s]: 10", 10),
        ("Sample rate: 12.5 kS/s per channel", 12.5e3),
        ("Sample rate: 5,5 kHz", 5.5e3),
        ("Sample Rate,2.5MSa/s", 2.5e6),
        ('Sample Rate,"44,100.0 Hz"', 44.1e3),
        ("Sample rate: 44 100 Hz (nominal)", 44.1e3),
        ("Sample rate: 256.000 Hz", 256),
        ("Sample rate: 250,250,250", 250),
        ("Sample rate,100,Min,0,Max,5", 100),
        ("Sample rate\n100", 100),
        ("Sample rate: 100 Hz, 5 s", 100),
        ("Samples per second: 100", 100),
        ("<SampleRate>100</SampleRate>", 100),
        ("# fs=44.1k gain=2", 44.1e3),
        ("# fs=100 h=2", 100),
        ('# {"fs": 100, "bits": 12}', 100),
        ("Sample rate: 10 ms", 100),
        ("Sample rate: 6 samples/min", 0.1),
        ("Sample interval: 2 min", 1 / 120),
        ("Sample interval (µs): 50", 20e3),
        ("Sample rate: 256 Hz\nSample interval: 0.004 s", 256),
        ("Sample rate divider: 4\nRate: 5 ml/min\nOutput rate: 2 kHz", 2e3),
        ("--- Data File Created By ActiGraph GT3X at 30 Hz Filter Normal ---\nEpoch Period (hh:mm:ss) 00:00:00", 30),
        ("--- Data File Created By ActiGraph GT3X at 30 Hz Filter Normal ---\nEpoch Period (hh:mm:ss) 00:00:10", 0.1),
        ("Measurement Frequency,50.0 Hz\nNotes," + "\0" * 3000, 50),
    ],
    ids=lambda value: str(value)[:50].replace("\0", ""),
)
def test_a_stated_rate_is_read_with_its_unit(head, rate):
    with warnings.catch_warnings(action="error"):
        signal = read(f"{head}\np,q\n{ROWS}")
    assert (signal.rate, signal.labels) == (rate, ("p", "q"))
    np.testing.assert_array_equal(signal.data, X)


@pytest.mark.parametrize(
    ("head", "cause"),
    [
        ("# Pump 3, motor running at 50 Hz", "does not say its sampling rate"),
        ("# the link carries 200 sps", "does not say its sampling rate"),
        ("Sample rate: 1,000 Hz", "a decimal or thousands"),
        ("Sample rate,1,000 Hz", "a decimal or thousands"),
        ("Sample rate: 2 mhz", "mHz or MHz"),
        ("Sample rate (Hz): 20 kHz", "not in the unit"),
        ("Sample rate: 20 kHzz", "'kHzz' is no unit"),
        ("Sample rate (kilocycles): 20", "has no unit"),
        ("Sample rate (kHz) x: 20", "does not say its sampling rate"),
        ("Sample interval: 5", "has no unit"),
        ("Sample rate,1000,500", "several rates"),
        ("Sample rate: 100 Hz\nSample interval: 20 ms", "several rates"),
    ],
)
def test_a_rate_that_is_not_clear_is_refused_unless_the_times_or_the_user_give_it(head, cause):
    with pytest.raises(SubnyqError, match=f"{cause}.*`rate`"):
        read(f"{head}\np,q\n{ROWS}")
    assert subnyq.read("x.csv", 1000).rate == 1000
    if cause != "several rates":
        assert read(f"{head}\ntime (s),p\n" + "".join(f"{n / 1000},{a}\n" for n, a in enumerate(X[:, 0]))).rate == 1000


@pytest.mark.parametrize("rows", ["0,5;1,25\n" * 5, "512;498\n" * 5])
def test_a_point_in_a_rate_may_mark_thousands_unless_the_table_has_decimal_points(rows):
    with pytest.raises(SubnyqError, match=r"a decimal or thousands.*`rate`"):
        read(f"Sample rate: 44.100 Hz\np;q\n{rows}")


@pytest.mark.parametrize("before", [2, 3000])
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("row", ["{n};{}", "{n}\t{}", "{n} {}", "{}"])
def test_a_mark_that_may_be_of_thousands_is_refused_wherever_it_first_stands(row, mark, before):
    cells = [*["980", "995"] * (before // 2), f"1{mark}686", f"1{mark}250", "870"]
    text = "".join(row.format(cell, n=n) + "\n" for n, cell in enumerate(["force", *cells]))
    text = text.replace("0", "index", 1) if row != "{}" else text
    with pytest.raises(SubnyqError, match=f"'1{mark}686' could be a decimal or thousands.*`decimal`"):
        read(text, rate=1)
    assert read(text, rate=1, decimal=mark).data[-3, 0] == 1.686
    assert read(text, rate=1, decimal=".,".replace(mark, "")).data[-3, 0] == 1686
    assert read(text.removesuffix("870\n") + f"0{mark}5\n", rate=1).data[-3, 0] == 1.686


def test_a_workbooks_numbers_are_never_ambiguous():
    book = openpyxl.Workbook()
    for value in ("force", 980, 995, 1.686, 870):
        book.active.append([value])
    book.save("x.xlsx")
    assert subnyq.read("x.xlsx", 1).data[:, 0].tolist() == [980, 995, 1.686, 870]


def test_names_are_told_from_the_descriptions_under_them():
    rows = "".join(f"{2 * n},{a},{b}\n" for n, (a, b) in enumerate(X))
    signal = read(f"time, p, q\ntime - msec (of the rig), acceleration - g, acceleration - g\n{rows}")
    assert (signal.rate, signal.labels, signal.units) == (500, ("p", "q"), ("g", "g"))


@pytest.mark.parametrize(
    ("head", "units"),
    [
        ("time,p,q\nms,lbf,psi", ("lbf", "psi")),
        ("time,p,q\nmsec,lbf,lbf", ("lbf", "lbf")),
        ("time (ms),p,q\n,lbf,psi", ("lbf", "psi")),
        ("Time,Left,Right\ntime_ms,p,q", ("", "")),
    ],
)
def test_a_row_of_unknown_units_is_known_by_what_stands_under_the_time(head, units):
    with warnings.catch_warnings(action="error"):
        signal = read(f"{head}\n" + "".join(f"{2 * n},{a},{b}\n" for n, (a, b) in enumerate(X)))
    assert (signal.rate, signal.labels, signal.units) == (500, ("p", "q"), units)


@pytest.mark.parametrize("names", ["p,q,r", "p,q,r,s,t"])
def test_names_with_no_cells_under_them_are_a_warning(names, run):
    with pytest.warns(SubnyqWarning, match="names stand above the right columns"):
        read(f"{names}\n{ROWS}", rate=100)
    levels = json.loads(run("measure x.csv --rate 100 --json").out)
    assert [row["rms"] for row in levels if row["rms"]] == pytest.approx(X.std(axis=0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("p,q\n#DIV/0!,599\n" + ROWS, "'#DIV/0!' on line 2"),
        ("#DIV/0!\t1\t1\t\n" + "2\t5\t3\t\n" * 9, "'#DIV/0!' on line 1"),
        ("p,q\n1,1.5\n" + "2,(0.5)\n" * 9, r"'\(0.5\)' on line 3"),
    ],
)
def test_a_bad_cell_costs_neither_its_row_nor_its_column_in_silence(text, cause):
    with pytest.raises(SubnyqError, match=cause):
        read(text, rate=1)


@pytest.mark.parametrize(
    ("encoding", "label"), [("cp1252", "µV °C"), ("utf-8", "Напряжение"), ("utf-16", "∞ µ"), ("utf-32", "電圧")]
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
def test_a_label_reads_in_its_encoding_beside_a_padded_setting(encoding, label):
    padding = "" if encoding.startswith("utf") else "\0" * 41
    Path("x.csv").write_bytes(f"Notes,{padding}\n{label},q\n{ROWS}".encode(encoding))
    assert subnyq.read("x.csv", 1).labels == (label, "q")


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "Напряжение"), ("cp932", "加速度")])
def test_another_code_page_keeps_its_numbers_and_is_read_once_it_is_named(encoding, label):
    Path("x.csv").write_bytes(f"{label},q\n{ROWS}".encode(encoding))
    with pytest.warns(subnyq.SubnyqWarning, match="name the code page with `encoding`"):
        guessed = subnyq.read("x.csv", 1)
    named = subnyq.read("x.csv", 1, encoding=encoding)
    assert named.labels == (label, "q")
    np.testing.assert_array_equal(guessed.data, named.data)


def test_utf16_with_no_byte_order_mark_is_named_as_the_cause():
    Path("x.csv").write_bytes(f"p,q\n{ROWS}".encode("utf-16-le"))
    with pytest.raises(SubnyqError, match="UTF-16 with no byte order mark"):
        subnyq.read("x.csv", 1)
    assert subnyq.read("x.csv", 1, encoding="utf-16-le").labels == ("p", "q")


def test_nul_among_the_samples_is_not_taken_for_padding():
    with pytest.raises(SubnyqError, match="binary data"):
        read(f"p,q\n{ROWS}0.5" + "\0" * 40 + f"\n{ROWS}", rate=1)


@pytest.mark.parametrize(
    ("garbled", "lost"),
    [("x:0.1#2,y", 1), ("?\u2e2e?", 1), ("x:0.1,y:0.2x:0.3,y:0.4", 2), ("Battery low: 10%", 0), ("-----", 0)],
)
@pytest.mark.parametrize("stamped", [False, True])
def test_a_garbled_line_of_a_serial_log_keeps_its_place_in_time(garbled, lost, stamped):
    lines = list(enumerate(f"x:{a},y:{b}" for a, b in X))
    lines[10 : 10 + lost] = [(10, garbled)]
    text = "".join(f"09:15:00.{10 * n:03} -> {line}\n" if stamped else f"{line}\n" for n, line in lines)
    with pytest.warns(SubnyqWarning, match="garbled rows" if lost else "not samples"):
        signal = read(text, rate=None if stamped else 100)
    expected = X.copy()
    expected[10 : 10 + lost] = np.nan
    assert signal.rate == 100
    np.testing.assert_array_equal(signal.data, expected)


@pytest.mark.parametrize("x_columns", ["No", "Multi"])
def test_labview_channels_of_one_rate_can_be_chosen_and_their_segments_are_joined(x_columns):
    between = "\t\t" if x_columns == "Multi" else "\t"
    text = f"LabVIEW Measurement\t\nDecimal_Separator\t,\nX_Columns\t{x_columns}\n***End_of_Header***\n"
    for half in (0, 1):
        text += f"Samples\t20{between}10\nDelta_X\t0,000500{between}0,001000\n***End_of_Header***\n"
        text += "X_Value\tp\tX_Value\tq\tComment\n" if x_columns == "Multi" else "X_Value\tp\tq\tComment\n"
        for n in range(20):
            text += f"\t{X[20 * half + n, 0]}{between}{X[10 * half + n, 1] if n < 10 else ''}".replace(".", ",")
            text += "\tgo\n" if n == 16 * half else "\n"
    with pytest.raises(SubnyqError, match=r"2000 Hz: p; 1000 Hz: q.*`channels`"):
        read(text)
    fast, slow = (subnyq.read("x.csv", channels=[name]) for name in "pq")
    assert (fast.rate, fast.data[:, 0].tolist()) == (2000, X[:, 0].tolist())
    assert (slow.rate, slow.data[:, 0].tolist()) == (1000, X[:20, 1].tolist())
    assert fast.markers == slow.markers == (subnyq.Marker(0, "go"), subnyq.Marker(0.018, "go"))


def axis(step, label="s"):
    return {"x_values": {"increment": step, "quantity": {"label": label}}, "y_values": {"values": X[:, 0]}}


@pytest.mark.parametrize(
    ("variables", "rate"),
    [
        ({"x": X, "fs_kHz": 20}, 20e3),
        ({"x": X, "SampleRateMHz": 2.5}, 2.5e6),
        ({"x": X, "dt": 1e-4, "freq": 50}, 10e3),
        ({"x": X, "dt_ms": 2}, 500),
        ({"x": X, "dt": 1e-6, "t_msec": 2 * np.arange(40)}, 500),
        ({"run": {"x": X, "fs": 100}, "old": {"fs": 32}}, 100),
        ({"Point1": axis(1 / 8192)}, 8192),
        ({"Point1": axis(1 / 8192), "Point2": axis(1 / 4096)}, "several rates"),
        ({"Point1": axis(0.5, "Hz")}, "does not say"),
        ({"x": X, "dt": 2}, "does not say"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*read as channels")
def test_a_variable_gives_the_rate_with_its_unit(variables, rate):
    savemat("x.mat", variables)
    if isinstance(rate, str):
        with pytest.raises(SubnyqError, match=rate):
            subnyq.read("x.mat")
    else:
        assert subnyq.read("x.mat").rate == rate


def test_the_shared_faulty_tables(data):
    for name, cause in {"thousands.csv": "a decimal or thousands", "rate_in_a_remark.csv": "does not say"}.items():
        with pytest.raises(SubnyqError, match=cause):
            subnyq.read(data / "faults" / name)
    with pytest.warns(SubnyqWarning, match="6 garbled rows"):
        signal = subnyq.read(data / "faults/garbled_rows.txt", 100)
    assert (len(signal.data), np.flatnonzero(np.isnan(signal.data[:, 0])).tolist()) == (60, list(range(5, 60, 10)))


def test_a_given_encoding_overrides_the_guess_and_a_wrong_one_is_refused():
    Path("x.csv").write_bytes(f"p (µV),q\n{ROWS}".encode("cp437"))
    assert subnyq.read("x.csv", 1, encoding="cp437").units == ("µV", "")
    with pytest.raises(SubnyqError, match=r"is not in utf-8.*`encoding`"):
        subnyq.read("x.csv", 1, encoding="utf-8")
