"""What subnyq writes reads back, or the writing warns."""

import json
import warnings
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import subnyq
from subnyq import Marker, Signal, SubnyqWarning
from subnyq.model.description import Sampling
from subnyq.model.markers import Break, Gap
from subnyq.model.signal import with_samplings
from tests.signals import prdn, smooth

LOSSLESS = ["csv", "npy", "npz", "mat", "snq"]
AWKWARD = ["time_of_flight", "time (s)", "Event", "notes", "marker", "count", "nan", "None", "NA", "007", "1234567"]
AWKWARD += ["a [e s]", "a [2 s]", "gap", "gap ", "break", "a | b", "=1", "'x", "#x", "m/s²", "µV", "a,b", 'a"b', " a"]
AWKWARD += ["padding added by subnyq", "missing samples in channel 0", "EDF Annotations", "left thumb acceleration x"]
TEXTS = st.one_of(st.sampled_from(AWKWARD), st.text(max_size=12))
ZONES = st.sampled_from([None, UTC, timezone(-timedelta(hours=3, minutes=30))])
SAMPLINGS = st.sampled_from([Sampling(), Sampling("adaptive", 0.125, 0.5, True), Sampling("uniform", 0.25, None, True)])


@st.composite
def signals(draw):
    length = draw(st.integers(1, 300))
    channels = draw(st.integers(1, 3))
    rate = draw(st.one_of(st.sampled_from([0.5, 250, 1926.068, 44100]), st.floats(0.1, 1e6)))
    data = np.random.default_rng(length).normal(size=(length, channels)) + draw(st.sampled_from([0, 900, 1e9]))
    data[length // 2 : length // 2 + draw(st.integers(0, 3)) * (length > 20), 0] = np.nan
    times = st.floats(0, length / rate).map(lambda seconds: round(seconds, 15))
    users = st.builds(Marker, times, TEXTS, st.one_of(st.just(0.0), times))
    losses = st.one_of(
        st.builds(Gap, times, st.just("gap"), st.just(0.25)), st.builds(Break, times, st.just("break"), st.just(0.0))
    )
    labels, units = (draw(st.lists(TEXTS, min_size=channels, max_size=channels)) for _ in range(2))
    signal = Signal(
        data,
        rate,
        labels,
        units,
        draw(st.lists(st.one_of(users, losses), max_size=5)),
        draw(st.one_of(st.none(), st.floats(1e5, 1e8))),
        draw(st.one_of(st.none(), st.datetimes(datetime(1980, 1, 1), datetime(2090, 1, 1), timezones=ZONES))),
    )
    return with_samplings(signal, draw(st.lists(SAMPLINGS, min_size=channels, max_size=channels)))


def facts(about):
    markers = sorted((*marker, type(marker).__name__) for marker in about.markers)
    return about.rate, about.length, about.channels, markers, about.carrier, about.start and about.start.isoformat()


@settings(max_examples=8 * settings().max_examples)
@given(signals(), st.sampled_from([*LOSSLESS, "wav", "edf", "bdf", "edf"]))
def test_every_fact_and_sample_reads_back_or_the_writing_warned(tmp_path, signal, suffix):
    path = tmp_path / f"x.{suffix}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        subnyq.sample(path, signal, ratio=1, force=True) if suffix == "snq" else subnyq.write(path, signal, force=True)
    losses = [each for each in caught if "other programs will read" not in str(each.message)]
    assert not losses or suffix in ("edf", "bdf")
    with warnings.catch_warnings(action="error"):
        back = subnyq.read_kept(path) if suffix == "snq" else subnyq.read(path)
    data = np.concatenate(list(back.grid()))
    expected = signal.about
    if suffix == "snq" and len(back.markers) > len(signal.markers):  # a capture calls the missing samples a gap
        first, *_, last = np.repeat(np.flatnonzero(np.isnan(signal.data[:, 0])), 2)
        expected = expected.with_markers([Gap(first / signal.rate, "gap", (last + 1 - first) / signal.rate)])
    np.testing.assert_array_equal(np.isnan(data), np.isnan(signal.data))
    if not losses:
        assert facts(back.about) == facts(expected)
        span = np.nanmax(signal.data, axis=0) - np.nanmin(signal.data, axis=0) if len(data) > 1 else abs(signal.data[0])
        assert not (np.abs(data - signal.data) > (0 if suffix in LOSSLESS else 1e-4 * span)).any()


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_edf_holds_a_probe_a_zone_an_odd_rate_and_exact_units_with_no_warning(tmp_path, suffix):
    start = datetime(2024, 2, 29, 1, 2, 3, 4567, UTC)
    markers = [Marker(1 / 3, "gap", 0.1), Gap(0.5, "gap", 0.1)]
    signal = Signal(smooth(300), 1000 / 3, ["throat"], ["m/s²"], markers, 2.5e6, start)
    with warnings.catch_warnings(action="error"):
        subnyq.write(tmp_path / f"x.{suffix}", signal)
    assert facts(subnyq.read(tmp_path / f"x.{suffix}").about) == facts(signal.about)


def test_edf_says_when_an_offset_leaves_it_too_few_levels(tmp_path):
    signal = Signal(1e9 + np.sin(np.arange(500) / 10), 100)
    with pytest.warns(SubnyqWarning, match="rounded to steps"):
        subnyq.write(tmp_path / "x.edf", signal)
    subnyq.write(tmp_path / "x.wav", signal)
    assert prdn(signal.data, subnyq.read(tmp_path / "x.wav").data) < 1e-9


@pytest.mark.parametrize("label", ["time_of_flight", "Event", "notes", "marker"])
def test_a_csv_that_has_lost_its_sidecar_still_has_its_channels_and_markers(tmp_path, label):
    texts = ["None", "NA", "007", "1234567", "a [e s]", "a [2 s]", "gap", ""]
    markers = [Marker(at / 10, text, 0.5 * (text == "gap")) for at, text in enumerate(texts)] + [Gap(1, "gap", 0.25)]
    signal = Signal(smooth(200, 2), 100, ["x", label], markers=markers)
    subnyq.write(tmp_path / "x.csv", signal)
    (tmp_path / "x.csv.json").unlink()
    assert facts(subnyq.read(tmp_path / "x.csv").about) == facts(signal.about)


def test_the_markers_of_a_released_csv_keep_their_text(tmp_path):
    texts = {3: "None", 5: "007", 7: "1234567", 9: "a [e s]", 11: "gap [0.02 s]"}
    rows = (f"{at / 100:g},{np.sin(at):.5f},{texts.get(at, '')}" for at in range(40))
    (tmp_path / "x.csv").write_text("\n".join(["time (s),x (g),marker", *rows, ""]))
    signal = subnyq.read(tmp_path / "x.csv")
    assert [marker.text for marker in signal.markers] == ["None", "007", "1234567", "a [e s]", "gap"]
    assert signal.about.gaps == [(0.11, "gap", 0.02)]


def test_an_edited_csv_is_read_as_it_now_stands_and_says_so(tmp_path):
    path = tmp_path / "x.csv"
    subnyq.write(path, Signal(smooth(50), 100, ["old"], carrier=4e6))
    path.write_text(path.read_text().replace("old", "new"))
    with pytest.warns(SubnyqWarning, match="has changed"):
        signal = subnyq.read(path)
    assert (signal.labels, signal.carrier) == (("new",), 4e6)


def test_another_programs_sidecar_is_replaced_only_by_force(run):
    subnyq.sample("x.snq", Signal(smooth(500), 100))
    Path("o.npy.json").write_text('{"theirs": 1}')
    run("recover x.snq -o o.npy", fails="o.npy.json exists")
    with pytest.raises(subnyq.SubnyqError, match="json exists"):
        subnyq.recover_file("o.npy", "x.snq")
    assert json.loads(Path("o.npy.json").read_text()) == {"theirs": 1}
    run("recover x.snq -o o.npy --force")
    assert subnyq.read("o.npy").rate == 100
    Path("o.csv.json").write_text('{"theirs": 1}')
    with pytest.warns(SubnyqWarning, match="another program's"):
        subnyq.recover_file("o.csv", "x.snq", force=True)
    assert json.loads(Path("o.csv.json").read_text()) == {"theirs": 1}


def test_a_mat_file_with_a_class_of_zero_is_called_damaged(tmp_path):
    path = tmp_path / "x.mat"
    subnyq.write(path, Signal(smooth(50), 100))
    path.write_bytes(path.read_bytes()[:144] + b"\0" + path.read_bytes()[145:])
    with pytest.raises(subnyq.SubnyqError, match="damaged"):
        subnyq.read(path)
