"""Every lesson runs, solved and unsolved, and follows the course's pattern."""

import re
from itertools import takewhile

import pytest
from oracles import ROOT

from drawings.pen import every_drawing
from trackkit_lab.course import editions, lessons, running

LESSONS = lessons.find()
every_lesson = pytest.mark.parametrize("lesson", LESSONS, ids=[path.stem for path in LESSONS])


def text_of(notebook, kind):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == kind)


@every_lesson
@pytest.mark.parametrize(
    "solved", [pytest.param(True, marks=pytest.mark.slow), False], ids=["solved", "unsolved"]
)
def test_runs_with_its_panels_at_their_ends_and_its_checks_naming_each_mistake(lesson, solved):
    assert running.verify(lesson, solved) == []


@every_lesson
def test_source_is_tidy(lesson):
    assert lessons.read(lesson) == editions.source(lesson), "run: trackkit tidy notebooks"


@pytest.mark.parametrize("lesson", LESSONS[1:], ids=[path.stem for path in LESSONS[1:]])
def test_follows_the_pattern(lesson):
    code, prose = (text_of(lessons.read(lesson), kind) for kind in ("code", "markdown"))
    assert len(re.findall(r"lab\.(Panel|Study)\(", code)) >= 2
    assert "import sympy" in code and "lab.agree(" in code
    answers = sum(editions.role(cell) == editions.SOLUTION for cell in lessons.read(lesson).cells)
    assert answers >= 3
    assert answers == code.count("BEGIN HIDDEN TESTS") == prose.count("BEGIN MARK SCHEME")
    assert code.count("mistakes=") == len(editions.DEFINITION.findall(code))
    assert code.endswith("lab.summary()")
    for part in (
        "**You will**",
        "**You need**",
        "**Time:**",
        "## What to remember",
        "**Read on.**",
    ):
        assert part in prose


@pytest.mark.parametrize("lesson", LESSONS[1:], ids=[path.stem for path in LESSONS[1:]])
def test_has_sittings_of_90_minutes_with_steps_to_derive(lesson):
    cells = lessons.read(lesson).cells
    main, _, further = "\n".join(cell.source for cell in cells).partition("## Going further")
    assert further and "## What to remember" in main
    sittings = 1 + main.count("## Break")
    assert sittings <= (2 if lesson.name[:2] in ("02", "06", "07", "08") else 1)
    assert int(re.search(r"\*\*Time:\*\* about (\d+)", main)[1]) <= 90 * sittings
    least = {"06": 3, "07": 3, "14": 0}.get(lesson.name[:2], 1)
    assert (main + further).count("lab.Derivation(") >= least
    assert ".steps(" in main or lesson.name[:2] > "07"


@pytest.mark.parametrize("lesson", lessons.find(wanted="1-8,12"), ids=lambda path: path.stem)
def test_ends_with_a_problem(lesson):
    checks = [c for c in editions.main_path(lessons.read(lesson)) if editions.defines_check(c)]
    assert "lab.Problem(" in checks[-1].source


@every_lesson
def test_editions_need_not_guess_from_its_prose(lesson):
    notebook = lessons.read(lesson)
    phrases = {
        editions.QUESTION: "**Guess first.**",
        editions.SUMMARY: "## What to remember",
        editions.OPTIONAL: "## Going further",
    }
    for cell in editions.without(notebook, editions.SLIDE).cells:
        for tag, phrase in phrases.items():
            assert editions.has_tag(cell, tag) == cell.source.lstrip("> ").startswith(phrase), (
                cell.source
            )
        assert "**Try this.**" not in cell.source and "lab.pieces(" not in cell.source
    in_the_book = text_of(editions.without(notebook, editions.NOTEBOOK_ONLY), "markdown")
    assert (
        re.findall(r"New luck|\bReset\b|[Rr]un (?:the|this|that)(?: \w+)? cells?", in_the_book)
        == []
    )
    slides = [cell.source for cell in notebook.cells if editions.has_tag(cell, editions.SLIDE)]
    assert len(slides) >= 6 and all(slide.startswith("### ") for slide in slides)


@every_lesson
def test_opens_with_a_drawing_and_describes_each(lesson):
    notebook = lessons.read(lesson)
    opening = takewhile(lambda cell: cell.cell_type == "markdown", notebook.cells)
    assert any("](figures/" in cell.source for cell in opening)
    for words in re.findall(r"!\[(.*?)\]\(", text_of(notebook, "markdown")):
        assert len(words.split()) >= 10


def test_each_drawing_has_its_code_and_its_lesson():
    prose = "\n".join(text_of(lessons.read(lesson), "markdown") for lesson in LESSONS)
    files = {path.stem for path in ROOT.glob("notebooks/figures/*")}
    assert files == set(every_drawing()) == set(re.findall(r"\(figures/([\w-]+)\.svg\)", prose))


def test_each_term_of_the_glossary_stands_in_its_lesson():
    glossary = (ROOT / "notebooks" / "glossary.md").read_text(encoding="utf-8")
    rows = re.findall(r"^- \*\*(.*?)\*\*.*\]\((\S+)\)$", glossary, re.MULTILINE)
    prose = {path.name: text_of(lessons.read(path), "markdown").lower() for path in LESSONS}
    assert {name for _, name in rows} == set(prose)
    assert [term for term, name in rows if term.lower() not in prose[name]] == []


@every_lesson
def test_the_book_can_set_every_formula(lesson):
    pytest.importorskip("latex2mathml")
    from trackkit_lab.course.typesetting import mathml

    prose = re.sub(r"`.*?`", "", text_of(lessons.read(lesson), "markdown"))
    for _, latex in re.findall(r"(\$\$?)(.+?)\1", prose, re.DOTALL):
        assert not re.search(r"unset-formula|\\[a-zA-Z]", mathml(latex)), latex
