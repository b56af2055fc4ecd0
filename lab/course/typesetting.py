"""LaTeX as MathML, which needs no script or network. This also runs in the reader's browser."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from html import escape, unescape
from xml.etree.ElementTree import Element, SubElement, tostring

from latex2mathml.converter import convert_to_element

# Browsers ignore these values of mathvariant, and want the letters that Unicode has for them.
_ALPHABETS = {
    "bold": "BOLD",
    "bold-italic": "BOLD ITALIC",
    "script": "SCRIPT",
    "double-struck": "DOUBLE-STRUCK",
    "fraktur": "FRAKTUR",
    "sans-serif": "SANS-SERIF",
    "monospace": "MONOSPACE",
}
_FUNCTIONS = ("sin", "cos", "tan", "cot", "arctan", "log", "ln", "exp")
_RELATIONS = ("=", "≈", "≥", "≤", "∝", "⇒", "⟹")
_WIDE_SPACES = ("1em", "2em")  # \quad and \qquad


def mathml(latex: str, display: bool = False) -> str:
    """One formula. If it cannot be read, its LaTeX is shown as code.

    A displayed formula comes in pieces, between which a narrow screen may break the line.
    """
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{split}", latex)
    latex = re.sub(r"\\(begin|end)\{gathered\}", r"\\\1{matrix}", latex)
    latex = re.sub(
        r"(\\\\)\[[\d.]+ ?[a-z]{2}\]", r"\1", latex
    )  # the converter would print a row's gap
    try:
        formula = convert_to_element(latex, display="block" if display else "inline")
    except Exception:  # the converter's exceptions share no base
        return f'<code class="unset-formula">{escape(latex)}</code>'
    formula.attrib.clear()
    for element in formula.iter():
        _as_in_tex(element)
    return _displayed(formula[0]) if display else _html(formula)


def with_formulae(text: str) -> str:
    """Plain text as HTML, with whatever stands between dollar signs as a formula."""
    return "".join(mathml(p) if k % 2 else escape(p) for k, p in enumerate(text.split("$")))


def _as_in_tex(element: Element) -> None:
    if not element.text:
        return
    text = element.text = unescape(element.text)
    if alphabet := _ALPHABETS.get(element.get("mathvariant", "")):
        element.text = "".join(_letter(character, alphabet) for character in text)
        del element.attrib["mathvariant"]
    elif element.tag == "mi" and re.fullmatch("[Α-Ω]", text):  # Greek capitals stand upright
        element.set("mathvariant", "normal")
    elif text in ("′", "″"):
        element.set("class", "prime")
    elif element.tag == "mo" and text in ("/", "|", "∂"):
        element.attrib |= {"lspace": "0", "rspace": "0"}
    elif element.tag == "mi" and text in _FUNCTIONS:
        element.set("class", "function")


def _letter(character: str, alphabet: str) -> str:
    """A character in one of Unicode's mathematical alphabets, or as it is if that has none."""
    name = unicodedata.name(character, "").replace("LUNATE ", "")
    name = re.sub(r"^(LATIN|GREEK) |LETTER ", "", name)
    # A few, such as ℝ, are older than their alphabet. Digits are never italic.
    upright = alphabet.removesuffix(" ITALIC")
    for full in (f"MATHEMATICAL {alphabet}", alphabet, f"MATHEMATICAL {upright}"):
        with suppress(KeyError):
            return unicodedata.lookup(f"{full} {name}")
    return character


def _displayed(row: Element) -> str:
    """Each equation of the row in a box of its own, which holds its sides."""
    boxed = len(row) == 1 and row[0].get("notation") == "box"
    if boxed:
        row = row[0][0] if row[0][0].tag == "mrow" else row[0]
    equations = "".join(
        f'<span class="equation">{"".join(map(_piece, _sides(equation)))}</span>'
        for equation in _equations(row)
    )
    return f'<span class="equations{" boxed" * boxed}">{equations}</span>'


def _equations(row: Element) -> Iterator[list[Element]]:
    """The parts of a row between its wide spaces."""
    equation: list[Element] = []
    for element in row:
        if element.tag != "mspace" or element.get("width") not in _WIDE_SPACES:
            equation.append(element)
        elif equation:
            yield equation
            equation = []
    yield equation


def _sides(equation: list[Element]) -> Iterator[list[Element]]:
    """An equation, cut before each relation that stands outside all brackets."""
    side: list[Element] = []
    depth = 0
    for element in equation:
        depth += element.text in ("(", "[", "{", "⟨")
        depth -= element.text in (")", "]", "}", "⟩")
        if side and depth == 0 and element.text in _RELATIONS:
            yield side
            side = []
        side.append(element)
    yield side


def _piece(elements: list[Element]) -> str:
    formula = Element("math", displaystyle="true")
    SubElement(formula, "mrow").extend(elements)
    return _html(formula)


def _html(formula: Element) -> str:
    return tostring(formula, encoding="unicode", short_empty_elements=False)
