"""A capture that is opened with --rate gives the figures of the same samples at that rate."""

import numpy as np
import pytest

import subnyq
from subnyq.vibration.simulation import machine


@pytest.mark.parametrize(
    "command", ["spectrum", "spectrum --envelope --rpm 3594 --bearing 9,7.94,39.04", "measure", "events"]
)
def test_its_figures_are_those_of_the_same_samples_recorded_at_that_rate(run, command):
    data = machine(1, seconds=1).data
    data[3000:3600] *= 30
    data[6001:6403] = np.nan
    data[11_000:] = 0

    def printed(recorded_rate, options=""):
        signal = subnyq.Signal(data, recorded_rate, units=["g"], markers=[subnyq.Marker(2000 / recorded_rate, "go")])
        subnyq.sample("x.snq", signal, 0.3, "jittered", force=True)
        return run(f"{command} x.snq --json {options}").out

    relabelled = printed(12_000, "--rate 24000")
    assert relabelled == printed(24_000)
    assert relabelled != printed(12_000)
