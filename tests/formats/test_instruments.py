import json
from datetime import datetime

import numpy as np
import pytest
from scipy.io import savemat

import subnyq
from subnyq import Marker, SubnyqWarning

pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
X = np.random.default_rng(0).normal(size=(40, 2)).round(3)


def rows(template, start=0, stop=40):
    return "".join(template.format(n=n, t=n / 200, a=a, b=b, c=n % 16) + "\n" for n, (a, b) in enumerate(X[start:stop]))


def beside(n):
    return {0: "Record Length,40", 3: "Source,{}", 4: "Vertical Units,V"}.get(n, ",") + ","


LAYOUTS = {
    "json": '# {"one": {"column": ["nSeq", "p", "q"], "units": ["", "V", "V"], "sampling rate": 200}}\n# End\n'
    + rows("{c}\t{a}\t{b}\t"),
    "settings": "# Sampling Rate (Hz):= 200.00\n# Units:= V\tV\n# Labels:= p\tq\n" + rows("{a}\t{b}"),
    "interval": "Sample Interval: 5 ms\np [V];q [V]\n" + rows("{a};{b}"),
    "stray row": "Rig 4\np\tq\tTime\nV\tV\tSec\n0 0 0\t\t\n\n" + rows("{a}\t{b}\t{t}"),
    "counts": "rate=200\np (V),q (V)\n40,40\n" + rows("{a},{b}"),
    "biopac": "x.acq\n5 msec/sample\n2 channels\np\nV\nq\nV\nsec\tCH1\tCH2\t\n\t40\t40\t\n" + rows("{t}\t{a}\t{b}\t"),
    "increment": "X,p,q,Start,Increment,\nSequence,Volt,Volt,-1e-1,5e-3\n" + rows("{n},{a},{b},"),
    "beside": "".join(
        f"{beside(n).format('p')},{n / 200},{a},,{beside(n).format('q')},{n / 200},{b},\n" for n, (a, b) in enumerate(X)
    ),
    "labview": "LabVIEW Measurement\nX_Columns\tNo\n***End_of_Header***\nSamples\t40\t0\t40\nY_Unit_Label\tV\t\tV\n"
    "Delta_X\t0.005\t1\t0.005\nX_Value\tp\tUntitled\tq\tComment\n" + rows("\t{a}\t\t{b}"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_names_units_and_rates_are_found_wherever_they_stand(tmp_path, name):
    path = tmp_path / "2020.01.02"
    path.write_text(LAYOUTS[name])
    signal = subnyq.read(path)
    assert (signal.rate, signal.labels, signal.units) == (200, ("p", "q"), ("V", "V"))
    np.testing.assert_array_equal(signal.data, X)


def test_a_serial_monitors_pairs_are_channels(tmp_path):
    lines = [f"09:15:00.{5 * n:03} -> p:{a} q: {b}" for n, (a, b) in enumerate(X)]
    path = tmp_path / "x.txt"
    path.write_text("\n".join(["09:14:59.000 -> booting", *lines, ""]))
    with pytest.warns(SubnyqWarning, match="1 lines that are not samples"):
        signal = subnyq.read(path)
    assert (signal.rate, signal.labels) == (200, ("p", "q"))
    np.testing.assert_array_equal(signal.data, X)


def test_blocks_are_placed_by_their_dates_with_their_comments(tmp_path):
    head = "Interval=\t5 ms\nExcelDateTime=\t{:.12f}\tx\nChannelTitle=\tp\tq\nRange=\t2 V\t5 mV\n"
    second = rows("{t}\t{a}\t{b}", 20).replace("\n", "\t#* cough \n", 1)
    text = head.format(45000) + rows("{t}\t{a}\t{b}", 0, 20) + head.format(45000 + 1 / 86_400) + second
    path = tmp_path / "x.txt"
    path.write_text(text)
    signal = subnyq.read(path)
    assert (signal.units, signal.markers, signal.start) == (("V", "mV"), (Marker(1, "cough"),), datetime(2023, 3, 15))
    np.testing.assert_array_equal(signal.data, np.vstack([X[:20], np.full((180, 2), np.nan), X[20:]]))


def test_rows_of_events_become_markers_and_not_samples(tmp_path):
    text = rows("{t},{a},{b}").replace("\n0.1,", "\n0.0975,,,blink\n0.1,")
    path = tmp_path / "x.csv"
    path.write_text("Timestamp,p,q,What\n" + text)
    signal = subnyq.read(path)
    assert [(round(m.time, 6), m.text) for m in signal.markers] == [(0.0975, "blink")]
    np.testing.assert_array_equal(signal.data, X)


def test_a_mat_structures_sampling_rate_outranks_its_shafts_and_like_arrays_are_channels(tmp_path):
    savemat(tmp_path / "x.mat", {"rig": {"rate": 25, "sr": 200, "de": X[:, 0], "fe": X[:, 1]}})
    with pytest.warns(SubnyqWarning, match="read as channels"):
        signal = subnyq.read(tmp_path / "x.mat")
    assert (signal.rate, signal.labels) == (200, ("rig.de", "rig.fe"))
    np.testing.assert_array_equal(signal.data, X)


@pytest.mark.parametrize("suffix", ["wav", "edf", "bdf", "mat", "npz", "csv", "snq"])
def test_a_file_with_an_unknown_suffix_is_known_by_its_content(tmp_path, suffix):
    path = tmp_path / f"x.{suffix}"
    signal = subnyq.Signal(X, 200)
    subnyq.sample(path, signal, ratio=1) if suffix == "snq" else subnyq.write(path, signal, force=True)
    np.testing.assert_allclose(subnyq.read(path.rename(tmp_path / "x.001")).data, X, atol=0.01)


def test_dwls_own_files_are_read_from_either(tmp_path):
    codes = np.arange(256).reshape(2, 2, 64)
    codes.astype("<i2").tofile(tmp_path / "A.TW0")
    settings = "".join(f"0 SYS {s}\r\n" for s in ("PRF 4096", "SAMPLE_F 500", "FDOP1 1540", "FDOP2 1540"))
    (tmp_path / "A.TX0").write_text(settings + "0 START 7:00:00\r\n  25 HIT 9dB  7:00:01 x\r\n")
    for name in ("A.TW0", "A.TX0"):
        signal = subnyq.read(tmp_path / name)
        assert (signal.rate, signal.markers) == (50, (Marker(0.5, "HIT 9dB"),))
        np.testing.assert_allclose(signal.data.T, [codes[:, 0].ravel() / 10, codes[:, 1].ravel() / 10])


@pytest.mark.parametrize("folder", ["layouts", "loggers"])
def test_the_made_up_layouts_read_as_their_key_says(data, folder):
    key = json.loads((data / folder / "expected.json").read_text("utf-8"))
    if "many_pauses.csv" in key:  # the key gives the length of its three long steps, and each step ends on a row
        key["many_pauses.csv"]["missing_rows"] -= 3
    for name, expected in key.items():
        if "first_values" not in expected and "rows" not in expected:
            with pytest.raises(subnyq.SubnyqError, match=r"data row|`time_unit`|subnyq recover"):
                subnyq.read(data / folder / name)
            continue
        signal = subnyq.read(data / folder / name, expected.get("given_rate"))
        found = {
            "rows": len(signal.data),
            "rate": signal.rate,
            "channels": len(signal.labels),
            "labels": list(signal.labels),
            "units": list(signal.units),
            "markers": len(signal.markers),
            "missing_rows": np.isnan(signal.data[:, 0]).sum(),
            "first_values": signal.data[0, : len(expected.get("first_values", []))].round(3).tolist(),
            "start": signal.start and signal.start.replace(tzinfo=None).isoformat(),
        }
        assert found | expected == expected | found, name
