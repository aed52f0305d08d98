"""Digital accelerometers: the real driver against a model of each chip, on the virtual board and the emulated chip."""

from contextlib import contextmanager

import numpy as np
import pytest

import subnyq
from hil.helpers import bytes_allocated
from hil.logs import Bench, quietly, small_card
from subnyq.board.options import BoardOptions
from subnyq.hil import sensors
from subnyq.hil.emulator.card import Habits
from subnyq.hil.measurement import once
from subnyq.hil.rig import MARKER_PIN
from subnyq.sensors.simulation import Outage

pytestmark = [
    pytest.mark.only("virtual", "emulated", why="only a model of a sensor can be fed"),
    pytest.mark.filterwarnings("ignore:the .* converts every point"),
]
emulated = pytest.mark.only("emulated", why="only the emulated chip has the timing of a real one")


def noise(sensor, points=3001):
    """Simulates white noise over the sensor's whole range and a little past it, with a quiet part."""
    values = np.random.default_rng(0).uniform(-1.02, 1.02, (points, 3)) * sensor.range
    values[points // 2 :] /= 100
    return values


@pytest.fixture
def sensing(target):
    @contextmanager
    def wire(preset, clock=1, faults=None, values=None, **options):
        options = BoardOptions(preset=preset, **options)
        sensor = options.load_preset().digital
        signal = subnyq.Signal(noise(sensor) if values is None else values, sensor.rate * clock, units=["g"] * 3)
        with sensors.sensing(target, signal, options, clock=clock, **(faults or {})) as rig:
            yield rig

    return wire


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        ("adxl345", {}),
        ("adxl345", {"bus": "i2c", "range": 2}),
        ("lis3dh", {"range": 16}),
        ("lis3dh", {"bus": "i2c"}),
        ("lsm6dso", {"range": 2}),
        ("lsm6dso", {"bus": "i2c", "channels": ["Z", "X"]}),
        ("iis3dwb", {}),
        ("mpu6050", {}),
        ("mpu6050", {"rate": 100, "range": 2}),
    ],
    ids=str,
)
def test_every_sample_arrives_as_the_chip_gave_it(target, sensing, tmp_path, preset, options):
    with sensing(preset, clock=1.04, duration=0.6, **options) as rig:
        run = rig.record(tmp_path / "x.snq")
        if target.name == "emulated":  # the virtual board's model allocates
            assert bytes_allocated(target, rig.port) == 0
    assert rig.problems(run) == []
    assert run.samples == rig.session.points * run.channels


@pytest.mark.parametrize(
    "options",
    [
        {"max_error": 0.01},
        {"max_error": 0.0005},
        {"max_error": 5},
        {"scheme": "jittered", "ratio": 0.3, "stagger": True},
        {"scheme": "random", "ratio": 0.1, "max_error": 0.02},
        {"scheme": "adaptive", "ratio": 0.2},
        {"scheme": "adaptive", "ratio": 0.3, "max_error": 0.01},
        {"max_miss": 0.5, "preset": "adxl345", "rate": 1600, "range": 2},
    ],
    ids=str,
)
def test_sixteen_bits_are_thinned_and_rounded(target, sensing, tmp_path, options):
    with sensing(**{"preset": "lsm6dso", "rate": 1667, "duration": 2} | options) as rig:
        run = rig.record(tmp_path / "x.snq")
        if target.name == "emulated":
            assert bytes_allocated(target, rig.port) == 0
    assert (rig.problems(run), run.contents.gaps) == ([], [])
    bound = options.get("max_error", 0) / rig.session.header.channels[0].gain
    assert np.nanmax(np.abs(run.grid - run.expected)) <= bound
    low, high = rig.session.settings.sensor.span
    is_kept = ~np.isnan(run.grid)
    is_clipped = (run.grid <= low) | (run.grid >= high)
    np.testing.assert_array_equal(is_clipped[is_kept], ((run.expected <= low) | (run.expected >= high))[is_kept])
    assert is_kept.mean() == pytest.approx(options.get("ratio", is_kept.mean()), rel=0.5)


