"""Fixtures of the suite that runs on every target. pytest's option --target chooses one."""

from pathlib import Path

import pytest

from hil.helpers import after_first_frame, bytes_allocated, firmware_copy
from subnyq.hil import symptoms
from subnyq.hil.measurement import once
from subnyq.hil.outcomes import Baseline
from subnyq.hil.rig import MARKER_PIN
from subnyq.hil.targets import rig_name


@pytest.fixture(scope="session")
def target(hil_target):
    return hil_target


@pytest.fixture(autouse=True)
def only_on_its_targets(request, target):
    """Skips a test whose `@pytest.mark.only(*targets, why=...)` does not list the target.

    Among the targets, "exact" is any whose ADC is fed directly.
    """
    names = {target.name, "exact"} if target.exact else {target.name}
    for marker in request.node.iter_markers("only"):
        if names.isdisjoint(marker.args):
            pytest.skip(marker.kwargs["why"])


@pytest.fixture
def record(target, tmp_path):
    """Plays codes into the target and records them. Every sample that arrives must be the input's.

    By default the recording is as long as the codes. `board` has the options of `Target.playing`.
    """

    def play_and_record(codes, settings, points=None, *, board=None, **options):
        if points is None:
            points = len(codes)
        with target.playing(codes, settings, **(board or {})) as stimulus:
            run = stimulus.record(tmp_path / "x.snq", points, **options)
        assert symptoms.of_samples(run) == []
        return run

    return play_and_record


def _marker_times(run, text):
    return [marker.time for marker in run.capture.markers if marker.text == text]


@pytest.fixture
def record_with_markers(target, tmp_path):
    """Records a run that has an edge on the marker pin, and that the host marks and stops after three frames.

    Both markers must come back in their places, and the firmware must allocate nothing.
    """

    def play_and_record(codes, settings):
        edge_row = 777  # of a virtual board's pin
        edge_times = [edge_row / settings.rate] if target.name == "virtual" else []

        def mark_and_stop(recorder):
            recorder.mark("last")
            if target.name == "emulated":
                edge_times.append(target.chip.call("pulse", MARKER_PIN))
            recorder.stop()

        with target.playing(codes, settings, marker_rows=[edge_row]) as stimulus:
            during = once(lambda progress: progress.frames > 2, mark_and_stop)
            run = stimulus.record(tmp_path / "x.snq", None, during=during)
            assert bytes_allocated(target, stimulus.port) == 0
        # A pin's interrupt is handled in bytecode, which takes some tens of microseconds to reach.
        assert _marker_times(run, "pin") == pytest.approx(edge_times, abs=1e-4)
        [last_time] = _marker_times(run, "last")
        assert 0.1 < last_time < 1
        return run

    return play_and_record


@pytest.fixture
def held_up(target, tmp_path, monkeypatch):
    """Makes the `during` of a run whose processor does nothing for some seconds, once a frame has arrived."""

    def during(seconds):
        if target.name == "emulated":
            return after_first_frame(lambda _: target.chip.call("freeze", seconds))
        # Not every system can stop a process from outside, so this firmware sleeps when it gets a marker.
        mark = "sampler.mark("
        sleep_and_mark = f"import time; time.sleep({seconds}); {mark}"
        source = firmware_copy(tmp_path / "firmware", old=mark, new=sleep_and_mark, name="commands.py")
        monkeypatch.setattr(target, "_source", source)
        return after_first_frame(lambda recorder: recorder.mark("sleep"))

    return during


@pytest.fixture
def figure(target, request, pytestconfig):
    """Reports a figure for which lower is better, and fails if it is over 10% (and `slack`) worse than stored."""
    saving = pytestconfig.getoption("save_baseline")
    rig = rig_name(target.name, pytestconfig.getoption("loopback"))

    def check(name, value, slack=0.0):
        request.node.user_properties.append((name, float(value)))
        baseline = Baseline(Path(__file__).with_name("baseline.json"), rig, saving=saving)
        case = request.node.name
        if saving:
            baseline.store(case, baseline.cases.get(case, {}) | {name: value})
        assert baseline.allows(case, name, value, slack), f"{name} has regressed"
        if target.exact:
            assert name in baseline.cases.get(case, {}), "store it with --save-baseline"

    return check
