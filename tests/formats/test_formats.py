import contextlib
import datetime
import struct
import warnings
from pathlib import Path

import h5py
import mne
import numpy as np
import openpyxl
import pandas as pd
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat, wavfile

import subnyq
from subnyq import Marker, Signal, SubnyqError, SubnyqWarning
from subnyq.formats.arrays import mat
from tests.signals import prdn, smooth

FORMATS = ["wav", "csv", "npy", "npz", "mat", "edf", "bdf"]
VALUES = (smooth(40, 2) * 30).round(3)
MARKED = Signal(
    smooth(1234, 2) * [50, 20] + [0, 900],
    250,
    ["Fz", "Cz"],
    ["uV", "uV"],
    [Marker(1, "gap", 0.2), Marker(2.004, '=1+1, "ü" | <b>')],
)


def read_text(tmp_path, text, encoding="utf-8", name="x.csv", **options):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return subnyq.read(tmp_path / name, **options)


def rows(times, header="time,a,b"):
    return (
        "\n".join(
            [header, *(f"{t},{a},{b}" for t, (a, b) in zip(times, np.resize(VALUES, (len(times), 2)), strict=True))]
        )
        + "\n"
    )


@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_written_is_read_back(tmp_path, suffix):
    subnyq.write(tmp_path / f"x.{suffix.upper()}", MARKED)
    back = subnyq.read(tmp_path / f"x.{suffix.upper()}")
    assert (back.rate, back.labels, back.units, back.markers) == (250, MARKED.labels, MARKED.units, MARKED.markers)
    np.testing.assert_allclose(back.data, MARKED.data, atol=0.01 if suffix == "edf" else 1e-4)


