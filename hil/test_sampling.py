"""What every target must do: each scheme, rate and jitter, known waveforms, markers and refusals."""

from dataclasses import replace

import numpy as np
import pytest

import subnyq
from hil.helpers import after_first_frame, bytes_allocated, expected_grid
from subnyq.board.device import Device
from subnyq.capture import adc
from subnyq.hil.measurement import once, settings_for
from subnyq.hil.rig import MARKER_PIN
from subnyq.recovery.whole import fill

NOISE = np.random.default_rng(0).integers(0, 4096, (20_000, 4))
needs_the_marker_pin = pytest.mark.only("virtual", "emulated", why="nothing on the rig drives the marker pin")


@pytest.mark.parametrize(
    ("scheme", "stagger"),
    [("uniform", False), ("jittered", False), ("random", False), ("jittered", True), ("random", True)],
)
def test_exactly_the_scheduled_samples_arrive(record, scheme, stagger):
    settings = settings_for(10_000, 2, 0.3, scheme, stagger)
    run = record(NOISE[:1234, :2], settings)
    np.testing.assert_array_equal(~np.isnan(run.grid), settings.schedule.mask(0, 1234))


@pytest.mark.parametrize(("rate", "channels"), [(10_000, 2), (20_000, 3), (60_000, 1), (11_025, 1)])
def test_the_rate_holds_with_no_overrun(target, record, figure, rate, channels):
    settings = settings_for(rate, channels)
    run = record(NOISE[:5000, :channels], settings, points=rate)
    assert (run.progress.overruns, run.contents.gaps, len(run.grid)) == (0, [], rate)
    assert run.contents.timing.rate == pytest.approx(rate, rel=5e-5)
    assert run.contents.timing.worst_lateness_us <= 10
    if target.name == "emulated":
        seen = target.observations()
        rows, columns = np.nonzero(settings.schedule.mask(0, rate))
        np.testing.assert_array_equal(seen.inputs, columns)  # every conversion is a sample sent
        # Each channel waits 2.44 µs for the one before, and a cache miss can fall where interrupts are masked.
        assert np.ptp(seen.times_us - rows * 1e6 / run.settings.rate) <= (10 if channels < 3 else 12)
        figure("busy_share", seen.busy, slack=0.02)
    figure("worst_lateness_us", run.contents.timing.worst_lateness_us, slack=1)


@pytest.mark.parametrize(("ratio", "channels"), [(0.1, 1), (0.5, 2), (1, 4)])
def test_the_wire_carries_at_most_14_bits_a_sample(record, figure, ratio, channels):
    run = record(NOISE[: round(512 / ratio), :channels], settings_for(10_000, channels, ratio))
    bits = 8 * run.progress.wire_bytes / run.samples
    assert bits <= 14
    figure("wire_bits", bits)


def test_a_known_waveform_comes_back(record, figure):
    time = np.arange(3000)[:, None] / 10_000
    wave = 2048 + 900 * np.sin(2 * np.pi * np.array([310, 170]) * time) + 700 * np.sin(2 * np.pi * 3170 * time)
    run = record(np.rint(wave).astype(int), settings_for(10_000, 2, 0.3))
    fed = ~np.isnan(run.expected[0])
    error = subnyq.compare(run.expected[:, fed], fill(run.grid).data[:, fed])["prdn"].max()
    assert error < 3
    figure("two_tones_prdn", error, slack=0.1)


def test_a_marker_from_the_host_lands_on_the_grid_and_costs_no_sample(record):
    mark = after_first_frame(lambda recorder: recorder.mark("swallow"))
    run = record(NOISE[:5000, :1], settings_for(10_000), during=mark)
    [marker] = run.capture.markers
    assert marker.text == "swallow"
    assert 0.05 < marker.time < 0.5
    assert run.samples == 2500


@needs_the_marker_pin
@pytest.mark.only("exact", why="the loopback's signal has no time that the pin's can be held to")
def test_an_edge_on_the_marker_pin_is_stamped_within_a_grid_point(target, record):
    settings = settings_for(10_000, marker_pin=MARKER_PIN)
    if target.name == "virtual":
        times = [0.0777]
        run = record(NOISE[:5000, :1], settings, board={"marker_rows": [777]})
    else:
        times = []
        pulse = after_first_frame(lambda _: times.append(target.chip.call("pulse", MARKER_PIN)))
        run = record(NOISE[:5000, :1], settings, during=pulse)
    assert [marker.time for marker in run.capture.markers] == pytest.approx(times, abs=1e-4)
    assert run.samples == 2500


def test_stopping_early_ends_on_a_whole_frame_and_allocates_nothing(target, tmp_path):
    def mark_and_stop(recorder):
        recorder.mark("last")
        recorder.stop()

    with target.playing(NOISE[:2000, :2], settings_for(10_000, 2, scheme="random")) as stimulus:
        # The virtual board's filter allocates while it plays a clip.
        without_clip = replace(stimulus, settings=replace(stimulus.settings, clip=None))
        during = once(lambda progress: progress.frames > 2, mark_and_stop)
        run = without_clip.record(tmp_path / "x.snq", None, during=during)
        assert bytes_allocated(target, stimulus.port) == 0
    assert run.contents.ended
    assert not run.contents.gaps
    if target.name == "emulated":
        assert len(target.observations().inputs) == run.samples


