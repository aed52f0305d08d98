"""Every public name has a docstring whose example runs, a short repr, and a clear error for a wrong argument."""

import doctest
import inspect
import re

import numpy as np
import pytest

import subnyq
from subnyq.demo.examples import FILES
from subnyq.model.signal import select

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (subnyq, subnyq.tcd, subnyq.eeg)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
METHODS = {
    f"{name}.{method}": getattr(owner, method)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for method, found in vars(owner).items()
    if not method.startswith("_") and inspect.isfunction(getattr(found, "__func__", found)) and method != "grid"
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(made := tmp_path_factory.mktemp("examples"))
        for name in ("swallow.wav", "swallows.wav", "doppler.wav", "session.edf", "p300.edf"):
            subnyq.write(name, FILES[name].make(), force=True)
        subnyq.sample("x.snq", "swallow.wav")
        subnyq.write_profile("p.profile", subnyq.learn(subnyq.read("swallow.wav")))
        subnyq.tcd.write_classifier("word.classifier", subnyq.tcd.train_classifier(subnyq.read("session.edf"), "word"))
        eeg = subnyq.read("p300.edf")
        subnyq.eeg.write_codec("eeg.codec", codec := subnyq.eeg.train(eeg.data[:24_000, 0].reshape(-1, 240)))
        subnyq.eeg.compress("eeg.snq", select(eeg, [0]), codec)
    return made


@pytest.fixture(autouse=True)
def _among_the_examples(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_a_docstring_describes_each_parameter_and_its_example_runs(name):
    found = (PUBLIC | METHODS)[name]
    text = inspect.getdoc(found)
    assert "Examples\n--------" in text or (name in METHODS and text)
    if inspect.isroutine(found):
        described = " ".join(re.findall(r"(?m)^\S.*$", text.partition("Parameters\n----------")[2]))
        named = set(inspect.signature(found).parameters) - {"self", "options"}
        assert name.endswith("stream") or [each for each in named if not re.search(rf"\b{each}\b", text)] == []
        assert described or not named
    test = doctest.DocTestParser().get_doctest(text, {"subnyq": subnyq, "np": np}, name, None, None)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: subnyq.read(5), "int"),
        (lambda: subnyq.recover([0, 2], [1, 2], 3, colour=1), "'colour'"),
        (lambda: subnyq.recover([0, 2]), "indices, values and a length"),
        (lambda: subnyq.measure(np.ones(9)), "subnyq.Signal"),
        (lambda: subnyq.write("w.wav", np.ones(9)), "subnyq.Signal"),
        (lambda: subnyq.Board.virtual("swallow.wav").record("w2.snq", duration="5"), "str"),
        (lambda: subnyq.Board.virtual("swallow.wav").record("w2.snq", colour=1), "'colour'"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_a_type_error(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_an_editor_sees_the_keywords_of_record():
    parameters = inspect.signature(subnyq.Board.record).parameters
    assert (parameters["timestamps"].default, parameters["ratio"].annotation) == ("seeded", float | None)


def test_reprs_are_one_short_line():
    kept, wide = subnyq.read_kept("x.snq"), subnyq.Signal(np.ones((9, 500)), 1, markers=[(0, "go")] * 500)
    found = subnyq.evaluate("swallow.wav", ratios=[0.5], methods=["linear"])
    stored = subnyq.read_profile("p.profile"), subnyq.eeg.read_codec("eeg.codec")
    for each in (wide, kept, subnyq.recover(kept), subnyq.spectrum(kept), found, *stored):
        assert re.fullmatch(r"<\w+: .{10,110}>", repr(each))
