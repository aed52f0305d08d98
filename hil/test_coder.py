"""The board's coder: its bits are the twin's, its bound holds, and its long frames lose no more than short ones."""

from dataclasses import replace

import numpy as np
import pytest

from hil.helpers import after_first_frame, bursts, bytes_allocated, coded, difficult_codes
from subnyq.board.negotiation import by_dma
from subnyq.capture import adc
from subnyq.capture.layout import CODED
from subnyq.hil import symptoms
from subnyq.hil.cable import Cable
from subnyq.hil.measurement import settings_for
from subnyq.hil.rig import MARKER_PIN
from subnyq.sampling import coder
from subnyq.sampling.adaptive import STATE, Rule
from subnyq.sampling.framing import OVERHEAD
from subnyq.sampling.rounding import Rounding

exact = pytest.mark.only("exact", why="it needs the same codes to the bit, which an analog input never gives")
FIELDS_BYTES = 18


def twins_frames(settings, codes, frames):
    """Yields the samples' bytes that the host's twins make of `codes`, cut into frames as the board cut them."""
    plan = settings.schedule
    roundings = settings.rounding or [Rounding()] * plan.channels
    levels = np.column_stack(
        [own.table(adc.MEAN_INPUTS)[column] for own, column in zip(roundings, codes.T, strict=True)]
    )
    if isinstance(plan, Rule):
        is_kept = plan.mask_for(np.column_stack([own.for_rule(c) for own, c in zip(roundings, levels.T, strict=True)]))
    else:
        is_kept = plan.mask(0, len(codes))
    coders = [coder.Coder(own.first_state) for own in roundings]
    for frame in frames:
        rows = slice(frame.position, frame.stop)
        payload = b""
        for channel in range(plan.channels):
            data, coders[channel] = coder.encode(coders[channel], levels[rows, channel][is_kept[rows, channel]])
            payload += data
        yield payload


def assert_as_the_twin(run, codes):
    plan = run.settings.schedule
    frames = list(run.frames())
    state_bytes = plan.channels * STATE.size if isinstance(plan, Rule) else 0
    assert run.capture.gaps == []
    assert {frame.kind for frame in frames} == {CODED}
    assert [frame.payload[state_bytes:] for frame in frames] == list(twins_frames(run.settings, codes, frames))


@exact
@pytest.mark.parametrize(
    ("scheme", "ratio", "stagger", "max_error", "corrected"),
    [
        ("uniform", 1, False, 0, False),
        ("uniform", 1, False, 2, False),
        ("jittered", 0.5, False, 2, True),
        ("random", 0.4, True, 8.5, False),
        ("uniform", 1, False, 4000, True),
        ("adaptive", 0.3, False, 0, False),
        ("adaptive", 0.3, False, 0.5, False),
        ("adaptive", 0.1, False, 30, True),
    ],
)
def test_the_board_sends_the_twins_bits_within_the_bound(target, record, scheme, ratio, stagger, max_error, corrected):
    codes = difficult_codes(2500)
    settings = coded(settings_for(4000, 4, ratio, scheme, stagger), max_error, corrected=corrected)
    run = record(codes, settings, board={"fast": True})
    assert_as_the_twin(run, codes)
    as_read_without_loss = adc.linearise(codes) if corrected else codes
    assert np.nanmax(np.abs(run.grid - as_read_without_loss)) <= max_error


@exact
@pytest.mark.parametrize("stagger", [False, True])
def test_dma_codes_as_the_alarm_does(target, record, stagger):
    codes = difficult_codes(4000)[:, [0, 3, 2]]
    settings = by_dma(coded(settings_for(10_000, 3, 0.5, stagger=stagger), 3), target.identity)
    assert_as_the_twin(record(codes, settings, board={"fast": True}), codes)


@exact
def test_channels_with_different_bounds_each_have_their_own(record):
    codes = difficult_codes(2000)[:, [0, 3, 2]]
    settings = coded(settings_for(4000, 3, 0.4, "adaptive"), 6)
    others = [Rounding.within(bound, None, (0, 4095), 2048, in_cells=True) for bound in (0, 20)]
    settings = replace(settings, rounding=(settings.rounding[0], *others))
    run = record(codes, settings, board={"fast": True})
    assert_as_the_twin(run, codes)
    assert np.nanmax(np.abs(run.grid - codes), axis=0).tolist() == [6, 0, 20]


