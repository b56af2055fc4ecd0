"""Which parts of a lesson become slides."""

from nbformat import v4

from trackkit_lab.course import editions, lessons
from trackkit_lab.course.slides import slides

TEXT = r"""# 01 · One

Words.

![A drawing.](figures/one.svg)

## 1. Boxed

$$a = b + c$$

Take c away:

$$\boxed{a - c = b}$$

> **Guess first.** Why?

<details><summary>Hint</summary>

$$\boxed{hint}$$

</details>

## 2. Only words

The first paragraph.

The second.

## 3. A table

| Ours |
|---|
| $x = y$ |

## What to remember

- One
- Two
- Three
- Four

## Going further

### More

$$z$$"""


def test_every_section_has_its_slides():
    notebook = v4.new_notebook(cells=[v4.new_markdown_cell(TEXT)])
    deck = slides(notebook)
    kinds = ["title", "formula", "question", "words", "formula", "remember", "remember"]
    assert [slide.kind for slide in deck] == kinds
    assert "one.svg" in deck[0].text and "a = b + c" in deck[1].text and "Take c" in deck[1].text
    assert deck[3].text == "The first paragraph." and deck[-1].text == "- Three\n- Four"
    assert slides(notebook, further=True)[-1].heading == "More"


def test_the_five_equations_are_on_a_slide():
    deck = slides(editions.source(lessons.find_one(None, "02")))
    assert any("In textbooks" in slide.text for slide in deck)
