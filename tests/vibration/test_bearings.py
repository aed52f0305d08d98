"""A bearing's verdict. bench/bearings.py sweeps the speeds, schemes and seeds."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import get_window

import subnyq
from subnyq.vibration import simulation
from subnyq.vibration.bearing_geometry import CAGE, ELEMENT, INNER, OUTER, Bearing
from subnyq.vibration.peaks import Peaks, interpolated

CWRU = Bearing(9, 7.94, 39.04)
OPTION = "--bearing 9,7.94,39.04"
RATE = 12_000
RPM = 1750
SHAFT_HZ = RPM / 60
FAULT_HZ = CWRU.faults(RPM)
TIME = np.arange(2 * RATE) / RATE


def machine(fault=0.0, noise=0.5):
    """Simulated: 2 s of a fault's vibration, with noise and unbalance."""
    unbalance = np.sin(2 * np.pi * SHAFT_HZ * TIME)
    return fault + unbalance + noise * np.random.default_rng(1).normal(size=len(TIME))


def struck(hz, modulation_hz=0.0, jitter=0.005):
    return simulation.impacts(hz, modulation_hz, seconds=2, jitter=jitter)


def diagnosed(x, rpm=RPM, bearing=CWRU, **options):
    source = subnyq.Signal(x, RATE) if isinstance(x, np.ndarray) else x
    return subnyq.spectrum(source, envelope=True, rpm=rpm, bearing=bearing, **options)


def cwru(data, name, variable, seconds=None):
    x = subnyq.read(data / f"vibration/bearing_{name}.mat", RATE, variable=variable).data[:, 0]
    return x[: seconds and seconds * RATE]


@given(st.floats(10, 100), st.floats(0, 7))
def test_a_tones_frequency_is_found_between_the_bins(frequency, phase):
    tone = np.exp(1j * (2 * np.pi * frequency * np.arange(256) / 256 + phase))
    power = np.abs(np.fft.fft(tone * get_window("hann", 256))) ** 2
    assert interpolated(power, np.array([power.argmax()]))[0] == pytest.approx(frequency, abs=1e-4)


@settings(max_examples=4)
@given(st.integers(0, 2**32 - 1), st.integers(10, 150))
def test_unrelated_lines_fill_a_family_no_more_often_than_its_chance_says(seed, count):
    random = np.random.default_rng(seed)
    places = np.linspace(98, 102, 9)[:, None] * np.arange(1, 9)
    chances = []
    for _ in range(200):
        frequencies = np.sort(random.uniform(50, 850, count))
        peaks = Peaks(frequencies, 5 + random.exponential(size=count), np.ones(count, bool), 900)
        chances.append(peaks.match(places, 50, 850).p_value)
    assert np.mean(np.array(chances) < 0.1) < 0.1
    comb = Peaks(places[4], np.full(8, 5.0), np.ones(8, bool), 900)
    assert comb.match(places, 50, 850).p_value < 1e-12


@pytest.mark.parametrize(
    ("fault", "modulation_hz", "error", "verdict"),
    [
        (INNER, SHAFT_HZ, 1.03, "inner race"),
        (OUTER, 0, 0.97, "outer race"),
        (ELEMENT, FAULT_HZ[CAGE], 1.03, "rolling element"),
        (CAGE, 0, 0.97, "cage or rolling element"),
    ],
)
def test_each_simulated_fault_is_named_though_the_speed_is_wrong(fault, modulation_hz, error, verdict):
    found = diagnosed(machine(struck(0.99 * FAULT_HZ[fault], modulation_hz)), RPM * error)
    assert found.diagnosis.verdict == verdict
    assert found.diagnosis.rpm == pytest.approx(RPM, rel=0.001)
    assert found.diagnosis.frequency == pytest.approx(0.99 * FAULT_HZ[fault], abs=0.15)
    assert fault in [line.name for line in found.lines]


