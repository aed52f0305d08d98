"""A short log on a board that is plugged in, which touches neither its plan nor its logs.

It tries what a log needs beyond a recording: sampling while the store is written, sleep, and seeing the host.
"""

from typing import NamedTuple

from subnyq.board.device import Device, Settings
from subnyq.board.transcript import Progress, Transcript
from subnyq.capture.reader import Reader
from subnyq.capture.writer import Writer
from subnyq.logs import stores
from subnyq.logs.stores import Store
from subnyq.logs.stream import LogStream

TRIAL_RATE = 10_000
TRIAL_POINTS = 8000  # of one channel, which fit the trial's container whatever the signal
_MOST_LATENESS_US = 20  # of a conversion, past which writing the store is taken to hold up sampling
_SLEEP_US = 50_000  # that the board was asked to sleep for
_MOST_OVERSLEEP_US = 30_000


class Trial(NamedTuple):
    """What came of one."""

    progress: Progress
    lateness_us: int  # of the latest conversion
    problems: list[str]  # of the board, apart from those that its samples show


def run_trial(device: Device, store: Store, settings: Settings, points: int, writer: Writer) -> Trial:
    """Logs `points` grid points, and reads them back into a capture."""
    stores.open_store(device, store, stores.TO_TRY)
    frame_points = device.configure(settings)
    reply = device.require("G", *settings.frames_for(points, frame_points))
    container = stores.container_in(device, store, reply)
    assert container is not None
    transcript = Transcript(writer, frame_points, points, Progress())
    progress = LogStream(container.stream()).transcribe(transcript)
    identity = device.identify()  # which also removes the trial's container
    has_simulated_filter = settings.clip is not None and identity["board"] == "virtual"  # whose floats allocate
    allocated = 0 if has_simulated_filter else identity["allocated_in_last_run"]
    lateness_us = Reader(writer.path).scan().timing.worst_lateness_us

    problems = []
    if progress.lost_frames or lateness_us > _MOST_LATENESS_US:
        problems.append(
            f"writing {store.name} holds up its sampling, so do not rely on its logs: {progress.lost_frames} frame(s) "
            f"were lost, and a conversion in the rest was {lateness_us} us late"
        )
    if progress.position < points:
        problems.append(f"only {progress.position} of {points} points could be read back from {store.name}")
    if allocated:
        problems.append(f"the board allocated {allocated} bytes while logging, so a long log would stall")
    if not reply["sees_host"]:
        problems.append("the board cannot see this computer on USB, so once armed it would log while plugged in")
    if reply["slept_us"] > _SLEEP_US + _MOST_OVERSLEEP_US:
        problems.append(f"a sleep of {_SLEEP_US // 1000} ms took {reply['slept_us'] // 1000}, so snapshots may be late")
    return Trial(progress, lateness_us, problems)
