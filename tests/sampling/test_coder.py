"""The twin of the board's coder, with the rounding that meets a bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subnyq.capture import adc
from subnyq.capture.calibration import rounded_within
from subnyq.capture.layout import Channel, Header
from subnyq.sampling import coder
from subnyq.sampling.plans import plan_for

AWKWARD_CODES = [0, 1, 15, 21, 22, 23, 510, 511, 512, 1535, 2047, 2048, 2559, 3583, 4075, 4076, 4083, 4094, 4095]


@st.composite
def codes(draw):
    """Stretches that each rest, wander or rage about some code, so that they step, clip and cross the wide codes."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    centres = st.sampled_from(AWKWARD_CODES) | st.integers(-200, 4300)
    stretches = st.tuples(centres, st.sampled_from([0, 0.4, 3, 40, 3000]), st.integers(1, 300))
    pieces = [random.normal(centre, spread, count) for centre, spread, count in draw(st.lists(stretches, min_size=1))]
    return np.clip(np.rint(np.concatenate(pieces)), 0, 4095).astype(int)


@st.composite
def headers(draw):
    """A board's header with a bound, and the same without."""
    gain = draw(st.sampled_from([1, 0.25, -0.1, 3.3 / 4096 / 0.462]))
    channel = Channel("x", "g", gain=gain, zero=draw(st.sampled_from([0, 2048, 2029.4, -500.5])))
    source = draw(st.sampled_from([{}, {"adc": "rp2040"}, {"adc": "rp2040", "linearise": False}]))
    plan = plan_for(draw(st.sampled_from(["uniform", "adaptive"])), 0.5)
    lossless = Header(1000, plan, (channel,), "codes", source)
    bound = draw(st.sampled_from([0, 0.49, 0.5, 0.625, 1, 2, 8, 4095]) | st.floats(0, 60) | st.floats(0, 4095))
    return rounded_within(lossless, bound * abs(gain)), lossless


def through_the_coder(header, codes):
    """Returns what a user would read of one channel's codes, and the bytes that the board would send."""
    [rounding] = header.roundings
    payload, _ = coder.encode(coder.Coder(rounding.first_state), rounding.table(adc.MEAN_INPUTS)[codes])
    [decoded] = coder.decode(payload, [rounding.coder_step])
    return header.calibrate(rounding.codes(decoded.levels.astype(float))[:, None])[:, 0], payload


@given(headers(), codes())
def test_no_sample_is_further_than_the_bound_from_what_would_be_read_without_loss(headers, codes):
    header, lossless = headers
    read, _ = through_the_coder(header, codes)
    errors = np.abs(read - lossless.calibrate(codes[:, None].astype(float))[:, 0])
    assert errors.max() <= header.max_error
    assert errors.max() <= header.bounds[0] * (1 + 1e-9)


@given(headers(), codes())
def test_rounding_neither_hides_clipping_nor_invents_it(headers, codes):
    header, lossless = headers
    read, _ = through_the_coder(header, codes)
    [(low, high)] = header.rails()
    lowest_code, highest_code = lossless.code_span
    np.testing.assert_array_equal((read <= low) | (read >= high), (codes <= lowest_code) | (codes >= highest_code))


@given(headers(), codes())
def test_a_frame_never_takes_more_than_the_room_that_the_board_leaves_for_it(headers, codes):
    _, payload = through_the_coder(headers[0], codes)
    assert len(payload) <= coder.HEAD.size + 3 * len(codes) + 4


@given(headers())
def test_the_adaptive_rule_is_shown_only_codes(headers):
    [rounding] = headers[0].roundings
    table = rounding.table(adc.MEAN_INPUTS)
    assert table.min() >= 0
    assert table.max() + rounding.coder_step < 1 << 16
    assert not rounding.in_cells or adc.are_codes(rounding.for_rule(table))


@pytest.mark.parametrize(("bound", "step"), [(0, 1), (0.49, 1), (0.5, 2), (2, 5), (8, 17)])
def test_the_step_is_the_widest_that_the_bound_allows(bound, step):
    header = Header(1000, plan_for("uniform", 1), (Channel("x"),), "codes")
    assert rounded_within(header, bound).roundings[0].step == step


def test_a_rest_costs_far_under_a_bit_a_point():
    header = rounded_within(Header(1000, plan_for("uniform", 1), (Channel("x", zero=2048),), "codes"), 2)
    rest = np.rint(np.random.default_rng(0).normal(2048, 0.5, 50_000)).astype(int)
    _, payload = through_the_coder(header, rest)
    assert 8 * len(payload) / len(rest) < 0.15


@given(st.binary(max_size=80), st.integers(1, 8192))
def test_any_bytes_decode_or_are_refused(payload, step):
    decoded = coder.decode(payload, [step])
    assert decoded is None or len(decoded[0].levels) == int.from_bytes(payload[:2], "little")


@given(codes(), st.integers(1, 20))
def test_a_payload_that_is_cut_or_lengthened_is_refused(codes, step):
    payload, _ = coder.encode(coder.Coder(coder.Quantiser.starting_at(2048, step)), codes + step)
    assert coder.decode(payload, [step]) is not None
    assert coder.decode(payload[:-1], [step]) is None
    assert coder.decode(payload + b"\0", [step]) is None
