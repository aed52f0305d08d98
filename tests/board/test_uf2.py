"""Flashing copies an image to a board only if it is whole, and for the right chip."""

import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import subnyq
from subnyq.board import flashing, uf2

RP2040 = 0xE48BFF56
ABSOLUTE = 0xE48BFF57
RP2350 = 0xE48BFF59
RISC_V = 0xE48BFF5A
SAMD21 = 0x68ED2B88


def block(family, number, total, address, fill=0, flags=0x2000):
    head = struct.pack("<8I", 0x0A324655, 0x9E5D5157, flags, address, 256, number, total, family)
    return head + bytes([fill] * 256).ljust(476, b"\0") + struct.pack("<I", 0x0AB16F30)


def part(family, total, start=0x10000000):
    return [block(family, number, total, start + 256 * number) for number in range(total)]


def image(folder, blocks):
    (folder / "image.uf2").write_bytes(b"".join(blocks))
    return folder / "image.uf2"


FILLER = block(ABSOLUTE, 0, 2, 0x10FFFF00, 0xEF)
layouts = st.lists(st.tuples(st.sampled_from([RP2040, ABSOLUTE, RP2350]), st.integers(3, 5)), min_size=1, max_size=4)


def parts(layout):
    return [each for at, (family, total) in enumerate(layout) for each in part(family, total, 0x10000000 + (at << 16))]


def test_an_image_goes_only_to_a_board_that_it_fits(tmp_path):
    def install(*blocks):
        flashing.install_micropython(image(tmp_path, blocks), tmp_path)

    with pytest.raises(subnyq.SubnyqError, match="no board is in BOOTSEL"):
        install(*part(RP2040, 3))
    (tmp_path / "INFO_UF2.TXT").write_text("Board-ID: RPI-RP2")
    with pytest.raises(subnyq.SubnyqError, match="another chip"):
        install(*part(RP2350, 3))
    install(*part(RP2040, 3))
    assert (tmp_path / "micropython.uf2").read_bytes() == (tmp_path / "image.uf2").read_bytes()
    (tmp_path / "INFO_UF2.TXT").write_text("Model: Raspberry Pi RP2350\nBoard-ID: RP2350")
    with pytest.raises(subnyq.SubnyqError, match="than this board's RP2350"):
        install(*part(RP2040, 3))
    install(FILLER, *part(RP2350, 3))
    with pytest.warns(subnyq.SubnyqWarning, match="RISC-V cores.*install the Arm image"):
        install(*part(RISC_V, 3))


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        (part(RP2040, 1314)[:196], "only 196 of 1314 blocks"),
        ([*part(RP2040, 3)[:2], part(RP2040, 3)[2][:-1]], "ends within a block"),
        ([*part(RP2040, 3)[:2], bytes(512)], "no sound block at byte 1024"),
        ([FILLER], "holds no program"),
        (part(ABSOLUTE, 2)[:1] + part(RP2040, 3), "only 1 of 2 blocks"),
    ],
    ids=["cut", "cut within a block", "ending in zeros", "only the filler", "not the filler"],
)
def test_an_incomplete_image_is_refused_and_not_copied(run, blocks, cause):
    Path("INFO_UF2.TXT").write_text("Board-ID: RPI-RP2")
    run("flash --drive . --uf2", image(Path(), blocks), fails=cause)
    assert not Path("micropython.uf2").exists()


@given(layouts, st.randoms())
def test_whole_parts_are_taken_in_any_order_and_not_with_any_block_missing(tmp_path, layout, random):
    blocks = parts(layout)
    random.shuffle(blocks)
    repeated = [FILLER, *blocks, blocks[0]]
    assert uf2.families(image(tmp_path, repeated)) == {family for family, _ in layout}
    with pytest.raises(subnyq.SubnyqError, match="it has only"):
        uf2.families(image(tmp_path, repeated[:1] + blocks[1:] + blocks[-1:]))


# The magic numbers, the flags that a boot ROM reads, the size, the number, the count, the family and an address's page.
VITAL_BITS = [*range(65), 77, *range(128, 256), *range(4064, 4096), 104]


@given(st.integers(0, 3), st.sampled_from(VITAL_BITS))
def test_a_flipped_bit_in_the_framing_of_a_block_is_refused(tmp_path, number, bit):
    data = bytearray(b"".join(part(RP2040, 4)))
    data[512 * number + bit // 8] ^= 1 << bit % 8
    with pytest.raises(subnyq.SubnyqError, match="not a whole UF2 image"):
        uf2.families(image(tmp_path, [data]))


def test_another_chips_image_may_hold_blocks_that_are_not_for_its_flash(tmp_path):
    blocks = [block(SAMD21, 0, 2, 0), block(SAMD21, 1, 2, 0, flags=0x2001)]
    assert uf2.families(image(tmp_path, blocks)) == {SAMD21}
