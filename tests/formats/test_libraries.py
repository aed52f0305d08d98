import struct
import sys
from datetime import UTC, datetime
from pathlib import Path

import nptdms
import numpy as np
import pytest
import soundfile
import wfdb

import subnyq
from subnyq import Marker, SubnyqError, SubnyqWarning
from tests.signals import prdn, smooth

CODES = np.rint(1000 * smooth(400, 2)).astype("<i2")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_tdms():
    about = {"wf_increment": 0.004, "unit_string": "g", "wf_start_time": np.datetime64("2020-05-06T07:08:09")}
    with nptdms.TdmsWriter("x.tdms") as file:
        for half in np.split(CODES, 2):
            file.write_segment([nptdms.ChannelObject("run", n, c, about) for n, c in zip("pq", half.T, strict=True)])
    signal = subnyq.read("x.tdms")
    assert (signal.rate, signal.labels, signal.units) == (250, ("p", "q"), ("g", "g"))
    assert signal.start == datetime(2020, 5, 6, 7, 8, 9, tzinfo=UTC)
    np.testing.assert_array_equal(signal.data, CODES)


def xdf_stream(number, name, kind, rate, stamps, samples, channels=1):
    def chunk(tag, body):
        return struct.pack("<BIHI", 4, len(body) + 6, tag, number) + body

    labels = "".join(f"<channel><label>c{c}</label><unit>uV</unit></channel>" for c in range(channels))
    head = (
        f"<info><name>{name}</name><type>x</type><channel_count>{channels}</channel_count><nominal_srate>{rate}"
        f"</nominal_srate><channel_format>{kind}</channel_format><desc><channels>{labels}</channels></desc></info>"
    )
    body = b"".join(struct.pack("<Bd", 8, stamp) + sample for stamp, sample in zip(stamps, samples, strict=True))
    return chunk(2, head.encode()) + chunk(3, struct.pack("<BI", 4, len(stamps)) + body)


@pytest.mark.parametrize("pause", [300, 10**10])
def test_xdf_with_a_pause_and_markers(pause):
    at = np.r_[0:200, 200 + pause : 400 + pause]
    eeg = xdf_stream(1, "eeg", "int16", 100, 50 + at / 100, [row.tobytes() for row in CODES], 2)
    Path("x.xdf").write_bytes(b"XDF:" + eeg + xdf_stream(2, "cues", "string", 0, [55.5], [b"\x01\x02go"]))
    if pause > 300:
        with pytest.raises(SubnyqError, match="too far"):
            subnyq.read("x.xdf")
        return
    signal = subnyq.read("x.xdf")
    assert (signal.rate, signal.labels, signal.units, len(signal.data)) == (100, ("c0", "c1"), ("uV", "uV"), 700)
    assert [(round(m.time, 6), m.text) for m in signal.markers] == [(5.5, "go")]
    np.testing.assert_array_equal(signal.data[at], CODES)


def write_wfdb():
    wfdb.wrsamp("r", 360, ["mV"] * 2, ["I", "II"], d_signal=CODES, fmt=["16"] * 2, adc_gain=[200] * 2, baseline=[0] * 2)
    wfdb.wrann("r", "atr", np.array([180]), ["N"])


def test_wfdb_from_either_file_and_a_false_length_is_refused():
    write_wfdb()
    for name in ("r.hea", "r.dat"):
        signal = subnyq.read(name)
        assert (signal.rate, signal.labels, signal.markers) == (360, ("I", "II"), (Marker(0.5, "N"),))
        np.testing.assert_allclose(signal.data, CODES / 200)
    Path("r.hea").write_text(Path("r.hea").read_text().replace("360 400", "360 400000000"))
    with pytest.raises(SubnyqError, match="declares"):
        subnyq.read("r.hea")


def write_brainvision():
    CODES.tofile("x.eeg")
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=x.eeg\n"
    Path("x.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=x.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=2000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        "[Channel Infos]\nCh1=Fz,,0.5,µV\nCh2=Cz,,0.5,mV\n",
        "utf-8",
    )
    Path("x.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20200506070809000000\nMk2=Stimulus,S  1,101,1,0\n"
    )


