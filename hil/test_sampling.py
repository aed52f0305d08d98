"""What every target must do: each scheme, rate and jitter, known waveforms, markers and refusals."""

from dataclasses import replace

import numpy as np
import pytest

import subnyq
from hil.targets import MARKER_PIN, expected_mask, once, settings_for, start_square_wave
from subnyq.board.device import Device
from subnyq.capture import adc
from subnyq.recovery.whole import fill

NOISE = np.random.default_rng(0).integers(0, 4096, (20_000, 4))


@pytest.mark.parametrize(
    ("scheme", "stagger"),
    [("uniform", False), ("jittered", False), ("random", False), ("jittered", True), ("random", True)],
)
def test_exactly_the_scheduled_samples_arrive(target, record, scheme, stagger):
    settings = settings_for(10_000, 2, 0.3, scheme, stagger)
    run, mask = record(NOISE[:1234, :2], settings), settings.schedule.mask(0, 1234)
    np.testing.assert_array_equal(~np.isnan(run.grid), mask)
    if target.exact:
        np.testing.assert_array_equal(run.grid[mask], NOISE[:1234, :2][mask])


@pytest.mark.parametrize(("rate", "channels"), [(10_000, 2), (20_000, 3), (100_000, 1), (11_025, 1)])
def test_the_rate_holds_with_no_overrun(target, record, figure, rate, channels):
    settings = settings_for(rate, channels)
    run = record(NOISE[: rate // 5, :channels], settings)
    assert (run.progress.overruns, run.contents.gaps, len(run.grid)) == (0, [], rate // 5)
    assert run.contents.timing.rate == pytest.approx(rate, rel=5e-5)
    assert run.contents.timing.worst_lateness_us <= 10
    if target.name == "emulated":
        log, busy = target.chip.call("observations")
        rows, columns = np.nonzero(settings.schedule.mask(0, rate // 5))
        np.testing.assert_array_equal(log[:, 1], columns)  # every conversion is a sample sent
        assert np.ptp(log[:, 0] - rows * 1e6 / rate) <= 10
        figure(f"busy_share_{channels}x{rate}", busy, slack=0.02)
    figure(f"worst_lateness_us_{channels}x{rate}", run.contents.timing.worst_lateness_us, slack=1)


@pytest.mark.parametrize(("ratio", "channels"), [(0.1, 1), (0.5, 2), (1, 4)])
def test_the_wire_carries_at_most_14_bits_a_sample(record, figure, ratio, channels):
    run = record(NOISE[: round(512 / ratio), :channels], settings_for(10_000, channels, ratio))
    bits = 8 * run.progress.wire_bytes / np.count_nonzero(~np.isnan(run.grid))
    assert bits <= 14
    figure(f"wire_bits_{channels}x{ratio}", bits)


@pytest.mark.only("virtual", "emulated")
def test_a_known_waveform_comes_back(record, figure):
    time = np.arange(3000)[:, None] / 10_000
    wave = 2048 + 900 * np.sin(2 * np.pi * np.array([310, 170]) * time) + 700 * np.sin(2 * np.pi * 3170 * time)
    run = record(np.rint(wave).astype(int), settings_for(10_000, 2, 0.3))
    error = subnyq.compare(wave, fill(run.grid).data)["prdn"].max()
    assert error < 3
    figure("two_tones_prdn", error, slack=0.1)


@pytest.mark.only("board", "emulated")
def test_a_square_wave_comes_back_through_the_rc_filter(target, record, figure):
    """100 Hz through 10 kilohms and 100 nanofarads. On the emulated chip the filter is simulated."""

    def charge(time):
        phase, low = time % 0.01, 1 / (1 + np.exp(5))
        return np.where(
            phase < 0.005, 1 - (1 - low) * np.exp(-phase / 1e-3), (1 - low) * np.exp(-(phase - 0.005) / 1e-3)
        )

    time = np.arange(2000) / 10_000
    start_square_wave(target.port, 100)
    run = record(np.rint(4095 * charge(time + 0.0031)).astype(int)[:, None], settings_for(10_000))
    recovered = fill(run.grid).data[:, 0]
    best = max(np.corrcoef(recovered, charge(time + shift))[0, 1] for shift in np.arange(0, 0.01, 2e-5))
    assert best > 0.995
    assert np.ptp(recovered) > 3700
    figure("square_wave_misfit_percent", 100 * (1 - best), slack=0.05)


def test_a_marker_from_the_host_lands_on_the_grid_and_costs_no_sample(record):
    run = record(NOISE[:5000, :1], settings_for(10_000), during=once(lambda p: p.frames, lambda r: r.mark("swallow")))
    [marker] = run.capture.markers
    assert marker.text == "swallow"
    assert 0.05 < marker.time < 0.5
    assert np.count_nonzero(~np.isnan(run.grid)) == 2500


@pytest.mark.only("virtual", "emulated")
def test_an_edge_on_the_marker_pin_is_stamped_within_a_grid_point(target, record):
    settings, times = settings_for(10_000, marker_pin=MARKER_PIN), []
    if target.name == "virtual":
        run, times = record(NOISE[:2000, :1], settings, board={"marker_rows": [777]}), [0.0777]
    else:
        pulse = once(lambda p: p.frames, lambda _: times.append(target.chip.call("pulse", MARKER_PIN)))
        run = record(NOISE[:2000, :1], settings, during=pulse)
    assert [marker.time for marker in run.capture.markers] == pytest.approx(times, abs=1e-4)
    assert np.count_nonzero(~np.isnan(run.grid)) == 1000


def test_stopping_early_ends_on_a_whole_frame_and_allocates_nothing(target, tmp_path):
    from hil.targets import record

    def mark_and_stop(recorder):
        recorder.mark("last")
        recorder.stop()

    settings = settings_for(10_000, 2, scheme="random")
    with target.playing(NOISE[:, :2], settings) as port:
        run = record(
            port,
            tmp_path / "x.snq",
            settings,
            None,
            during=once(lambda p: p.frames > 2, mark_and_stop),
            timeout=target.timeout,
        )
        with Device(port, target.timeout) as device:
            assert device.identify()["allocated_in_last_run"] == 0
    assert run.contents.ended
    assert not run.contents.gaps
    if target.name == "emulated":
        assert len(target.chip.call("observations")[0]) == np.count_nonzero(~np.isnan(run.grid))


def test_a_load_that_cannot_be_sustained_is_refused(record):
    with pytest.raises(subnyq.SubnyqError, match=r"cannot sustain.*lower the grid rate"):
        record(NOISE[:100], settings_for(450_000, 4, 1))


def test_the_counters_wrap_without_a_trace(target, record):
    settings = settings_for(10_000)
    start = 2**30 * 256 - 1000  # the period's number, the position and the sequence number all wrap
    run = record(NOISE[:3000, :1], settings, start=start, board={"clock_us": 2**30 - 150_000, "fast": True})
    frames = list(run.capture.reader.frames())
    assert [frame.position for frame in frames] == list(range(start, start + 3000, 512))
    assert run.progress.lost_frames == 0
    assert run.contents.timing.rate == pytest.approx(10_000, rel=5e-5)
    if target.name == "virtual":
        from subnyq.capture.samples import scheduled

        mask = settings.schedule.mask(start, start + 3000)
        np.testing.assert_array_equal(scheduled(run.capture.header, frames, [])[mask], NOISE[:3000, :1][mask])


@pytest.mark.only("emulated")
def test_one_press_of_a_bouncing_switch_is_one_marker(target, record):
    closing, opening, times = [0.0004, 0.001, 0.0013, 0.003], [0.06, 0.0605, 0.061, 0.067, 0.0672], []
    press = once(lambda p: p.frames, lambda _: times.append(target.chip.call("pulse", MARKER_PIN, closing + opening)))
    run = record(NOISE[:4000, :1], settings_for(10_000, marker_pin=MARKER_PIN), during=press)
    assert [marker.time for marker in run.capture.markers] == pytest.approx(times, abs=2e-4)


@pytest.mark.only("emulated")
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
@pytest.mark.parametrize(("rate", "stall_s", "overflows"), [(4000, 1.6, False), (20_000, 0.9, True)])
def test_a_host_that_stalls_loses_only_what_the_queue_cannot_hold(target, record, scheme, rate, stall_s, overflows):
    settings, codes = settings_for(rate, 2, 0.5, scheme), np.tile(NOISE[:, :2], (2, 1))[: round(rate * (stall_s + 0.4))]
    if scheme == "adaptive":  # loud noise would spend the loan at once, and the stalls are sized for half the points
        settings = replace(settings, schedule=replace(settings.schedule, loan=settings.schedule.loan // 16))
    run = record(codes, settings, during=once(lambda p: p.frames, lambda _: target.chip.call("stall", stall_s)))
    expected = np.where(expected_mask(settings.schedule, codes), codes, np.nan)
    for start, stop in run.contents.gaps:
        expected[start:stop] = np.nan
    np.testing.assert_array_equal(run.grid, expected)
    assert run.progress.overruns == run.progress.lost_frames
    assert (run.progress.overruns > 0, run.contents.timing.worst_lateness_us <= 10) == (overflows, True)
    # The queue holds 15 kB, and the chip's FIFO a little more.
    assert sum(stop - start for start, stop in run.contents.gaps) / rate < stall_s - 0.3


@pytest.mark.only("virtual", "emulated")
def test_a_real_adcs_noise_and_wide_codes_are_corrected(record):
    ideal = 1535 + 60 * np.sin(np.arange(2000)[:, None] / 40)
    run = record(adc.imitate(ideal), settings_for(10_000, 1, 0.5, "adaptive"))
    raw = np.nanstd(run.grid - ideal)
    assert raw > 3
    assert np.nanstd(subnyq.linearise(run.grid, "rp2040") - ideal) < raw / 2