@pytest.mark.parametrize(("scheme", "ratio"), [("uniform", 1), ("adaptive", 0.3)])
def test_the_bound_holds_on_any_target(record, scheme, ratio):
    run = record(bursts(1800, every=1800), coded(settings_for(10_000, 1, ratio, scheme), 8))
    assert (len(run.grid), run.progress.lost_frames) == (1800, 0)
    assert run.contents.timing.worst_lateness_us <= 10


@pytest.mark.only("exact", why="nothing on the rig drives the marker pin")
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_markers_and_an_early_stop_allocate_nothing(record_with_markers, scheme):
    codes = bursts(40_000, channels=2)
    settings = coded(settings_for(10_000, 2, 0.3, scheme, marker_pin=MARKER_PIN), 2, watched=True)
    assert_as_the_twin(record_with_markers(codes, settings), codes)


@exact
@pytest.mark.parametrize("dma", [False, True])
def test_a_stop_sends_the_frame_that_was_being_filled(target, tmp_path, dma):
    codes = bursts(30_000, every=4000)
    settings = coded(settings_for(10_000, 1, 1), 2)
    if dma:
        settings = by_dma(settings, target.identity)
    with target.playing(codes, settings) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", None, during=after_first_frame(lambda recorder: recorder.stop()))
        assert bytes_allocated(target, stimulus.port) == 0
    assert run.progress.frames >= 2
    assert not np.isnan(run.grid).any()
    assert_as_the_twin(run, codes)


@pytest.mark.only("virtual", why="minutes of a slow signal take too long elsewhere")
@pytest.mark.parametrize(
    ("scheme", "ratio", "max_error", "channels"), [("uniform", 1, 0, 1), ("uniform", 1, 4, 2), ("adaptive", 0.5, 0, 2)]
)
def test_heads_are_under_a_twentieth_of_a_slow_signals_bytes(record, scheme, ratio, max_error, channels):
    steps = np.random.default_rng(0).normal(0, 8, (60_000, channels))
    codes = (2048 + 1000 * np.sin(np.arange(60_000) / 20)[:, None] + steps).astype(int)
    run = record(codes, coded(settings_for(100, channels, ratio, scheme), max_error), board={"fast": True})
    channel_head = coder.HEAD.size + (STATE.size if scheme == "adaptive" else 0)
    head_bytes = run.progress.frames * (OVERHEAD + FIELDS_BYTES + channels * channel_head)
    assert head_bytes < 0.05 * run.progress.wire_bytes
    first, *later = run.frames()
    assert first.points <= 600
    assert max(frame.points for frame in later) <= 6000
    assert run.contents.timing.rate == pytest.approx(100, rel=1e-4)


@exact
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_each_frame_decodes_without_the_one_before(target, tmp_path, scheme):
    codes = bursts(16_000, channels=2, every=2000)
    settings = coded(settings_for(10_000, 2, 0.5, scheme), 2)
    passed = []

    def drop_some(data):
        passed.append(len(data))
        is_first_past_the_mark = sum(passed[:-1]) <= 1500 < sum(passed)
        return data[:-1] if is_first_past_the_mark else data

    with target.playing(codes, settings) as stimulus, Cable(stimulus.port) as cable:

        def start_damage(*_):
            cable.damage = drop_some

        run = stimulus.record(tmp_path / "x.snq", len(codes), port=cable.port, during=start_damage)
    assert len(run.contents.gaps) == 1
    assert run.contents.gaps[0][1] < len(codes)
    assert symptoms.of_samples(run) == []
    assert np.nanmax(np.abs(run.grid - codes)) == 2


@exact
@pytest.mark.parametrize("scheme", ["jittered", "adaptive"])
def test_blocks_that_are_lost_in_a_stall_cost_no_others(target, tmp_path, held_up, scheme):
    codes = bursts(50_000, channels=2, every=3000)
    settings = coded(settings_for(10_000, 2, 0.9, scheme), 1)
    during = held_up(2.0)
    with target.playing(codes, settings) as stimulus:
        run = stimulus.record(tmp_path / "x.snq", 36_000, during=during)
    assert run.progress.overruns == run.progress.lost_frames
    if scheme != "adaptive" or target.name == "emulated":  # a virtual board's rule catches up
        assert run.progress.lost_frames > 0
    assert run.capture.gaps == run.contents.gaps  # so every frame that arrived was read
    assert symptoms.of_samples(run) == []
    assert not np.isnan(run.grid[-500:]).all()
