"""The lab and the lecture, in a real Chromium."""

import os
import re
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import browser
import pytest
from nbformat import v4
from playwright.sync_api import expect

from trackkit_lab.course import lessons

pytestmark = pytest.mark.skipif(
    browser.find_chromium() is None and not os.environ.get("CI"),
    reason="no Chromium on the PATH; name one in TRACKKIT_CHROMIUM",
)

SAVE_AND_SHUT_DOWN = """async () => {
    const panel = jupyterapp.shell.currentWidget;
    await panel.context.save();
    await panel.sessionContext.shutdown();
}"""
SAYS_ASLEEP = """() => getComputedStyle(document.querySelector('.trackkit-panel'), '::before')
    .content.includes('asleep')"""
COUNTING = "import os\nwith open(os.environ['RUNS'], 'a') as file:\n    file.write('x')"
SMALL = [
    """import os
import trackkit_lab as lab

def draw(ax, x, kind):
    if kind == "stop":
        os._exit(1)
    ax.plot([0, x])
    return f"x = {x}, {kind}"

controls = {"x": lab.Slider("x", 0, 20, 1), "kind": lab.Choice("kind", ["a", "b", "stop"])}
lab.Panel(draw, **controls).try_this(lab.Step("First $x$.", x=3), lab.Step("Then b.", kind="b"))""",
    "lab.Study(draw, **controls)",
]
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


@pytest.fixture
def small_course(tmp_path):
    pixel = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="  # noqa: E501
    slide = v4.new_markdown_cell(
        "### Eins\n\nfirst ![x](attachment:image.png)\n\n. . .\n\nsecond",
        metadata={"tags": ["slide"]},
        attachments={"image.png": {"image/png": pixel}},
    )
    cells = [v4.new_markdown_cell("# 01 · Klein"), slide, *map(v4.new_code_cell, SMALL)]
    first = [v4.new_markdown_cell("# 00 · Null"), v4.new_code_cell(f"{COUNTING}\n{SMALL[0]}")]
    files = {
        "00-null.ipynb": lessons.encode(v4.new_notebook(cells=first)),
        "01-klein.ipynb": lessons.encode(v4.new_notebook(cells=cells)),
    }
    lessons.create_all(tmp_path / "course", files)
    return tmp_path / "course"


@pytest.mark.slow
def test_a_study_is_saved_with_its_picture_and_a_restart_shows(page, tmp_path, small_course):
    with browser.serve_lab(tmp_path, "--from", small_course) as url:
        page.goto(url)
        browser.run_all(page, "01-klein.ipynb")
        panel, study = (
            page.locator(".trackkit-panel").nth(0),
            page.locator(".trackkit-panel").nth(1),
        )
        panel.get_by_role("button", name="Try 2").click()
        expect(panel).to_contain_text("x = 3, b", timeout=60_000)
        study.get_by_role("button", name="Save PNG").click()
        expect(study).to_contain_text("Nothing was saved", timeout=60_000)
        study.get_by_role("button", name="Run").click()
        expect(page.locator(".trackkit-still img")).to_have_count(2, timeout=60_000)
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.session.kernel.restart()")
        page.wait_for_function(SAYS_ASLEEP)


@pytest.mark.slow
def test_a_deck_with_pauses_steps_a_reload_and_a_dead_kernel(
    page, tmp_path, small_course, monkeypatch
):
    pytest.importorskip("voila")
    monkeypatch.setenv("RUNS", str(runs := tmp_path / "runs"))
    press = page.keyboard.press
    readout = page.locator(".shown .trackkit-readout")
    with browser.serve(tmp_path, "present", "00-01", "--from", small_course) as url:
        page.goto(url + "#2")
        expect(readout).to_have_text("x = 1, a", timeout=120_000)
        page.evaluate("location.hash = 4")
        expect(page.locator(".shown img")).to_have_js_property("naturalWidth", 1)
        expect(page.get_by_text("second", exact=True)).to_be_hidden()
        press("PageDown")
        expect(page.get_by_text("second", exact=True)).to_be_visible()
        for key, words in [("PageDown", "1, a"), ("PageDown", "3, a"), ("PageDown", "3, b")]:
            press(key)
            expect(readout).to_contain_text(words, timeout=60_000)
        expect(page.locator(".shown").get_by_text("Then b.")).to_be_visible()
        press("PageDown")
        press("PageUp")  # a rehearsed panel opens on its first picture
        expect(readout).to_have_text("x = 1, a", timeout=60_000)

        page.locator(".shown select").focus()
        press("ArrowDown")
        expect(readout).to_have_text("x = 1, b", timeout=60_000)
        expect(page.locator(".shown select")).to_be_focused()
        for key in ("Escape", "o", "ArrowDown", "ArrowDown", "Escape"):
            press(key)
        assert page.url.endswith("#5")

        kernel = page.evaluate("jupyterapp.widgetManager.kernel.id")
        page.reload()
        expect(readout).to_have_text("x = 1, a", timeout=120_000)
        assert runs.read_text() == "x"  # the first lesson did not run again
        old = page.request.get("/".join(url.split("/")[:3]) + f"/api/kernels/{kernel}")
        assert old.status == 404
        page.locator(".shown select").select_option("stop")
        expect(page.get_by_role("alert")).to_be_visible(timeout=60_000)


@pytest.mark.slow
def test_a_clicker_steps_through_a_deck_whose_slides_fit(page, tmp_path):
    pytest.importorskip("voila")
    with browser.serve(tmp_path, "present", "00-01") as url:
        page.goto(url)
        assert_needs_token(url)
        page.locator(".trackkit-panel").first.wait_for(state="attached")
        kinds, mark = [], page.locator(".shown .slide")
        for number in range(1, page.locator(".slide").count() + 1):
            while not page.url.endswith(f"#{number}"):  # pauses and steps take several presses
                page.keyboard.press("PageDown")
            kinds.append(mark.get_attribute("data-kind"))
            if kinds[-1] == "panel":
                page.locator(".shown .trackkit-panel").wait_for()
            if kinds[-1] == "panel" and kinds.count("panel") == 1:
                assert_slider_changes_the_picture(page.locator(".shown .trackkit-panel"))
            for width, height in (1024, 768), (1920, 1080):
                page.set_viewport_size({"width": width, "height": height})
                page.wait_for_function(SLIDE_FITS, timeout=30_000)
        assert set(kinds) >= {"title", "question", "panel", "written", "remember"}
        assert kinds.count("title") == 2 and page.locator(".trackkit-bad").count() == 0
        assert page.locator(".jp-InputArea-editor").count() == 0
