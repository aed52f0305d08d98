"""The assembly that plans, packs and seals frames, assembled by MicroPython's compiler and run in Unicorn."""

import re
import subprocess
import sys
import types
import zlib
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.board import firmware
from subnyq.capture.layout import unpack_codes
from subnyq.sampling.fixed import Schedule
from tests.board.standins import Chip, Port

pytest.importorskip("mpy_cross")
unicorn = pytest.importorskip("unicorn")
arm = unicorn.arm_const
RETURN = 0x20000080
CODE = 0x20000100
STACK = 0x20002000
# Three buffers for a function's arguments.
FIRST = 0x20008000
SECOND = 0x20010000
THIRD = 0x20018000


@pytest.fixture(scope="module", params=["armv6m", "armv7emsp"])
def call(request, tmp_path_factory):
    """Calls a function by name, with `memory` by address. Returns its result, and a reader of memory."""
    built = tmp_path_factory.mktemp("kernels") / "x.mpy"
    functions = {}
    for name in ("kernels", "handler"):
        source = firmware.folder() / f"subnyq_fw/boards/rp2/{name}.py"
        subprocess.run([sys.executable, "-m", "mpy_cross", f"-march={request.param}", "-o", built, source], check=True)
        code = built.read_bytes()
        names = re.findall(r"asm_thumb\ndef (\w+)", source.read_text())
        starts = [found.start() for found in re.finditer(b"\xf2\xb5", code)]  # each one's PUSH
        functions |= {each: code[start:] for each, start in zip(names, starts, strict=True)}

    def run(name, memory, *arguments):
        cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0 if request.param == "armv6m" else arm.UC_CPU_ARM_CORTEX_M33)
        cpu.mem_map(0x20000000, 0x20000)
        for address, data in {CODE: functions[name], **memory}.items():
            cpu.mem_write(address, bytes(data))
        registers = [arm.UC_ARM_REG_SP, arm.UC_ARM_REG_LR, *range(arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R0 + 4)]
        for register, value in zip(registers, (STACK, RETURN | 1, *arguments), strict=False):
            cpu.reg_write(register, value)
        cpu.emu_start(CODE | 1, RETURN)
        return cpu.reg_read(arm.UC_ARM_REG_R0), cpu.mem_read

    return run


@pytest.mark.parametrize(
    ("rate", "channels", "ratio", "scheme", "spacing"),
    [
        (1e6, 1, 0.15, "jittered", 3),
        (44_100, 3, 0.3, "jittered", 1),
        (499_999, 4, 0.03, "jittered", 5),
        (1e6, 2, 0.13, "uniform", 5),
    ],
)
def test_the_plan_has_the_twins_points_to_a_cycle(call, monkeypatch, rate, channels, ratio, scheme, spacing):
    rp2 = types.SimpleNamespace(asm_pio=lambda **_: lambda program: program)
    Chip(Port("rp2"), monkeypatch).install(rp2=rp2, uctypes=types.SimpleNamespace(addressof=id))
    from subnyq_fw import schedule
    from subnyq_fw.boards.rp2 import kernels
    from subnyq_fw.dma.planner import BIAS, END, Planner

    twin = Schedule.from_ratio(ratio, scheme, 5, channels).spaced(spacing)
    inputs = [3, 0, 2, 1][:channels]
    own = schedule.Schedule(twin.period, twin.kept, int(scheme == "jittered"), 5, channels, False, spacing)
    planner = Planner(types.SimpleNamespace(plan=None, inputs=inputs), own, round(1000 * rate), 125_000_000)
    state = planner.state
    kernels.prepare(state, SECOND, own, inputs)
    words = np.full(8192, 0xFFFFFFFF, np.uint32)

    def plan(points):
        _, read = call("plan_strata", {FIRST: state, SECOND: words}, FIRST, points)
        state[:] = array("I", read(FIRST, 128))
        words[:] = np.frombuffer(read(SECOND, 32768), np.uint32)

    planner.plan = plan
    number = 2**30 - 3
    points = 20 * twin.period + 99
    planner.restart(number, 100)
    state[END] = 8000  # so that the ring wraps
    plan(points)
    rows, columns = np.nonzero(twin.mask(number * twin.period, number * twin.period + points))
    planned = np.roll(words, -8000)
    assert planned[len(rows)] == 0
    assert state[END] == (8000 + len(rows)) % 8192
    assert state[1] > BIAS // 2
    np.testing.assert_array_equal(planned[: len(rows)] & 15, np.array(inputs)[columns])
    exact = 100 + rows * 125e6 / rate + 300 * columns
    np.testing.assert_allclose(np.cumsum((planned[: len(rows)] >> 4) + 7), exact, atol=2)


@given(st.integers(0, 8191), st.integers(0, 99), st.integers(-3, 102))
def test_codes_are_packed_round_the_ring_and_only_their_own_flags_count(call, first, count, flagged):
    results = np.random.default_rng(first).integers(0, 4096, 8192).astype("<u2")
    codes = np.roll(results, -first)[:count]
    results[(first + flagged) % 8192] |= 0x8000
    flag, read = call("pack_codes", {FIRST: results}, FIRST, first << 16 | count, SECOND, 24)
    assert flag == (0 <= flagged < count)
    assert unpack_codes(bytes(read(SECOND + 24, (3 * count + 1) // 2))).tolist() == codes.tolist()


@given(st.integers(8000, 8191), st.integers(1, 300))
def test_flags_are_packed_round_the_ring(call, first, count):
    results = np.random.default_rng(first).integers(0, 65536, 8192).astype("<u2")
    expected = np.packbits(np.roll(results, -first)[:count] >> 15, bitorder="little").tobytes()
    _, read = call("pack_flags", {FIRST: results}, FIRST, first << 16 | count, SECOND, 24)
    assert read(SECOND + 24, len(expected) + 1) == expected + b"\0"


@given(st.binary(min_size=1, max_size=200), st.integers(16_200, 16_383))
def test_a_frame_is_copied_round_the_queue_with_zlibs_crc(call, frame, end):
    table = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)], "<u4")
    _, read = call("seal", {FIRST: frame, SECOND: table}, FIRST, SECOND, THIRD, end << 16 | len(frame))
    assert (2 * read(THIRD, 16384))[end:][: len(frame) + 4] == frame + zlib.crc32(frame).to_bytes(4, "little")
