"""Runs every example in the README and docs/, in order, on the files that `subnyq examples` writes, and checks links.

A block marked `sh board` needs hardware or a display, so its lines are only checked against the options.
"""

import re
import shlex
from pathlib import Path

import pytest

import subnyq
from subnyq.board import presets
from subnyq.demo.examples import FILES

ROOT = Path(__file__).resolve().parent.parent
README = ROOT / "README.md"
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
CODE_BLOCK = re.compile(r"^```([\w ]*)\n(.*?)^```", re.M | re.S)
COMMAND_GROUPS = ("tcd", "eeg")

each_page = pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    """The page's text without its code blocks, in which `#` starts no heading and `](` no link."""
    return CODE_BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchor that GitHub gives each heading: lower case, without punctuation, and with hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def links(page):
    """The file and the anchor, which may be empty, of each link or picture that stays within the project."""
    for link in re.findall(r"\]\((?!https?://)([^)]*)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        yield target, anchor


def commands(code):
    """The words after `subnyq` on each line that starts with it."""
    return [shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("subnyq ")]


def check_options(run, words):
    """Checks that the command exists, and that its help lists each option among the words."""
    command = words[:2] if words[0] in COMMAND_GROUPS else words[:1]
    if command[0].startswith("-"):
        command = []
    known = re.findall(r"-[\w-]+", run("", *command, "--help").out)
    assert [word for word in words if word.startswith("-") and word not in known] == []


@each_page
def test_the_examples_work(run, page):
    text = page.read_text(encoding="utf-8")
    blocks = CODE_BLOCK.findall(text)
    if "\nsubnyq examples\n" not in text:
        for name, example in FILES.items():
            if any(name in code for _, code in blocks):
                subnyq.write(name, example.make())

    python_names = {}
    for kind, code in blocks:
        if kind == "python":
            exec(code, python_names)
        elif kind == "toml cases":
            Path("cases.toml").write_text(code)
        elif kind == "toml":
            Path("example.toml").write_text(code)
            assert presets.load("example.toml").channels
        elif kind == "sh":
            for words in commands(code):
                run("", *words)
        else:
            for words in commands(code):
                check_options(run, words)


@each_page
def test_each_link_leads_to_a_file_and_to_one_of_its_headings(page):
    for target, anchor in links(page):
        assert target.is_file()
        if anchor:
            assert anchors(target).count(anchor) == 1, f"{target.name}#{anchor}"


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in links(README)}
    assert [page for page in MANUAL if page not in linked] == []


def test_the_api_page_names_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (subnyq, subnyq.tcd, subnyq.eeg):
        for name in module.__all__:
            assert re.search(rf"\b{name}\b", text), name
            assert getattr(module, name)
