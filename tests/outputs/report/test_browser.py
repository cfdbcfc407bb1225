"""The page in headless Chromium, which opens local files and can reach nothing else."""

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
        yield playwright.chromium.launch(executable_path=program, args=FLAGS).new_context(offline=True)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens some HTML as a file. Gives the tab, and a list of whatever should not have happened there."""
    tab, trouble = browser.new_page(), []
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


@pytest.mark.parametrize("kind", ["scenarios", "dates", "failed", "morris", "nasty"])
def test_no_error_no_request_and_nothing_clipped(kind, visit):
    tab, trouble = visit(page_of(kind).html)
    for width, media in ((PHONE, "screen"), (DESKTOP, "screen"), (PAPER, "print")):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.emulate_media(media=media)
        assert tab.evaluate(CLIPPED) == [], (width, media)
    assert tab.evaluate(BROKEN) == []
    assert trouble == []


def test_no_label_runs_out_of_its_chart(visit):
    kinds = ["scenarios", "dates", "failed", "morris", "formula", "noise", "nasty"]
    charts = [svg[svg.index("<svg") :] for kind in kinds for _, svg in page_of(kind).pictures]
    tab, _ = visit(f'<!DOCTYPE html><meta charset="utf-8">{"".join(charts)}')
    assert tab.locator("svg text").count() > 500
    assert tab.evaluate(OUTSIDE_ITS_CHART) == []


def test_the_study_file_downloads(visit):
    page = page_of("scenarios")
    tab, trouble = visit(page.html)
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
