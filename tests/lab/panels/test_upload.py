"""The upload button, alone and in a real Chromium."""

import os
from datetime import UTC, datetime
from functools import partial

import browser
import pytest
from oracles import ROOT
from playwright.sync_api import expect
from traitlets import Bunch

import trackkit as tk
from trackkit_lab.checks import display
from trackkit_lab.upload import Upload

GOOD = b"<b>title</b>\ntrack,z,x\n1,0,1"
PROSE = b"Dear colleague,\nthe hits of run 7 are attached.\nBest wishes"


@pytest.fixture(autouse=True)
def fresh_kernel(monkeypatch):
    monkeypatch.setattr(Upload, "_files", [])


def send(upload, name, content):
    """Choose a file, and return the message that the button then shows."""
    file = Bunch(name=name, type="", size=len(content), content=memoryview(content))
    upload._button.value = (Bunch(file, last_modified=datetime.now(UTC)),)
    return upload._message.value


def test_an_upload_stays_text_and_outlives_its_cell():
    upload = Upload()
    assert upload.content is None
    shown = send(upload, "<i>.csv", GOOD)
    assert "&lt;b&gt;title" in shown and "<b>" not in shown and "<i>" not in shown
    assert (Upload().name, Upload().content) == ("<i>.csv", GOOD)
    upload._forget(None)
    assert Upload().content is None


@pytest.mark.parametrize("read", [None, tk.read_hits])
@pytest.mark.parametrize(
    ("content", "cause"), [(b"\r\n", "is empty"), (b"PK\x03\x04", "workbook"), (PROSE, "expected")]
)
def test_a_refused_file_leaves_the_good_one(read, content, cause):
    upload = Upload(read)
    send(upload, "good.csv", GOOD)
    shown = send(upload, "bad.csv", content)
    assert cause in shown and "trackkit-bad" in shown and "good.csv is still" in shown
    assert "run the cells" not in shown
    assert (upload.name, upload.content) == ("good.csv", GOOD)


def test_a_table_with_its_own_headings_is_taken_once_the_reader_knows_them():
    content = b"id,depth,u\n1,0,0.5\n1,10,0.7"
    assert "columns=" in send(Upload(tk.read_hits), "own.csv", content)
    read = partial(tk.read_hits, columns={"track": "id", "z": "depth", "x": "u"})
    assert "trackkit-good" in send(Upload(read), "own.csv", content)
    assert "trackkit-good" in send(Upload(), "own.csv", content)


def test_a_named_file_goes_before_an_upload_and_the_example_comes_with_a_warning(monkeypatch):
    shown = []
    monkeypatch.setattr(display, "show_html", shown.append)
    upload = Upload()
    assert upload.choose(None, "example.csv") == "example.csv"
    assert "not a file of yours" in shown[-1] and "restart" in shown[-1]
    send(upload, "small.csv", GOOD)
    assert upload.choose(None, "example.csv") == GOOD
    assert upload.choose("large.csv", "example.csv") == "large.csv"
    assert "small.csv is not used" in shown[-1]


@pytest.mark.skipif(
    browser.find_chromium() is None and not os.environ.get("CI"),
    reason="no Chromium on the PATH; name one in TRACKKIT_CHROMIUM",
)
@pytest.mark.slow
def test_lesson_14_runs_on_a_file_from_the_browser(tmp_path):
    rows = (ROOT / "notebooks/data/telescope_uncut.csv").read_text().splitlines()[: 1 + 6 * 300]
    text = "\r\n".join(["<b>Meßreihe</b>", *rows]).replace(",", ";").replace(".", ",")
    file = {"name": "<i>run.csv", "mimeType": "text/csv", "buffer": text.encode("utf-16")}
    with browser.open_page() as page, browser.serve_lab(tmp_path) as url:
        page.goto(url)
        browser.run_all(page, "14-your-data.ipynb")
        box = page.locator(".trackkit-upload")
        with page.expect_file_chooser() as chooser:
            box.get_by_role("button", name="Upload").click()
        chooser.value.set_files(file)
        expect(box).to_contain_text("<b>Meßreihe</b>", timeout=120_000)
        expect(box).to_contain_text("<i>run.csv")
        with page.expect_file_chooser() as chooser:
            box.get_by_role("button", name="Upload").click()
        chooser.value.set_files({"name": "letter.txt", "mimeType": "text/plain", "buffer": PROSE})
        expect(box).to_contain_text("<i>run.csv is still the uploaded file", timeout=120_000)
        browser.run_all(page, "14-your-data.ipynb")
        expect(page.get_by_text("with 300 of 300 tracks fitted")).to_be_attached(timeout=120_000)
