"""A stock MicroPython image on an emulated RP2040, in a process of its own, behind a pseudo-terminal.

Besides running the chip, it watches from outside: it logs when each conversion starts, in the chip's
own time, and how long the processor sleeps. The firmware cannot influence either figure.
"""

import contextlib
import multiprocessing
import os
import signal
import tty
from functools import partial

import numpy as np

_DATA_IN, _AVAILABLE = 0x90, 0x400  # the buffer control of the console's endpoint, and its bits
_PACKET_NS, _HOST_BUFFER = 50e3, 4096


class Chip:
    def __init__(self, image, terminal):
        from rp2040py.boards import BoardSpec
        from rp2040py.device.base_device import BaseDevice
        from rp2040py.memory_map import FLASH_START_ADDRESS

        self.device = BaseDevice(board=BoardSpec(image=image))
        self.mcu, self.clock, self.terminal = self.device.mcu, self.device.mcu.clock, terminal
        self.outgoing = bytearray()
        self.device.cdc.on_serial_data = self.outgoing.extend
        self.device.cdc.on_device_connected = self._connected
        self.deliver, self.mcu.usb_ctrl.on_endpoint_read = (self.mcu.usb_ctrl.on_endpoint_read, self._on_usb_read)
        self.forget_usb, self.mcu.usb_ctrl.on_reset = self.mcu.usb_ctrl.on_reset, self._on_usb_reset
        self.waiting_read, self.stalled_until = None, 0
        self.transfer, self.mcu.usb_ctrl.dpram_updated = self.mcu.usb_ctrl.dpram_updated, self._on_usb_buffer
        self.packet = self.clock.create_alarm(self._take_packet)
        self.convert, self.mcu.adc.on_adc_read = self.mcu.adc.on_adc_read, self._on_adc_read
        self.probe = self.clock.create_alarm(self._look_at_core)
        self.random = np.random.default_rng(0)
        self.connected, self.alarms = False, []
        self.play(np.zeros((1, 4), int), 1.0)
        self.mcu.core.pc = FLASH_START_ADDRESS
        self.device.simulator.stopped = False

    def _connected(self):
        self.connected = True

    def _on_usb_reset(self):
        self.connected, self.waiting_read = False, None
        self.packet.cancel()
        self.forget_usb()

    def _on_usb_buffer(self, offset, value):
        """The emulator's own host takes every packet at once. A real one takes its time, and may stop."""
        if offset == _DATA_IN and value & _AVAILABLE:
            self.packet.schedule(_PACKET_NS * (2 if value >> 16 & _AVAILABLE else 1))
        else:
            self.transfer(offset, value)

    def _take_packet(self):
        if self.clock.nanos < self.stalled_until or len(self.outgoing) > _HOST_BUFFER:
            self.packet.schedule(1e6)
        else:
            self.transfer(_DATA_IN, int.from_bytes(self.mcu.usb_dpram[_DATA_IN : _DATA_IN + 4], "little"))

    def stall(self, seconds):
        """The host reads nothing for this much of the chip's time."""
        self.stalled_until = self.clock.nanos + seconds * 1e9

    def _on_usb_read(self, endpoint, size):
        """A real host with nothing to say stays silent. The emulator's would send empty packets without pause."""
        if endpoint == 0 or self.device.cdc.tx_fifo.item_count:
            self.deliver(endpoint, size)
        else:
            self.waiting_read = endpoint, size

    def _on_adc_read(self, channel):
        now = self.clock.nanos
        if not self.conversions:
            self.origin_ns = now - self.first_row * 1e9 / self.rate
            self._look_at_core()
        self.conversions.append((now, channel))
        row = round((now - self.origin_ns) * self.rate / 1e9 - 0.1)
        self.mcu.adc.channel_values[channel] = int(self.codes[row % len(self.codes), channel % self.codes.shape[1]])
        self.convert(channel)

    def _look_at_core(self):
        """At random moments, so that it cannot fall in step with the firmware."""
        self.looks.append((self.clock.nanos, not self.mcu.core.waiting))
        self.probe.schedule(self.random.uniform(20e3, 80e3))

    def play(self, codes, rate, first_row=0):
        """The waveform starts with the next conversion, which is taken to be at `first_row`."""
        self.codes, self.rate, self.first_row = codes, rate, first_row
        self.conversions, self.looks = [], []
        self.probe.cancel()

    def observations(self):
        """Conversions as rows of microseconds and channel, and the share of their second half spent awake."""
        self.probe.cancel()
        log = np.array(self.conversions, float).reshape(-1, 2)
        awake = [busy for time, busy in self.looks if (log[0, 0] + log[-1, 0]) / 2 <= time <= log[-1, 0]]
        return log / [1000, 1], float(np.mean(awake)) if awake else 0.0

    def pulse(self, pin, edges_s=(200e-6,)):
        """Raises a pin now and turns it over at each later time. Returns now, in seconds from the waveform's start."""
        self.mcu.gpio[pin].set_input_value(True)
        for count, later in enumerate(edges_s):
            self.alarms.append(self.clock.create_alarm(partial(self.mcu.gpio[pin].set_input_value, count % 2 == 1)))
            self.alarms[-1].schedule(later * 1e9)
        return (self.clock.nanos - self.origin_ns) / 1e9

    def reset(self):
        self.device.hard_reset()

    def step(self):
        self.device.simulator._execute_batch()
        fifo = self.device.cdc.tx_fifo
        with contextlib.suppress(BlockingIOError):
            if self.connected and fifo.item_count < 256:
                for byte in os.read(self.terminal, 256):
                    fifo.push(byte)
        if self.waiting_read and fifo.item_count:
            waiting, self.waiting_read = self.waiting_read, None
            self.deliver(*waiting)
        with contextlib.suppress(BlockingIOError):
            if self.outgoing:
                del self.outgoing[: os.write(self.terminal, self.outgoing)]


def _serve(image, pipe):
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    board, host = os.openpty()
    tty.setraw(host)
    os.set_blocking(board, False)
    chip = Chip(image, board)
    while not chip.connected:
        chip.step()
    pipe.send(os.ttyname(host))
    while True:
        chip.step()
        if pipe.poll():
            try:
                name, arguments = pipe.recv()
            except EOFError:
                return
            pipe.send(getattr(chip, name)(*arguments))


class Emulator:
    """Open `port` as any other board's. `call` runs a method of the `Chip`."""

    def __init__(self, image):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(str(image), theirs), daemon=True)
        self._process.start()
        theirs.close()
        self.port = self._pipe.recv()

    def call(self, name, *arguments):
        self._pipe.send((name, arguments))
        return self._pipe.recv()

    def close(self):
        self._process.kill()
        self._process.join()
