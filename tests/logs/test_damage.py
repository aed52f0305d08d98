"""Power cuts and damage cost little of a log, and never give a wrong sample."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from hil.logs import CutRig, codes_in, quietly, wrong_samples
from subnyq.board.virtual import Stores, VirtualBoard
from subnyq.capture.file import Capture
from subnyq.logs import container
from subnyq.sampling import framing

RELEASED = Path(__file__).parent.parent / "released" / "logs_1"
PLAYED = np.random.default_rng(0).integers(1, 4095, (1700, 1))


@pytest.mark.parametrize("store", ["flash", "sd"])
def test_after_each_power_cut_the_board_logs_on_and_has_lost_one_frame_at_most(tmp_path, store):
    with closing(CutRig(tmp_path, store)) as rig:
        for write in (1, 2, 3):  # in the description, so that these leave no capture
            rig.cut(write)
        reached = [rig.cut(int(write)) for write in np.random.default_rng(1).integers(20, 60, 12)]
    captures = subnyq.fetch(tmp_path / "got", image=rig.image).captures
    for points, path in zip(reached, captures, strict=True):
        assert (wrong_samples(path, rig.played), np.isnan(codes_in(path)).any()) == (0, False)
        assert len(codes_in(path)) // rig.FRAME_POINTS >= (points + 1) // rig.FRAME_POINTS - 1


def test_the_button_marks_and_a_long_press_stops_the_log(tmp_path):
    stores = Stores(flash=str(tmp_path / "board.img"))
    with VirtualBoard(PLAYED, 1000, fast=True, marker_rows=[1234], stores=stores) as board:
        subnyq.Board(board.port).log(rate=1000, ratio=1, marker_pin=15)
        board.run_unattended(replace(stores, pressed_us=20_000_000))
    [path] = subnyq.fetch(tmp_path / "got", image=stores.flash).captures
    assert [(marker.time, marker.text) for marker in subnyq.read_kept(path).markers] == [(pytest.approx(1.234), "pin")]
    assert 22_500 < len(codes_in(path)) < 24_000


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The used part of a flash that holds two power-ups."""
    path = tmp_path_factory.mktemp("log") / "board.img"
    for _ in range(2):
        subnyq.Board.virtual(subnyq.Signal(PLAYED, 10_000)).log(image=path, ratio=1, scheme="uniform", duration=0.34)
    return path.read_bytes()[: container.SECTOR * container.open_file(path).used]


@given(st.floats(0, 1), st.binary(min_size=1, max_size=20))
def test_damage_anywhere_costs_two_frames_at_most(image, tmp_path_factory, where, noise):
    folder = tmp_path_factory.mktemp("damaged")
    at = 16 + int(where * (len(image) - 16))
    (folder / "x.img").write_bytes(image[:at] + noise + image[at + len(noise) :])
    captures = quietly(subnyq.fetch, folder / "got", image=folder / "x.img").captures
    grids = [np.concatenate(list(Capture(path).grid())) for path in captures]
    assert all(np.all(np.isnan(grid) | (grid == np.tile(PLAYED, (2, 1))[: len(grid)])) for grid in grids)
    # Noise that spans both copies of a start costs that recording.
    lost = 2 * 3400 - sum(np.count_nonzero(~np.isnan(grid)) for grid in grids)
    assert lost <= 1800 or (lost == 3400 and len(grids) == 1)


@given(st.sampled_from(b"HBFDPQMEZ"), st.binary(max_size=40), st.booleans())
def test_a_well_framed_record_of_nonsense_is_survived(image, tmp_path_factory, kind, payload, is_first):
    folder = tmp_path_factory.mktemp("nonsense")
    nonsense = framing.frame(kind, payload)
    (folder / "x.img").write_bytes(image[:512] + nonsense + image[512:] if is_first else image + nonsense)
    assert len(quietly(subnyq.fetch, folder / "got", image=folder / "x.img").captures) == 2


def test_samples_that_cannot_be_read_prevent_the_erase(image, run):
    damaged = image.replace(framing.SYNC + b"B", b"xxx", 2)
    Path("x.img").write_bytes(damaged)
    run("fetch --image x.img -o got --erase", fails="nothing was erased")
    assert (Path("x.img").read_bytes(), len(list(Path("got").iterdir()))) == (damaged, 1)


@pytest.mark.parametrize("name", ["flash.img", "SUBNYQ.LOG"])
def test_a_log_of_version_1_opens(tmp_path, name):
    captures = subnyq.fetch(tmp_path, RELEASED / name).captures
    assert [Capture(path).start is not None for path in captures] == [True, False, False, False]
    with np.load(RELEASED / "samples.npz") as expected:
        for number, path in enumerate(captures):
            np.testing.assert_array_equal(np.concatenate(list(Capture(path).grid())), expected[f"arr_{number}"])
