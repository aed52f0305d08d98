"""The spans that markers give a comparison."""

import pytest

import subnyq
from tests.detection.test_events import with_bursts


def test_a_marker_with_no_duration_lasts_until_the_next():
    signal = with_bursts([], 3)
    with pytest.warns(subnyq.SubnyqWarning, match="'late' at 9 s"):
        found = subnyq.compare_by_marker(signal, signal, [(1, "a"), (2, "b"), (9, "late")])
    assert [(row["start_s"], row["end_s"]) for row in found["spans"]] == [(1, 2), (2, 3)]
    with pytest.raises(subnyq.SubnyqError, match="no marked span"):
        subnyq.compare_by_marker(signal, signal)
