"""What the tests and the benchmark of logging share."""

import subprocess
import time
import warnings
from dataclasses import replace

import numpy as np

import subnyq
from subnyq.board.device import Device
from subnyq.board.virtual import VirtualBoard
from subnyq.capture.calibration import in_codes
from subnyq.codec.opening import open_uncorrected
from subnyq.logs import images, stores
from subnyq.support.outputs import Outputs


def blank_card(path):
    with Outputs(force=True) as outputs:
        images.write_blank_card(outputs.reserve(path))
    return path


def small_card(path):
    """Makes the image of a card whose table is short, since each of its sectors is slow to emulate."""
    subprocess.run(["mkfs.vfat", "-C", "-F", "16", "-s", "1", path, "4200"], check=True, capture_output=True)
    return path


def codes_in(path):
    """Returns a capture's grid in codes, (points, channels), with NaN where it has no sample."""
    capture = open_uncorrected(path)
    return np.rint(in_codes(np.concatenate(list(capture.grid())), capture.header.channels))


def wrong_samples(path, played):
    """Counts the samples of a capture that are not those of the `played` codes, which repeat."""
    grid = codes_in(path)
    expected = played[np.arange(len(grid)) % len(played)]
    return int(np.count_nonzero(~np.isnan(grid) & (grid != expected)))


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=subnyq.SubnyqWarning):
        return function(*arguments, **keywords)


class CutRig:
    """An armed virtual board, whose power fails during a write of each power-up."""

    RATE = 4000
    FRAME_POINTS = 450

    def __init__(self, folder, store):
        self.played = np.random.default_rng(0).integers(500, 3500, (3001, 2))
        self.image = folder / "store.img"
        if store == "sd":
            blank_card(self.image)
        self._stores = images.stores_with(self.image, store)
        self._board = VirtualBoard(self.played, self.RATE, fast=True, stores=self._stores)
        subnyq.Board(self._board.port).log(store=store, rate=self.RATE, channels=2, ratio=1, scheme="uniform")

    def close(self):
        self._board.close()

    def cut(self, write):
        """Powers the board until that write tears. Returns the grid points that it had then converted."""
        self._board.run_unattended(replace(self._stores, cut_at=write))
        return int((self._board.files / "cut").read_text()) * self.RATE // 1_000_000


class Bench:
    """An emulated chip, with what a user can do to it."""

    def __init__(self, target):
        self.target = target
        self.call = target.chip.call

    def wait(self, seconds):
        """Lets so much of the chip's time pass."""
        end_s = self.call("seconds") + seconds
        self.wait_until(lambda activity: activity.seconds >= end_s, 2 * seconds + 1)

    def wait_until(self, condition, most_s=40):
        """Returns the chip's activity once it meets the condition."""
        end_s = self.call("seconds") + most_s
        while not condition(activity := self.call("activity")):
            assert activity.seconds < end_s, f"waited in vain: {activity}"
            assert not activity.flash_fault, "the chip read its flash while that was busy"
            time.sleep(0.02)
        return activity

    def wait_until_still(self):
        """Waits until the chip has stopped converting."""
        conversions = None
        while self.call("activity").conversions != conversions:
            conversions = self.call("activity").conversions
            self.wait(0.5)

    def arm(self, **options):
        return quietly(subnyq.Board(self.target.port, timeout=self.target.timeout).log, **options)

    def unplug(self, codes, rate):
        """Pulls the cable with these codes at the ADC, and returns the activity once the log has begun."""
        self.call("play", codes, rate, (26, 27, 28, 29)[: codes.shape[1]])
        self.call("plug", False)
        return self.wait_until(lambda activity: activity.conversions)

    def plug_in(self):
        """Returns what the firmware says of itself and of its logging, which this ends."""
        self.call("plug", True)
        with Device(self.target.port, self.target.timeout) as device:
            return device.identify(), stores.status_of(device)

    def fetch(self, folder, **options):
        self.call("plug", True)
        return quietly(subnyq.fetch, folder, port=self.target.port, timeout=self.target.timeout, **options)

    def flashes(self):
        """Counts the LED's flashes in one cycle of its pattern."""
        self.call("rises", 25)
        self.wait(4.5)
        times = np.array(self.call("rises", 25))
        return int(np.count_nonzero(times < times[0] + 2)) if len(times) else 0
