"""What the book's tests in Chromium share."""

import os
from pathlib import Path

import browser
import pyodide_for_tests
import pytest


def pytest_collection_modifyitems(items):
    """Sphinx warns of how its own extensions call it."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings("ignore::Warning:(sphinx|myst_parser).*"))


@pytest.fixture(scope="session")
def pyodide():
    pytest.importorskip("myst_parser")
    return pyodide_for_tests.find() or pytest.skip(pyodide_for_tests.HOW)


@pytest.fixture
def page():
    """A page that must ask nothing of the network, and whose scripts must not fail."""
    if browser.find_chromium() is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on the PATH; name one in TRACKKIT_CHROMIUM")
    asked = []
    errors = []
    with browser.open_page(1366, 900) as page:
        page.context.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    local = ("http://127.0.0.1", "file:", "blob:", "data:", "about:blank")
    assert [url for url in asked if not url.startswith(local)] == []
    assert errors == []
