"""Conversions that the ADC flags as errors: each costs its own sample and no other, and is named as the cause."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import subnyq
from hil.helpers import bytes_allocated, coded, settings_with, settings_without_times
from subnyq.board.device import Device, Overload
from subnyq.board.negotiation import by_dma
from subnyq.board.virtual import VirtualBoard
from subnyq.hil import symptoms
from subnyq.hil.measurement import settings_for
from subnyq.hil.rig import ERROR_FLAG

pytestmark = pytest.mark.only("exact", why="a real ADC cannot be made to flag a conversion")
NOISE = np.random.default_rng(0).integers(0, 4096, (170_000, 3))


def with_flags(codes, flagged):
    """Returns codes whose conversions the ADC flags as errors wherever `flagged` is true."""
    return np.where(flagged, codes | ERROR_FLAG, codes)


def assert_only_they_are_lost(run, due, flagged):
    """Checks that the `flagged` conversions among those `due` are missing and reported, and that no other is."""
    count = np.count_nonzero(due & flagged)
    np.testing.assert_array_equal(~np.isnan(run.grid), due & ~flagged)
    assert (run.progress.flagged, run.contents.flagged) == (count, count)
    assert (run.progress.lost_frames, run.progress.overruns) == (0, 0)
    assert [said.split(",")[0] for said in run.warnings] == [f"the ADC flagged {count} conversion(s) as errors"]


def test_five_in_fifty_thousand_under_dma_cost_five_samples_and_no_memory(target, tmp_path):
    settings = by_dma(settings_for(100_000, 1, 0.3), target.identity)
    due = settings.schedule.mask(0, 166_667)
    flagged = np.zeros_like(due)
    flagged[np.flatnonzero(due)[[0, 8191, 8192, 30_001, -1]]] = True
    with target.playing(with_flags(NOISE[: len(due), :1], flagged), settings, fast=True) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", len(due))
        assert bytes_allocated(target, stimulus.port) == 0
    assert symptoms.of_samples(run) == []
    assert_only_they_are_lost(run, due, flagged)
    assert (np.count_nonzero(due), run.samples, run.capture.about.gaps) == (50_000, 49_995, [])


@pytest.mark.parametrize("stream", ["plain", "packed", "coded", "dma", "dma coded"])
def test_a_burst_is_a_gap_of_its_own_channel(target, record, stream):
    settings = settings_for(4000, 3, 0.3, "random", stagger=True, packed=stream == "packed")
    if "coded" in stream:
        settings = coded(settings, 0)
    if "dma" in stream:
        settings = by_dma(settings, target.identity)
    due = settings.schedule.mask(0, 2000)
    flagged = np.random.default_rng(1).random(due.shape) < 0.05
    flagged[300:1500, 1] = True
    run = record(with_flags(NOISE[:2000] // 64, flagged), settings, board={"fast": True})
    assert_only_they_are_lost(run, due, flagged)
    [gap] = run.capture.about.gaps
    assert gap.channel == "GP27"
    assert gap.time == pytest.approx(0.075, abs=0.01)
    assert gap.duration == pytest.approx(0.3, abs=0.01)


def test_dma_keeps_up_at_its_highest_ratio_with_every_other_conversion_flagged(target, record):
    with target.idle() as port, Device(port, target.timeout) as device, pytest.raises(Overload) as refusal:
        device.configure(by_dma(settings_for(500_000, 1, 0.5, "uniform"), target.identity))
    ratio = float(re.search(r"ratio to ([\d.]+)", str(refusal.value))[1])
    settings = by_dma(settings_for(500_000, 1, ratio, "uniform"), target.identity)
    due = settings.schedule.mask(0, len(NOISE))
    flagged = np.zeros_like(due)
    flagged[np.flatnonzero(due)[::2]] = True
    run = record(with_flags(NOISE[:, :1], flagged), settings, board={"fast": True})
    assert_only_they_are_lost(run, due, flagged)


def test_the_adaptive_rule_is_still_replayed(record):
    flagged = np.random.default_rng(1).random((2000, 2)) < 0.05
    settings = settings_for(4000, 2, 0.5, "adaptive")
    run = record(with_flags(NOISE[:2000, :2], flagged), settings, board={"fast": True})
    assert np.isnan(run.grid[flagged]).all()
    assert (run.capture.gaps, run.progress.overruns) == ([], 0)
    assert run.samples + run.progress.flagged == run.progress.adaptive_samples
    assert run.progress.flagged > 50


def test_a_sub_block_of_unknown_times_loses_only_the_flagged_sample(target, tmp_path):
    flagged = np.zeros((603, 2), bool)
    flagged[101::3, 1] = True
    codes = np.column_stack([np.arange(603), 4095 - np.arange(603)])
    settings = settings_without_times(4000, 2, 0.5, "jittered")
    with target.playing(with_flags(codes, flagged), settings) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", 603)
    assert symptoms.of_samples(run) == []
    due = ~np.isnan(run.grid[:, :1])  # the channels share their points
    np.testing.assert_array_equal(~np.isnan(run.grid), due & ~flagged[run.rows])
    assert np.count_nonzero(due) == pytest.approx(603 / 2, abs=3)
    assert run.capture.gaps == []


def test_a_codec_mixes_its_samples_so_it_loses_the_segment(target, tmp_path):
    codec = subnyq.eeg.train(np.random.default_rng(0).normal(size=(50, 1, 64)).cumsum(axis=2), measurements=16)
    codes = NOISE[:192, :1].copy()
    codes[70] |= ERROR_FLAG
    settings, attachment = settings_with(250, codec)
    with target.playing(codes, settings, fast=True) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", 192, attachment=attachment)
    assert (run.capture.gaps, run.progress.lost_frames, run.progress.overruns) == ([(64, 128)], 1, 0)
    assert "the ADC flagged 1 conversion" in symptoms.of_losses(run)


@pytest.mark.only("emulated", why="only there does a repeated conversion take time")
def test_a_frame_that_repeated_conversions_made_late_is_a_gap_and_no_overrun(record):
    codes = NOISE[:3000].copy()
    codes[1000:1002] |= ERROR_FLAG
    run = record(codes, settings_for(50_000, 3, 0.1, "uniform"))
    assert (len(run.capture.gaps), run.progress.lost_frames, run.progress.overruns) == (1, 1, 0)
    assert "the ADC flagged" in run.warnings[0]


@pytest.mark.only("virtual", why="the host's words are the same for every board")
def test_the_commands_give_the_cause_and_the_count_and_a_full_rate_has_gaps(run):
    codes = NOISE[:1000, :2].copy()
    codes[[10, 500], 1] |= ERROR_FLAG
    with VirtualBoard(codes, 1000, fast=True) as board:
        options = "--rate 1000 --channels 2 --ratio 1 --duration 1 --back-end dma --recover x.npz --method spline"
        said = run(f"record --port {board.port} -o x.snq {options}").err
    assert said.count("the ADC flagged 2 conversion(s)") == 1
    assert "busy" not in said
    facts = json.loads(run("info x.snq --json").out)
    assert (facts["flagged_conversions"], facts["overruns"]) == (2, 0)
    assert facts["gaps"] == [{"start_s": at, "duration_s": 0.001, "channel": "GP27"} for at in (0.01, 0.5)]
    run("report x.snq -o x.html --method spline")
    assert "The ADC flagged 2 conversion(s)" in Path("x.html").read_text("utf-8")
    recovered = subnyq.read("x.npz")
    assert [gap.time for gap in recovered.about.gaps] == [0.01, 0.5]
    assert np.isfinite(recovered.data).all()


@pytest.mark.only("virtual", why="the host's words are the same for every board")
def test_the_doctor_fails_a_pin_whose_every_conversion_is_flagged():
    with VirtualBoard(NOISE[:1000, :2] | [0, ERROR_FLAG], 1000, fast=True) as board:
        findings = {finding.subject: finding for finding in subnyq.diagnose(board.port, pins=[26, 27])}
    assert [findings[subject].status for subject in ("GP27", "link", "ADC")] == ["failed", "ok", "warning"]
    assert findings["ADC"].text.startswith("the ADC flagged 1000 conversion(s) as errors")
