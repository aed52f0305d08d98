"""No file is lost: not an input, not one that exists, not to a second writer, an error or a signal."""

import os
import signal
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board.receiver import Recorder
from subnyq.capture import growing
from subnyq.support.outputs import Outputs
from subnyq.vibration import simulation

PRECIOUS = b"the only copy"
not_on_windows = pytest.mark.skipif(os.name == "nt", reason="Windows has no such signal, mode or link")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture
def short(run):
    """A short signal, which is also in short.wav and, thinned, in short.snq."""
    made = simulation.swallow(seconds=0.1)
    subnyq.write("short.wav", made)
    subnyq.sample("short.snq", made)
    return made


@pytest.fixture
def burst(run):
    noise = np.random.default_rng(0).normal(size=3000)
    noise[1400:1600] *= 50
    return subnyq.Signal(noise, 1000)


def codec():
    return subnyq.eeg.train(np.random.default_rng(0).normal(size=(200, 16)), 4)


def classifier():
    from subnyq.tcd.simulation import mental_tasks

    return subnyq.tcd.train_classifier(mental_tasks(rate=10), "word")


FEW = {"ratios": [0.5], "schemes": ["uniform"], "methods": ["linear"]}
WRITERS = {
    "x.edf": lambda name, signal, **force: subnyq.write(name, signal, **force),
    "x.snq": lambda name, signal, **force: subnyq.sample(name, signal, **force),
    "original.wav": lambda name, _, **force: subnyq.recover_file(name, "short.snq", method="linear", **force),
    "capture.snq": lambda name, _, **force: subnyq.report(name, "short.snq", method="linear", **force),
    "x.profile": lambda name, signal, **force: subnyq.write_profile(name, subnyq.learn(signal), **force),
    "x.codec": lambda name, _, **force: subnyq.eeg.write_codec(name, codec(), **force),
    "eeg.snq": lambda name, signal, **force: subnyq.eeg.compress(name, signal, codec(), **force),
    "x.classifier": lambda name, _, **force: subnyq.tcd.write_classifier(name, classifier(), **force),
    "events.svg": lambda name, signal, **force: subnyq.events(signal, window_s=0.003, plot=name, **force),
    "levels.svg": lambda name, signal, **force: subnyq.measure(signal, bands=[(10, 99)], plot=name, **force),
    "spectrum.svg": lambda name, signal, **force: subnyq.spectrum(signal, 100, plot=name, **force),
    "curves.svg": lambda name, signal, **force: subnyq.evaluate(signal, plot=name, **FEW, **force),
    "live.snq": lambda name, signal, **force: subnyq.Board.virtual(signal, fast=True).record(name, **force),
}


