"""Tables of events, as people type and save them."""

import contextlib
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subnyq import SubnyqError, SubnyqWarning
from subnyq.files.events import load_events

SPANS = [(3, "water", 0.75), (7.5, "5 ml, thick", 1.5), (1686, "007", 6)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def events_of(path):
    events = load_events(path, [Path("x.wav")], spans=True)
    return [(round(time, 9), text, round(lasts, 9)) for time, text, lasts in events]


def read(text, encoding="utf-8"):
    Path("e.csv").write_bytes(text.encode(encoding))
    return events_of(Path("e.csv"))


@settings(max_examples=max(150, settings().max_examples))
@given(
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    st.sampled_from([("s", 1), ("sec", 1), ("msec", 1e-3), ("µs", 1e-6), ("min", 60)]),
    st.sampled_from(["{} ({})", "{} [{}]", "{}_{}", "{} in {}", "row"]),
    st.sampled_from([("start", "end"), ("Start Time", "End Time"), ("onset", "duration"), ("time", "stop_time")]),
    st.permutations(range(3)),
    st.sampled_from([[], [["Swallowing study 12"], []], [["# by A. B."], ["Subject", "12"]]]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.integers(1, 3),
    st.booleans(),
)
def test_any_ordinary_layout_gives_the_same_events(dialect, unit, form, names, order, title, encoding, count, padded):
    separator, decimal = dialect
    spelling, seconds = unit
    rows = [[*names, "label"], [spelling, spelling, ""]]
    if form != "row":
        rows = [[*(form.format(name, spelling) for name in names), "label"]]
    for time, text, lasts in SPANS[:count]:
        second = lasts if names[1] == "duration" else time + lasts
        numbers = [f"{value / seconds:.4f}".replace(".", decimal) for value in (time, second)]
        rows.append([*numbers, f'"{text}"'])
    rows = title + [[row[at] for at in order] for row in rows]
    lines = [separator.join(row + [""] * (4 - len(row)) if padded else row) for row in rows]
    assert read("\r\n".join(lines), encoding) == SPANS[:count]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("5", [(5, "event", 0)]),
        ("2.5,water\n7,trial 12\n9", [(2.5, "water", 0), (7, "trial 12", 0), (9, "event", 0)]),
        ("2.5 water swallow\n7 dry\n", [(2.5, "water swallow", 0), (7, "dry", 0)]),
        ("time (ms) label\n2500 water swallow\n", [(2.5, "water swallow", 0)]),
        ("time,label\n2.5,water,a remark\n", [(2.5, "water", 0)]),
        ("water,2.5\ndry,7\n", [(2.5, "water", 0), (7, "dry", 0)]),
        ("2.5,10\n7,20\n", [(2.5, "10", 0), (7, "20", 0)]),
        ("time,code\n2,1\n7,2\n", [(2, "1", 0), (7, "2", 0)]),
        ("time\n2,5\n7\n", [(2.5, "event", 0), (7, "event", 0)]),
        ("time,label\n500 ms,a\n2 min,b\n", [(0.5, "a", 0), (120, "b", 0)]),
        ("2.500000\t3.000000\twater\n", [(2.5, "water", 0.5)]),
        ("2.5,3.25\n7,7.5\n", [(2.5, "event", 0.75), (7, "event", 0.5)]),
        ("sample,timems\n9,2000\n", [(2, "9", 0)]),
        ("StartTime_ms_rel,endtime\n2000,3000\n", [(2, "event", 1)]),
        ("Study 12\nStart Time (ms)\n2500\n", [(2.5, "event", 0)]),
        ("time,code\nms,which\n2500,07\n", [(2.5, "07", 0)]),
        ("2.5\t5 ml\n", [(2.5, "5 ml", 0)]),
        ("start_s,end_s\n2,3\n", [(2, "event", 1)]),
        ("marker_s,marker,end_s,start_s\n2.7,water,3,2\n", [(2, "water", 1)]),
        ("marker_ms,marker\n2700,water\n", [(2.7, "water", 0)]),
        ("start,end (ms)\n2000,3000\n", [(2, "event", 1)]),
        ("Zeit (min);Aufgabe\n0,5;Wasser\n", [(30, "Wasser", 0)]),
        ("# MNE-Annotations\n# onset, duration, description\n2.5,1.0,a\n", [(2.5, "a", 1)]),
        ("onset\tduration\tresponse_time\ttrial_type\n2.5\tn/a\t0.3\tgo\n", [(2.5, "go", 0)]),
        ("start_s;end_s;label\n2,75;3,4;a\n1.686;1.690;b\n", [(2.75, "a", 0.65), (1686, "b", 4)]),
        ("Study,,\n,,\nstart_s,end_s,label\n2.75,3.4,a b\n1686,1690,None\n", [(2.75, "a b", 0.65), (1686, "None", 4)]),
    ],
)
def test_a_table_gives_its_events(text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# none yet\n", "no events"),
        ("time,label\n", "no events"),
        ("time,label\nsoon,water\n5,dry\n", "line 2.*'soon' is not a number"),
        ("time,label\n5,dry\nlater,water", "line 3.*'later' is not a number"),
        ("time,label\n,water\n5,dry\n", "line 2"),
        ('time,label\n2,"water\n5,dry"\n', "line 2 does not close"),
        ("2.5x,water\n5,dry\n", "line 1"),
        ("time,label\n14:30:15,water\n", "line 2"),
        ("start,end\n2,soon\n", "line 2"),
        ("start,end\n2,1\n", "ends before it starts on line 2"),
        ("start,end,label\n2,5,3,5,a\n", "more cells on line 2"),
        ("time,label\n-2,a\n", "negative"),
        ("time (samples),label\n2000,a\n", "no unit of time"),
        ("latency,type\n2000,a\n", "no unit of time"),
        ("time (ms),label\n2 s,a\n", "not in the unit"),
        ("time;label\n980;a\n1.686;b\n", "'1.686' could be a decimal or thousands"),
        ("2,5\n7,25\n", "one number or two"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(text, cause):
    with pytest.raises(SubnyqError, match=cause):
        read(text)


@given(st.lists(st.sampled_from([*'1,;\t \n\n"#-', "2.5", "1e999", "time", "end", "file", "(mhz)", "ms"]), max_size=20))
def test_any_text_is_events_or_is_refused(pieces):
    with contextlib.suppress(SubnyqError):
        assert read("".join(pieces))


@pytest.mark.parametrize("last", ["9,12,Total", "Total,12,", ",,TOTAL:", "9,12,Total\n4.5,6,Average"])
def test_a_row_of_totals_is_no_event(last):
    with pytest.warns(SubnyqWarning, match="taken for a summary"):
        assert read(f"start,end,label\n2,3,a\n7,9,b\n{last}\n") == [(2, "a", 1), (7, "b", 2)]


def test_events_may_be_named_total():
    assert read("time,label\n2,total\n7,total\n") == [(2, "total", 0), (7, "total", 0)]


def test_a_workbook_is_a_table_of_events_too():
    book = openpyxl.Workbook()
    for row in (["Study"], [], ["start (ms)", "end (ms)", "label"], [980, 1686, "a"], [2000.125, 2500, "b"]):
        book.active.append(row)
    book.save("e.xlsx")
    assert events_of(Path("e.xlsx")) == [(0.98, "a", 0.706), (2.000125, "b", 0.499875)]
    Path("e.xlsx").write_bytes(Path("e.xlsx").read_bytes()[:-200])
    with pytest.raises(SubnyqError, match="damaged"):
        events_of(Path("e.xlsx"))


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("endtime", (12.77, "dry", 0.62)),
        ("min", (9.6, "water", 0)),
        ("msec", (5.77, "dry", 0)),
        ("nolabel", (5.77, "event", 0.62)),
        ("thousands", (1686, "water", 4)),
        ("title", (1686, "rest", 4)),
    ],
)
def test_the_shared_tables(data, name, last):
    assert events_of(data / f"faults/ev_{name}.csv")[-1] == last