def test_a_load_that_cannot_be_sustained_is_refused(target):
    with (
        target.idle() as port,
        Device(port, target.timeout) as device,
        pytest.raises(subnyq.SubnyqError, match=r"cannot sustain.*lower the grid rate"),
    ):
        device.configure(settings_for(450_000, channels=4, ratio=1))


def test_the_counters_wrap_without_a_trace(record):
    start = 2**30 * 256 - 1000  # the period's number, the position and the sequence number all wrap
    settings = settings_for(10_000)
    board = {"start": start, "clock_us": 2**30 - 150_000, "fast": True}
    run = record(NOISE[:3000, :1], settings, board=board)
    assert [frame.position for frame in run.capture.reader.frames()] == list(range(start, start + 3000, 512))
    assert run.progress.lost_frames == 0
    assert run.contents.timing.rate == pytest.approx(10_000, rel=5e-5)
    np.testing.assert_array_equal(~np.isnan(run.grid), settings.schedule.mask(start, start + 3000))


@pytest.mark.only("emulated", why="only the emulated chip's pin can be made to bounce")
@pytest.mark.only("exact", why="the loopback's signal has no time that the pin's can be held to")
def test_one_press_of_a_bouncing_switch_is_one_marker(target, record):
    # The later edges, in seconds from the first, as the switch closes and as it opens again.
    closing = [0.0004, 0.001, 0.0013, 0.003]
    opening = [0.06, 0.0605, 0.061, 0.067, 0.0672]
    times = []
    press = after_first_frame(lambda _: times.append(target.chip.call("pulse", MARKER_PIN, closing + opening)))
    run = record(NOISE[:6000, :1], settings_for(10_000, marker_pin=MARKER_PIN), during=press)
    assert [marker.time for marker in run.capture.markers] == pytest.approx(times, abs=2e-4)


@pytest.mark.only("emulated", why="on a real computer the driver's buffers hide the board's queue")
@pytest.mark.only("exact", why="its loan is sized for noise at full scale, which the loopback cannot play")
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize(("rate", "stall_s", "overflows"), [(4000, 1.6, False), (18_000, 0.9, True)])
def test_a_host_that_stalls_loses_only_what_the_queue_cannot_hold(target, record, scheme, rate, stall_s, overflows):
    points = round(rate * (stall_s + 0.4))
    codes = np.tile(NOISE[:, :2], (2, 1))[:points]
    settings = settings_for(rate, 2, 0.5, scheme)
    if scheme == "adaptive":  # loud noise would spend the loan at once, and the stalls are sized for half the points
        settings = replace(settings, schedule=replace(settings.schedule, loan=settings.schedule.loan // 16))
    run = record(codes, settings, during=after_first_frame(lambda _: target.stall(stall_s)))
    expected = expected_grid(settings.schedule, codes)
    for start, stop in run.contents.gaps:
        expected[start:stop] = np.nan
    np.testing.assert_array_equal(run.grid, expected)
    assert run.progress.overruns == run.progress.lost_frames
    assert (run.progress.overruns > 0) == overflows
    assert run.contents.timing.worst_lateness_us <= 10
    # The queue holds 15 kB, and the chip's FIFO a little more.
    assert sum(stop - start for start, stop in run.contents.gaps) / rate < stall_s - 0.3


@pytest.mark.only("emulated", why="only the emulated ADC can be made to fail")
@pytest.mark.only("exact", why="the ADC's failures are counted from the start of a directly fed signal")
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_a_conversion_that_the_adc_flags_is_made_again_and_one_that_keeps_failing_is_left_out(target, tmp_path, scheme):
    codes = NOISE[:3000, :1]
    with target.playing(codes, settings_for(10_000, scheme=scheme)) as stimulus:
        target.chip.call("fail", [100, 400, 401, *range(900, 910)])
        run = stimulus.record(tmp_path / "x.snq", len(codes))
    kept = ~np.isnan(run.grid)
    np.testing.assert_array_equal(run.grid[kept], codes[kept])
    assert (run.progress.overruns, run.capture.gaps, run.progress.flagged) == (0, [], 1)


def test_a_real_adcs_noise_and_wide_codes_are_corrected(target, record):
    ideal = 1535 + 60 * np.sin(np.arange(2000)[:, None] / 40)
    if target.identity["board"] == "rp2350" or (target.name == "virtual" and not target.exact):
        pytest.skip("this ADC has no wide codes")
    settings = settings_for(10_000, 1, 0.5, "adaptive")
    if target.exact:
        run = record(adc.imitate(ideal), settings)
        truth = ideal
    else:  # the ADC behind a loopback has errors of its own
        run = record(ideal, settings)
        truth = run.expected
    raw = np.nanstd(run.grid - truth)
    assert raw > 3
    assert np.nanstd(subnyq.linearise(run.grid, "rp2040") - truth) < raw / 2
