"""Starting and stopping a server, mostly with small scripts in Jupyter's place."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from nbformat import v4

from trackkit_lab.course import lessons, servers
from trackkit_lab.course.command import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")

SERVE = """
import sys
import time
from trackkit_lab.course import servers
servers._GRACE = {grace}
sys.exit(servers._serve("stand_in", [], []))
"""
STAND_IN = """
import signal, sys, time
signal.signal(signal.SIGTERM, {handler})
print("ready", flush=True)
time.sleep({life})
sys.exit(3)
"""


def start(folder, handler="signal.SIG_IGN", life=120, grace=30):
    (folder / "stand_in.py").write_text(STAND_IN.format(handler=handler, life=life))
    command = [sys.executable, "-c", SERVE.format(grace=grace)]
    pipe = subprocess.PIPE
    process = subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True)
    assert process.stdout.readline() == "ready\n"
    return process


def outcome(process):
    # The pipes close only when the server has ended too.
    _, errors = process.communicate(timeout=60)
    return process.returncode, errors


def test_a_server_that_ends_by_itself_gives_its_status(tmp_path):
    assert outcome(start(tmp_path, life=0)) == (3, "")


def test_a_server_gets_time_to_clean_up(tmp_path):
    process = start(tmp_path, handler="lambda *_: (time.sleep(0.5), sys.exit(7))")
    process.terminate()
    assert outcome(process) == (7, "")


def test_a_server_that_hangs_is_killed(tmp_path):
    process = start(tmp_path, grace=0.5)
    process.terminate()
    assert outcome(process) == (1, "The server did not stop within 0.5 s, so it was killed.\n")


def test_jupyterlab_knows_each_of_our_settings():
    from jsonschema import validate
    from jupyterlab.commands import get_app_dir

    for plugin, settings in json.loads((lessons.ASSETS / "overrides.json").read_text()).items():
        schema = Path(get_app_dir(), "schemas", plugin.replace(":", "/") + ".json")
        validate(settings, json.loads(schema.read_text(encoding="utf-8")))


def test_our_settings_add_to_those_of_the_site(tmp_path):
    from jupyterlab_server.config import get_page_config
    from jupyterlab_server.settings_utils import _get_overrides

    notices = "@jupyterlab/apputils-extension:notification"
    site = {
        "overrides.json": {notices: {"fetchNews": "true"}},
        "overrides.d/theme.json": {"themes": {"theme": "Dark"}},
        "page_config.json": {"disabledExtensions": ["games"]},
    }
    files = {name: json.dumps(content).encode() for name, content in site.items()}
    lessons.create_all(tmp_path / "app/settings", files)
    joint = str(servers.joint_settings(tmp_path / "app", tmp_path / "scratch"))
    overrides, _ = _get_overrides(joint)
    assert overrides[notices] == {"fetchNews": "true", "checkForUpdates": False}
    assert overrides["themes"] == {"theme": "Dark"}
    disabled = get_page_config([], joint)["disabledExtensions"]
    assert {"games", "@jupyter/nbgrader:validate-assignment"} <= set(disabled)
    assert files == {name: (tmp_path / "app/settings" / name).read_bytes() for name in files}


@pytest.mark.slow
def test_a_second_day_in_the_lab(course, tmp_path, edit):
    """It opens where the student was, shows their progress, and its terminal resets a lesson."""
    browser = pytest.importorskip("browser")
    if browser.find_chromium() is None:
        pytest.skip("no Chromium on the PATH; name one in TRACKKIT_CHROMIUM")
    work = tmp_path / "my work"
    main(["lab", str(work), "--from", str(course), "--no-launch"])
    edit(work / "01-one.ipynb", "answer = None", "answer = 2 * question.given.x")
    ran = lessons.read(work / "02-two.ipynb")
    ran.cells.append(v4.new_code_cell("1", execution_count=1))
    (work / "02-two.ipynb").write_bytes(lessons.encode(ran))
    with browser.serve_lab(tmp_path, "--from", course) as url, browser.open_page() as page:
        page.goto(url)
        page.wait_for_function("window.jupyterapp?.shell.currentWidget?.context")
        assert page.evaluate("jupyterapp.shell.currentWidget.context.path") == "02-two.ipynb"
        browser.run_all(page, "01-one.ipynb")
        assert page.get_by_text("Validate", exact=True).count() == 0
        browser.run_all(page, "progress.ipynb")
        page.get_by_text("01-one: 1 of 2 checks passed").wait_for()

        page.evaluate("jupyterapp.commands.execute('terminal:create-new').then(() => {})")
        page.locator(".xterm").click()
        page.keyboard.type("trackkit reset 1\n")
        deadline = time.monotonic() + 60
        while not (work / "01-one-fresh-1.ipynb").exists() and time.monotonic() < deadline:
            page.wait_for_timeout(200)
    assert "answer = None" in (work / "01-one-fresh-1.ipynb").read_text(encoding="utf-8")
    assert "answer = None" not in (work / "01-one.ipynb").read_text(encoding="utf-8")
