"""The firmware's own source under CPython, on stand-ins for MicroPython's ports and in simulated time.

Each stand-in does what its port's source does in the ways that matter to sampling. None is a real board.
"""

import builtins
import sys
import types
from dataclasses import dataclass

from subnyq.board import device as wire
from subnyq.board import firmware, shim
from subnyq.sampling import framing

CALL_US, READ_US, SAMPLE_US = 12, 25, 6  # a call of the clock; a conversion; native code for each sample of a frame


@dataclass
class Port:
    platform: str
    machine: str = "a stand-in"
    hard_timers: bool = True
    shortest_timer_us: int = 1000
    uart: bool = False  # a console of 128 bytes at 115200 baud, which always polls as writable
    heap: int = 200_000
    heap_walk_us: int = 0  # that each function of `gc` takes


PORTS = {
    "esp32": Port("esp32", hard_timers=False, shortest_timer_us=1, uart=True, heap=110_000),
    "stm32": Port("pyboard", heap=150_000),
    "stm32 before hard timers": Port("pyboard", hard_timers=False, uart=True),
    "mimxrt": Port("mimxrt"),
    "samd": Port("samd", heap=170_000),
    "renesas": Port("renesas-ra", uart=True),
    "rp2350 on RISC-V": Port("rp2", "Raspberry Pi Pico2 with RP2350-RISCV", shortest_timer_us=1),
}


