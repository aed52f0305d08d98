"""Deliberately broken firmwares, each with the cause that `subnyq hil` must name, and a sound one with a real ADC."""

import shutil
from typing import NamedTuple

import numpy as np

from subnyq.board import firmware
from subnyq.capture import adc


class Fault(NamedTuple):
    """One way to break the firmware."""

    cause: str  # a regular expression
    case: str  # of the built-in suite, which shows it
    edits: list[tuple[str, str, str]]  # a file of subnyq_fw, some of its text, and what replaces that


def in_the_adc(*lines):
    """Returns edits that wrap the virtual ADC in these lines, which set `code`.

    They may call the sound ADC as `read(due_us, channel)`.
    """
    head = "    def convert(self, due_us: int, channel: int) -> int:\n"
    body = ["read = lambda *when: self._sound(*when) & 4095", *lines, "return channel << 12 | max(0, min(code, 4095))"]
    wrapper = head + "".join(f"        {line}\n" for line in body) + "    def _sound(self, due_us, channel):\n"
    return [("boards/virtual/__init__.py", head, wrapper)]


def in_each_frame(*lines):
    """Returns edits that make the alarm back end run these lines before it sends a frame.

    The frame is the `count` conversions from `first` in `ring`. `copy(to, at)` is the frame's entry number `to`, with
    the code of its entry number `at`.
    """
    anchor = "        flagged = self._measure_lateness(first, count)\n"
    copy = "copy = lambda to, at: ring[(first + to) & RING_MASK] & ~4095 | ring[(first + at) & RING_MASK] & 4095"
    added = "".join(f"        {line}\n" for line in ("ring = self.board.ring", copy, *lines))
    return [("sampler.py", anchor, added + anchor)]


def planned_off_by(microseconds):
    """Returns edits that add this expression to the planned time of each conversion."""
    return [("planner.py", "entry = (time & _WORD) << 2", f"entry = ((time + {microseconds}) & _WORD) << 2")]


def with_pins(expression):
    """Returns edits that make the firmware convert this expression of `pins`, instead of the pins that were asked."""
    return [("configuration.py", "    return pins, None if", f"    return {expression}, None if")]


