"""The course as a static site. It reads without a network, and checks answers in the browser."""

from pathlib import Path

from .. import lessons
from ..handouts import Progress

_NEEDS = ("sphinx", "myst_parser", "furo", "latex2mathml", "ziamath")


def build(
    folder: Path,
    source: Path | None,
    wanted: str | None,
    progress: Progress,
    pyodide: Path | None = None,
    title: str | None = None,
    language: str | None = None,
    solutions: bool = True,
    manual: bool = True,
) -> list[str]:
    """Run each lesson, draw its frames, and write the site. Returns the warnings.

    ``pyodide`` is a distribution of it to put in the site; else pages load the public one.
    """
    for module in _NEEDS:
        lessons.require(module, "book")
    from . import site  # only now, since it imports them

    return site.write(
        folder,
        source,
        wanted,
        progress,
        pyodide=pyodide,
        title=title,
        language=language,
        solutions=solutions,
        manual=manual,
    )
