"""Events of recordings that are longer than one part, of which only some spans are recovered."""

import csv
import json
import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq import files
from subnyq.detection import parts
from subnyq.detection.detector import DetectorOptions, detect, spans_to_recover
from subnyq.detection.held_samples import held
from subnyq.detection.partial_recovery import partly_recovered
from subnyq.model import recording
from subnyq.model.recording import Cursor, Streamed
from subnyq.recovery.options import RecoveryOptions
from subnyq.reporting import report
from tests.detection.test_events import ends, with_bursts

SPANS = [(start, start + 0.8) for start in (20, 70, 120, 170)]


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.snq"
    signal = replace(with_bursts(SPANS, seconds=200), start=datetime(2027, 1, 5, 23, 59))
    subnyq.sample(path, signal, ratio=0.2, scheme="adaptive")
    return path


@given(st.lists(st.integers(1, 9), min_size=1, max_size=9), st.lists(st.tuples(st.floats(0, 1), st.integers(1, 30))))
def test_a_cursor_gives_any_rows_in_any_order(lengths, requests):
    data = np.arange(sum(lengths), dtype=float)[:, None]
    about = files.open(subnyq.Signal(data, 1)).about
    cursor = Cursor(Streamed(lambda: about, lambda: iter(np.split(data, np.cumsum(lengths)[:-1]))))
    for share, count in requests:
        first = round(share * (len(data) - 1))
        assert cursor.rows(first, first + count).tolist() == data[first : first + count].tolist()


@given(st.lists(st.booleans(), min_size=1, max_size=60).filter(any))
def test_each_point_holds_a_nearest_sample(is_kept):
    points = np.arange(len(is_kept))
    filled = held(np.where(is_kept, points, np.nan)[:, None])[:, 0]
    assert np.abs(filled - points).tolist() == np.abs(points[:, None] - points[is_kept]).min(axis=1).tolist()


def test_a_small_share_is_recovered_and_gives_the_events_of_the_whole(capture):
    opened = files.open(capture)
    length = opened.about.length
    assert np.diff(spans_to_recover(opened, DetectorOptions())).sum() < 0.15 * length
    with partly_recovered(opened, np.array([[0, length]]), RecoveryOptions()) as whole:
        expected = [event.attributes for event in detect(whole, DetectorOptions()).events]
    found = subnyq.events(capture)
    assert len(found) == len(SPANS)
    for event, other in zip(found, expected, strict=True):
        assert (event.start, event.end) == pytest.approx((other["start"], other["end"]), abs=0.015)
        assert event.rms == pytest.approx(other["rms"], rel=0.02)


@pytest.mark.parametrize("own_hops", [1000, 1777, 2500])
def test_the_borders_of_the_parts_change_nothing(own_hops, monkeypatch):
    signal = with_bursts([(start, start + 1.3) for start in np.arange(3, 195, 3.7)], seconds=200)
    expected = subnyq.events(signal)
    monkeypatch.setattr(parts, "_OWN_HOPS", own_hops)
    monkeypatch.setattr(recording, "VALUES_A_PIECE", 5000)
    found = subnyq.events(signal)
    assert len(expected) == 52
    assert ends(found) == pytest.approx(ends(expected))
    assert [event.level_db for event in found] == pytest.approx([event.level_db for event in expected], abs=0.01)


def test_a_channel_with_no_sample_near_an_event_leaves_the_other_its_levels(tmp_path):
    signal = with_bursts(SPANS, seconds=200, channels=2)
    signal.data[round(50 * signal.rate) : round(90 * signal.rate), 0] = np.nan
    subnyq.sample(tmp_path / "x.snq", signal, ratio=0.5, scheme="jittered")
    second = subnyq.events(tmp_path / "x.snq")[1]
    assert np.isnan(second.rms).tolist() == np.isnan(second.centroid_hz).tolist() == [True, False]


def test_progress_only_rises_and_ends_at_the_total(capture):
    calls = []
    subnyq.events(capture, progress=lambda done, total: calls.append((done, total)))
    assert (calls == sorted(calls), calls[-1][0], len(set(calls)) > 5) == (True, calls[-1][1], True)


def test_a_long_captures_report_is_of_a_part_and_has_its_events_and_details(capture, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MOST_RECOVERED_WHOLE", 1000)
    monkeypatch.setattr("subnyq.reporting.plot_data._COLUMNS_OF_A_PART", 4)
    monkeypatch.setattr("subnyq.reporting.plot_data.DETAIL_BYTES", 200_000)
    subnyq.report(tmp_path / "x.html", capture, detail=[100])
    page = (tmp_path / "x.html").read_text("utf-8")
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert [round(start) for start, _ in data["events"]] == [20, 70, 120, 170]
    assert str(int(100 * data["rate"] // data["tile"])) in data["tiles"]
    assert data["clock"] == 86_340
    assert float(re.search(r"in the ([\d.]+)% of the recording that was recovered", page)[1]) < 50


@pytest.fixture
def folder(run):
    Path("day").mkdir()
    for number, spans in enumerate([[(2, 3), (6, 7)], [], [(4, 5)]], 1):
        signal = replace(with_bursts(spans, seed=number), start=datetime(2027, 1, 5) + timedelta(minutes=number))
        subnyq.sample(f"day/{number:06d}_a&b.snq", signal, ratio=0.5)
    Path("day/._000001.snq").write_bytes(b"a Mac's own")
    Path("day/notes.txt").write_text("mine")


@pytest.mark.usefixtures("folder")
def test_a_folder_is_one_input(run):
    assert "3 event(s)." in run("events day -o events.csv --plot day.png").out
    rows = list(csv.DictReader(Path("events.csv").read_text("utf-8-sig").splitlines()))
    assert [Path(row["file"]).name[:6] for row in rows] == ["000001", "000001", "000003"]
    assert Path("day.png").is_file()
    assert [event.start for event in subnyq.events("day")] == pytest.approx([float(row["start_s"]) for row in rows])
    assert len(subnyq.events("day", events="events.csv")) == 3
    assert len(subnyq.measure("day")) == 3

    run("report day -o day.html")
    page = Path("day.html").read_text("utf-8")
    assert ("3 found" in page, "000002_a&amp;b.snq" in page, "data:image/png" in page) == (True, True, True)


@pytest.mark.usefixtures("folder")
def test_a_folders_bad_input_is_named_and_its_captures_are_safe():
    Path("empty").mkdir()
    with pytest.raises(subnyq.SubnyqError, match="no captures"):
        subnyq.events("empty")
    with pytest.raises(subnyq.SubnyqError, match="input"):
        subnyq.report("day/000001_a&b.snq", "day", force=True)
    Path("mine.csv").write_text("start,end\n2,3\n")
    with pytest.raises(subnyq.SubnyqError, match="which recording"):
        subnyq.events("day", events="mine.csv")
    Path("day/000004.snq").write_bytes(b"")
    with pytest.warns(subnyq.SubnyqWarning, match="000004.snq is left out"):
        assert len(subnyq.events("day")) == 3