def test_brainvision():
    write_brainvision()
    for name in ("x.vhdr", "x.eeg"):
        signal = subnyq.read(name)
        assert (signal.rate, signal.units, signal.start) == (500, ("µV", "mV"), datetime(2020, 5, 6, 7, 8, 9))
        assert signal.markers == (Marker(0.2, "Stimulus/S  1"),)
        np.testing.assert_allclose(signal.data, CODES / 2)


def assert_same(signal, clean):
    assert signal.about == clean.about
    np.testing.assert_array_equal(signal.data, clean.data)


@pytest.mark.parametrize("whole_names", [False, True])
@pytest.mark.parametrize(
    ("write", "header", "samples"), [(write_wfdb, "r.hea", "r.dat"), (write_brainvision, "x.vhdr", "x.eeg")]
)
def test_names_in_upper_case_read_the_same(write, header, samples, whole_names):
    write()
    clean = subnyq.read(header)
    renamed = {}
    for path in list(Path().iterdir()):
        renamed[path.name] = path.rename(path.name.upper() if whole_names else path.with_suffix(path.suffix.upper()))
    assert_same(subnyq.read(renamed[header]), clean)
    assert_same(subnyq.read(renamed[samples]), clean)


@pytest.mark.parametrize(
    ("write", "given", "absent"), [(write_wfdb, "r.hea", "r.dat"), (write_brainvision, "x.vmrk", "x.vhdr")]
)
def test_a_missing_file_of_a_recording_is_named(write, given, absent):
    write()
    Path(absent).unlink()
    with pytest.raises(SubnyqError, match=f"needs '?{absent}'? beside it"):
        subnyq.read(given)


def uff_record(samples):
    """A text data set 58 of doubles at 1000 Hz."""
    axis = "{:10d}    0    0    0 {:<20} {:<20}".format
    lines = ["    -1", "    58", "run", *4 * ["NONE"]]
    lines.append("    1         0    0         0 Point 1            0   3 NONE               0   0")
    lines.append(f"{4:10d}{len(samples):10d}{1:10d}{0:13.5E}{0.001:13.5E}{0:13.5E}")
    lines += [axis(17, "Time", "s"), axis(12, "Acceleration", "g"), *2 * [axis(0, "NONE", "NONE")]]
    lines += ["".join(f"{value:20.12E}" for value in samples[at : at + 4]) for at in range(0, len(samples), 4)]
    return [*lines, "    -1"]


@pytest.mark.parametrize("pad", [lambda line: line + "  ", lambda line: line.ljust(80)], ids=["two", "to 80"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_trailing_spaces_in_a_uff_file_change_nothing(pad, ending):
    lines = uff_record(CODES[:10, 0])
    Path("clean.uff").write_text("".join(line + "\n" for line in lines))
    Path("x.uff").write_bytes("".join(pad(line) + ending for line in lines).encode())
    clean = subnyq.read("clean.uff")
    assert (clean.rate, clean.labels, clean.data[:, 0].tolist()) == (1000, ("Point 1 +Z",), CODES[:10, 0].tolist())
    assert_same(subnyq.read("x.uff"), clean)


def test_flac_is_exact_and_lossy_formats_say_so():
    soundfile.write("x.flac", CODES, 8000)
    np.testing.assert_array_equal(subnyq.read("x.flac").data * 32768, CODES)
    tone = 0.5 * np.sin(np.arange(8000) / 4)
    for name in ("x.ogg", "x.mp3"):
        soundfile.write(name, tone, 8000)
        with pytest.warns(SubnyqWarning, match="lossy"):
            assert prdn(tone, subnyq.read(name).data[:, 0]) < 20


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("tdms", "nptdms", "tdms"),
        ("xdf", "pyxdf", "xdf"),
        ("hea", "wfdb", "wfdb"),
        ("vhdr", "mne", "brainvision"),
        ("acq", "bioread", "acq"),
        ("uff", "pyuff", "uff"),
    ],
)
def test_a_damaged_file_and_a_missing_library_are_each_named(monkeypatch, suffix, module, extra):
    name = f"x.{suffix}"
    Path(name).write_bytes(np.random.default_rng(0).bytes(3000))
    with pytest.raises(SubnyqError, match=name):
        subnyq.read(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SubnyqError, match=rf"subnyq\[{extra}\]"):
        subnyq.read(name)
