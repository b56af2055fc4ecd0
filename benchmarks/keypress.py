"""From a key press to the new picture in Chromium: `python benchmarks/keypress.py`.

The first panel of lessons 01, 05 and 07, and `ipywidgets.interact` drawing the same figure.
"""

import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nbformat import v4

from trackkit_lab.course import editions, lessons

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import browser  # noqa: E402

WITH_INTERACT = """
%matplotlib inline
import ipywidgets, matplotlib.pyplot as plt
from trackkit_lab import registry, style

_panel = next(iter(registry.panels.values()))[0]

def _redraw(**values):
    columns, rows, height, widths = _panel.canvas._layout
    with plt.rc_context(style.RC):
        figure, axes = plt.subplots(
            rows, columns, figsize=(9, height), width_ratios=widths, layout="constrained"
        )
        axes = list(axes.flat) if rows * columns > 1 else axes
        print(_panel.canvas._draw(axes, **_panel._fixed, **_panel._supplied(), **values))
        figure.legend(loc="outside upper center", ncols=6)
        plt.show()

ipywidgets.interact(_redraw, **{name: c.widget() for name, c in _panel.controls.items()});
"""

# Resolves with the time from the next key press until a new image has loaded in the element.
STOPWATCH = """element => { window.lap = new Promise((done, fail) => {
    setTimeout(() => fail(new Error('no new picture')), 10000);
    const once = {once: true, capture: true};
    element.addEventListener('keydown', key => {
        element.addEventListener('load', () => done(performance.now() - key.timeStamp), once);
    }, once);
}); }"""


def median_lag(page: Any, selector: str) -> float:
    element = page.locator(selector).first
    element.locator("img").wait_for()
    element.scroll_into_view_if_needed()
    handle, laps = element.locator(".noUi-handle").first, []
    handle.press("End")
    for key in (["ArrowLeft"] * 6 + ["ArrowRight"] * 6) * 2:
        page.wait_for_timeout(600)
        element.evaluate(STOPWATCH)
        handle.press(key)
        laps.append(page.evaluate("window.lap"))
    return statistics.median(laps)


if __name__ == "__main__":
    for lesson in lessons.find(wanted="1,5,7"):
        notebook = editions.source(lesson)
        first = next(k for k, cell in enumerate(notebook.cells) if editions.shows_panel(cell))
        notebook.cells.insert(first + 1, v4.new_code_cell(WITH_INTERACT))
        with TemporaryDirectory() as scratch:
            course = Path(scratch, "course")
            files = {Path(lesson.name): lessons.encode(notebook), **dict(lessons.data_files())}
            lessons.create_all(course, files)
            with browser.serve_lab(scratch, "--from", course) as url, browser.open_page() as page:
                page.goto(url)
                browser.run_all(page, lesson.name)
                page.wait_for_timeout(3000)
                ours, theirs = (
                    median_lag(page, s) for s in (".trackkit-panel", ".widget-interact")
                )
        print(
            f"{lesson.stem:24} {ours:4.0f} ms (goal 100), interact {theirs:4.0f} ms: "
            f"{theirs / ours:.1f} times (goal 5)",
            flush=True,
        )