@given(
    st.sampled_from(FORMATS),
    st.integers(2, 700),
    st.integers(1, 4),
    st.sampled_from([0.5, 1, 99.9, 256, 1926.068, 44100]),
    st.sampled_from([1e-12, 1, 1e12]),
    st.booleans(),
)
def test_any_shape_rate_and_size_survives(tmp_path, suffix, length, channels, rate, size, holes):
    data = np.random.default_rng(length).normal(size=(length, channels)) * size
    if holes and length > 3:
        data[length // 2, 0] = np.nan
    subnyq.write(tmp_path / f"x.{suffix}", Signal(data, rate), force=True)
    back = subnyq.read(tmp_path / f"x.{suffix}")
    assert back.rate == pytest.approx(rate, rel=1e-7)
    np.testing.assert_allclose(back.data, data, atol=2e-4 * size)


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_mne_and_pyedflib_open_what_is_written(tmp_path, suffix):
    path = tmp_path / f"x.{suffix}"
    subnyq.write(path, MARKED)
    raw = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(1e6 * raw.get_data().T[:1234], MARKED.data, atol=0.01)
    assert (raw.info["sfreq"], list(raw.annotations.description)[:2]) == (250, [m.text for m in MARKED.markers])
    with pyedflib.EdfReader(str(path)) as file:
        np.testing.assert_allclose(file.readSignal(1)[:1234], MARKED.data[:, 1], atol=0.01)
        assert (file.getSampleFrequency(0), file.getPhysicalDimension(0)) == (250, "uV")
        np.testing.assert_allclose(np.array(file.readAnnotations()[:2], float).T[[0, 2]], [[1, 0.2], [4.936, 0.064]])


def test_other_programs_open_the_other_formats_and_text_stays_text(tmp_path):
    for suffix in ("wav", "csv", "mat"):
        subnyq.write(tmp_path / f"x.{suffix}", MARKED)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_allclose(wavfile.read(tmp_path / "x.wav")[1], MARKED.data, atol=1e-4)
    np.testing.assert_array_equal(loadmat(tmp_path / "x.mat")["data"], MARKED.data)
    table = pd.read_csv(tmp_path / "x.csv")
    np.testing.assert_allclose(table[["Fz (uV)", "Cz (uV)"]], MARKED.data)
    assert table["marker"][501].startswith("'=1+1")


@given(
    st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", "."), ("   ", ","), (", ", ".")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([[], ["Session 12 of 2024"], ["# gain = 24", "% Müller"], ["Title", ""]]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_an_ordinary_variant_reads_as_the_clean_file(
    tmp_path, dialect, encoding, ending, above, unit_row, trailing, empty_rows
):
    separator, decimal = dialect
    head = [["time", "a", "a"], ["ms", "µV", "g"]] if unit_row else [["time (ms)", "a [µV]", "a (g)"]]
    body = [[str(4 * at), *(f"{v:.3f}".replace(".", decimal) for v in row)] for at, row in enumerate(VALUES)]
    lines = above + [separator.join(row) + separator * trailing for row in head + body]
    if empty_rows:
        lines[-9:-9] = ["", separator * 2]
    if encoding == "utf-16-be":  # whose codec writes no byte order mark
        lines[0] = "\ufeff" + lines[0]
    with warnings.catch_warnings(action="ignore"):
        signal = read_text(tmp_path, ending.join(lines) + ending * empty_rows, encoding, "X.CSV")
    assert (signal.rate, signal.labels, signal.units) == (250, ("a", "a 2"), ("µV", "g"))
    np.testing.assert_allclose(signal.data, VALUES)


START = datetime.datetime(2025, 1, 31, 23, 59, 59, 700_000)
STAMPS = [START + datetime.timedelta(seconds=at / 100) for at in range(400)]


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("t", np.arange(400) / 100 + 900.005),
        ("time_ms", np.arange(400) * 10),
        ("Time [µs]", np.arange(400) * 10_000),
        ("micros", np.arange(400) * 10_000 + np.arange(400) % 3 * 4),
        ("Timestamp", 1_700_000_000_000 + np.arange(400) * 10),
        ("stamp", [stamp.isoformat(" ", "milliseconds") for stamp in STAMPS]),
        ("when", [stamp.strftime("%d/%m/%Y %H:%M:%S.%f") for stamp in STAMPS]),
        ("when", [stamp.strftime("%I:%M:%S.%f %p") for stamp in STAMPS]),
        ("when", [STAMPS[at // 7 * 7].strftime("%H:%M:%S.%f") for at in range(400)]),
        ("", np.arange(400) / 100),
    ],
)
def test_a_time_column_gives_the_rate_and_is_never_a_signal(tmp_path, name, times):
    signal = read_text(tmp_path, rows(times, f"{name},a,b"))
    assert (signal.rate, signal.labels, len(signal.data)) == (pytest.approx(100, rel=1e-3), ("a", "b"), 400)


def test_rounded_times_are_not_taken_for_dropouts(tmp_path):
    for rate in (256, 360, 512, 750):
        signal = read_text(tmp_path, rows([f"{at / rate:.3f}" for at in range(3000)]))
        assert (signal.rate, len(signal.data)) == (rate, 3000)


@pytest.mark.parametrize(
    ("header", "times"), [("# fs = 50\nindex,a,b", np.arange(600) % 256), ("time,a,b", np.arange(600) / 50)]
)
def test_rows_that_are_absent_become_missing_samples(tmp_path, header, times):
    with pytest.warns(SubnyqWarning, match="skips 5 rows"):
        signal = read_text(tmp_path, rows(np.delete(times, range(254, 259)), header))
    assert (signal.rate, signal.labels) == (50, ("a", "b"))
    assert np.flatnonzero(np.isnan(signal.data[:, 0])).tolist() == [254, 255, 256, 257, 258]


@pytest.mark.parametrize(
    ("text", "cause", "options", "first"),
    [
        ("1,5\n2,5\n3,75\n", "`decimal`", {"decimal": ",", "rate": 1}, [1.5]),
        ("a;b\n1,234;7\n999;3\n2,500;8\n", "`decimal`", {"decimal": ".", "rate": 1}, [1234, 7]),
        ("time,a\n0,7\n4,1\n8,5\n", "`time_unit`", {"time_unit": "ms"}, [7]),
        ("a,b\n0.5,7\n0.1,1\n", "`rate`", {"rate": 1}, [0.5, 7]),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(tmp_path, text, cause, options, first):
    with pytest.raises(SubnyqError, match=cause):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, **options).data[0].tolist() == first


@pytest.mark.parametrize(("cell", "cause"), [("oops", "'oops' on line 21"), ("1,2,3", "line 21"), ("inf", "infinite")])
def test_a_bad_cell_is_located(tmp_path, cell, cause):
    lines = rows(np.arange(40) / 10).splitlines()
    lines[20] = f"1.9,{cell},1"
    with pytest.raises(SubnyqError, match=cause):
        read_text(tmp_path, "\n".join(lines))


def test_a_bad_cell_in_the_first_row_does_not_make_it_the_header(tmp_path):
    with pytest.raises(SubnyqError, match="'#DIV/0!' on line 2"):
        read_text(tmp_path, rows(np.arange(1, 40) / 10).replace("b\n", "b\n0.0,#DIV/0!,1\n"))


def test_a_spreadsheets_serial_dates_are_days(tmp_path):
    assert read_text(tmp_path, rows(45_000 + np.arange(50) / 86_400, "date,a,b")).rate == 1


def test_recover_repairs_a_log_with_empty_cells(run):
    x = smooth(2000, 2)
    holed = pd.DataFrame(
        np.where(np.random.default_rng(0).random(x.shape) < 0.03, np.nan, x), np.arange(2000) / 100, ["a", "b"]
    )
    holed.to_csv("log.csv", index_label="time")
    run("recover log.csv -o whole.csv")
    result = subnyq.read("whole.csv")
    assert prdn(x, result.data) < 0.1
    assert {marker.text for marker in result.markers} == {"gap"}


@pytest.mark.parametrize("x_columns", ["One", "No", "Multi"])
def test_labview_files_with_several_segments(tmp_path, x_columns):
    """Written here to the format's published layout."""

    def segment(first):
        names = "X_Value\tA\tX_Value\tB" if x_columns == "Multi" else "X_Value\tA\tB"
        gap = "\t\t" if x_columns == "Multi" else "\t"
        lines = [
            "Channels\t2",
            f"Y_Unit_Label\tVolts{gap}g",
            f"Delta_X\t0,002{gap}0,002",
            "***End_of_Header***",
            f"{names}\tComment",
        ]
        for at in range(first, first + 20):
            time = "" if x_columns == "No" else f"{at / 500:.6f}"
            cells = [time, VALUES[at, 0], VALUES[at, 1]]
            if x_columns == "Multi":
                cells.insert(2, time)
            if at == 25:
                cells.append("go")
            lines.append("\t".join(map(str, cells)).replace(".", ","))
        return lines

    head = [
        "LabVIEW Measurement\t",
        "Separator\tTab",
        "Decimal_Separator\t,",
        f"X_Columns\t{x_columns}",
        "***End_of_Header***",
        "",
    ]
    signal = read_text(tmp_path, "\r\n".join([*head, *segment(0), "", *segment(20), ""]), name="x.lvm")
    assert (signal.rate, signal.labels, signal.units, signal.markers) == (
        500,
        ("A", "B"),
        ("Volts", "g"),
        (Marker(0.05, "go"),),
    )
    np.testing.assert_allclose(signal.data, VALUES)


def test_a_workbook_is_read_from_its_sheet_of_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("run")
    for row in [
        ["Trial 3"],
        [],
        ["when", "a (g)", "b"],
        *([stamp, *values] for stamp, values in zip(STAMPS, VALUES.tolist(), strict=False)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "x.xlsx")
    signal = subnyq.read(tmp_path / "x.xlsx")
    assert (signal.rate, signal.labels, signal.units) == (100, ("a", "b"), ("g", ""))
    np.testing.assert_allclose(signal.data, VALUES)


@pytest.mark.parametrize("turned", [False, True])
def test_named_arrays_are_read_in_either_orientation(tmp_path, turned):
    array = VALUES.T if turned else VALUES
    savemat(tmp_path / "5.mat", {"run": {"x": array, "Fs": 50}})
    np.savez(tmp_path / "x.npz", x=array, t=np.arange(40) / 50)
    with h5py.File(tmp_path / "7.mat", "w", userblock_size=512) as file:
        file["x"] = array.T
        file["other"] = array.T + 1
        file["fs"] = [[50.0]]
    with pytest.raises(SubnyqError, match="`variable`"):
        subnyq.read(tmp_path / "7.mat")
    for signal in (
        subnyq.read(tmp_path / "5.mat"),
        subnyq.read(tmp_path / "x.npz"),
        subnyq.read(tmp_path / "7.mat", variable="x"),
    ):
        assert signal.rate == 50
        np.testing.assert_array_equal(signal.data, VALUES)


def test_a_long_mat_file_is_version_7_3(tmp_path, monkeypatch):
    monkeypatch.setattr(mat, "_LARGEST_VERSION_5", 100)
    subnyq.write(tmp_path / "x.mat", MARKED)
    assert h5py.is_hdf5(tmp_path / "x.mat")
    assert subnyq.read(tmp_path / "x.mat").markers == MARKED.markers


def test_a_discontinuous_edf_has_missing_samples_where_it_paused(tmp_path):
    subnyq.write(tmp_path / "x.edf", Signal(smooth(300), 100))
    (tmp_path / "x.edf").write_bytes(
        (tmp_path / "x.edf").read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+4\x14\x14")
    )
    assert np.isnan(subnyq.read(tmp_path / "x.edf").data[:, 0]).tolist() == [False] * 200 + [True] * 200 + [False] * 100


def test_a_sidecar_left_from_another_array_is_ignored(tmp_path):
    subnyq.write(tmp_path / "x.npy", MARKED)
    np.save(tmp_path / "x.npy", MARKED.data + 1)
    with pytest.raises(SubnyqError, match="`rate`"):
        subnyq.read(tmp_path / "x.npy")


def test_sizes_past_the_limits_are_refused(tmp_path):
    subnyq.write(tmp_path / "x.edf", MARKED)
    edf = (tmp_path / "x.edf").read_bytes()
    with (tmp_path / "x.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with h5py.File(tmp_path / "x.mat", "w") as file:
        file.create_dataset("x", (10**9,), "f8", chunks=True)
    (tmp_path / "signals.edf").write_bytes(edf[:252] + b"9999" + edf[256:])
    (tmp_path / "records.edf").write_bytes(edf.replace(b"250     ", b"99999999"))
    (tmp_path / "line.csv").write_text("1," * 2_000_000)
    (tmp_path / "wide.csv").write_text(("1.5," * 5000 + "\n") * 3)
    (tmp_path / "x.wav").write_bytes(
        b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 1, 2 * 10**9, 0, 2, 16) + b"data\2\0\0\0\0\0"
    )
    for name in ("x.npy", "x.mat", "signals.edf", "records.edf", "line.csv", "wide.csv", "x.wav"):
        with pytest.raises(SubnyqError, match=r"limit|declares"):
            subnyq.read(tmp_path / name, 100)


@given(
    st.sampled_from([*FORMATS, "xlsx"]),
    st.lists(st.tuples(st.integers(0, 1500), st.binary(min_size=1, max_size=4)), max_size=4),
    st.integers(1, 9000),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, suffix, edits, length):
    path = tmp_path / f"x.{suffix}"
    pd.DataFrame(VALUES).to_excel(path) if suffix == "xlsx" else subnyq.write(
        path, Signal(VALUES, 10, markers=[Marker(1, "go")]), force=True
    )
    data = bytearray(path.read_bytes()[:length])
    for at, replacement in edits:
        data[at : at + len(replacement)] = replacement
    path.write_bytes(data)
    with contextlib.suppress(SubnyqError), warnings.catch_warnings(action="ignore"):
        assert subnyq.read(path, 10).data.ndim == 2


@given(
    st.lists(
        st.sampled_from(
            ["1", "2.5", "-3e2", "time", "x", ",", ";", "\t", " ", "\n", "\n", '"', "#", ":", "12:30:01", "NaN", "(s)"]
        ),
        max_size=60,
    )
)
def test_any_text_is_read_or_refused_but_never_crashes(tmp_path, pieces):
    with contextlib.suppress(SubnyqError), warnings.catch_warnings(action="ignore"):
        assert read_text(tmp_path, "".join(pieces), rate=10).data.size


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    (tmp_path / "x.wav").write_text("precious")
    with pytest.raises(SubnyqError, match="at most 1024"):
        subnyq.write(tmp_path / "x.wav", Signal(np.zeros((2, 2000)), 1), force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_real_wav_files_match_scipy(data):
    for path in (data / "formats/wav").iterdir():
        with warnings.catch_warnings(record=True, action="always") as caught:
            signal = subnyq.read(path)
        with warnings.catch_warnings(action="ignore"):
            rate, codes = wavfile.read(path)
        scaled = (
            (codes - 128.0) / 128
            if codes.dtype.kind == "u"
            else codes / (2.0 ** (8 * codes.itemsize - 1) if codes.dtype.kind == "i" else 1)
        )
        assert (signal.rate, bool(caught)) == (rate, "early-eof" in path.name)
        np.testing.assert_allclose(signal.data, scaled.reshape(len(scaled), -1)[: len(signal.data)], atol=1e-6)


def test_real_instrument_files(data, run):
    folder = data / "formats"
    openbci = subnyq.read(folder / "openbci_gui_v6.txt")
    log = subnyq.read(folder / "serial_log_host_clock.csv")
    assert (openbci.rate, openbci.labels[0], openbci.units[0], openbci.data[1, 0]) == (
        250,
        "EXG Channel 0",
        "uV",
        60973.46,
    )
    assert not [label for label in openbci.labels if "Time" in label or "Index" in label]
    assert (log.data.shape, log.rate) == ((27_928, 1), pytest.approx(27_928 / 14.5, rel=0.005))
    run("info", folder / "short_psg.edf", fails="--channels")
    assert subnyq.read(folder / "short_psg.edf", channels=["Temp rectal"]).rate == 1
    assert "Sleep stage W" in run("info", folder / "SC4001EC-Hypnogram.edf").out
    for name in ("mne_test.bdf", "test_utf8.edf", "test_subsecond.edf"):
        raw = mne.io.read_raw(Path(folder, name), verbose="error")
        signal = subnyq.read(folder / name)
        np.testing.assert_allclose(signal.data[:, 0], 1e6 * raw.get_data()[0], atol=1e-6)
        assert set(raw.annotations.description) <= {marker.text for marker in signal.markers}
