"""The options of a recording are declared once, and the command, Python and a case all follow that declaration."""

import inspect
from dataclasses import fields

import numpy as np
import pytest

import subnyq
from subnyq.board.options import BoardOptions
from subnyq.cli.record_flags import RecordFlags
from subnyq.hil import cases
from subnyq.live.options import RecordOptions

DEFAULTS = {option.name: option.default for option in fields(RecordOptions)}


def test_each_option_has_a_flag_with_the_same_default():
    with_no_flag_of_their_own = {"linearise": True, "on_decision": None}  # --no-linearise is a reading flag
    assert RecordFlags().keywords() | with_no_flag_of_their_own == DEFAULTS


@pytest.mark.parametrize("method", [subnyq.Board.record, subnyq.Board.stream])
def test_each_option_is_a_keyword_that_help_shows(method):
    parameters = inspect.signature(method).parameters
    assert {name: parameters[name].default for name in DEFAULTS} == DEFAULTS


def test_each_of_the_boards_options_is_a_key_of_a_case():
    assert {option.name for option in fields(BoardOptions)} <= cases.KEYS


def test_pins_may_come_from_an_iterator():
    assert RecordOptions(pins=iter(["GP27", 26])).pin_numbers == (27, 26)


def test_python_is_told_of_a_parameter_and_the_command_of_a_flag(run):
    subnyq.write("x.wav", subnyq.Signal(np.sin(np.arange(100)), 100))
    with pytest.raises(subnyq.SubnyqError, match="`back_end` is 'fast'"):
        subnyq.Board.virtual("x.wav").record("x.snq", back_end="fast")
    run("record --virtual x.wav --back-end fast -o x.snq", fails="--back-end is 'fast'")
