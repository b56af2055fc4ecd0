"""The lab and the lecture, in a real Chromium."""

import os
import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import browser
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.skipif(
    browser.find_chromium() is None and not os.environ.get("CI"),
    reason="no Chromium on the PATH; name one in TRACKKIT_CHROMIUM",
)

SAVE_AND_SHUT_DOWN = """async () => {
    const panel = jupyterapp.shell.currentWidget;
    await panel.context.save();
    await panel.sessionContext.shutdown();
}"""
SLIDE_FITS = """() => [
    ...document.querySelectorAll('.shown, .shown :is(img, mjx-math)')
].every(part => {
    const box = part.getBoundingClientRect();
    return box.bottom <= innerHeight && box.right <= innerWidth;
})"""


@pytest.fixture
def page():
    """A page that must ask nothing of the network."""
    asked = []
    with browser.open_page() as page:
        page.on("request", lambda request: asked.append(request.url))
        yield page
    local = ("http://127.0.0.1", "file:", "blob:", "data:", "about:blank")
    assert [url for url in asked if not url.startswith(local)] == []


def assert_needs_token(url):
    with pytest.raises(HTTPError, match="403"):
        build_opener(ProxyHandler({})).open("/".join(url.split("/")[:3]) + "/api/kernels/0-0-0-0-0")


def assert_slider_changes_the_picture(panel):
    panel.scroll_into_view_if_needed()
    image, readout = panel.locator("img"), panel.locator(".trackkit-readout")
    before, words = image.screenshot(), readout.inner_text()
    panel.locator(".noUi-handle").first.press("End")
    expect(readout).not_to_have_text(words, timeout=60_000)
    assert image.screenshot() != before


@pytest.mark.slow
def test_the_first_day_and_the_second_in_the_lab(page, tmp_path):
    with browser.serve_lab(tmp_path) as url:
        page.goto(url)
        assert_needs_token(url)
        expect(page.locator(".jp-Notebook h1")).to_contain_text("Start here", timeout=120_000)
        expect(page.locator(".jp-RenderedMarkdown img").first).not_to_have_js_property(
            "naturalWidth", 0, timeout=60_000
        )
        browser.run_all(page, "00-start-here.ipynb")
        panel, still = page.locator(".trackkit-panel").first, page.locator(".trackkit-still").first
        assert_slider_changes_the_picture(panel)
        expect(panel.locator("img")).to_have_js_property("naturalWidth", 1800, timeout=60_000)
        assert panel.locator("img").bounding_box()["width"] <= 900
        expect(still).to_be_hidden()
        expect(page.get_by_text(re.compile(r"0 of \d checks passed"))).to_be_attached()
        expect(page.get_by_text("official Jupyter news")).to_have_count(0)

        page.evaluate(SAVE_AND_SHUT_DOWN)
        page.reload()
        expect(still).to_contain_text("To wake it", timeout=120_000)
        still.scroll_into_view_if_needed()
        expect(still.locator("img")).to_be_visible()
        complaint = page.get_by_text("model not found").first
        expect(complaint).to_be_attached(timeout=120_000)
        expect(complaint).to_be_hidden()
        browser.run_all(page, "00-start-here.ipynb")
        assert_slider_changes_the_picture(panel)
        expect(still).to_be_hidden()


@pytest.mark.slow
def test_a_clicker_steps_through_a_deck_whose_slides_fit(page, tmp_path):
    pytest.importorskip("voila")
    with browser.serve(tmp_path, "present", "00-01") as url:
        page.goto(url)
        assert_needs_token(url)
        page.locator(".trackkit-panel").last.wait_for(state="attached")
        kinds, mark = [], page.locator(".shown .slide")
        for number in range(1, page.locator(".slide").count() + 1):
            while not page.url.endswith(f"#{number}"):  # a panel's stages take several presses
                page.keyboard.press("PageDown")
            kinds.append(mark.get_attribute("data-kind"))
            if kinds[-1] == "panel" and kinds.count("panel") == 1:
                assert_slider_changes_the_picture(page.locator(".shown .trackkit-panel"))
            for width, height in (1024, 768), (1920, 1080):
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_function(SLIDE_FITS, timeout=30_000)
        assert set(kinds) >= {"title", "question", "panel", "formula", "remember"}
        assert kinds.count("title") == 2 and page.locator(".trackkit-bad").count() == 0
        assert page.locator(".jp-InputArea-editor").count() == 0
