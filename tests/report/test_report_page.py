"""The report in real Chromium."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from lmp_savib.cli.main import main
from tests.support.grain_frames import bicrystal
from tests.support.needs import need
from tests.support.round_loops import frame, growing, loop, write_run

try:
    from playwright.sync_api import sync_playwright
except ImportError:
    sync_playwright = None

TITLE = "</script><!--<script>window.ran=1</script><img src=x onerror=window.ran=1> \"&amp;' $x_$"
pytestmark = pytest.mark.filterwarnings("ignore::lmp_savib.SavibWarning")


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    need(chromium and sync_playwright, "Chromium with playwright")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    frames = list(growing(10))
    frames[3] = replace(frames[3], status="hot", note=TITLE)
    centred = [frame(), frame([loop(40, "<100>", (0, 3.2, 0), habit_family="{100}")], step=1)]
    paths = [
        write_run(folder / "a.h5", frames, np.arange(10) / 100, title=TITLE, element="W"),
        write_run(folder / "b.h5", centred, [0, 0.09]),
    ]
    assert main(["report", *map(str, paths), "--element", "W", "-o", str(folder / "report.html")]) == 0
    return folder / "report.html"


@pytest.fixture
def page(browser, report):
    """Whatever a test does, the page must log nothing and ask for nothing but itself."""
    page, messages, requests = browser.new_page(offline=True), [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", messages.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def picture(page):
    return page.evaluate("document.querySelector('canvas').toDataURL()")


def point_at_centre(page):
    page.hover("canvas")
    box = page.locator("canvas").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_panels_load_and_users_text_stays_text(page):
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 17 and all(widths)
    assert page.inner_text("h1") == page.title() == f"{TITLE}, b.h5"
    assert page.locator("option").first.text_content() == TITLE
    assert page.locator("tr", has_text="hot").first.locator("td").all_inner_texts() == [TITLE, "hot", "3", TITLE]
    assert page.evaluate("window.ran") is None
    assert "2.246" in page.inner_text("main")
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_dragging_turns_the_box_and_the_slider_changes_the_frame(page):
    home = picture(page)
    x, y = point_at_centre(page)
    page.mouse.down()
    page.mouse.move(x + 300, y + 40)
    page.mouse.up()
    turned = picture(page)
    assert turned != home
    assert "Frame 9" in page.inner_text("#place") and "10 loops" in page.inner_text("#place")
    page.fill("#frame", "3")
    assert picture(page) != turned
    assert "Frame 4" in page.inner_text("#place") and "0.04 dpa" in page.inner_text("#place")
    page.click("#play")
    page.wait_for_function("document.querySelector('#frame').value == 8")
    page.click("#reset")
    assert picture(page) == home


def test_a_loop_is_drawn_where_it_is_and_names_itself(page):
    page.select_option("#run", index=1)
    point_at_centre(page)
    assert "<100> on {100}" in page.inner_text("#hint") and "4.00 nm" in page.inner_text("#hint")
    for control in ("#arrows", "#closer"):
        before = picture(page)
        page.click(control)
        assert picture(page) != before
    assert not page.is_visible("#grains") and "grain" not in page.inner_text(".viewer")


def test_grains_are_drawn_and_can_be_hidden(browser, tmp_path):
    path = write_run(tmp_path / "run.h5", [bicrystal([loop(40, grain=0, grain_boundary_distance=10)])])
    assert main(["report", str(path), "--panels", "loops"]) == 0
    page, errors = browser.new_page(offline=True), []
    page.on("pageerror", errors.append)
    page.goto(path.with_suffix(".html").as_uri())
    assert "2 grains" in page.inner_text("#place") and "grain boundary" in page.inner_text("#key")
    with_grains = picture(page)
    page.click("#grains")
    assert picture(page) != with_grains
    point_at_centre(page)
    assert "in grain 0, 1.0 nm from a boundary" in page.inner_text("#hint")
    page.close()
    assert errors == []
