"""Three kinds of board behind one interface, so that a test does not know which it has."""

import shutil
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from subnyq.board import firmware, flashing, presets, session
from subnyq.board.device import Device, Settings
from subnyq.board.recorder import Progress, Recorder
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.file import Capture
from subnyq.capture.records import Channel, Header
from subnyq.capture.writer import Writer
from subnyq.eeg.storage import to_attachment
from subnyq.sampling.adaptive import Rule
from subnyq.sampling.plans import plan_for
from subnyq.workflows.reading import open_capture

ADC_PINS = (26, 27, 28, 29)
PWM_PIN, MARKER_PIN = 16, 15
FOREIGN_MAIN = "print('the owner of this board wrote me')\n"


@dataclass
class Run:
    capture: Capture
    grid: np.ndarray  # codes, NaN where not kept
    progress: Progress
    warnings: list[str]

    @property
    def contents(self):
        return self.capture.reader.contents


def settings_for(rate, channels=1, ratio=0.5, scheme="jittered", stagger=False, **more):
    plan = plan_for(scheme, ratio, 11, stagger=stagger, rate=rate, gains=[1] * channels)
    return Settings(rate, plan, ADC_PINS[:channels], **more)


def expected_mask(plan, codes):
    """Where the host's twin says that a board converts `codes`."""
    return plan.mask_for(codes) if isinstance(plan, Rule) else plan.mask(0, len(codes))


def bursts(length, channels=1, every=4000, loudness=600):
    """Simulated codes: faint noise, and a wide-band burst in the third quarter of `every` points."""
    noise = np.random.default_rng(2).normal(size=(length, channels))
    loud = (np.arange(length) % every * 4 // every == 2)[:, None]
    return np.clip(np.rint(2048 + noise * np.where(loud, loudness, 1)), 0, 4095).astype(int)


def settings_without_times(rate, channels, ratio, scheme):
    request = session.Request(scheme=scheme, ratio=ratio, timestamps="none")
    return session.settings_for(request, presets.in_volts(ADC_PINS[:channels]), rate)


def settings_with(rate, codec):
    """The settings, and the capture's attachment."""
    sensor = presets.in_volts(ADC_PINS[: len(codec.mixing)])
    return session.settings_for(session.Request(codec=codec), sensor, rate), to_attachment(codec)


def record(port, path, settings, points, *, during=None, timeout=10, start=0, attachment=b""):
    """`during(recorder, progress)` is called again and again while the recording runs."""
    device = Device(port, timeout)
    device.identify()
    recorder = Recorder(device, settings, points=points, patience_s=30 * timeout, start=start)
    channels = tuple(Channel(f"GP{pin}") for pin in settings.pins)
    header = Header(
        settings.rate,
        settings.schedule,
        channels,
        settings.payload,
        harmonics=settings.detail * (settings.payload == "fourier"),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        writer = Writer(path, header, overwrite=True, attachment=attachment)
        progress = recorder.run(writer, lambda progress: during and during(recorder, progress))
    capture = open_capture(path)
    grid = np.concatenate(list(capture.grid())) if not start else np.empty((0, len(channels)))
    return Run(capture, grid, progress, [str(warning.message) for warning in caught])


def mpremote(port, *commands):
    command = [sys.executable, "-m", "mpremote", "connect", port, *commands]
    return subprocess.run(command, capture_output=True, text=True, errors="replace", check=True).stdout


class Virtual:
    name, timeout, exact = "virtual", 10, True

    @contextmanager
    def playing(self, codes, settings, **options):
        """Yields a port whose ADC reads `codes`, one row for each grid point."""
        with VirtualBoard(codes, settings.rate, **options) as self.board:
            yield self.board.port

    def close(self):
        pass


class Emulated:
    name, timeout, exact = "emulated", 120, True

    def __init__(self, image):
        from hil.emulator import Emulator

        self.chip = Emulator(image)
        self.port, self.said = self.chip.port, []
        mpremote(self.port, "exec", f"f = open('main.py', 'w'); f.write({FOREIGN_MAIN!r}); f.close()")
        self.identity = flashing.flash(self.port, self.said.append, 600)

    @contextmanager
    def playing(self, codes, settings, **_):
        at_once = settings.payload == "fourier" or isinstance(settings.schedule, Rule)
        first = 0 if at_once else settings.schedule.mask(0, 4096).any(axis=1).argmax()
        self.chip.call("play", codes, settings.rate, first)
        yield self.port

    def close(self):
        self.chip.close()


class Board:
    """A real RP2040 board with the loopback rig of docs/hardware.md. It cannot play arbitrary codes."""

    name, timeout, exact = "board", 10, False

    def __init__(self, port):
        self.port, self.said = port, []
        self.identity = flashing.flash(port, self.said.append)

    @contextmanager
    def playing(self, codes, settings, **_):
        yield self.port

    def close(self):
        pass


def start_square_wave(port, frequency_hz):
    """A soft reset would stop the PWM, so the firmware is started from the same REPL session."""
    pwm = f"import machine; pwm = machine.PWM(machine.Pin({PWM_PIN}), freq={frequency_hz}, duty_u16=32768)"
    mpremote(port, "exec", pwm, "exec", "--no-follow", "exec(open('main.py').read())")


def firmware_copy(folder, old, new):
    """The firmware with one edit in its __init__.py."""
    shutil.copytree(firmware.folder(), folder)
    path = folder / "subnyq_fw/__init__.py"
    path.write_text(path.read_text().replace(old, new))
    return folder


def once(condition, action):
    """A `during` that acts the first time that `condition(progress)` holds."""
    done = threading.Event()

    def during(recorder, progress):
        if not done.is_set() and condition(progress):
            done.set()
            action(recorder)

    return during
