"""The library's messages name Python parameters, and the command shows them as the flags that the user typed."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import subnyq

PACKAGE = Path(subnyq.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z]{2}[\w-]*")
# A message may give a whole command to run, with its flags.
COMMAND = re.compile(r"subnyq [a-z]+ .*")


@pytest.fixture
def noise(tmp_path):
    signal = subnyq.Signal(np.random.default_rng(0).normal(size=2000), 1000)
    subnyq.write(tmp_path / "in.wav", signal)
    return signal


def test_one_mistake_names_a_parameter_in_python_and_a_flag_in_the_command(run, noise):
    subnyq.sample("x.snq", noise)
    with pytest.raises(subnyq.SubnyqError, match="`force=True`") as caught:
        subnyq.sample("x.snq", noise)
    assert "--" not in str(caught.value)
    printed = run("sample in.wav -o x.snq", fails="replace it with --force")
    assert "`" not in printed.err


def test_a_parameter_with_a_value_becomes_a_flag_with_that_value(run, noise):
    run("sample in.wav --ratio 0.5 -o x.snq")
    run("learn x.snq -o p.profile", fails="record with --ratio 1")


def test_a_parameter_with_an_underscore_becomes_a_flag_with_a_dash(run, noise):
    run("sample in.wav --ratio 0.5 -o x.snq")
    run("recover x.snq -o x.wav --half-bandwidth 0.2", fails="has no option --half-bandwidth")


def test_a_label_in_backticks_is_not_taken_for_a_parameter(run):
    subnyq.write("in.npz", subnyq.Signal(np.zeros(100), 1000, labels=["`left_foot`"]))
    run("sample in.npz --channels absent -o x.snq", fails="`left_foot`")


def flags_in(path):
    """Returns the flags in a module's strings, apart from its docstrings and whole commands."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    parts = {part for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in ast.walk(node)}
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            text = ast.unparse(node)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings | parts:
            text = node.value
        else:
            continue
        found += FLAG.findall(COMMAND.sub("", text))
    return found


def test_the_search_finds_the_flags_of_a_command():
    assert "--pulses" in flags_in(PACKAGE / "cli" / "recover.py")


def test_no_message_of_the_library_names_a_flag():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE)
        is_library = name.parts[0] not in ("cli", "_firmware") and name != Path("hil/plugin.py")  # pytest's own flags
        if is_library and flags_in(path):
            found[name.as_posix()] = flags_in(path)
    assert found == {}
