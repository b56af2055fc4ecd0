"""The manual and the lessons against the product: examples run, links lead somewhere."""

import re
from functools import reduce
from importlib import import_module

import pytest
from oracles import ROOT

import trackkit as tk
from trackkit.core.record import Record
from trackkit_lab.course import lessons

LIBRARY = sorted(ROOT.glob("docs/library/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md")), *LIBRARY]


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n".join(c.source for c in lessons.read(path).cells if c.cell_type == "markdown")


def run_examples(page):
    """Run each block of Python on a page, in order. Returns the names that they have made."""
    names = {}
    for block in re.findall(r"```python\n(.*?)```", prose(page), re.S):
        exec(block, names)
    return names


def test_the_readme_example_fits_its_tracks():
    fit = run_examples(ROOT / "README.md")["fit"]
    assert fit.chi2.mean() == pytest.approx(3, abs=0.25)
    assert fit.state[:, 0].mean(axis=0) == pytest.approx([0, 0.01], abs=2e-3)


@pytest.mark.parametrize("page", LIBRARY, ids=lambda page: page.stem)
def test_every_example_of_the_library_runs(page, tmp_path, monkeypatch):
    for name, content in lessons.data_files():
        lessons.create(tmp_path / "notebooks" / name, content)
    monkeypatch.chdir(tmp_path)
    assert any(isinstance(value, Record) for value in run_examples(page).values())


@pytest.mark.parametrize("page", PAGES + lessons.find(), ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]+\.\w+)(?:#([\w-]+))?\)", prose(page)):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(page.parent / target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [p for p in PAGES[1:] if p.relative_to(ROOT).as_posix() not in prose(PAGES[0])] == []


def test_the_calls_in_the_table_of_sources_exist():
    for call in re.findall(r"`([\w.]+)`", prose(ROOT / "docs/sources.md")):
        assert call == "tk" or callable(reduce(getattr, call.split("."), tk))


def test_the_map_and_the_guide_give_each_lessons_own_time():
    start, guide = prose(lessons.find()[0]), prose(ROOT / "docs/teaching.md")
    for lesson in lessons.find()[1:]:
        minutes = re.search(r"\*\*Time:\*\* about (\d+)", prose(lesson))[1]
        assert re.search(rf"\({lesson.name}\).*\| {minutes} \|", start), lesson.name
        assert re.search(rf"^\| {lesson.name[:2]} [^|]*\| {minutes} \|", guide, re.M), lesson.name


@pytest.mark.parametrize("subject", ["", *(f".{name}" for name in tk._SUBJECTS)])
def test_every_public_name_is_in_the_manual_and_has_a_docstring(subject):
    module, manual = import_module(f"trackkit{subject}"), "\n".join(map(prose, LIBRARY))
    assert [name for name in module.__all__ if not re.search(rf"\b{name}\b", manual)] == []
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
