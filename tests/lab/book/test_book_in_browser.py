"""The book, in a real Chromium."""

import os
import re

import browser
import pytest
from playwright.sync_api import expect

from trackkit_lab.course.command import main

pytestmark = pytest.mark.skipif(
    browser.find_chromium() is None and not os.environ.get("CI"),
    reason="no Chromium on the PATH; name one in TRACKKIT_CHROMIUM",
)


@pytest.fixture
def page():
    """A page that must ask nothing of the network."""
    asked = []
    with browser.open_page() as page:
        page.on("request", lambda request: asked.append(request.url))
        yield page
    local = ("http://127.0.0.1", "file:", "blob:", "data:", "about:blank")
    assert [url for url in asked if not url.startswith(local)] == []


@pytest.mark.slow
def test_the_book_reads_from_files_with_working_sliders_and_search(page, course, tmp_path, capsys):
    pytest.importorskip("myst_parser")
    assert main(["book", str(tmp_path / "site"), "--from", str(course)]) == 0
    assert not re.search("WARNING|ERROR", capsys.readouterr().out)
    page.goto((tmp_path / "site/index.html").as_uri())
    page.locator("article").get_by_role("link", name="01 · One").click()
    expect(page.locator("math msup").first).to_be_visible()
    image, readout = page.locator(".panel img"), page.locator(".panel output")
    first, words = image.get_attribute("src"), readout.inner_text()
    page.locator(".panel input").first.press("End")
    expect(readout).not_to_have_text(words)
    expect(image).to_have_js_property("naturalWidth", 900)
    assert image.get_attribute("src") != first
    expect(page.get_by_text("random walk")).to_be_hidden()
    page.get_by_text("Worked solution").first.click()
    expect(page.get_by_text("random walk")).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_role("link", name="lesson 02").click()
    expect(page.locator("article h1")).to_contain_text("02 · Two")
    page.goto((tmp_path / "site/search.html").as_uri() + "?q=read_hits")
    expect(page.locator("#search-results")).to_contain_text("trackkit.read_hits", timeout=60_000)
