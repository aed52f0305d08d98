"""Runs every example in the README and docs/, in order, on simulated files.

A block marked `sh board` needs hardware or a display, so its lines are only checked against the options.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq.board import presets
from subnyq.tcd import simulation
from subnyq.vibration.simulation import swallow
from tests.signals import smooth

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def p300():
    onsets = np.arange(500, 29_000, 50)
    data, targets = 10 * smooth(30_000, 3), np.random.default_rng(0).random(len(onsets)) < 1 / 6
    for at in onsets[targets]:
        data[at + 50 : at + 100] += 10 * np.hanning(50)[:, None]
    return subnyq.Signal(
        data, 250, markers=[(at / 250, "1" if hit else "-1") for at, hit in zip(onsets, targets, strict=True)]
    )


FILES = {
    "swallow.wav": lambda: swallow(seconds=0.6),
    "pilot.wav": lambda: swallow(seconds=0.2, seed=1),
    "doppler.wav": lambda: simulation.doppler(simulation.flow(20_000, 1), 20_000, 15),
    "session.edf": lambda: simulation.mental_tasks(rate=10),
    "p300.edf": p300,
    "log.csv": lambda: subnyq.Signal(np.where(np.arange(500) % 50 == 9, np.nan, smooth(500)), 100),
    "train.wav": lambda: subnyq.Signal(
        np.exp(-(((np.arange(2000) % 10.3 - 5) / 1.125) ** 2)) * (5 + smooth(2000, cutoff=0.005)), 24_000
    ),
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work_and_the_links_lead_somewhere(run, page):
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\(([^)#:]+)[^)]*\)", re.sub(r"\]\(https?://[^)]*\)", "", text)):
        assert (page.parent / target).exists()
    blocks = re.findall(r"^```([\w ]+)\n(.*?)^```", text, re.M | re.S)
    for name, make in FILES.items():
        if any(name in code for _, code in blocks):
            subnyq.write(name, make())
    for kind, code in blocks:
        if kind == "python":
            exec(code, names)
        elif kind == "toml cases":
            Path("cases.toml").write_text(code)
        elif kind == "toml":
            Path("example.toml").write_text(code)
            assert presets.load("example.toml").channels
        for words in (shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("subnyq ")):
            if kind == "sh":
                run("", *words)
            else:
                known = run("", *words[: 1 + (words[0] in ("tcd", "eeg"))], "--help").out
                assert all(word in known for word in words if word.startswith("-"))


def test_the_api_page_names_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (subnyq, subnyq.tcd, subnyq.eeg):
        assert [
            name for name in module.__all__ if not re.search(rf"\b{name}\b", text) or not getattr(module, name)
        ] == []
