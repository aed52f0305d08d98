"""A damaged file is refused with its cause, and a bug of ours is never taken for one."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import subnyq
from subnyq import Signal, SubnyqError
from subnyq.support import limits
from tests.signals import smooth

X = smooth(200, 2)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_workbook(name):
    pd.DataFrame(X, columns=["p", "q"]).to_excel(name, index=False)


@pytest.mark.parametrize("bug", [NameError, AttributeError, TypeError, IndexError, ValueError, ZeroDivisionError])
@pytest.mark.parametrize("suffix", ["wav", "edf", "bdf", "mat", "npy", "npz", "csv", "txt", "xlsx"])
def test_a_bug_in_a_reader_shows_its_traceback(monkeypatch, suffix, bug):
    name = f"x.{suffix}"
    if suffix == "xlsx":
        write_workbook(name)
    elif suffix == "txt":
        np.savetxt(name, X)
    else:
        subnyq.write(name, Signal(X, 100))

    def faulty(*arguments, **options):
        raise bug("a slip of ours")

    monkeypatch.setattr(limits, "check", faulty)  # which every reader calls
    with pytest.raises(bug, match="a slip of ours") as raised:
        subnyq.read(name, 100)
    assert raised.type is bug
    functions = {entry.name for entry in raised.traceback}
    assert "stream" in functions or {"load", "read"} <= functions
    assert "adjusted" not in functions  # which runs after the reader


def test_an_edf_whose_records_last_no_time_is_called_damaged():
    subnyq.write("x.edf", Signal(X, 100))
    content = Path("x.edf").read_bytes()
    Path("x.edf").write_bytes(content[:244] + b"0       " + content[252:])
    with pytest.raises(SubnyqError, match="damaged"):
        subnyq.read("x.edf")


def test_an_array_of_times_that_are_all_missing_is_named_and_a_rate_replaces_it():
    np.savez("x.npz", data=X, t=np.full(len(X), np.nan))
    with pytest.raises(SubnyqError, match="no times in 't'"):
        subnyq.read("x.npz")
    np.testing.assert_array_equal(subnyq.read("x.npz", 100).data, X)


def test_a_workbook_that_numbers_a_row_past_any_sheet_is_called_damaged():
    write_workbook("sound.xlsx")
    with zipfile.ZipFile("sound.xlsx") as sound, zipfile.ZipFile("x.xlsx", "w") as spoilt:
        for name in sound.namelist():
            spoilt.writestr(name, sound.read(name).replace(b'<row r="201"', b'<row r="999999999999"'))
    with pytest.raises(SubnyqError, match=r"damaged.*row's number"):
        subnyq.read("x.xlsx", 100)
