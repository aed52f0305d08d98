"""`log`, `fetch` and snapshots on the virtual board, as a user runs them."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.file import Capture
from subnyq.logs import container
from tests.signals import smooth

MARKERS = [subnyq.Marker(0.25, "sip"), subnyq.Marker(2.1, "=cough", 0.2)]
SIGNAL = subnyq.Signal(smooth(15_000, 2), 5000, ["A-P", "S-I"], ["g", "g"], MARKERS)


@pytest.fixture(autouse=True)
def played(run):
    subnyq.write("in.npz", SIGNAL)


def captures(folder="got"):
    return sorted(Path(folder).glob("*.snq"))


def contents(path):
    capture = Capture(Path(path))
    grid = np.concatenate(list(capture.grid()))
    return grid.tobytes(), capture.markers, capture.header.channels, capture.header.max_error


@pytest.mark.parametrize(
    "options",
    [
        "--scheme uniform --ratio 0.25",
        "--scheme jittered --ratio 0.3 --stagger --seed 4 --store sd",
        "--scheme random --ratio 0.1",
        "--ratio 0.2",
        "--max-miss 0.05",
        "--max-error 0.01 --virtual-adc rp2040",
        "--max-error 0.01 --ratio 0.3 --store sd",
        "--back-end dma --ratio 0.3",
        "--rate 100 --ratio 0.3 --duration 95",
    ],
)
def test_a_fetched_log_is_the_tethered_capture(run, options):
    run(f"record --virtual in.npz --fast {options.replace('--store sd', '')} -o tethered.snq")
    assert "last about" in run(f"log --virtual in.npz --image board.img {options}").out
    run("fetch --image board.img -o got")
    [fetched] = captures()
    assert contents(fetched) == contents("tethered.snq")


def test_a_codec_and_unknown_times_are_logged_too(run):
    subnyq.eeg.write_codec("x.codec", subnyq.eeg.train(smooth(24_000).reshape(-1, 240), ratio=5))
    one = "--virtual in.npz --channels 1 --duration 0.96"
    run(f"record {one} --fast --codec x.codec -o tethered.snq")
    for options in ("--codec x.codec", "--timestamps none --ratio 0.5 --scheme jittered"):
        run(f"log {one} --image board.img {options}")
    run("fetch --image board.img -o got")
    by_codec, without_times = (subnyq.read(path).data for path in captures())
    np.testing.assert_array_equal(by_codec, subnyq.read("tethered.snq").data)
    np.testing.assert_allclose(without_times[:, 0], SIGNAL.data[:4800, 0], atol=0.1)


@pytest.mark.parametrize("store", ["flash", "sd"])
def test_each_power_up_is_a_capture_and_only_a_known_date_is_given(run, store):
    before = datetime.now().astimezone()
    for duration in (1, 2):
        run(f"log --virtual in.npz --image board.img --store {store} --duration {duration}")
    assert "1 have no date" in run("fetch --image board.img -o got").out
    first, second = (subnyq.read_kept(path) for path in captures())
    assert (first.length, second.length, second.start) == (5000, 10_000, None)
    assert before < first.start < datetime.now().astimezone()
    assert captures()[1].name == "000002_undated.snq"
    assert json.loads(run("info --json", captures()[1]).out)["started"] is None


@pytest.mark.parametrize("store", ["flash", "sd"])
def test_fetch_can_be_repeated_and_erases_only_when_asked(run, store):
    log = f"log --virtual in.npz --image board.img --store {store} --duration 1"
    run(log)
    run("fetch --image board.img -o got")
    run(log)
    fetched = subnyq.fetch("got", image="board.img", erase=True)
    assert (fetched.earlier + fetched.captures, fetched.erased) == (captures(), True)
    assert "no logs" in run("fetch --image board.img -o got").out
    run(log)
    run("fetch --image board.img -o got")
    assert [path.name[:6] for path in captures()] == ["000001", "000002", "000003"]


def test_an_interrupted_fetch_leaves_whole_captures_and_erases_nothing(run):
    run("log --virtual in.npz --image board.img --ratio 1 --interval 4 --duration 3 --count 6")

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        subnyq.fetch("got", image="board.img", erase=True, progress=interrupt)
    assert 0 < len(list(Path("got").iterdir())) == len(captures()) < 6
    subnyq.fetch("got", image="board.img")
    assert [subnyq.read_kept(path).length for path in captures()] == [15_000] * 6


def test_a_capture_that_was_damaged_since_is_fetched_again_before_the_erase(run):
    run("log --virtual in.npz --image board.img")
    run("fetch --image board.img -o got")
    [first] = captures()
    whole = contents(first)
    first.write_bytes(first.read_bytes()[:-3000])
    run("fetch --image board.img -o got --erase")
    assert contents(captures()[1]) == whole


def test_nothing_is_erased_if_a_capture_cannot_be_written(run):
    run("log --virtual in.npz --image board.img")
    before = Path("board.img").read_bytes()
    Path("got").write_text("mine")
    run("fetch --image board.img -o got --erase", fails="give a folder")
    assert Path("board.img").read_bytes() == before


def test_a_full_store_keeps_its_logs_and_cannot_be_armed(run):
    subnyq.write("noise.npz", subnyq.Signal(np.random.default_rng(0).uniform(size=(20_000, 2)), 10_000))
    run("log --virtual in.npz --image board.img")
    printed = run("log --virtual noise.npz --image board.img --ratio 1 --scheme uniform --duration 100")
    assert "is full" in printed.err
    before = Path("board.img").read_bytes()
    run("log --virtual in.npz --image board.img", fails="is full; run subnyq fetch with --erase")
    assert Path("board.img").read_bytes() == before
    assert "is full" in run("fetch --image board.img -o got").err
    first, second = (subnyq.read_kept(path) for path in captures())
    assert (first.length, len(second.about.gaps)) == (15_000, 0)
    foreseen_s = float(printed.out.split("last about ")[1].split()[0])
    assert second.length / 10_000 == pytest.approx(foreseen_s, rel=0.05)


@pytest.mark.parametrize("command", ["log --image board.img", "record --fast -o got"])
def test_snapshots_are_the_signal_at_their_own_times(run, command):
    run(f"{command} --virtual in.npz --ratio 1 --interval 1 --duration 0.4")
    if command.startswith("log"):
        run("fetch --image board.img -o got")
    snapshots = [subnyq.read(path) for path in captures()]
    assert [[marker.text for marker in snapshot.markers] for snapshot in snapshots] == [["sip"], [], ["=cough"]]
    assert snapshots[2].markers[0].time == pytest.approx(0.1)
    for number, snapshot in enumerate(snapshots):
        np.testing.assert_allclose(snapshot.data, SIGNAL.data[5000 * number :][:2000], atol=0.002)


def test_a_month_of_snapshots_is_dated_through_every_wrap_of_the_clock(run):
    run("log --virtual in.npz --image board.img --interval 86400 --duration 0.1 --count 31")
    run("fetch --image board.img -o got")
    starts = [Capture(path).start for path in captures()]
    assert [(start - starts[0]).total_seconds() for start in starts] == pytest.approx(86400 * np.arange(31), abs=0.002)


def test_tethered_snapshots_wait_for_their_times_and_replace_nothing(run):
    line = "record --virtual in.npz --interval 1.5 --duration 0.1 --count 2 -o x.snq --recover x.npz"
    assert "last of 2 snapshot(s)" in run(line).out
    names = [path.name for path in sorted(Path().glob("x*"))]
    assert names == ["x_000001.npz", "x_000001.snq", "x_000002.npz", "x_000002.snq"]
    first, second = (Capture(path).start for path in captures("."))
    assert (second - first).total_seconds() >= 1
    run(line, fails="x_000001.snq exists")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("log --virtual in.npz", "needs an --image"),
        ("log --virtual in.npz --image in.npz", "no image of a board's flash"),
        ("log --virtual in.npz --image in.npz --store sd", "no FAT volume"),
        ("log --virtual in.npz --image b.img --store tape", "use flash or sd"),
        ("log --virtual in.npz --image b.img --interval 5", "needs a --duration"),
        ("log --virtual in.npz --image b.img --interval 1 --duration 2", "longer than the --duration"),
        ("log --virtual in.npz --image b.img --interval nan --duration 2", "longer than the --duration"),
        ("log --virtual in.npz --image b.img --count 3", "give --interval"),
        ("log --virtual in.npz --image b.img --interval 2 --duration 1 --count 0", "from 1 up"),
        ("log --virtual in.npz --image b.img --sd-pins 1,2,3", "four different pins"),
        ("log --virtual in.npz --image b.img --store sd --marker-pin 13", "pin 13 is used twice"),
        ("log --virtual in.npz --image b.img --rate 200000 --ratio 1", "lower the grid rate"),
        ("record --virtual in.npz -o got --interval 2 --duration 1 --lsl", "follow one recording"),
        ("fetch -o got --image none.img", "does not exist"),
        ("fetch -o got --image in.npz", "no FAT volume"),
        ("fetch -o got .", "has no SUBNYQ.LOG"),
        ("fetch -o got . --port x", "give one"),
    ],
)
def test_a_mistake_is_named_and_harms_nothing(run, line, cause):
    before = Path("in.npz").read_bytes()
    run(line, fails=cause)
    assert (Path("in.npz").read_bytes(), captures()) == (before, [])


def test_a_series_of_snapshots_claims_only_its_own_names_and_never_its_input(run):
    Path("2024").mkdir()
    Path("5.snq").touch()
    series = "--fast --interval 2 --duration 0.5 --count 1"
    run(f"record --virtual in.npz {series} -o x.snq")
    before = Path("x_000001.snq").read_bytes()
    run(f"record --virtual x_000001.snq {series} --force -o x.snq", fails="already an input")
    assert Path("x_000001.snq").read_bytes() == before


def test_a_card_on_an_inputs_pin_is_refused_before_it_is_touched(run):
    run("log --virtual in.npz --image card.img --sd-pins 26,11,12,13", fails="pin 26 is used twice")
    run("fetch --image card.img -o got")
    with Path("card.img").open("rb") as image:
        assert b"SUBNYQ  LOG" not in image.read(8 << 20)


def test_a_disarmed_board_keeps_no_plan():
    with VirtualBoard(np.full((100, 1), 2000), 1000, fast=True) as virtual:
        board = subnyq.Board(virtual.port)
        with pytest.warns(subnyq.SubnyqWarning, match="flat"):
            board.log(rate=1000)
        assert board.info()["armed"]
        board.disarm()
        assert not board.info()["armed"]


def test_a_newer_log_is_neither_read_nor_written(run):
    run("log --virtual in.npz --image board.img")
    newer = Path("board.img").read_bytes().replace(container.MAGIC + b"\1", container.MAGIC + b"\2")
    Path("board.img").write_bytes(newer)
    run("fetch --image board.img -o got --erase", fails="version 2")
    run("log --virtual in.npz --image board.img", fails="version 2")
    assert Path("board.img").read_bytes() == newer


def test_doctor_tries_logging(run):
    [line] = [line for line in run("doctor --virtual in.npz").out.splitlines() if "logging" in line]
    assert line.startswith("ok")


def test_the_built_in_suite_tries_logging_through_the_loopback():
    outcomes = subnyq.hil.run(loopback=True, only="logging*").outcomes
    assert [outcome.problems for outcome in outcomes] == [[], []]