def test_harmonics_and_sidebands_are_named_from_the_faults_own_frequency():
    found = subnyq.spectrum(simulation.machine(1), envelope=True, rpm=1797 * 1.01, bearing=(9, 7.94, 39.04))
    names = {round(line.frequency): line.name for line in found.lines}
    assert [names[hz] for hz in (811, 973, 192, 294)] == [
        "5 x inner race",
        "6 x inner race",
        "inner race + shaft",
        "2 x inner race - shaft",
    ]


def test_the_fault_frequencies_are_those_published_for_a_6205_bearing():
    orders = {"cage": 0.39828, "outer race": 3.5848, "inner race": 5.4152, "rolling element": 4.7135}
    assert Bearing(9, 0.3126, 1.537).faults(60) == pytest.approx(orders, rel=1e-4)


SOUND = {
    "unbalance in noise": machine,
    "a knock on each turn, with little noise": lambda: machine(struck(SHAFT_HZ, jitter=0), noise=0.05),
    "the mains, at a frequency that the outer race could have": lambda: machine(struck(100, jitter=0)),
    "one tone of modulation": lambda: machine(np.sin(6000 * np.pi * TIME) * np.cos(np.pi * FAULT_HZ[OUTER] * TIME)),
    "impacts whose third harmonic is the inner race's": lambda: machine(struck(FAULT_HZ[INNER] / 3, jitter=0)),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_bearing_gets_no_fault(name):
    found = diagnosed(SOUND[name](), 1700)
    assert (found.diagnosis.verdict, found.diagnosis.fault) == ("no fault found", None)
    assert all(line.name == "" or line.name.endswith("shaft") for line in found.lines)


def test_faults_that_slip_could_confuse_are_both_named_unless_sidebands_tell():
    bearing = Bearing(11, 0.21, 1)
    hz = bearing.faults(RPM)
    between = (hz[OUTER] + hz[ELEMENT]) / 2
    plain = diagnosed(struck(between) + machine() - machine(noise=0), bearing=bearing).diagnosis
    assert set(plain.verdict.split(" or ")) == {OUTER, ELEMENT}
    modulated = diagnosed(struck(between, hz[CAGE]) + machine() - machine(noise=0), bearing=bearing).diagnosis
    assert modulated.verdict == ELEMENT


def test_the_channel_with_the_fault_is_found_past_its_gap():
    faulty = machine(struck(FAULT_HZ[OUTER]))
    faulty[:4000] = np.nan
    signal = subnyq.Signal(np.column_stack([machine(), faulty]), RATE, labels=["far", "near"])
    diagnosis = diagnosed(signal).diagnosis
    assert (diagnosis.verdict, diagnosis.channel) == (OUTER, "near")


def test_a_clipped_channel_still_names_its_fault():
    with pytest.warns(subnyq.SubnyqWarning, match="clip"):
        found = diagnosed(np.clip(machine(2 * struck(FAULT_HZ[OUTER])), -3, 3))
    assert (found.diagnosis.verdict, found.lines[0].name) == (OUTER, OUTER)


def test_what_cannot_be_diagnosed_is_not_called_sound(run):
    x = machine(struck(FAULT_HZ[OUTER]))
    subnyq.write("in.wav", subnyq.Signal(x, RATE))
    subnyq.write("short.wav", subnyq.Signal(x[:3000], RATE))
    run("sample in.wav --ratio 0.25 --scheme uniform -o uniform.snq")
    run("sample in.wav --ratio 0.25 -o x.snq")
    run("recover x.snq -o recovered.wav --method spline")
    causes = {
        "short.wav": "record for longer",
        "uniform.snq": "alias",
        "recovered.wav": "is a recovery",
        "in.wav --envelope --demodulate 3000,3100": "cannot hold 3 harmonics",
    }
    for source, cause in causes.items():
        diagnosis = json.loads(run(f"spectrum {source} --rpm {RPM} {OPTION} --json").out)["diagnosis"]
        assert diagnosis["verdict"] == "cannot tell"
        assert cause in diagnosis["evidence"][0]


def test_demodulate_overrides_the_band_and_band_points_to_it(run):
    hum = 5 * np.sin(2000 * np.pi * TIME) * (1 + np.cos(2 * np.pi * 40 * TIME))
    subnyq.write("in.wav", subnyq.Signal(machine(struck(FAULT_HZ[OUTER])) + hum, RATE))

    def strongest(options):
        summary = json.loads(run(f"spectrum in.wav --envelope --json {options}").out)
        return summary["lines"][0]["frequency"], summary["demodulated"][0]["band"]

    assert strongest("--demodulate 500,1500") == (pytest.approx(40, abs=0.1), pytest.approx([500, 1500]))
    frequency, (low, high) = strongest("")
    assert frequency == pytest.approx(FAULT_HZ[OUTER], abs=0.3)
    assert 1100 < low < 3000 < high
    run("spectrum in.wav --envelope --band 2400,4000", fails="--demodulate 2400,4000")
    assert not Path("2400,4000").exists()
    run("spectrum in.wav --demodulate 2400,4000", fails="add --envelope")
    for band in ("4000,2400", "2400,7000", "2400", "nan,5"):
        run(f"spectrum in.wav --envelope --demodulate {band}", fails="from 0 to 6000 Hz")


@pytest.mark.parametrize("rpm", [1750, 1830])
def test_a_real_inner_race_is_named_at_a_wrong_speed(data, rpm):
    found = diagnosed(cwru(data, "inner_race", "X105_DE_time", seconds=4), rpm)
    assert (found.diagnosis.verdict, found.lines[0].name) == (INNER, INNER)
    assert found.diagnosis.rpm == pytest.approx(1797, abs=2)
    assert not any(OUTER in line.name or ELEMENT in line.name for line in found.lines)


def test_a_real_inner_race_is_named_under_gears(data, run):
    out = run(f"spectrum --envelope --rpm 1797 {OPTION}", data / "faults/gears_over_inner_race.wav").out
    top = out.splitlines()[2].split(maxsplit=3)
    assert (float(top[1]), top[3].strip()) == (pytest.approx(161.7, abs=0.1), INNER)
    assert "Verdict: inner race" in out


@pytest.mark.parametrize("scheme", ["adaptive", "jittered"])
def test_a_real_inner_race_is_named_from_a_tenth(data, tmp_path, scheme):
    signal = subnyq.Signal(cwru(data, "inner_race", "X105_DE_time", seconds=3), RATE)
    subnyq.sample(tmp_path / "x.snq", signal, 0.1, scheme)
    found = diagnosed(tmp_path / "x.snq", 1850)
    assert (found.diagnosis.verdict, found.lines[0].name) == (INNER, INNER)


def test_the_shafts_harmonics_do_not_slip(data):
    """Its fourth is at 118.1 Hz, between a line of the bearing's and one of the mains'."""
    found = diagnosed(cwru(data, "ball", "X186_FE_time"), 1772, demodulate=(0, 6000))
    assert found.diagnosis.fault in (None, ELEMENT, CAGE)
    assert found.diagnosis.rpm == pytest.approx(1772, abs=1)
    names = {round(line.frequency): line.name for line in found.lines}
    assert [names[hz] for hz in (30, 59, 118, 120)] == ["shaft", "2 x shaft", "", ""]


@pytest.mark.parametrize(("channel", "rpm"), [(0, 1797), (1, 4863.36)])
def test_a_real_gearbox_gets_no_fault(data, channel, rpm):
    """At the second speed, its comb of 33.4 Hz is where the cage's would be."""
    gearbox = subnyq.read(data / "corpus/gearbox.wav", channels=[channel])
    assert diagnosed(gearbox, rpm).diagnosis.verdict == "no fault found"
