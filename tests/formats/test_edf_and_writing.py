from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq import Marker, Signal, SubnyqWarning
from subnyq.formats.triggers import status_markers
from tests.signals import smooth

X = smooth(200, 2)
START = datetime(2022, 7, 9, 8, 5, 1, 250_000)


@pytest.mark.parametrize("suffix", ["wav", "csv", "npy", "npz", "mat", "edf", "bdf"])
def test_the_start_survives_every_format_and_recovery(run, suffix):
    holed = np.where(np.arange(200)[:, None] == 50, np.nan, X)
    subnyq.write("in.edf", Signal(holed, 100, markers=[Marker(1.5, "go")], start=START))
    run(f"recover in.edf -o out.{suffix}")
    signal = subnyq.read(f"out.{suffix}")
    assert signal.start == START
    assert Marker(1.5, "go") in signal.markers
    subnyq.write(f"out.{suffix}", Signal(X, 100), force=True)
    assert subnyq.read(f"out.{suffix}").start is None


def test_the_start_survives_sampling(tmp_path):
    subnyq.sample(tmp_path / "x.snq", Signal(X, 100, start=START))
    assert subnyq.read(tmp_path / "x.snq").start == START


def test_a_captures_start_reaches_its_recovery_and_a_csv_stays_plain(run):
    subnyq.write("in.wav", Signal(X[:, 0], 100))
    run("record --virtual in.wav --fast -o x.snq")
    run("recover x.snq -o x.csv")
    assert subnyq.read("x.csv").start == subnyq.read("x.snq").start
    assert 0 <= (datetime.now(UTC) - subnyq.read("x.csv").start).total_seconds() < 3600
    assert pd.read_csv("x.csv").shape == (200, 2)


def test_other_programs_read_our_start_status_and_long_labels(tmp_path):
    status = np.full(200, -0x680000)
    status[[0, 70, 71]] += [3, 0x101, 0x101]
    labels = ["left thumb acceleration x", "left thumb acceleration y", "Status"]
    path = tmp_path / "x.bdf"
    with pytest.warns(SubnyqWarning):
        subnyq.write(path, Signal(np.column_stack([X, status]), 100, labels, start=START.replace(microsecond=0)))
    with pyedflib.EdfReader(str(path)) as file:
        assert file.getSignalLabels() == ["left thumb accel", "left thumb acc~2", "Status"]
        assert file.getStartdatetime() == START.replace(microsecond=0)
        np.testing.assert_array_equal(file.readSignal(2, digital=True), status)
    events = mne.find_events(mne.io.read_raw_bdf(path, verbose="error"), initial_event=True, verbose="error")
    assert events[:, [0, 2]].tolist() == [[0, 3], [70, 0x101]]
    subnyq.write(path, subnyq.read(path), force=True)
    assert subnyq.read(path).markers == (Marker(0, "3"), Marker(0.7, "257"))


@given(st.sampled_from([0, 0xFF00, 0x8000]), st.dictionaries(st.integers(0, 19), st.integers(1, 255), min_size=1))
def test_triggers_are_read_whatever_the_idle_lines(idle, codes):
    status = np.full(200, 0x980000 | idle)
    for at, code in codes.items():
        status[10 * at : 10 * at + 3] |= code
    assert status_markers(status, 10) == [Marker(at, str(code)) for at, code in sorted(codes.items())]


@pytest.mark.parametrize("encoding", ["utf-8", "cp932", "cp1252"])
def test_an_edf_with_commas_nuls_and_its_own_code_page_is_read(tmp_path, encoding):
    path = tmp_path / "x.edf"
    subnyq.write(path, Signal(X, 100, ["Fz", "Cz"], ["uV", "uV"], [Marker(1, "zu_")]))
    raw = path.read_bytes()
    unit = ("μV" if encoding == "cp932" else "µV").encode(encoding)
    fields = raw[256:1024].replace(b".", b",").replace(b"uV  ", unit.ljust(4)).replace(b"Fz  ", b"Fz\0\0")
    path.write_bytes(raw[:256] + fields + raw[1024:].replace(b"\x14zu_", "\x14zuä".encode("cp1252")))
    signal = subnyq.read(path)
    assert (signal.labels, signal.units, signal.markers) == (("Fz", "Cz"), ("µV", "µV"), (Marker(1, "zuä"),))
    np.testing.assert_allclose(signal.data, X, atol=1e-3)


def test_an_edf_in_a_japanese_code_page_is_read_once_that_is_named(tmp_path):
    path = tmp_path / "x.edf"
    subnyq.write(path, Signal(X, 100, ["Fz", "Cz"], ["uV", "uV"], [Marker(1, "open")]))
    path.write_bytes(path.read_bytes().replace(b"open", "開眼".encode("cp932")))
    assert subnyq.read(path, encoding="cp932").markers == (Marker(1, "開眼"),)


def test_a_wav_says_that_others_will_see_its_rate_rounded(tmp_path):
    with pytest.warns(SubnyqWarning, match="104.36 Hz as 104"):
        subnyq.write(tmp_path / "x.wav", Signal(X, 104.36))
    assert subnyq.read(tmp_path / "x.wav").rate == 104.36
