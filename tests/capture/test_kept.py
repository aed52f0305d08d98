import csv
from pathlib import Path

import numpy as np
import pytest

import subnyq
from tests.signals import smooth

SIGNAL = subnyq.Signal(smooth(9000, 2), 300, ["left, =1", "right"], ["g", "V"], [subnyq.Marker(1.5, "go")])
RELEASED = Path(__file__).parent.parent / "released/9d0da99"


def test_the_kept_samples_are_the_schedules_and_export_lists_them(run):
    subnyq.sample("x.snq", SIGNAL, 0.2, "random", 5, stagger=True)
    kept = subnyq.read_kept("x.snq")
    assert (kept.length, kept.rate, kept.labels, kept.units, kept.markers) == (
        9000,
        300,
        SIGNAL.labels,
        SIGNAL.units,
        SIGNAL.markers,
    )
    run("export x.snq -o x.csv")
    heading, *rows = csv.reader(Path("x.csv").read_text().splitlines())
    assert heading == ["index", "time", "channel", "value"]
    for c, label in enumerate(SIGNAL.labels):
        indices = subnyq.schedule(9000, 0.2, "random", 5, stagger=(c, 2))
        expected = [indices, indices / 300, SIGNAL.data[indices, c]]
        np.testing.assert_array_equal([kept.indices[c], kept.times[c], kept.values[c]], expected)
        listed = [[float(row[at]) for row in rows if row[2] == label] for at in (0, 1, 3)]
        np.testing.assert_array_equal(listed, expected)
    np.testing.assert_array_equal(
        subnyq.recover(kept.indices, kept.values, kept.length).data, subnyq.read("x.snq").data
    )


def test_a_lost_frame_is_a_marked_gap_with_no_samples(tmp_path):
    subnyq.sample(path := tmp_path / "x.snq", SIGNAL, scheme="jittered")
    path.write_bytes(path.read_bytes()[:30_000] + path.read_bytes()[30_001:])
    with pytest.warns(subnyq.SubnyqWarning):
        kept = subnyq.read_kept(path)
    [gap] = [marker for marker in kept.markers if marker.text == "gap"]
    assert not ((kept.times[0] >= gap.time) & (kept.times[0] < gap.time + gap.duration)).any()
    assert 0 < gap.duration <= 6
    assert len(kept.times[0]) == pytest.approx(4500 - 150 * gap.duration, abs=1)


def test_a_codecs_capture_is_refused_by_name(run):
    with pytest.raises(subnyq.SubnyqError, match="no kept samples"):
        subnyq.read_kept(RELEASED / "projection.snq")
    run("export -o x.csv", RELEASED / "projection.snq", fails="no kept samples")
    assert list(Path().iterdir()) == []
