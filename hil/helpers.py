"""Settings and signals that the tests of boards share."""

import shutil
from dataclasses import replace

import numpy as np

from subnyq.board import firmware, negotiation, presets
from subnyq.board.device import Device
from subnyq.board.options import BoardOptions
from subnyq.capture.layout import Channel
from subnyq.codec.storage import to_attachment
from subnyq.hil.measurement import once
from subnyq.hil.rig import ADC_PINS
from subnyq.sampling.adaptive import Rule


def after_first_frame(action):
    """Returns the `during` of a run that calls `action(recorder)` once, as soon as a frame has arrived."""
    return once(lambda progress: progress.frames, action)


def expected_mask(plan, codes):
    """Returns where the host's twin says that a board converts `codes`. Both are (points, channels)."""
    return plan.mask_for(codes) if isinstance(plan, Rule) else plan.mask(0, len(codes))


def expected_grid(plan, codes):
    """Returns the `codes` that a board should convert, with NaN at every other point."""
    return np.where(expected_mask(plan, codes), codes, np.nan)


def bytes_allocated(target, port):
    """Asks the firmware how much of its heap it allocated while it last sampled."""
    with Device(port, target.timeout) as device:
        return device.identify()["allocated_in_last_run"]


def bursts(length, channels=1, every=4000, loudness=600):
    """Simulates codes (length, channels): faint noise, with a loud burst in the third quarter of `every` points."""
    noise = np.random.default_rng(2).normal(size=(length, channels))
    quarter = 4 * (np.arange(length) % every) // every
    std = np.where(quarter == 2, loudness, 1)
    return np.clip(np.rint(2048 + noise * std[:, None]), 0, 4095).astype(int)


def difficult_codes(length):
    """Returns codes (length, 4): a burst, a swing from rail to rail, silence and then noise, and a wave with clicks."""
    time = np.arange(length)
    burst = bursts(length, every=length)[:, 0]
    square = np.where(time // 37 % 2 == 1, 4095, 0)
    noise = np.random.default_rng(0).integers(0, 4096, length)
    late_noise = np.where(time > length // 3, noise, 0)
    clicks = np.where(time % 701 < 9, 500, 0)
    wave = 2048 + 1500 * np.sin(time / 90) + clicks
    return np.column_stack([burst, square, late_noise, wave]).astype(int)


def coded(settings, max_error, *, corrected=False, watched=False):
    """Returns the settings with the board's coder, for a bound in codes. `corrected` takes the ADC for an RP2040's."""
    sensor = presets.Preset(tuple(Channel(f"GP{pin}") for pin in settings.pins), settings.pins)
    source = {"adc": "rp2040"} if corrected else {}
    head_share = None if watched else BoardOptions.HEAD_SHARE
    return replace(negotiation.with_coding(settings, sensor, source, max_error, head_share), coded=True)


def settings_without_times(rate, channels, ratio, scheme):
    """Returns settings under which the board does not tell the host when it sampled."""
    options = BoardOptions(scheme=scheme, ratio=ratio, timestamps="none")
    return negotiation.settings_for(options, presets.in_volts(ADC_PINS[:channels]), rate)


def settings_with(rate, codec):
    """Returns the settings under which a board sends a codec's projections, and the capture's attachment."""
    sensor = presets.in_volts(ADC_PINS[: len(codec.mixing)])
    settings = negotiation.settings_for(BoardOptions(scheme="jittered", codec=codec), sensor, rate)
    return settings, to_attachment(codec)


def firmware_copy(folder, old, new, name="__init__.py"):
    """Copies the firmware into `folder`, with the text `old` replaced in one of its files. Returns the folder."""
    shutil.copytree(firmware.folder(), folder)
    path = folder / "subnyq_fw" / name
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return folder
