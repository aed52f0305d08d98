"""The envelope of simulated audio with the faults of real recordings, and of the real ones where they are at hand."""

import json

import numpy as np
import pytest
from scipy.io import savemat

import subnyq
from bench.doppler import WEAK_BEATS_S, beats_met
from subnyq import Signal, SubnyqWarning, tcd
from subnyq.model.description import Sampling
from subnyq.model.signal import select
from subnyq.tcd import simulation
from subnyq.tcd.audio import streaming

RATE, TIME = 12_000, np.arange(48_000) / 12_000
pytestmark = pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")


def kept(signal, ratio, scheme="jittered", seed=0):
    at, channels = subnyq.schedule(len(signal.data), ratio, scheme, seed), len(signal.labels)
    values = list(signal.data[at].T)
    return subnyq.Kept([at] * channels, values, len(signal.data), signal.rate, signal.labels, signal.units, (), scheme)


def traced(source, **options):
    """In cm/s, for the 2 MHz probe that is simulated."""
    return tcd.envelope(source, 2e6, **options)


def error(found, velocity, rate=RATE):
    return np.mean(np.abs(found.data[:, 0] - velocity[:: rate // 100])) / velocity.mean()


@pytest.fixture(scope="module")
def clean():
    velocity = simulation.flow(20_000, 12, 5)
    return velocity, select(simulation.doppler(velocity, 20_000, 20, seed=5), [0])


MISSED = pytest.mark.xfail(strict=True, reason="at 10% this flow's systole is under its aliases")


@pytest.mark.parametrize(
    ("ratio", "most"), [(1, 0.025), (0.3, 0.025), (0.2, 0.035), pytest.param(0.1, 0.08, marks=MISSED)]
)
def test_clean_audio_is_traced_straight_from_its_kept_samples(clean, ratio, most):
    velocity, audio = clean
    seeds = range(4 if ratio < 0.2 else 1)  # so sparse a schedule matters by a few points
    assert np.mean([error(traced(kept(audio, ratio, seed=s)), velocity, 20_000) for s in seeds]) < most


def test_a_ratio_that_strains_the_envelope_is_warned_of(clean):
    with pytest.warns(subnyq.SubnyqWarning, match="higher ratio"):
        tcd.envelope(kept(clean[1], 0.1, seed=2))


@pytest.mark.parametrize("ratio", [1, 0.4])
def test_unbroken_flow_is_told_from_coloured_noise_tones_and_clicks(ratio):
    velocity = simulation.flow(RATE, 5, 7)
    found = traced(kept(simulation.unkind(velocity, RATE, 7), ratio))
    assert error(found, velocity) < 0.04
    assert np.median(tcd.beats(found)["audio envelope"]["systolic"]) == pytest.approx(velocity.max(), rel=0.05)


@pytest.mark.parametrize("ratio", [1, 0.4])
def test_flow_that_stops_reads_as_zero_and_still_has_beats(ratio):
    velocity = simulation.limb_flow(RATE, 6)
    found = traced(kept(simulation.unkind(velocity, RATE, 7), ratio))
    assert np.mean(found.data[velocity[::120] == 0] == 0) > 0.9
    beats = tcd.beats(found)["audio envelope"]
    assert len(beats["time_s"]) >= 4
    assert (np.median(beats["systolic"]), np.median(beats["diastolic"])) == (pytest.approx(90, rel=0.08), 0)


def test_flow_past_the_nyquist_frequency_is_cut_off_with_a_warning():
    with pytest.warns(SubnyqWarning, match="top of the spectrum"):
        found = traced(simulation.unkind(2.2 * simulation.limb_flow(8000, 5), 8000), quality=True)
    top = found.data[:, 0] > 147
    assert top.sum() > 20
    assert found.data[top, 1].max() <= 0.5 < np.median(found.data[:, 1])


NOT_FLOW = {
    "silence": lambda: 0 * TIME,
    "noise": lambda: np.random.default_rng(0).normal(size=len(TIME)),
    "an occluded artery": lambda: simulation.unkind(0 * TIME, RATE).data,
    "a band with no pulse": lambda: simulation.doppler(60 + 0 * TIME, RATE, 20).data[:, 0],
    "a tone": lambda: np.sin(2 * np.pi * 1234 * TIME) + 0.01 * np.random.default_rng(0).normal(size=len(TIME)),
    "clipping": lambda: np.clip(simulation.unkind(simulation.flow(RATE, 4), RATE).data, -0.3, 0.3),
    "less than a beat": lambda: simulation.unkind(simulation.flow(RATE, 0.4), RATE).data,
}


@pytest.mark.parametrize("ratio", [1, 0.3])
@pytest.mark.parametrize("name", NOT_FLOW)
def test_what_is_not_flow_gives_a_warning_and_no_velocity_or_beat(name, ratio):
    with pytest.warns(SubnyqWarning):
        found = tcd.envelope(kept(Signal(NOT_FLOW[name](), RATE), ratio))
    assert np.mean(found.data > 0) < 0.05
    assert not len(tcd.beats(found)["ch0 envelope"]["time_s"])


def test_a_ratio_that_is_too_low_and_a_gap_are_flagged_and_uniform_sampling_is_warned_of():
    velocity = simulation.flow(RATE, 6)
    audio = simulation.unkind(velocity, RATE)
    with pytest.warns(SubnyqWarning, match="too sparsely"):
        assert np.isnan(tcd.envelope(kept(audio, 0.03)).data).all()
    with pytest.warns(SubnyqWarning, match="aliases"):
        assert error(traced(kept(audio, 0.5, "uniform")), velocity) < 0.1
    audio.data[24_000:30_000] = np.nan
    found = traced(audio, quality=True).data
    assert (np.isnan(found[202:248, 0]).all(), found[202:248, 1].max()) == (True, 0)
    assert np.nanmean(np.abs(found[:, 0] - velocity[::120])) < 3


@pytest.mark.parametrize("name", ["iq.mat", "iq.npz"])
def test_complex_files_bring_their_rate_and_probe_and_keep_the_directions_apart(run, name):
    forward, back = simulation.flow(RATE, 4), 0.5 * simulation.limb_flow(RATE, 4)
    parts = [simulation.doppler(v, RATE, 25, 4e6, seed=seed).data @ [1, 1j] for seed, v in enumerate((forward, -back))]
    stored = {"iq": parts[0] + parts[1], "t": TIME, "f0": 4e6}
    savemat(name, stored) if name.endswith("mat") else np.savez(name, **stored)
    found = json.loads(run(f"tcd envelope {name} --json").out)
    assert found["channels"] == ["iq forward", "iq reverse"]
    errors = np.abs(np.array(found["envelope_cm_s"], float) - [forward[::120], back[::120]])
    assert np.nanmean(errors, axis=1).max() < 3
    assert tcd.envelope(subnyq.read(name), direction="reverse").labels == ("iq reverse",)


def test_a_live_trace_keeps_up_with_its_pieces_and_holds_only_its_window():
    velocity, given, pieces = simulation.flow(RATE, 9), [], []

    def grid():
        for piece in np.split(simulation.unkind(velocity, RATE).data, 90):
            given.append(len(piece))
            yield piece

    for found in streaming.trace_stream(
        grid(), RATE, iq=False, wall_hz=100, samplings=[Sampling()], windowing=streaming.LIVE
    ):
        pieces.append(found.hz)
        assert sum(given) / 120 - sum(map(len, pieces)) <= 25
    assert np.nanmean(np.abs(np.concatenate(pieces)[:, 0] * 0.0385 - velocity[::120])) < 3


@pytest.mark.parametrize(
    ("name", "ratio"), [("carotid.wav", 1), ("carotid.wav", 0.3), ("tibial.wav", 0.3), ("brachial.csv", 1)]
)
def test_real_beats_meet_their_model_labelled_ranges(data, name, ratio):
    labels = json.loads((data / "doppler/beats.json").read_text())[name]
    assert beats_met(tcd.envelope(kept(subnyq.read(data / "doppler" / name), ratio)), labels).mean() >= (
        0.9 if ratio == 1 else 0.8
    )


def test_a_real_occluded_artery_has_no_flow(data):
    found = tcd.envelope(subnyq.read(data / "doppler/occluded.csv"))
    assert (np.mean(found.data == 0) >= 0.95, len(tcd.beats(found)["1 envelope"]["time_s"])) == (True, 0)


def test_the_whole_chain_runs_from_two_probes_audio_to_a_decision(tmp_path):
    """A classifier of the left side's mean flow alone, and a left side that speeds up by a third after 8 s."""
    rate, speeds = 8000, simulation.flow(8000, 16)
    faster = speeds * np.where(np.arange(len(speeds)) < 8 * rate, 1, 1.33)
    audio = 0.1 * np.hstack(
        [simulation.doppler(v, rate, 20, seed=s).data[:, :1] for s, v in enumerate((faster, speeds))]
    )
    model = tcd.Classifier("word", 4.0, (0.0,), np.array([0]), np.array([20.0]), -22.0)
    with subnyq.Board.virtual(Signal(audio, rate), fast=True) as board:
        done = board.record(tmp_path / "x.snq", preset="doppler-pair", ratio=0.7, classifier=model, every=4)
    assert [decision.state for decision in done.decisions] == ["rest", "rest", "word", "word"]


def test_a_buzz_is_flagged_and_the_flow_beside_it_is_traced(clean):
    velocity, audio = clean
    data = audio.data[:120_000, 0].copy()
    data[40_000:60_000:92] += 40  # a phone's bursts, at 217 Hz
    with pytest.warns(SubnyqWarning, match="periodic buzz"):
        found = traced(Signal(data, 20_000)).data[:, 0]
    assert np.isnan(found[202:298]).all()
    assert np.mean(np.abs(found[350:] / velocity[70_000:120_000:200] - 1)) < 0.03


def test_real_weak_beats_are_not_read_as_no_flow_nor_interference_as_flow(data):
    for name, times in WEAK_BEATS_S.items():
        assert (tcd.envelope(subnyq.read(data / name)).data[np.rint(100 * np.array(times)).astype(int)] != 0).all()
    assert np.mean(tcd.envelope(subnyq.read(data / "doppler/interference.wav")).data > 0) <= 0.1


def test_audio_with_no_probe_frequency_gives_the_shift_in_hz_and_the_same_indices(run):
    subnyq.write("a.wav", simulation.unkind(simulation.limb_flow(RATE, 5), RATE))
    printed = run("tcd features a.wav --json")
    found = json.loads(printed.out)
    assert (found["heart_rate_bpm"], found["resistive_index"]) == ([pytest.approx(60 / 0.9, abs=1)], [1])
    assert (found["units"], found["systolic"]) == (["Hz"], [pytest.approx(90 * 4e6 / 154_000, rel=0.08)])
    assert "Doppler shift in Hz" in printed.err
    probed = json.loads(run("tcd features a.wav --probe 2e6 --json").out)
    assert (probed["units"], probed["systolic"]) == (["cm/s"], [pytest.approx(90, rel=0.08)])
    assert probed["pulsatility_index"] == pytest.approx(found["pulsatility_index"])
    envelope = json.loads(run("tcd envelope a.wav --json -o e.csv").out)
    assert (envelope["probe_hz"], envelope["unit"], "envelope_hz" in envelope) == (None, "Hz", True)
    assert not [key for key in envelope if "cm_s" in key]
    assert (subnyq.read("e.csv").units, subnyq.read("e.csv").carrier) == (("Hz",), None)
    assert json.loads(run("tcd features e.csv --json").out)["systolic"] == pytest.approx(found["systolic"], rel=1e-3)
    assert "4 MHz at 0 degrees" in run("tcd envelope a.wav --probe 4e6").out


@pytest.mark.parametrize(("channels", "snr_db"), [([0, 1], 10), ([1, 0], 10), ([0], 10), ([0], 50), ([0, 1], 3)])
def test_the_envelope_follows_a_simulated_velocity(channels, snr_db):
    velocity = simulation.flow(16_000, 3)
    audio = select(simulation.doppler(velocity, 16_000, snr_db, 2e6, 40), channels)
    found = tcd.envelope(audio, 2e6, 40, iq=len(channels) == 2)
    assert (found.rate, found.units) == (100, ("cm/s",))
    assert np.sqrt(np.mean((found.data[:, 0] - velocity[::160]) ** 2)) < 0.05 * velocity.max()


def test_noise_alone_has_no_envelope():
    assert np.mean(tcd.envelope(Signal(np.random.default_rng(0).normal(size=40_000), 20_000)).data == 0) > 0.95


def test_the_envelope_command_takes_a_capture(run):
    subnyq.write("a.wav", simulation.doppler(simulation.flow(20_000, 2), 20_000, 20))
    run("sample a.wav --ratio 0.7 -o a.snq")
    found = json.loads(run("tcd envelope a.snq --iq --probe 2e6 --json -o e.csv --plot e.png").out)
    assert found["mean_cm_s"][0] == pytest.approx(simulation.flow(100, 2).mean(), rel=0.06)
    assert subnyq.read("e.csv").units == ("cm/s",)
