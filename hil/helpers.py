"""Settings and signals that the tests of boards share."""

import shutil

import numpy as np

from subnyq.board import firmware, negotiation, presets
from subnyq.board.options import BoardOptions
from subnyq.codec.storage import to_attachment
from subnyq.hil.rig import ADC_PINS
from subnyq.sampling.adaptive import Rule


def expected_mask(plan, codes):
    """Where the host's twin says that a board converts `codes`."""
    return plan.mask_for(codes) if isinstance(plan, Rule) else plan.mask(0, len(codes))


def bursts(length, channels=1, every=4000, loudness=600):
    """Simulated codes: faint noise, and a wide-band burst in the third quarter of `every` points."""
    noise = np.random.default_rng(2).normal(size=(length, channels))
    loud = (np.arange(length) % every * 4 // every == 2)[:, None]
    return np.clip(np.rint(2048 + noise * np.where(loud, loudness, 1)), 0, 4095).astype(int)


def settings_without_times(rate, channels, ratio, scheme):
    options = BoardOptions(scheme=scheme, ratio=ratio, timestamps="none")
    return negotiation.settings_for(options, presets.in_volts(ADC_PINS[:channels]), rate)


def settings_with(rate, codec):
    """The settings, and the capture's attachment."""
    sensor = presets.in_volts(ADC_PINS[: len(codec.mixing)])
    return negotiation.settings_for(BoardOptions(scheme="jittered", codec=codec), sensor, rate), to_attachment(codec)


def firmware_copy(folder, old, new, name="__init__.py"):
    """The firmware with one edit in one of its files."""
    shutil.copytree(firmware.folder(), folder)
    text = (path := folder / "subnyq_fw" / name).read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    return folder