class Chip:
    """`volts(pin, seconds)` is the input. Modules are patched through `monkeypatch`."""

    def __init__(self, port, monkeypatch, volts=lambda pin, seconds: 1.0):
        self.port, self.volts, self.now, self.patch = port, volts, 0.0, monkeypatch
        self.timer, self.next_tick, self.period, self.busy = None, 0.0, 0.0, False
        self.incoming, self.outgoing, self.uart_empty_at = bytearray(), bytearray(), 0.0
        self.parser, self.pins, self.memory = framing.Parser(4096), {}, None

    def spend(self, microseconds, native=False):
        """Time passes. A scheduled callback cannot run during native code, and a hard one can."""
        end = self.now + microseconds
        while self.timer and not self.busy and self.next_tick <= end and (self.port.hard_timers or not native):
            began = self.now = max(self.now, self.next_tick)
            self.busy = True
            self.timer(None)
            self.busy, end = False, end + self.now - began
            self.next_tick += self.period * (1 + (self.now - self.next_tick) // self.period)
        self.now = max(end, self.now)

    def walk_the_heap(self):
        self.spend(self.port.heap_walk_us, native=True)
        return self.port.heap

    def ticks_us(self):
        self.spend(CALL_US)
        return int(self.now) & 0x3FFFFFFF

    def write(self, buffer, start, count):
        if self.port.uart:
            self.uart_empty_at = max(self.uart_empty_at, self.now) + count * 86.8
            if (over := self.uart_empty_at - self.now - 128 * 86.8) > 0:
                self.spend(10_000 * (1 + over // 10_000), native=True)  # it sleeps by the system's tick
        self.outgoing += buffer[start : start + count]
        return count

    def readinto(self, buffer):
        buffer[0] = self.incoming.pop(0)
        return 1

    def machine(self):
        chip, platform = self, self.port.platform

        class Timer:
            PERIODIC = 1

            def __init__(self, number):
                if number == -1 and platform == "esp32":
                    raise ValueError("invalid Timer number")

            def init(self, *, mode, freq, callback, hard=False):
                if hard and not chip.port.hard_timers:
                    raise ValueError("hard Timers are not implemented") if platform == "esp32" else TypeError
                step = chip.port.shortest_timer_us
                chip.timer, chip.period = callback, max(1e6 / freq // step, 1) * step
                chip.next_tick = chip.now + chip.period

            def deinit(self):
                chip.timer = None

        class Pin:
            IN, PULL_DOWN, IRQ_RISING, IRQ_FALLING = 0, 2, 8, 4
            cpu = types.SimpleNamespace(**{f"A{n}": f"cpu.A{n}" for n in range(16)})

            def __init__(self, name, *_):
                if isinstance(name, int) == (platform in ("pyboard", "renesas-ra")):
                    raise TypeError("can't convert the pin's name")
                self.name, self.level, self.handler = name, 0, None
                chip.pins[name] = self

            def value(self):
                return self.level

            def irq(self, handler, edges=0, hard=False):
                self.handler, self.edges = handler, edges

            def set(self, level):
                changed, self.level = level != self.level, level
                if changed and self.handler and self.edges & (Pin.IRQ_RISING if level else Pin.IRQ_FALLING):
                    self.handler(self)

        class ADC:
            def __init__(self, pin, *, vref=3, average=16):
                self.pin, self.open_reference = pin.name, platform == "samd" and vref == 3

            def _volts(self):
                chip.spend(READ_US)
                return chip.volts(self.pin, chip.now / 1e6)

            def read_u16(self):
                share = (self._volts() - 0.14) / 3.0 if platform == "esp32" else self._volts() / 3.3
                return 65535 if self.open_reference else int(65535 * min(max(share, 0), 1))

            def read_uv(self):
                return int(1e6 * min(max(self._volts(), 0.142), 3.12))

        return types.SimpleNamespace(
            Timer=Timer, Pin=Pin, ADC=ADC, mem32=self.memory, freq=lambda: 150_000_000, soft_reset=sys.exit
        )

    def install(self, **modules):
        """Makes the firmware importable afresh, as if on this port."""
        chip, patch = self, self.patch

        def same(thing):
            return thing

        class Poll:
            def register(self, stream, events):
                self.events = events

            def ipoll(self, milliseconds):
                ready = self.events == 4 or chip.incoming
                chip.spend(CALL_US + (0 if ready else 1000 * milliseconds))
                return [(None, self.events)] if ready else []

        console = types.SimpleNamespace(buffer=self)
        python = types.SimpleNamespace(name="micropython", version=(1, 28, 0), _machine=self.port.machine)
        stand_ins = {
            "micropython": types.SimpleNamespace(const=same, viper=same, native=same, asm_thumb=same),
            "machine": self.machine(),
            "sys": types.SimpleNamespace(
                platform=self.port.platform, implementation=python, stdin=console, stdout=console
            ),
            "select": types.SimpleNamespace(poll=Poll, POLLIN=1, POLLOUT=4, POLLHUP=16),
            "gc": types.SimpleNamespace(
                collect=self.walk_the_heap, mem_free=self.walk_the_heap, mem_alloc=self.walk_the_heap
            ),
            "time": types.SimpleNamespace(
                ticks_us=self.ticks_us,
                ticks_diff=lambda a, b: a - b,
                sleep_ms=lambda ms: self.spend(1000 * ms),
                sleep_us=self.spend,
            ),
        } | modules
        real = builtins.__import__

        def importing(name, names=None, *rest, **more):
            ours = (names or {}).get("__name__", "").startswith("subnyq_fw")
            return stand_ins[name] if ours and name in stand_ins else real(name, names, *rest, **more)

        patch.setattr(builtins, "__import__", importing)
        for name, cast in {"ptr8": same, "ptr16": shim.ptr16, "ptr32": same}.items():
            patch.setattr(builtins, name, cast, raising=False)
        patch.syspath_prepend(firmware.folder())
        patch.setattr(sys, "dont_write_bytecode", True)
        for name in [name for name in sys.modules if name.startswith("subnyq_fw")]:
            del sys.modules[name]

    def boot(self):
        from subnyq_fw import boards, commands, sampler

        compose = sampler.Sampler._compose

        def slowly(own, first, count, *rest):
            self.spend(300 + SAMPLE_US * count, native=True)
            return compose(own, first, count, *rest)

        sampler.Sampler._compose = slowly
        self.server = commands.Server(boards.detect())
        return self.server.board

    def device(self):
        """The host's own Device, on a port that runs the firmware whenever it is read."""
        chip = self

        class Serial:
            in_waiting = 0
            write = chip.incoming.extend

            def read(self, _):
                for _ in range(20):
                    chip.server.step()
                data, chip.outgoing[:] = bytes(chip.outgoing), b""
                return data

            def close(self):
                pass

        self.patch.setattr(wire.transport, "open_port", lambda _: Serial())
        return wire.Device("stand-in")
