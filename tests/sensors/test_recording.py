"""Digital accelerometers on the virtual board, as a user runs them."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board.virtual import VirtualBoard
from subnyq.sensors import chips
from subnyq.sensors.simulation import Outage, Simulation

TONE_HZ = 41.0
SECONDS = np.arange(4 * 4000) / 4000
SHAKEN = np.column_stack([0.5 * np.sin(2 * np.pi * TONE_HZ * SECONDS), 0 * SECONDS, 1 + 0 * SECONDS])
LYING_STILL = np.array([[0, 0, 1_000_000]])


@pytest.fixture(autouse=True)
def played(run):
    subnyq.write("in.npz", subnyq.Signal(SHAKEN, 4000, units=["g"] * 3, markers=[subnyq.Marker(3, "go")]))


@contextmanager
def port_with(chip, pins=(2, 3, 0, 1), micro_g=LYING_STILL, **faults):
    """Yields the port of a board that has a chip on these pins, or none."""
    sensor = chip and Simulation(chip, pins, micro_g, **faults)
    with VirtualBoard(np.full((1, 4), 2000), 1000, fast=True, sensor=sensor) as board:
        yield board.port


def assert_is_the_shaking(signal, within=0.02):
    seconds = np.arange(len(signal.data)) / signal.rate
    expected = np.column_stack([0.5 * np.sin(2 * np.pi * TONE_HZ * seconds), 0 * seconds, 1 + 0 * seconds])
    inside = (seconds > 0.05) & (seconds < 3.95)
    np.testing.assert_allclose(signal.data[inside], expected[inside], atol=within)


@pytest.mark.parametrize(("preset", "clock"), list(zip(chips.by_name(), (1.04, 0.97, 0.96, 1.03, 1.04), strict=True)))
def test_a_capture_has_true_time_and_g_whatever_the_sensors_clock(run, preset, clock):
    run(f"record --preset {preset} --virtual in.npz --virtual-clock {clock} --fast -o x.snq --recover x.npz")
    signal = subnyq.read("x.snq")
    assert (signal.labels, signal.units) == (("X", "Y", "Z"), ("g", "g", "g"))
    true_rate = clock * chips.by_name()[preset].rates[-1]
    assert signal.rate == pytest.approx(true_rate, rel=1e-4)
    assert signal.markers == (subnyq.Marker(pytest.approx(3, abs=1e-3), "go"),)
    assert_is_the_shaking(subnyq.Signal(signal.data, true_rate))
    assert subnyq.read("x.npz").rate == signal.rate
    facts = json.loads(run("info x.snq --json").out)
    assert (facts["sensor"], facts["ratio"]) == (preset, 1)


@pytest.mark.parametrize("options", ["", "--max-error 0.01 --store sd", "--ratio 0.3", "--bus i2c --channels Z,X"])
def test_a_fetched_log_is_the_tethered_capture_and_is_fetched_once(run, options):
    sensor = "--preset lsm6dso --rate 1667 --virtual in.npz --virtual-clock 1.03"
    run(f"record {sensor} --fast {options.replace('--store sd', '')} -o tethered.snq")
    run(f"log {sensor} --image board.img {options}")
    run("fetch --image board.img -o got")
    run("fetch --image board.img -o got --erase")
    [path] = Path("got").glob("*.snq")
    fetched, tethered = subnyq.read(path), subnyq.read("tethered.snq")
    np.testing.assert_array_equal(fetched.data, tethered.data)
    assert fetched.rate == pytest.approx(1666.67 * 1.03, rel=1e-4)
    assert fetched.markers[0].time == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("command", ["record --fast -o got", "log --image board.img"])
def test_snapshots_are_the_signal_at_their_own_times(run, command):
    subnyq.write("ramp.npz", subnyq.Signal(np.tile(SECONDS[:, None], 3), 4000, units=["g"] * 3))
    run(f"{command} --preset adxl345 --virtual ramp.npz --virtual-clock 1.04 --interval 1.5 --duration 0.5")
    if "log" in command:
        run("fetch --image board.img -o got")
    snapshots = [subnyq.read(path) for path in sorted(Path("got").glob("*.snq"))]
    assert [np.median(each.data) for each in snapshots] == pytest.approx([0.25, 1.75, 3.25], abs=0.01)
    assert [each.rate for each in snapshots] == pytest.approx([3328] * 3, rel=1e-3)


def test_a_bound_holds_and_saves_bytes_and_thinning_is_said_to_save_only_those(run):
    sensor = "record --preset mpu6050 --virtual in.npz --fast"
    run(f"{sensor} -o exact.snq")
    run(f"{sensor} --max-error 0.01 -o rounded.snq")
    assert 0.005 < np.abs(subnyq.read("rounded.snq").data - subnyq.read("exact.snq").data).max() <= 0.01
    assert "thinning saves only bytes" in run(f"{sensor} --ratio 0.3 -o thinned.snq").err
    assert_is_the_shaking(subnyq.read("thinned.snq"), within=0.06)
    run("evaluate exact.snq --target-prdn 5 --save-preset mine.toml")
    Path("mine.toml").write_text('preset = "mpu6050"\n' + Path("mine.toml").read_text())
    run("record --preset mine.toml --virtual in.npz --fast -o advised.snq")
    assert Path("advised.snq").stat().st_size < Path("exact.snq").stat().st_size


@pytest.mark.parametrize("preset", chips.by_name())
def test_clipping_at_the_range_is_reported_and_marked(run, preset):
    subnyq.write("loud.npz", subnyq.Signal(6 * SHAKEN[:2000, :1], 4000, units=["g"]))
    printed = run(f"record --preset {preset} --range 2 --virtual loud.npz --fast -o x.snq")
    assert "X is clipping at 2 g" in printed.err
    assert "Y and Z read 0 g" in printed.err
    assert "clipp" in run("measure x.snq --channels X --json").out
    assert "clipping" not in run(f"record --preset {preset} --range 4 --virtual loud.npz --fast -o y.snq").err


def test_a_users_preset_sets_the_bus_the_pins_the_range_the_rate_and_the_labels(run):
    lines = ['preset = "lis3dh"', 'bus = "i2c"', "sensor_pins = [5, 4]", "range = 2", "rate = 400"]
    Path("mine.toml").write_text("\n".join([*lines, "[[channels]]", 'label = "A-P"']))
    with port_with("lis3dh", pins=(5, 4)) as port:
        run(f"record --port {port} --preset mine.toml --duration 1 -o x.snq")
    signal = subnyq.read("x.snq")
    assert (signal.labels, signal.rate) == (("A-P", "Y", "Z"), pytest.approx(400, rel=0.002))
    np.testing.assert_allclose(signal.data[-1], [0, 0, 1])


def test_a_stream_gives_the_signal_as_it_comes():
    with subnyq.Board.virtual("in.npz", fast=True, clock=1.02) as board:
        pieces = [piece.data for piece in board.stream(preset="adxl345", rate=800)]
    assert len(pieces) > 1
    assert_is_the_shaking(subnyq.Signal(np.concatenate(pieces), 816))


@pytest.mark.parametrize(
    ("chip", "pins", "options", "cause"),
    [
        (None, (), "--preset adxl345", "no ADXL345 answers on SPI; check its 3.3 V and ground, and that it has clock"),
        (None, (), "--preset mpu6050", "SCL to GP1, SDA to GP0"),
        ("lis3dh", (2, 3, 0, 1), "--preset adxl345", "is an LIS3DH, and not an ADXL345; use --preset lis3dh"),
        ("lsm6dso", (2, 3, 0, 1), "--preset iis3dwb", "is an LSM6DSO"),
        ("adxl345", (1, 0), "--preset mpu6050", "is an ADXL345"),
        ("adxl345", (2, 0, 3, 1), "--preset adxl345", "MOSI and MISO are swapped; exchange the wires on GP3 and GP0"),
        ("iis3dwb", (3, 2, 0, 1), "--preset iis3dwb", "clock and MOSI are swapped"),
        ("mpu6050", (0, 1), "--preset mpu6050", "SCL and SDA are swapped"),
    ],
)
def test_a_sensor_that_is_missing_wrong_or_miswired_is_named(run, chip, pins, options, cause):
    with port_with(chip, pins) as port:
        run(f"record --port {port} {options} --duration 1 -o x.snq", fails=cause)
    assert not Path("x.snq").exists()


def test_a_sensor_that_drops_out_at_once_is_refused(run):
    with port_with("adxl345", outages=(Outage(100_000, 150_000),)) as port:
        run(f"record --port {port} --preset adxl345 --duration 1 -o x.snq", fails="check for a loose wire")


def test_a_loose_sensor_is_a_marked_gap_and_a_warning(run):
    with port_with("lis3dh", outages=(Outage(1_000_000, 2_000_000, level=0),)) as port:
        assert "stopped answering" in run(f"record --port {port} --preset lis3dh --duration 3 -o x.snq").err
    [gap] = json.loads(run("info x.snq --json").out)["gaps"]
    assert (gap["start_s"], gap["duration_s"]) == (pytest.approx(1, abs=0.01), pytest.approx(1.15, abs=0.15))
    with pytest.warns(subnyq.SubnyqWarning, match="gap"):
        np.testing.assert_allclose(subnyq.read("x.snq").data[:, 2], 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--preset adxl345 --rate 2000", "has no --rate of 2000 Hz; use 25, 50, 100, 200, 400, 800, 1600 or 3200"),
        ("--preset mpu6050 --rate 4000", "or 1000"),
        (
            "--preset adxl345 --bus i2c --rate 3200",
            "I2C is too slow for the ADXL345 at 3200 Hz; use a --rate of up to 800",
        ),
        ("--preset iis3dwb --bus i2c", "use spi"),
        ("--preset mpu6050 --bus spi", "use i2c"),
        ("--preset adxl345 --range 3", "use 2, 4, 8 or 16"),
        ("--preset adxl345 --range nan", "use 2, 4, 8 or 16"),
        ("--preset adxl345 --sensor-pins 1,0", "needs 4 different pins on SPI"),
        ("--preset adxl345 --pins 26", "--sensor-pins"),
        ("--preset adxl345 --marker-pin 2", "pin 2 is used twice"),
        ("--preset adxl345 --channels 4", "three axes"),
        ("--preset adxl345 --back-end dma", "times its own samples"),
        ("--preset adxl345 --virtual-adc rp2040", "does not use the board's ADC"),
        ("--preset adxl345 --virtual-clock 3", "give 0.9 to 1.1"),
        ("--preset adxl345 --max-error 99", "more than the sensor's whole range"),
        ("--preset adxl335 --range 2", "--range is for a digital sensor"),
        ("--bus spi", "--bus is for a digital sensor"),
        ("--virtual-clock 1.03", "--virtual-clock is a digital sensor's"),
    ],
)
def test_a_mistake_is_named(run, options, cause):
    run(f"record --virtual in.npz --fast {options} -o x.snq", fails=cause)


def test_a_card_needs_a_bus_of_its_own(run):
    run("log --preset adxl345 --virtual in.npz --image c.img --sd-pins 6,7,4,5", fails="on one SPI bus")


@pytest.mark.parametrize("preset", chips.by_name())
def test_doctor_reads_the_identity_gravity_and_the_self_test(preset):
    board = subnyq.Board.virtual(subnyq.Signal([[0.6, 0, -0.8]] * 400, 4000, units=["g"] * 3), fast=True)
    found = {finding.subject: finding for finding in subnyq.diagnose(board, preset=preset)}
    assert [found[subject].status for subject in ("sensor", "gravity", "self-test", "link")] == ["ok"] * 4
    assert chips.by_name()[preset].title in found["sensor"].text


def test_doctor_notices_wrong_gravity_and_an_axis_that_is_stuck():
    with port_with("lsm6dso", micro_g=np.array([[0, 0, 9_000_000]])) as port:
        found = {finding.subject: finding for finding in subnyq.diagnose(port, preset="lsm6dso")}
    assert (found["gravity"].status, found["self-test"].status) == ("warning", "failed")
    assert "Z should move" in found["self-test"].text


def test_a_hil_case_feeds_a_sensor_and_fails_on_a_broken_driver(run, tmp_path):
    from hil.helpers import firmware_copy

    case = 'signal = "in.npz"\npreset = "lis3dh"\nvirtual_clock = 1.04\nduration = 1\nmax_prdn = 2'
    Path("cases.toml").write_text(f"version = 1\n[[case]]\n{case}\nchannels = 1")
    assert subnyq.hil.run("cases.toml").passed
    broken = firmware_copy(tmp_path / "firmware", old="self.taken = 1", new="self.taken = 2", name="sensors/fifo.py")
    [outcome] = subnyq.hil.run("cases.toml", firmware=broken).outcomes
    assert "are not those of the sensor" in outcome.problems[0]


def test_a_real_bearings_fault_line_is_where_it_belongs(run, data):
    bearing = subnyq.read(data / "vibration/bearing_inner_race.mat", rate=12_000, variable="X105_DE_time").crop(0, 4)
    subnyq.write("bearing.npz", subnyq.Signal(bearing.data, 12_000, units=["g"]))
    run("record --preset iis3dwb --virtual bearing.npz --virtual-clock 1.03 --channels 1 --fast -o x.snq")
    options = {"envelope": True, "rpm": 1797, "bearing": (9, 7.94, 39.04)}
    found = [subnyq.spectrum(name, **options) for name in ("x.snq", "bearing.npz")]
    assert found[0].diagnosis.verdict == "inner race"
    lines_hz = [next(line.frequency for line in each.lines if line.name == "inner race") for each in found]
    assert lines_hz[0] == pytest.approx(lines_hz[1], abs=0.2)