def ramp(points=20_000):
    """Gives each sample of a sensor at 2 g a value that tells its place, even at 3.9 mg a code."""
    rows = np.arange(points)
    return 0.0078 * np.column_stack([rows % 200 + 1, rows // 200 + 1, np.full(points, 100)])


def assert_one_gap_of_the_right_length(run, at_least_s, rate):
    """Each sample must be one that the sensor gave, and near its true place.

    Each end of the gap is timed to within a point, and its length is by a rate that is good to 0.2%.
    """
    [(start, stop)] = run.contents.gaps
    assert stop - start >= at_least_s * rate
    assert stop < len(run.grid)
    np.testing.assert_array_equal(run.grid[:start], run.expected[:start])
    most = 1 + round(0.002 * (stop - start))
    after = run.grid[stop:-most]
    assert any(np.array_equal(after, run.expected[stop + shift :][: len(after)]) for shift in range(-most, most + 1))


@pytest.mark.parametrize(
    ("preset", "options", "level", "loses_power"),
    [
        ("adxl345", {}, 0xFF, False),
        ("adxl345", {"rate": 800}, 0x00, True),
        ("lis3dh", {}, 0x00, False),
        ("lsm6dso", {"rate": 3333}, 0xFF, True),
        ("mpu6050", {}, 0xFF, True),
    ],
    ids=str,
)
def test_a_sensor_that_comes_loose_leaves_a_gap(sensing, tmp_path, preset, options, level, loses_power):
    faults = {"outages": (Outage(800_000, 1_000_000, level, loses_power),)}
    with sensing(preset, clock=0.96, faults=faults, values=ramp(), range=2, duration=1.8, **options) as rig:
        run = rig.record(tmp_path / "x.snq")
    assert_one_gap_of_the_right_length(run, 0.2, rig.true_rate)
    assert ["stopped answering at 0.8" in text or "at 0.79" in text for text in run.warnings] == [True]
    assert run.progress.rate == pytest.approx(rig.true_rate, rel=1e-3)


def test_a_sensor_that_stays_loose_ends_the_recording_on_time(sensing, tmp_path):
    with sensing("adxl345", faults={"outages": (Outage(700_000, 9_000_000),)}, rate=400, duration=1.5) as rig:
        run = rig.record(tmp_path / "x.snq")
    [(start, stop)] = run.contents.gaps
    assert (start, stop) == (pytest.approx(280, abs=3), rig.session.points)
    assert rig.problems(run) == []


@pytest.mark.parametrize(("preset", "frozen_s"), [("adxl345", 0.05), ("lis3dh", 0.1), ("mpu6050", 0.3)])
def test_an_overflow_is_a_gap_of_the_right_length(target, sensing, tmp_path, preset, frozen_s):
    def is_due(_):
        return target.name == "emulated" and target.chip.call("sensor_seconds") > 0.8

    faults = {"frozen_us": (800_000, 800_000 + round(1e6 * frozen_s))}
    with sensing(preset, clock=1.04, faults=faults, values=ramp(), range=2, duration=2.5) as rig:
        run = rig.record(tmp_path / "x.snq", once(is_due, lambda _: target.chip.call("freeze", frozen_s)))
    assert_one_gap_of_the_right_length(run, frozen_s, rig.true_rate)
    assert ["FIFO overflowed" in text for text in run.warnings] == [True]


@emulated
def test_a_marker_is_on_the_sensors_own_grid(target, sensing, tmp_path):
    pressed_s = []

    def press_and_stop(recorder):
        pressed_s.append(target.chip.call("pulse", MARKER_PIN, [0.01]))
        recorder.stop()

    with sensing("adxl345", clock=1.04, marker_pin=MARKER_PIN, duration=20) as rig:
        run = rig.record(tmp_path / "x.snq", once(lambda progress: progress.frames > 2, press_and_stop))
    [marker] = run.capture.markers
    # A poll may hold the pin's interrupt up, and the signal starts one to two samples after the FIFO does.
    assert marker.time * run.settings.rate / rig.true_rate == pytest.approx(pressed_s[0], abs=0.002)
    assert marker.time < len(run.grid) / run.settings.rate < 5


@emulated
def test_the_fastest_sensor_is_sent_exactly_if_there_is_no_time_to_round_it(sensing, tmp_path):
    with (
        pytest.warns(subnyq.SubnyqWarning, match="lacks the time"),
        sensing("iis3dwb", max_error=0.02, duration=0.2) as rig,
    ):
        run = rig.record(tmp_path / "x.snq")
    np.testing.assert_array_equal(run.grid, run.expected)


@emulated
@pytest.mark.parametrize("store", ["flash", "sd"])
def test_a_sensor_is_logged_to_the_slowest_flash_and_to_a_card_that_pauses(target, sensing, tmp_path, store):
    bench = Bench(target)
    bench.call("insert_card", small_card(tmp_path / "card.img"), Habits(pause_s=0.25, pause_every_s=0.7))
    with sensing("adxl345", clock=0.97) as rig:
        try:
            bench.arm(preset="adxl345", store=store, duration=2)
            bench.call("time_flash", 0.003, 0.045)
            bench.call("plug", False)
            bench.wait_until(lambda _: bench.call("sensor_seconds"))
            bench.wait(2.5)
            identity, _ = bench.plug_in()
        finally:
            bench.call("time_flash", 0.0004, 0.045)
            [path] = bench.fetch(tmp_path / "got", erase=True).captures
            subnyq.Board(target.port, timeout=target.timeout).disarm()
            bench.call("insert_card", None)
    logged = quietly(subnyq.read, path)
    expected = rig.session.played.data.clip(-4096 * 0.0039, 4095 * 0.0039)
    np.testing.assert_allclose(logged.data, expected[np.arange(len(logged.data)) % len(expected)], atol=0.002)
    assert logged.duration == pytest.approx(2, abs=0.01)
    assert (identity["allocated_in_last_run"], logged.rate) == (0, pytest.approx(rig.true_rate, rel=3e-4))


@emulated
def test_snapshots_of_the_largest_kind_of_run_fit_the_heap_and_the_sensor_sleeps_between(target, sensing, tmp_path):
    bench = Bench(target)
    card = small_card(tmp_path / "card.img")
    bench.call("insert_card", card)
    options = {"rate": 833, "ratio": 0.3, "max_error": 0.01}
    with sensing("lsm6dso", **options):
        try:
            bench.arm(preset="lsm6dso", **options, store="sd", interval=2, duration=0.3, count=3)
            bench.call("plug", False)
            for _ in range(3):
                bench.wait_until(lambda _: bench.call("sensor_seconds"))
                bench.wait_until(lambda _: not bench.call("sensor_seconds"), most_s=1)
            bench.wait(0.2)
        finally:
            fetched = bench.fetch(tmp_path / "got", erase=True)
            subnyq.Board(target.port, timeout=target.timeout).disarm()
            bench.call("insert_card", None)
    assert fetched.faults == []
    assert [subnyq.read(path).duration for path in fetched.captures] == pytest.approx([0.3] * 3, abs=0.005)