@pytest.mark.filterwarnings("ignore::subnyq.SubnyqWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_a_function_replaces_a_file_only_by_force(short, name):
    Path(name).write_bytes(PRECIOUS)
    before = contents()
    with pytest.raises(subnyq.SubnyqError, match="force=True"):
        WRITERS[name](name, short)
    assert contents() == before
    WRITERS[name](name, short, force=True)
    assert contents().keys() == before.keys()
    assert Path(name).read_bytes() != PRECIOUS


def test_an_input_is_never_replaced(run, short, burst):
    subnyq.write("ev-001.wav", burst)
    subnyq.write("kept.csv", short)
    os.link("short.wav", "linked.wav")
    Path("x.hea").write_text("x 1 100\n")
    Path("x.dat").write_bytes(PRECIOUS)
    before = contents()
    for line in (
        "events ev-001.wav --save ev.wav",
        "measure kept.csv -o kept.csv.json",
        "measure x.hea -o x.dat",
        "recover short.wav -o linked.wav",
        "recover --pulses short.snq --filter short.wav -o short.wav",
        "report short.snq --reference short.wav -o short.wav",
        "record --virtual short.wav -o x.snq --recover short.wav",
    ):
        run(line, "--force", fails="is already an input")
    for call in (
        lambda: subnyq.events("ev-001.wav", save="ev.wav", force=True),
        lambda: subnyq.recover_file("a.wav", "short.wav", std="short.wav", force=True),
        lambda: subnyq.Board.virtual("short.wav").record("x.snq", recover="short.wav", force=True),
    ):
        with pytest.raises(subnyq.SubnyqError, match="is already an input"):
            call()
    assert contents() == before


def test_one_input_of_many_is_not_replaced_by_the_result_of_another(run, burst):
    subnyq.write("a.wav", burst)
    subnyq.write("a-001.wav", burst)
    before = Path("a-001.wav").read_bytes()
    run("events a.wav a-001.wav --save {name}.wav --force", fails="a-001.wav is already an input")
    assert Path("a-001.wav").read_bytes() == before
    assert Path("a-001-001.wav").exists()


def test_two_outputs_cannot_share_a_name(run, short):
    run("recover short.snq -o a.npy --std ./a.npy --force", fails="already an output")
    run("spectrum short.snq -o a.csv --band a.csv", fails="already an output")
    assert contents().keys() == {"short.wav", "short.snq"}


def test_a_command_that_fails_changes_nothing(run, short):
    subnyq.write("a.npy", short)
    Path("b.npy.json").write_bytes(PRECIOUS)
    before = contents()
    run("recover short.snq -o a.npy --std b.npy --force --method nosuch", fails="nosuch")
    run("recover short.snq -o b.npy", fails="b.npy.json exists")
    assert contents() == before


def test_no_result_appears_unless_all_can_be_written(run, short, monkeypatch):
    def disk_full(path, *_, **__):
        raise OSError(28, "No space left on device")

    subnyq.write("a.npy", short)
    before = contents()
    monkeypatch.setattr("subnyq.formats.wav.write", disk_full)
    run("recover short.snq -o a.npy --std b.wav --force --method linear", fails="cannot write b.wav: No space")
    assert contents() == before


def test_of_two_writers_that_race_one_wins_and_the_other_is_refused(run):
    together = threading.Barrier(2)

    def write(name, value):
        together.wait()
        try:
            subnyq.write(name, subnyq.Signal(np.full(50, value), value))
        except subnyq.SubnyqError:
            return None
        return value

    with ThreadPoolExecutor(2) as pool:
        for number in range(25):
            name = f"{number}.npy"
            [winner] = filter(None, pool.map(write, [name, name], [1.0, 2.0]))
            found = subnyq.read(name)
            assert (found.rate, found.data[0, 0]) == (winner, winner)
    assert len(contents()) == 50


HOLDER = """
import signal, sys, time
from subnyq.support.outputs import Outputs
if hasattr(signal, "SIGHUP"):
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even under nohup
with Outputs(force=True) as outputs, outputs.reserve("x.snq").writing() as temporary:
    temporary.write_bytes(b"half")
    print(flush=True)
    time.sleep(60)
"""


@pytest.fixture
def holder(short):
    """Another program, which is half way through replacing x.snq."""
    Path("x.snq").write_bytes(PRECIOUS)
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        yield process
        process.kill()


def test_a_second_program_is_refused_until_the_first_has_gone(run, holder):
    run("sample short.wav -o x.snq --force", fails="being written by another command")
    run("record --virtual short.wav -o x.snq --force", fails="being written by another command")
    holder.kill()
    holder.wait()
    assert Path("x.snq").read_bytes() == PRECIOUS
    run("sample short.wav -o x.snq --force")
    assert contents().keys() == {"short.wav", "short.snq", "x.snq"}


@not_on_windows
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGINT"])
def test_a_signal_leaves_nothing_behind(holder, name):
    holder.send_signal(getattr(signal, name))
    assert holder.wait() != 0
    assert contents().keys() == {"short.wav", "short.snq", "x.snq"}
    assert Path("x.snq").read_bytes() == PRECIOUS


@pytest.mark.parametrize("force", [False, True])
def test_a_file_that_appears_during_the_work_is_kept(short, force):
    with pytest.raises(subnyq.SubnyqError, match="in the meantime"):
        subnyq.sample("x.snq", short, progress=lambda *_: Path("x.snq").write_bytes(PRECIOUS), force=force)
    assert contents().keys() == {"short.wav", "short.snq", "x.snq"}
    assert Path("x.snq").read_bytes() == PRECIOUS


def test_a_recording_holds_its_name(short):
    with subnyq.Board.virtual(short) as board:
        for _ in board.stream("x.snq", duration=30, method="linear"):
            with pytest.raises(subnyq.SubnyqError, match="being written"):
                subnyq.sample("x.snq", short, force=True)
            with pytest.raises(subnyq.SubnyqError, match="being written"):
                subnyq.Board.virtual(short).record("x.snq", force=True)
            break
    assert subnyq.read_kept("x.snq").length > len(short.data)
    assert contents().keys() == {"short.wav", "short.snq", "x.snq"}


def test_a_recording_that_is_stopped_at_once_replaces_nothing(run, short, monkeypatch):
    monkeypatch.setattr(Recorder, "_listen", lambda *_: None)
    before = contents()
    run("record --virtual short.wav -o short.snq --recover x.wav --force", fails="before any sample arrived")
    with pytest.raises(subnyq.SubnyqError, match="before any sample arrived"):
        list(subnyq.Board.virtual(short).stream("short.snq", force=True))
    assert contents() == before


def test_a_slow_disk_never_holds_up_a_recording(run, monkeypatch):
    syncing = threading.Semaphore(0)
    release = threading.Semaphore(0)
    syncs = []

    def slow_sync(descriptor):
        syncs.append((threading.get_ident(), descriptor))
        syncing.release()
        assert release.acquire(timeout=30)

    monkeypatch.setattr(os, "fsync", slow_sync)
    monkeypatch.setattr(growing, "_SYNC_EVERY_S", 0.001)
    with Outputs(force=False) as outputs:
        file = growing.GrowingFile(outputs.reserve("x.snq"))
        file.write(b"a")
        file.publish()
        for data in (b"b", b"c", b"d"):  # the first sync is the one before the file is named
            assert syncing.acquire(timeout=30)
            file.write(data)
            release.release()
        assert Path("x.snq").read_bytes() == b"abcd"
        threads = {thread for thread, _ in syncs}
        assert len(threads) == 1
        assert threading.get_ident() not in threads
        assert file._file.fileno() not in {descriptor for _, descriptor in syncs[1:]}
        release.release(100)
        file.close()
        assert syncs[-1][0] == threading.get_ident()  # the end waits for the disk


def test_the_demo_replaces_only_what_it_wrote(run, short, monkeypatch):
    def write_results(original, title, outputs):
        for file in (outputs.edf, outputs.picture, outputs.page):
            with file.writing() as temporary:
                temporary.write_text(str(time.perf_counter()))
        return {}

    monkeypatch.setattr("subnyq.demo.demonstration.write_results", write_results)
    run("demo short.wav -o .")
    first = contents()
    run("demo short.wav -o .")
    assert contents()["demo.png"] != first["demo.png"]
    subnyq.sample("demo.snq", short, force=True)
    before = contents()
    run("demo short.wav -o .", fails="demo.snq exists")
    assert contents() == before
    run("demo short.wav -o . --force")
    assert contents()["demo.snq"] != before["demo.snq"]


@not_on_windows
def test_a_replaced_file_keeps_its_mode_and_its_links(short):
    os.chmod("short.wav", 0o600)
    os.symlink("short.wav", "link.wav")
    subnyq.write("link.wav", short.crop(0, 0.05), force=True)
    assert Path("link.wav").is_symlink()
    assert len(subnyq.read("short.wav").data) == 500
    assert stat.S_IMODE(os.stat("short.wav").st_mode) == 0o600
    os.mkfifo("pipe.wav")
    with pytest.raises(subnyq.SubnyqError, match="device or a pipe"):
        subnyq.write("pipe.wav", short, force=True)


def test_a_damaged_profile_is_called_damaged(data):
    with pytest.raises(subnyq.SubnyqError, match="damaged or is not a profile"):
        subnyq.read_profile(data / "faults/damaged.profile")
