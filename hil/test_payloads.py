"""The two modes in which the board computes: its arithmetic must be the host's, bit for bit."""

import numpy as np
import pytest

import subnyq
from hil.helpers import bytes_allocated, settings_with, settings_without_times
from subnyq.codec.segments import segments_of
from subnyq.sampling import quantiser


@pytest.mark.parametrize(("scheme", "ratio", "channels"), [("jittered", 0.5, 1), ("random", 0.3, 2)])
def test_times_that_only_the_board_knows_are_recovered_exactly(target, record, scheme, ratio, channels):
    codes = np.random.default_rng(0).choice([0, 4095, *range(7, 4095, 13)], (603, channels))
    settings = settings_without_times(4000, channels, ratio, scheme)
    patterns = []
    for _ in range(2):
        run = record(codes, settings)
        rows = np.flatnonzero(~np.isnan(run.grid[:, 0]))
        assert (len(run.grid), run.capture.gaps) == (603, [])
        assert len(rows) == pytest.approx(603 * ratio, abs=3)
        if target.name == "emulated":
            times = target.observations().times_us[::channels][: len(rows)]
            np.testing.assert_array_equal(np.rint((times - times[0]) * 4000 / 1e6), rows - rows[0])
        patterns.append(rows.tolist())
    assert patterns[0] != patterns[1]


@pytest.mark.only("exact", why="it needs every code to the bit, and the board sends only their projections")
def test_the_boards_projections_are_the_hosts(target, tmp_path):
    random = np.random.default_rng(0)
    codec = subnyq.eeg.train(random.normal(size=(50, 3, 240)).cumsum(axis=2), measurements=48)
    extremes = np.resize(np.where(codec.matrix[3] > 0, 4095, 0), 300)  # which make one projection as large as it can be
    random_walk = 2048 + random.integers(-20, 21, 300).cumsum()
    codes = np.column_stack([random_walk, extremes, np.full(300, 4095)])
    settings, attachment = settings_with(250, codec)
    with target.playing(codes, settings) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", 300, attachment=attachment)
        assert bytes_allocated(target, stimulus.port) == 0
    segments = segments_of(codes - 2048.0, 240).reshape(-1, 240)
    fields = quantiser.quantise(segments, codec.matrix, codec.widths)
    sent = b"".join(frame.payload for frame in run.capture.reader.frames())
    assert sent == quantiser.pack(fields, codec.widths).tobytes()
    assert (run.progress.overruns, run.grid.shape) == (0, (300, 3))
