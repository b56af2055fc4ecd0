"""Reading the book from its files, in a real Chromium."""

import re

import pytest
from nbformat import v4
from playwright.sync_api import expect

from trackkit_lab.course import lessons
from trackkit_lab.course.command import main

pytestmark = pytest.mark.slow
pytest.importorskip("myst_parser")

PANELS = r'''import trackkit_lab as lab

def draw(ax, rho, slope, cuts, seed):
    """A line."""
    ax.plot([0, 1], [rho, slope])
    return f"rho {rho:g}, slope {slope:g}, cuts {sum(cuts)}, sample {seed}"

controls = {
    "rho": lab.Slider(r"$\rho$", 0.0, 1.0, 0.0, step=0.01),
    "slope": lab.Slider("slope", -30, 30, 0),
    "cuts": lab.Switches("cuts", ["near", "far"], [False, False]),
}
steps = [
    lab.Step(r"Turn $\rho$ *up*.", rho=0.87),
    lab.Step("It reads [[slope -19]].", slope=-19, cuts=[True, True], seed=5),
]'''
WIDE = " + ".join(f"x_{{{k}}}" for k in range(30))


def test_the_book_reads_from_files_with_working_sliders_and_search(page, course, tmp_path, capsys):
    (course / "glossary.md").write_text("# Glossary\n\n- **Back**. Not on. [Two](02-two.ipynb)\n")
    assert main(["book", str(tmp_path / "site"), "--from", str(course)]) == 0
    page.goto((tmp_path / "site/index.html").as_uri())
    page.locator("article").get_by_role("link", name="01 · One").click()
    expect(page.locator("math msup").first).to_be_visible()
    image = page.locator(".panel img")
    readout = page.locator(".panel output")
    first = image.get_attribute("src")
    words = readout.inner_text()
    page.locator(".panel input").first.press("End")
    expect(readout).not_to_have_text(words)
    expect(image).not_to_have_js_property("naturalWidth", 0)
    assert image.get_attribute("src") != first
    expect(page.get_by_text("random walk")).to_be_hidden()
    page.get_by_text("Worked solution").first.click()
    expect(page.get_by_text("random walk")).to_be_visible()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.get_by_role("link", name="lesson 02").click()
    expect(page.locator("article h1")).to_contain_text("02 · Two")

    page.goto((tmp_path / "site/glossary.html").as_uri())
    page.locator("article").get_by_role("link", name="Two").click()
    expect(page.locator("p:has(> :target)")).to_contain_text("Back to")
    page.goto((tmp_path / "site/search.html").as_uri() + "?q=tk.fit")
    results = page.locator("#search-results li")
    expect(results.first.locator("a")).to_have_text("trackkit.fit")
    expect(results.nth(2).locator("mark")).to_have_text("tk.fit")
    assert re.findall(".*(?:WARNING|ERROR).*", capsys.readouterr().out) == []


def test_an_adapted_book_with_steps_and_tags(page, tmp_path, capsys):
    tagged = lambda text, tag: v4.new_markdown_cell(text, metadata={"tags": [tag]})
    question = 'q = lab.Question("Root", given={"x": 2.25}, reference=lambda x: x**0.5)'
    cells = [
        v4.new_markdown_cell(f"# 01 · Un\n\n$${WIDE}$$"),
        tagged("### For the room", "slide"),
        tagged("Press Reset.", "notebook-only"),
        tagged("> **Guess first.** Which way?", "question"),
        v4.new_code_cell(PANELS),
        v4.new_code_cell("lab.Panel(draw, **controls).try_this(*steps)"),
        v4.new_code_cell("lab.Study(draw, **controls).try_this(*steps)"),
        v4.new_code_cell(question),
        v4.new_code_cell("a = None\n### BEGIN SOLUTION\na = 3 / 2\n### END SOLUTION\nq.check(a)"),
        v4.new_markdown_cell("=== BEGIN MARK SCHEME ===\n\nSquare it.\n\n=== END MARK SCHEME ==="),
    ]
    lessons.create(tmp_path / "cours/01-un.ipynb", lessons.encode(v4.new_notebook(cells=cells)))
    title = "L'école <1> & *traces*"
    options = ["--from", str(tmp_path / "cours"), "--title", title, "--language", "fr"]
    assert main(["book", str(tmp_path / "site"), *options, "--no-manual"]) == 0
    assert re.findall(".*(?:WARNING|ERROR).*", capsys.readouterr().out) == []
    assert not list((tmp_path / "site").glob("manual")) + list(
        (tmp_path / "site").glob("reference")
    )
    page.goto((tmp_path / "site/index.html").as_uri())
    expect(page.locator("article h1")).to_contain_text(title)
    expect(page.locator(".sidebar-brand")).to_have_text(title)
    expect(page.locator("html")).to_have_attribute("lang", "fr")

    page.goto((tmp_path / "site/01-un.html").as_uri())
    text = page.locator("article").inner_text()
    assert "Which way?" in text and "For the room" not in text and "Press Reset" not in text
    page.get_by_text("Worked solution").click()
    expect(page.get_by_text("The answer is 1.5.")).to_be_visible()
    panel, study = page.locator(".panel").all()
    for figure in (panel, study):
        figure.get_by_role("button", name="Try 2").click()
        expect(figure.locator("output")).to_have_text("rho 0.87, slope -19, cuts 2, sample 5")
        expect(figure.locator(".control > b")).to_have_text(["0.87", "-19"])
        expect(figure.get_by_label("far")).to_be_checked()
    panel.get_by_label("slope").press("End")
    expect(panel.locator("output")).to_have_text("rho 0.87, slope 30, cuts 2, sample 5")
    expect(panel.locator(".note")).to_be_empty()
    panel.get_by_label("far").uncheck()
    expect(panel.locator(".note")).to_contain_text("this changed too")

    page.set_viewport_size({"width": 390, "height": 800})
    expect(page.locator(".formula + .sideways")).to_have_text("Scroll sideways →")
    panel.get_by_role("button", name="Enlarge").click()
    assert panel.locator("img").bounding_box()["width"] == 800
    assert page.evaluate("document.documentElement.scrollWidth") == 390
