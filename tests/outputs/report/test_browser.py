"""The page in headless Chromium, which opens local files and can reach nothing else."""

import re
import shutil

import pytest

from tests.outputs.pages import page_of
from tests.support import skip_unless_ci

FLAGS = [
    "--no-sandbox",  # CI runs as root
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
PHONE, DESKTOP, PAPER = 320, 1280, 680

CLIPPED = """() => [...document.body.querySelectorAll('*')].filter(element => {
    const box = element.getBoundingClientRect(), isBox = getComputedStyle(element).display != 'inline';
    return box.width && (box.left < 0 || box.right > document.documentElement.clientWidth + 0.5
        || (isBox && element.scrollWidth > element.clientWidth + 1));
}).map(element => element.outerHTML.slice(0, 120))"""
UNFOLD = "() => document.querySelectorAll('details').forEach(each => each.open = true)"
BROKEN = "() => [...document.images].filter(image => !image.naturalWidth).map(image => image.alt)"
OUTSIDE_ITS_CHART = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const box = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect();
    return box.left < frame.left - 1 || box.right > frame.right + 1
        || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        skip_unless_ci("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens some HTML as a file. Gives the tab, and a list of whatever should not have happened there."""
    tab, trouble = browser.new_page(offline=True), []
    file = tmp_path / "report.html"
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(str(error)))
    tab.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    tab.on("request", lambda it: it.url.startswith(("data:", file.as_uri())) or trouble.append(it.url))

    def visit(html):
        file.write_text(html, encoding="utf-8")
        tab.goto(file.as_uri())
        return tab, trouble

    yield visit
    tab.close()


@pytest.mark.parametrize("kind", ["scenarios", "dates", "failed", "morris", "nasty", "limit"])
def test_no_error_no_request_and_nothing_clipped(kind, visit):
    tab, trouble = visit(page_of(kind).html)
    tab.evaluate(UNFOLD)
    for width, media in ((PHONE, "screen"), (DESKTOP, "screen"), (PAPER, "print")):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(media=media)
        assert tab.evaluate(CLIPPED) == [], (width, media)
    assert tab.evaluate(BROKEN) == []
    assert trouble == []


def test_no_label_runs_out_of_its_chart(visit):
    kinds = ["scenarios", "dates", "failed", "morris", "formula", "noise", "nasty", "limit"]
    charts = [svg[svg.index("<svg") :] for kind in kinds for _, svg in page_of(kind).pictures]
    tab, _ = visit(f'<!DOCTYPE html><meta charset="utf-8">{"".join(charts)}')
    assert tab.locator("svg text").count() > 500
    assert tab.evaluate(OUTSIDE_ITS_CHART) == []


@pytest.mark.parametrize(("width", "height"), [(1366, 650), (375, 667)], ids=["laptop", "phone"])
def test_the_decision_fits_the_first_screen_and_the_slider_shows_the_true_risk(width, height, visit):
    tab, trouble = visit(page_of("limit").html)
    tab.set_viewport_size({"width": width, "height": height})
    for part in ("h1", ".measures table", ".limit", ".causes", ".trust"):
        box = tab.locator(part).bounding_box()
        assert 0 < box["y"] + box["height"] <= height, part
    for load, truths in {"0.6": (1 / 15, 0), "1.1": (0.4, 1 / 30), "1.7": (0.8, 7 / 30)}.items():
        tab.locator("input[type=range]").fill(load)
        assert tab.inner_text("output") == f"{load} mg/L/day"
        cells = tab.locator(".live tbody td:first-of-type").all_inner_texts()
        for cell, truth in zip(cells, truths, strict=True):
            value, low, high = (float(each) / 100 for each in re.findall(r"[\d.]+", cell))
            assert low <= truth <= high
            assert value == pytest.approx(truth, abs=0.015)
    tab.keyboard.press("ArrowLeft")
    assert tab.inner_text("output") == "1.68 mg/L/day"
    assert trouble == []


def test_on_paper_and_without_scripts_a_table_stands_in_for_the_slider(browser, visit):
    def list_shown(tab):
        return [tab.is_visible(part) for part in ("input[type=range]", ".still", "#methods p")]

    tab, _ = visit(page_of("limit").html)
    assert list_shown(tab) == [True, False, False]
    tab.emulate_media(media="print")
    assert list_shown(tab) == [False, True, True]
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        plain = context.new_page()
        plain.goto(tab.url)
        plain.click("#methods summary")
        assert list_shown(plain) == [False, True, True]
        assert re.search(r"0\.8 mg/L/day\s+20%", plain.inner_text(".still"))


def test_the_study_file_downloads(visit):
    page = page_of("scenarios")
    tab, trouble = visit(page.html)
    tab.click("#rerun summary")
    with tab.expect_download() as download:
        tab.click("a[download='study.toml']")
    assert download.value.path().read_text(encoding="utf-8") == page.files["study.toml"]
    assert trouble == []


def test_these_checks_notice_a_faulty_page(visit):
    tab, trouble = visit(
        '<!DOCTYPE html><p style="width: 3000px">wide</p><img alt="lost" src="missing.png">'
        '<svg width="20" height="20"><text y="15">a long label</text></svg>'
    )
    assert any("wide" in element for element in tab.evaluate(CLIPPED))
    assert tab.evaluate(BROKEN) == ["lost"]
    assert tab.evaluate(OUTSIDE_ITS_CHART) == ["a long label"]
    assert any("missing.png" in line for line in trouble)
