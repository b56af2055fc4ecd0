"""Every check on the main paths of lessons 00 to 07, in Chromium with a real Pyodide.

TRACKKIT_BOOK_LESSONS=06 picks others.
"""

import os

import pytest
import reader
from playwright.sync_api import expect

from trackkit_lab.course import editions, lessons

pytestmark = pytest.mark.slow

WANTED = os.environ.get("TRACKKIT_BOOK_LESSONS", "00-07")
# Hands the check the first of its own known mistakes, and prints whether it named that one.
A_MISTAKE = """
known = {check}.mistakes if hasattr({check}, "mistakes") else {check}.cases[0].wrong
message, wrong = next(iter(known.items()))
{check}.{method}(wrong)
print("named:", {check}.verdict.mistake == message)
"""


@pytest.fixture(scope="module")
def address(pyodide, tmp_path_factory):
    site = reader.build_main_paths(tmp_path_factory.mktemp("book"), WANTED, pyodide)
    with reader.served(site) as address:
        yield address


def has_passed(exercise):
    last_notice = exercise.locator(".verdict [class^=trackkit-]").last
    return last_notice.get_attribute("class") == "trackkit-good"


def faults_of(exercise, cell):
    name = editions.callers(cell, "check")[0]
    method = "steps" if f"{name}.steps(" in cell.source else "check"
    said = reader.check(exercise, A_MISTAKE.format(check=name, method=method))
    if "✗" not in said or "named: True" not in said:
        yield f"{name}, a mistake: {said}"
    # A question's numbers are drawn twice: for the page by this Python, and in the browser.
    fold = exercise.locator("xpath=following-sibling::details[summary/b][1]")
    for number in fold.locator("p", has_text="The answer is").locator("b").all_text_contents():
        said = reader.check(exercise, f"{name}.check({number})")
        if not has_passed(exercise):
            yield f"{name}, the number in its worked solution: {said}"
    said = reader.check(exercise, cell.source)
    if not has_passed(exercise) or "the worked" in said:
        yield f"{name}, the solution: {said}"
    if method == "steps":
        expect(exercise.locator(".verdict math").first).to_be_visible()


@pytest.mark.parametrize("lesson", lessons.find(None, WANTED), ids=lambda path: path.stem)
def test_each_check_passes_its_solution_and_names_a_mistake(page, address, lesson):
    page.goto(f"{address}{lesson.stem}.html")
    cells = reader.solutions(lesson)
    assert cells
    for width in (390, 1366):
        page.set_viewport_size({"width": width, "height": 800})
        exercises = [(page.locator(f"#answer-{cell.id}"), cell) for cell in cells]
        assert [fault for pair in exercises for fault in faults_of(*pair)] == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
    expect(page.locator(".passed")).to_contain_text(f"{len(cells)} of {len(cells)} checks passed.")
    assert page.locator(".unset-formula").count() == 0
