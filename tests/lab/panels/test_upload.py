"""The upload button, alone and in a real Chromium."""

import os
from datetime import UTC, datetime

import browser
import pytest
from oracles import ROOT
from playwright.sync_api import expect
from traitlets import Bunch

from trackkit_lab.upload import Upload


def test_an_upload_stays_text_and_outlives_its_cell(monkeypatch):
    monkeypatch.setattr(Upload, "_files", [])
    upload, content = Upload(), b"<b>title</b>\ntrack,z,x\n1,0,1"
    assert upload.content is None
    file = {"name": "<i>.csv", "type": "", "size": len(content), "content": memoryview(content)}
    upload._button.value = (Bunch(file, last_modified=datetime.now(UTC)),)
    shown = upload._message.value
    assert "&lt;b&gt;title" in shown and "<b>" not in shown and "<i>" not in shown
    assert (Upload().name, Upload().content) == ("<i>.csv", content)
    for content, cause in ((b"\r\n", "is empty"), (b"PK\x03\x04", "workbook")):
        file["content"] = memoryview(content)
        upload._button.value = (Bunch(file, last_modified=datetime.now(UTC)),)
        assert cause in upload._message.value and "trackkit-bad" in upload._message.value
    upload._forget(None)
    assert Upload().content is None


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
        browser.run_all(page, "14-your-data.ipynb")
        expect(page.get_by_text("with 300 of 300 tracks fitted")).to_be_attached(timeout=120_000)
