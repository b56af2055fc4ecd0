"""A Sphinx extension that writes formulae as MathML, which needs no script or network."""

import re
from html import escape
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

_AS_IN_TEX = {
    r"<mi>(&#x003(?:9.|A.);)": r'<mi mathvariant="normal">\1',  # Greek capitals stand upright
    r"<(m[io])>(&#x0203[23];)": r'<\1 class="prime">\2',
    r"<mo([^>]*>&#x0(?:002F|007C|2202);)": r'<mo lspace="0" rspace="0"\1',  # /, | and ∂ sit tight
    r"<mi>(sin|cos|tan|cot|arctan|log|ln|exp)</mi>": r'<mi class="function">\1</mi>',
}


def mathml(latex: str, display: bool = False) -> str:
    """One formula. If it cannot be read, its LaTeX is shown as code."""
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{split}", latex)
    latex = re.sub(r"\\(begin|end)\{gathered\}", r"\\\1{matrix}", latex)
    try:
        text = convert(latex, display="block" if display else "inline")
    except Exception:  # the converter's exceptions share no base
        return f'<code class="unset-formula">{escape(latex)}</code>'
    for pattern, better in _AS_IN_TEX.items():
        text = re.sub(pattern, better, text)
    return text


def with_formulae(text: str) -> str:
    """Plain text as HTML, with whatever stands between dollar signs as a formula."""
    return "".join(mathml(p) if k % 2 else escape(p) for k, p in enumerate(text.split("$")))


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}


def _inline(writer: Any, node: Any) -> None:
    writer.body.append(mathml(node.astext()))
    raise nodes.SkipNode


def _block(writer: Any, node: Any) -> None:
    writer.body.append(f'<span class="formula">{mathml(node.astext(), display=True)}</span>')
    raise nodes.SkipNode
