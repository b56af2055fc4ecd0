"""Which parts of a lesson become slides."""

from nbformat import v4

from trackkit_lab.course import editions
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


def test_tags_make_the_deck_in_any_language():
    cell = lambda text, *tags: v4.new_markdown_cell(text, metadata={"tags": list(tags)})
    panel = "lab.Panel(draw).try_this(title='Bouge')"
    cells = [
        cell("# 01 · Un\n\n![Un dessin.](figures/un.svg)\n\n## 1. Début\n\n$$\\boxed{a}$$"),
        cell("### Une idée\n\n$$a$$\n\n. . .\n\n$$b$$", "slide"),
        cell("> **Devinez.** Pourquoi ?", "question"),
        v4.new_code_cell("lab.Panel(own)", metadata={"tags": ["no-slide"]}),
        v4.new_code_cell(panel),
        cell("## À retenir\n\n- Un\n- Deux", "summary"),
        cell("## Pour aller plus loin", "optional"),
        v4.new_code_cell(panel),
    ]
    notebook = v4.new_notebook(cells=cells)
    deck = slides(notebook)
    assert [(slide.kind, slide.heading) for slide in deck] == [
        ("title", "01 · Un"),
        ("written", "Une idée"),
        ("question", "Début"),
        ("panel", "Bouge"),
        ("remember", "À retenir"),
    ]
    assert deck[1].pieces() == ["$$a$$", "$$b$$"] and deck[3].cells == ("lab.Panel(own)", panel)
    assert len(slides(notebook, further=True)) == 6
    assert not any("Une idée" in cell.source for cell in editions.student(notebook).cells)
