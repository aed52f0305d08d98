"""The firmware's FAT code, against images that dosfstools makes and checks and that mtools fills and reads."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import subnyq
from hil.logs import blank_card
from tests.signals import smooth

HAS_TOOLS = shutil.which("mkfs.vfat") and shutil.which("mcopy")
pytestmark = pytest.mark.skipif(not HAS_TOOLS, reason="needs dosfstools and mtools")
LOG = "log --virtual in.npz --store sd --image card.img --ratio 1"
SIGNAL = subnyq.Signal(smooth(20_000, 2), 5000)
MINE = np.random.default_rng(0).bytes(300_000)


def tool(line):
    return subprocess.run(line.split(), check=True, capture_output=True).stdout


@pytest.fixture(autouse=True)
def files(run):
    subnyq.write("in.npz", SIGNAL)
    Path("mine").write_bytes(MINE)


@pytest.mark.parametrize("layout", ["-F 32 -s 1 card.img 40000", "-F 16 card.img 30000", "-F 32 -f 1 card.img 40000"])
def test_the_users_files_are_untouched_and_a_reader_fetches_the_log(run, layout):
    tool(f"mkfs.vfat -C -n CARD {layout}")
    for number in range(20):  # which with their long names take several clusters of the top folder
        tool(f"mcopy -i card.img mine ::my-own-file-{number}.dat")
    tool("mdel -i card.img ::my-own-file-3.dat")
    run(LOG)
    run(LOG)
    tool("fsck.vfat -n card.img")
    Path("card").mkdir()
    tool("mcopy -i card.img ::* card")
    assert [path.read_bytes() == MINE for path in Path("card").glob("my-*")] == [True] * 19
    run("fetch card -o got --erase")
    for path in sorted(Path("got").iterdir()):
        np.testing.assert_allclose(subnyq.read(path).data, SIGNAL.data, atol=0.002)
    assert (len(list(Path("got").iterdir())), subnyq.fetch("again", "card").captures) == (2, [])


def test_the_volume_may_be_in_a_partition(run):
    tool("mkfs.vfat -C -F 32 -s 1 volume.img 40000")
    table = bytes(446) + struct.pack("<4xB3xII", 0x0C, 2048, 80_000) + bytes(48) + b"\x55\xaa"
    Path("card.img").write_bytes(table.ljust(2048 * 512, b"\0") + Path("volume.img").read_bytes())
    run(LOG)
    assert len(subnyq.fetch("got", image="card.img").captures) == 1
    Path("volume.img").write_bytes(Path("card.img").read_bytes()[2048 * 512 :])
    tool("fsck.vfat -n volume.img")


def test_the_virtual_boards_own_blank_card_is_sound(run):
    assert b"0 files" in tool(f"fsck.vfat -n {blank_card(Path('card.img'))}")


def refused(run, cause):
    before = Path("card.img").read_bytes()
    run(LOG, fails=cause)
    assert Path("card.img").read_bytes() == before


def test_exfat_and_fat12_are_refused(run):
    Path("card.img").write_bytes((b"\xeb\x76\x90EXFAT   ".ljust(510, b"\0") + b"\x55\xaa").ljust(1 << 20, b"\0"))
    refused(run, "exFAT; save its files elsewhere, and format it as FAT32")
    Path("card.img").unlink()
    tool("mkfs.vfat -C -F 12 card.img 2000")
    refused(run, "format it as FAT32")


def test_a_full_card_is_refused(run):
    tool("mkfs.vfat -C -F 16 -s 1 card.img 4200")
    Path("large").write_bytes(bytes(4_150_000))
    tool("mcopy -i card.img large ::")
    refused(run, "card is full")


def test_a_file_that_only_has_the_logs_name_is_not_written_to(run):
    tool("mkfs.vfat -C -F 16 card.img 30000")
    tool("mcopy -i card.img mine ::SUBNYQ.LOG")
    refused(run, "SUBNYQ.LOG has been changed")


def test_a_spoilt_sector_is_not_taken_for_the_end_of_the_logs(run):
    tool("mkfs.vfat -C -F 16 -s 1 card.img 4200")
    run(LOG)
    image = bytearray(Path("card.img").read_bytes())
    head = image.index(b"SUBNYQLG")
    for sector in (31, 62, 63):  # which a bisection of 7936 sectors looks at
        image[head + 512 * sector : head + 512 * (sector + 1)] = bytes(512)
    Path("card.img").write_bytes(image)
    run(LOG)
    assert "which are gaps" in run("fetch --image card.img -o got").err
    assert [subnyq.read_kept(path).length for path in sorted(Path("got").iterdir())] == [20_000] * 2
