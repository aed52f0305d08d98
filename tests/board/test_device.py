from hypothesis import given
from hypothesis import strategies as st

from subnyq.board import device


@given(st.sampled_from(b"DMERS?"), st.binary(max_size=30))
def test_any_payload_decodes_or_is_dropped(kind, payload):
    assert isinstance(
        device.decode(kind, payload), device.Data | device.Mark | device.End | device.Status | dict | None
    )


def test_no_command_fills_its_last_usb_packet_or_holds_a_control_character():
    for length in range(1, 200):
        line = device.command("U", text="x" * length)
        assert len(line) % 64
        assert line.strip().decode().isprintable()
