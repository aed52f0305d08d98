import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io

import subnyq
from subnyq import Marker, Signal, SubnyqError
from tests.signals import smooth

X = smooth(200, 2)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_refused_edf_is_closed_while_its_error_is_held(tmp_path):
    subnyq.write("x.edf", Signal(X, 100))
    with pytest.raises(SubnyqError, match="absent") as held:
        subnyq.read("x.edf", channels=["absent"])
    mapped = Path("/proc/self/maps")  # Linux's list of them
    assert not mapped.exists() or str(tmp_path / "x.edf") not in mapped.read_text()
    Path("x.edf").unlink()  # which Windows refuses for an open file
    assert held.value.__traceback__


@pytest.mark.parametrize("name", ["x.edf", "x.bdf"])
@pytest.mark.parametrize("declared", [b"768     ", b"1280    "])
def test_an_edf_that_misstates_the_size_of_its_header_is_read(name, declared):
    subnyq.write(name, Signal(X, 100, markers=[Marker(1, "go")]))
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[:184] + declared + content[192:])
    signal = subnyq.read(name)
    assert signal.markers == (Marker(1, "go"),)
    np.testing.assert_allclose(signal.data, X, atol=1e-3)


def test_edf_labels_keep_a_last_byte_that_is_a_space_in_latin_1():
    subnyq.write("x.edf", Signal(X, 100, ["first", "second"]))
    content = Path("x.edf").read_bytes()
    Path("x.edf").write_bytes(content.replace(b"first", "ici\u00e0".encode()).replace(b"second", "kanaÅ".encode()))
    assert subnyq.read("x.edf").labels == ("icià", "kanaÅ")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("inner", [np.array([1.0, 2.0, 3.0], object), np.zeros(3, [("a", "O")]), "abc"])
def test_a_huge_array_inside_a_mat_structure_is_refused_before_it_is_allocated(inner, compressed):
    io.savemat("x.mat", {"outer": {"data": X, "inner": inner}})
    content = Path("x.mat").read_bytes()
    body = content[128:].replace(struct.pack("<4I", 5, 8, 1, 3), struct.pack("<4I", 5, 8, 1, 2_000_000_000))
    if compressed:
        body = struct.pack("<II", 15, len(zlib.compress(body))) + zlib.compress(body)
    Path("x.mat").write_bytes(content[:128] + body)
    with pytest.raises(SubnyqError, match="declares 2000000000 members"):
        subnyq.read("x.mat", 100)


@pytest.mark.parametrize("suffix", ["wav", "edf", "bdf", "mat", "npy", "npz", "csv", "xlsx"])
def test_a_file_with_an_unknown_suffix_is_known_by_its_content(suffix):
    if suffix == "xlsx":
        pd.DataFrame(X, columns=["p", "q"]).to_excel("x.xlsx", index=False)
    else:
        subnyq.write(f"x.{suffix}", Signal(X, 100))
    Path(f"x.{suffix}").rename("y.001")
    np.testing.assert_allclose(subnyq.read("y.001", 100).data, X, atol=1e-3)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    ("sound", "spoilt"),
    [((9, X.nbytes), (146, X.nbytes)), ((6, 8, 6), (6, 8, 6 | 0x800)), ((16, 5), (146, 5))],
    ids=["type of numbers", "no imaginary part", "type of characters"],
)
def test_a_mat_file_that_would_crash_scipy_is_called_damaged(sound, spoilt, compressed):
    io.savemat("x.mat", {"outer": {"data": X, "note": "hello"}})
    content = Path("x.mat").read_bytes()
    body = content[128:].replace(np.array(sound, "<u4").tobytes(), np.array(spoilt, "<u4").tobytes())
    if compressed:
        body = struct.pack("<II", 15, len(zlib.compress(body))) + zlib.compress(body)
    Path("x.mat").write_bytes(content[:128] + body)
    with pytest.raises(SubnyqError, match=r"damaged.*no known type"):
        subnyq.read("x.mat", 100)


def test_an_edf_with_padding_before_its_last_record_keeps_the_padding_as_a_marker():
    subnyq.write("x.edf", Signal(X[:150], 100))
    content = Path("x.edf").read_bytes()
    Path("x.edf").write_bytes(content.replace(b"+1.5\x150.5\x14padding", b"+0.5\x150.5\x14padding"))
    assert subnyq.read("x.edf").markers == (Marker(0.5, "padding added by subnyq", 0.5),)
