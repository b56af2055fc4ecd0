"""Formulae, links and options of the book, without a browser."""

import json
import re
from pathlib import Path

import pytest

pytest.importorskip("latex2mathml")
from trackkit_lab.course.book import links, python  # noqa: E402
from trackkit_lab.course.command import main  # noqa: E402
from trackkit_lab.course.typesetting import mathml  # noqa: E402


def letters(html):
    return re.sub("<.*?>", "", html)


def test_bold_and_other_alphabets_are_letters_of_their_own():
    html = mathml(
        r"\mathbf v \mathbf{v} \boldsymbol\theta \boldsymbol{\Sigma x} \mathbf 0 \mathbb R"
    )
    assert letters(html) == "𝐯𝐯𝜽𝜮𝒙𝟎ℝ" and "mathvariant" not in html


def test_a_displayed_formula_can_break_before_a_relation_but_not_inside_brackets():
    html = mathml(r"\boxed{p(a = b) = c, \qquad d \ge e}", display=True)
    assert [letters(piece) for piece in html.split("</math>")] == ["p(a=b)", "=c,", "d", "≥e", ""]
    assert html.count('class="equation"') == 2 and "boxed" in html


def test_the_gap_between_rows_is_not_printed():
    assert letters(mathml(r"\begin{array}{l} a \\[1.5ex] b \end{array}", display=True)) == "ab"


def test_text_in_a_formula_stays_text():
    assert "<b>" not in mathml(r"\text{<b>} < 1")


@pytest.mark.parametrize(
    ("lesson", "after"),
    [
        ("## The gain\n\nA gain, $gain$. It is the **Gain**.", "**Gain**."),
        ("## Gain\n\n`gain` <details>gain</details> again, the gain is", "gain is"),
        ("## The gain\n\nMove a fraction.", "Move a fraction."),
    ],
)
def test_the_glossary_links_to_the_term_itself(lesson, after):
    row = b"- **Gain**. A fraction. [Lesson 01](01-flea.ipynb)\n"
    files = links.to_terms({links.GLOSSARY: row, Path("01-flea.md"): lesson.encode()})
    assert b'<a href="01-flea.html#term-gain">Lesson 01</a>' in files[links.GLOSSARY]
    assert files[Path("01-flea.md")].decode().endswith(f'id="term-gain"></span>{after}')


def test_of_a_full_distribution_only_the_used_packages_are_taken(tmp_path):
    depends = {"numpy": [], "mpmath": [], "sympy": ["mpmath"], "scipy": ["blas"], "blas": []}
    depends["pandas"] = ["numpy"]
    lock = {name: {"file_name": f"{name}.whl", "depends": own} for name, own in depends.items()}
    for name in (*python.INTERPRETER, *(f"{name}.whl" for name in depends)):
        (tmp_path / name).touch()
    (tmp_path / python.LOCK).write_text(json.dumps({"packages": lock}))
    wheels = {path.stem for path in python.local_files(tmp_path) if path.suffix == ".whl"}
    assert wheels == set(depends) - {"pandas"}


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--pyodide", "."], "there is no pyodide.mjs"), (["--language", "French"], "such as fr")],
)
def test_a_wrong_option_is_refused_before_any_work(tmp_path, capsys, options, words):
    pytest.importorskip("myst_parser")
    assert main(["book", str(tmp_path / "site"), *options]) == 1
    assert words in capsys.readouterr().err and not (tmp_path / "site").exists()
