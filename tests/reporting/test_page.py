"""The report in a real browser."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import subnyq
from subnyq import Marker, Signal
from subnyq.reporting import plot_data
from tests.signals import smooth

HOSTILE = "</script><img src=x onerror=document.title='run'>@@DATA@@"


def need(program):
    return shutil.which(program) or pytest.skip(f"needs {program}")


@pytest.fixture
def original(run):
    made = Signal(smooth(20_000, 2), 5000, [HOSTILE, "b"], ["g", "g"], [Marker(3.5, HOSTILE)])
    subnyq.write("in.wav", made)
    return made


@pytest.fixture
def page():
    sync_api = pytest.importorskip("playwright.sync_api")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=need("chromium"), args=quiet)
        tab, problems = browser.new_page(offline=True), []
        tab.on("pageerror", lambda error: problems.append(error))
        tab.on("request", lambda request: request.url.startswith("file:") or problems.append(request.url))
        yield tab
        browser.close()
    assert problems == []


def pixels_of(page, colour):
    count = """colour => { const c = document.querySelector('#plots canvas');
        const d = c.getContext('2d').getImageData(0, 0, c.width, c.height).data;
        return d.filter((_, i) => i % 4 == 0 && colour.every((part, k) => d[i + k] == part)).length }"""
    return page.evaluate(count, colour)


def test_the_report_zooms_to_true_samples_and_keeps_text_as_text(run, original, page):
    run("sample in.wav -o x.snq")
    run("report x.snq --reference in.wav -o r.html")
    page.goto(Path("r.html").resolve().as_uri())
    assert page.title() == "x.snq · subnyq"
    assert HOSTILE in page.inner_text("table >> nth=0")
    assert "MAXERR" in page.inner_text("table >> nth=0")
    assert (page.inner_text("#notes"), pixels_of(page, [213, 94, 0])) == ("", 0)
    page.click("#markers button")
    page.click("#in")
    assert page.inner_text("#status") == "3.485 s to 3.515 s: single samples"
    assert pixels_of(page, [213, 94, 0]) > 500
    shown = page.evaluate("visibleSteps(1, 1000).map(step => step.low)")
    np.testing.assert_allclose(shown, subnyq.read("x.snq").data[17_425:17_576, 1], atol=1e-3)


def test_a_long_report_says_where_it_reduced_the_detail(run, original, page, monkeypatch):
    monkeypatch.setattr(plot_data, "DETAIL_BYTES", 50_000)
    monkeypatch.setattr(plot_data, "OVERVIEW_VALUES", 2000)
    run("sample in.wav -o x.snq")
    run("report x.snq -o r.html")
    page.goto(Path("r.html").resolve().as_uri())
    assert "range of 20 samples" in page.inner_text("#notes")
    page.evaluate("show(10000, 100)")
    assert "reduced here" in page.inner_text("#status")
    page.click("#strip")
    assert "single samples" in page.inner_text("#status")


def test_the_report_shades_where_the_budget_ran_out(run, page):
    time = np.arange(16_000)
    subnyq.sample("x.snq", Signal(np.sin(time**2.0) * np.where(time > 8000, 1, 1e-3), 2000), 0.1, "adaptive")
    run("report x.snq -o r.html")
    page.goto(Path("r.html").resolve().as_uri())
    assert "The budget ran out 1 time" in page.inner_text("#verdict")
    assert "budget ran out" in page.inner_text("#markers")
    assert pixels_of(page, [247, 224, 138]) > 1000
    page.evaluate("show(0, 7000)")
    assert pixels_of(page, [247, 224, 138]) == 0


def test_the_report_opens_with_its_verdict_and_fits_a_phone(run, page):
    data = np.random.default_rng(0).normal(size=12_000) * np.where(np.arange(12_000) // 500 == 6, 30, 1)
    data[8000:9000] = np.nan
    subnyq.sample("x.snq", subnyq.Signal(data, 2000, ["a rather long label for a channel"]), 0.2, "jittered")
    run("report x.snq -o r.html")
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto(Path("r.html").resolve().as_uri())
    assert all(text in page.inner_text("h1 + #verdict") for text in ("1, of 0.5", "1 found", "Almost nothing"))
    assert page.evaluate("[...document.querySelectorAll('html, section')].every(e => e.scrollWidth <= e.clientWidth)")


def test_a_report_refuses_a_file_that_is_not_a_capture_before_it_asks_for_a_rate(run):
    Path("x.csv").write_text("a\n1\n2\n3\n")
    run("report x.csv -o r.html", fails="x.csv is not a subnyq capture")