_POINT_US = "1_000_000_000 // self._millihertz"
_SWAPPED = "channels are swapped"
_LATE = "samples are taken 1 grid point too late"
_REPEATED = "samples are repeated"
# Cases of the built-in suite.
_THREE = "3 channels at 20 kHz"
_DMA = "DMA, random, staggered"
_PATTERN = "pins and timing, through the loopback"
# Text in the virtual board's DMA back end.
_PACED_CODE = "code = results[(first + i) & int(MASK)]"
_PACED_TIME = "nearest_us), channel)"
FAULTS = {
    "pins reversed": Fault(_SWAPPED, "jittered", with_pins("pins[::-1]")),
    "two of three pins swapped": Fault(_SWAPPED, _THREE, with_pins("pins[:1] + pins[1:][::-1]")),
    "pins reversed under DMA": Fault(
        _SWAPPED, _DMA, [("dma/configuration.py", "make_pacer(pins)", "make_pacer(pins[::-1])")]
    ),
    "an unwired pin": Fault("converts another pin", "jittered", with_pins("[29] + pins[1:]")),
    "a point late": Fault(_LATE, "jittered", planned_off_by("whole")),
    "a point early": Fault("samples are taken 1 grid point too early", "jittered", planned_off_by("0 - whole")),
    "a point late under the adaptive rule": Fault(
        _LATE,
        "adaptive",
        [("viper_rule.py", "convert(words[_TIME],", "convert((words[_TIME] + words[_WHOLE]) & _WORD,")],
    ),
    "a point late under DMA": Fault(
        _LATE,
        _DMA,
        [("boards/virtual/pacer.py", _PACED_TIME, "nearest_us + 1_000_000_000 // board._millihertz), channel)")],
    ),
    "one channel late": Fault(
        _LATE + ", on ", "uniform", in_the_adc(f"code = read(due_us + (channel == 1) * {_POINT_US}, channel)")
    ),
    "a sample repeated": Fault(_REPEATED, "jittered", in_each_frame("ring[(first + 9) & RING_MASK] = copy(9, 7)")),
    "a frame's last sample repeated": Fault(
        _REPEATED, "adaptive", in_each_frame("ring[(first + count - 1) & RING_MASK] = copy(count - 1, count - 2)")
    ),
    "a sample repeated under DMA": Fault(
        _REPEATED,
        _DMA,
        [("boards/virtual/pacer.py", _PACED_CODE, "code = results[(first + i - int(i == 9)) & int(MASK)]")],
    ),
    "the previous result read": Fault(
        "one place behind",
        "jittered",
        in_the_adc("code = getattr(self, '_stale', 0)", "self._stale = read(due_us, channel)"),
    ),
    "a sample dropped": Fault("samples are dropped", "jittered", in_each_frame("count -= 1")),
    "a sample dropped and the rest moved up": Fault(
        "a sample is dropped",
        "jittered",
        in_each_frame("for i in range(count // 2, count - 1): ring[(first + i) & RING_MASK] = copy(i, i + 1)"),
    ),
    "a sample spoilt": Fault(
        "not those of the input", "jittered", in_each_frame("ring[(first + 9) & RING_MASK] &= ~4095")
    ),
    "a low bit stuck": Fault(
        "bit 1 of the ADC's codes is stuck at 1", "jittered", in_the_adc("code = read(due_us, channel) | 2")
    ),
    "a high bit stuck": Fault(
        "bit 7 of the ADC's codes is stuck at 0", "jittered", in_the_adc("code = read(due_us, channel) & ~128")
    ),
    "a gain error": Fault(r"gain is 0\.9[5-8]", "jittered", in_the_adc("code = read(due_us, channel) * 96 // 100")),
    "a bit shifted out": Fault(r"gain is 0\.(49|5[01])", "jittered", in_the_adc("code = read(due_us, channel) >> 1")),
    "an offset": Fault(r"offset of \+(9\d|1\d\d) ", "jittered", in_the_adc("code = read(due_us, channel) + 100")),
    "another schedule": Fault(
        "schedule is not the host's",
        "jittered",
        [("schedule.py", "self.keys[0] ^ number", "self.keys[0] ^ number ^ 1")],
    ),
    "a wrong period": Fault(
        "clock runs 0.99% slow", "jittered", [("planner.py", "divmod(1_000_000_000,", "divmod(1_010_000_000,")]
    ),
    "a wrong crystal": Fault(
        "board's clock runs", "clock", [("boards/virtual/__init__.py", 'settings["clock_ppm"]', "10_000")]
    ),
    "a frame dropped": Fault(
        "firmware dropped them",
        "jittered",
        [
            (
                "sampler.py",
                "        elif not size or",
                "        elif self._sequence == 1:\n            pass\n        elif not size or",
            )
        ],
    ),
    "the pins sorted": Fault(_SWAPPED, _PATTERN, with_pins("sorted(pins)")),
    "the fourth channel dead": Fault(
        "converts another pin, on channel 4", _PATTERN, in_the_adc("code = read(due_us, channel) * (channel < 3)")
    ),
    "the period's fraction dropped": Fault(
        r"clock runs 0\.04% fast", _PATTERN, [("planner.py", "carry += fraction", "carry += 0")]
    ),
    "clipping": Fault("clip at 2500", "jittered", in_the_adc("code = min(read(due_us, channel), 2500)")),
    "wrong packing": Fault(
        "packed wrongly", "adaptive", [("packing.py", "held += _ESCAPE + 12", "held += _ESCAPE + 11")]
    ),
    "another adaptive rule": Fault(
        "(adaptive rule|schedule) is not the host's",
        "the defaults of record",
        [("viper_rule.py", "(base, ring[at & wrap] & 0xFFF)", "(base, ring[at & wrap] & 0xFFE)")],
    ),
    "a crash": Fault(r"crashed with ZeroDivisionError.*sampler\.py", "jittered", in_each_frame("count //= 0")),
}


def edited(folder, edits):
    """Copies the firmware into `folder`, makes these edits there, and returns the folder."""
    shutil.copytree(firmware.folder(), folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, old, new in edits:
        path = folder / "subnyq_fw" / name
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new))
    return folder


def with_a_real_adc(folder, edits=(), *, readings=None, gain=1.0, offset=0, noise=0.0, delay_us=0, seed=0):
    """Makes an edited copy of the firmware, whose virtual ADC reads the loopback with an RP2040's errors.

    The input is first scaled by `gain`, moved by `offset` codes, given `noise` codes RMS and read `delay_us` late.
    `readings` is (4096, n): codes that a chip gives for each input. By default they are simulated.
    """
    random = np.random.default_rng(seed)
    if readings is None:
        readings = adc.imitate(np.tile(np.arange(4096.0)[:, None], 16), random)
    # The firmware looks its result up in a table, which has 32 random readings of each ideal code.
    inputs = gain * np.arange(4096)[:, None] + offset + noise * random.standard_normal((4096, 32))
    rows = np.clip(np.rint(inputs), 0, 4095).astype(int)
    table = readings[rows, random.integers(readings.shape[1], size=rows.shape)]
    path = folder / "readings"
    analog = f"""
import random
random.seed({seed})
with open({str(path)!r}, "rb") as file:
    _READINGS = file.read()


class FilteredClip(Clip):
    def code(self, grid_us):
        at = 2 * (32 * self._ideal(grid_us + {delay_us}) + random.getrandbits(5))
        return _READINGS[at] | _READINGS[at + 1] << 8

"""
    rig = [
        ("boards/virtual/clip.py", "def code(", "def _ideal("),
        ("boards/virtual/clip.py", "class FilteredClip(Clip):\n", analog),
    ]
    edited(folder, [*rig, *edits])
    table.astype("<u2").tofile(path)
    return folder
