import struct
import zlib

from hypothesis import given
from hypothesis import strategies as st

from subnyq.sampling import framing

frames = st.lists(st.tuples(st.integers(0, 255), st.binary(max_size=60)), max_size=8)
noise = st.lists(
    st.sampled_from([b"\xa5", b"\xa5\x5a", b"\xa5\x5aD\xff\xff\x97", b">>> ", b"\x00"]) | st.binary(max_size=9)
).map(b"".join)


def test_a_frame_has_the_documented_bytes():
    head = bytes([0xA5, 0x5A, 0x44, 2, 0, 0x44 + 6 + 0x5B]) + b"hi"
    assert framing.frame(0x44, b"hi") == head + struct.pack("<I", zlib.crc32(head))


@given(frames, noise, st.integers(1, 50))
def test_frames_survive_any_noise_between_them_and_any_splitting(sent, between, size):
    stream = between + between.join(framing.frame(*frame) for frame in sent) + between
    parser = framing.Parser()
    found = [frame for at in range(0, len(stream), size) for frame in parser.feed(stream[at : at + size])]
    assert found + list(parser.feed(b"", final=True)) == sent
    assert parser.skipped == len(stream) - sum(len(payload) + 10 for _, payload in sent)
