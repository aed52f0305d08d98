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

# What the firmware's steps cost.
CALL_US = 12  # a call of the clock
READ_US = 25  # a conversion
SAMPLE_US = 6  # native code, for each sample of a frame
UART_BYTE_US = 86.8  # at 115200 baud


@dataclass
class Port:
    """How one of MicroPython's ports differs from the others."""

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
    """A simulated chip, whose clock is `now`, in microseconds.

    `volts(pin, seconds)` is its input. Modules are patched through `monkeypatch`.
    """

    def __init__(self, port, monkeypatch, volts=lambda pin, seconds: 1.0):
        self.port = port
        self.volts = volts
        self.now = 0.0
        self.patch = monkeypatch
        self.timer = None
        self.next_tick = 0.0
        self.period = 0.0
        self.busy = False
        self.incoming = bytearray()
        self.outgoing = bytearray()
        self.uart_empty_at = 0.0
        self.parser = framing.Parser(4096)
        self.pins = {}
        self.memory = None

    def spend(self, microseconds, native=False):
        """Lets time pass. A scheduled callback cannot run during native code, and a hard one can."""
        end = self.now + microseconds
        while self.timer and not self.busy and self.next_tick <= end and (self.port.hard_timers or not native):
            self.now = max(self.now, self.next_tick)
            began = self.now
            self.busy = True
            self.timer(None)
            self.busy = False
            end = end + self.now - began  # the callback's time is on top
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
            self.uart_empty_at = max(self.uart_empty_at, self.now) + count * UART_BYTE_US
            wait_us = self.uart_empty_at - self.now - 128 * UART_BYTE_US
            if wait_us > 0:
                self.spend(10_000 * (1 + wait_us // 10_000), native=True)  # it sleeps by the system's tick
        self.outgoing += buffer[start : start + count]
        return count

    def readinto(self, buffer):
        buffer[0] = self.incoming.pop(0)
        return 1

    def machine(self):
        """Returns a stand-in for the module `machine`."""
        chip = self
        platform = self.port.platform

        class Timer:
            PERIODIC = 1

            def __init__(self, number):
                if number == -1 and platform == "esp32":
                    raise ValueError("invalid Timer number")

            def init(self, *, mode, freq, callback, hard=False):
                if hard and not chip.port.hard_timers:
                    raise ValueError("hard Timers are not implemented") if platform == "esp32" else TypeError
                step = chip.port.shortest_timer_us
                chip.timer = callback
                chip.period = max(1e6 / freq // step, 1) * step
                chip.next_tick = chip.now + chip.period

            def deinit(self):
                chip.timer = None

        class Pin:
            IN = 0
            PULL_DOWN = 2
            IRQ_RISING = 8
            IRQ_FALLING = 4
            cpu = types.SimpleNamespace(**{f"A{n}": f"cpu.A{n}" for n in range(16)})

            def __init__(self, name, *_):
                if isinstance(name, int) == (platform in ("pyboard", "renesas-ra")):
                    raise TypeError("can't convert the pin's name")
                self.name = name
                self.level = 0
                self.handler = None
                chip.pins[name] = self

            def value(self):
                return self.level

            def irq(self, handler, edges=0, hard=False):
                self.handler = handler
                self.edges = edges

            def set(self, level):
                changed = level != self.level
                self.level = level
                if changed and self.handler and self.edges & (Pin.IRQ_RISING if level else Pin.IRQ_FALLING):
                    self.handler(self)

        class ADC:
            def __init__(self, pin, *, vref=3, average=16):
                self.pin = pin.name
                self.open_reference = platform == "samd" and vref == 3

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
        chip = self
        patch = self.patch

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
        """Starts the installed firmware's server, and returns its board."""
        from subnyq_fw import boards, commands, sampler

        compose = sampler.Sampler._compose

        def slowly(own, first, count, *rest):
            self.spend(300 + SAMPLE_US * count, native=True)
            return compose(own, first, count, *rest)

        sampler.Sampler._compose = slowly
        self.server = commands.Server(boards.detect())
        return self.server.board

    def device(self):
        """Returns the host's own Device, on a port that runs the firmware whenever it is read."""
        chip = self

        class Serial:
            in_waiting = 0
            write = chip.incoming.extend

            def read(self, _):
                for _ in range(20):
                    chip.server.step()
                data = bytes(chip.outgoing)
                chip.outgoing.clear()
                return data

            def close(self):
                pass

        self.patch.setattr(wire.transport, "open_port", lambda _: Serial())
        return wire.Device("stand-in")
