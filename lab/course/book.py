"""The course as a static site, built by Sphinx, that reads without a network."""

import os
import re
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files as package_files
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import trackkit as tk

from . import editions, lessons, running
from .handouts import Progress

_NEEDS = ("sphinx", "myst_parser", "furo", "latex2mathml", "ziamath")
_MANUAL = ("running", "teaching", "grading", "adapting", "school", "conventions", "sources")
_LINK = re.compile(r"(?<!!)\[([^\]\[]*)\]\(([\w./-]+\.(?:md|ipynb))(#[^)]*)?\)")
_FRONT = """# Track fitting

A particle crosses a row of detectors. Each says roughly where it passed, and each deflects it a
little. Where did it come from, and how well can anyone know?

This is the trackkit course, to read. Its sliders work here, from pictures drawn in advance. To
have your answers checked, [open the same lessons in JupyterLab](manual/running.md).
"""
_SETTINGS = {
    "project": "Track fitting",
    "extensions": [
        "myst_parser",
        "sphinx.ext.autodoc",
        "sphinx.ext.napoleon",
        "trackkit_lab.course.typesetting",
    ],
    "myst_enable_extensions": ["dollarmath"],
    "myst_dmath_double_inline": True,
    "myst_dmath_allow_labels": False,
    "myst_heading_anchors": 3,
    "suppress_warnings": ["myst.header", "toc.not_included"],
    "smartquotes": False,
    "default_role": "literal",
    "autodoc_typehints": "none",
    "autodoc_member_order": "bysource",
    "autodoc_preserve_defaults": True,
    "napoleon_use_param": False,  # what follows a name is a shape, and no type to link to
    "napoleon_custom_sections": [("Attributes", "params_style")],
    "napoleon_use_rtype": False,
    "toc_object_entries_show_parents": "hide",
    "html_theme": "furo",
    "html_title": "Track fitting",
    "html_math_renderer": "mathml",
    "html_static_path": ["_static"],
    "html_extra_path": ["_extra"],
    "html_css_files": ["book.css"],
    "html_js_files": ["book.js"],
    "html_copy_source": False,
    "html_show_copyright": False,
    "html_show_search_summary": False,  # a page that is read from a file cannot fetch another
}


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
    """Run each lesson, draw its frames, and write the site. Returns what Sphinx warns of."""
    for module in _NEEDS:
        lessons.require(module, "book")
    chosen = lessons.find(source, wanted)
    pages = [Path(f"{name}.html") for name in ("index", *(path.stem for path in chosen))]
    lessons.refuse_existing(folder, [*pages, Path("_static"), Path("frames")])
    with TemporaryDirectory() as scratch:
        text, site = Path(scratch, "text"), Path(scratch, "site")
        (frames := text / "_extra" / "frames").mkdir(parents=True)
        own = dict(lessons.data_files(source)) | dict(_lessons(chosen, frames, progress))
        own |= dict(_surroundings(chosen, own))
        lessons.create_all(text, {path: _linked(path, data, own) for path, data in own.items()})
        print("Writing the pages.", flush=True)
        warnings = _sphinx(text, site)
        made = {p.relative_to(site): p.read_bytes() for p in site.rglob("*") if p.is_file()}
    lessons.create_all(folder, made | {Path(".nojekyll"): b""})
    return warnings


def _lessons(
    chosen: Sequence[Path], frames: Path, progress: Progress
) -> Iterator[tuple[Path, bytes]]:
    from .pages import page

    def written(lesson: Path) -> tuple[Path, bytes]:
        notebook = editions.source(lesson)
        closing = f"__import__('trackkit_lab.kernel.book').kernel.book.write({str(frames)!r})"
        solved = running.run_sound(notebook, lesson, closing, {"OPENBLAS_NUM_THREADS": "1"})
        return Path(f"{lesson.stem}.md"), page(notebook, solved.notebook, solved.report).encode()

    print("Drawing the frames. The whole course takes a few minutes.", flush=True)
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))  # each waits for a kernel
    try:
        for number, result in enumerate(pool.map(written, chosen), 1):
            progress(number, len(chosen), chosen[number - 1])
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


def _surroundings(chosen: Sequence[Path], own: Collection[Path]) -> Iterator[tuple[Path, bytes]]:
    """The manual, the reference, the front page, and the site's style and font."""
    manual = Path(str(package_files("trackkit_manual")))
    for path in manual.rglob("*.md"):
        yield "manual" / path.relative_to(manual), path.read_bytes()
    modules = ["trackkit", *(f"trackkit.{name}" for name in tk._SUBJECTS), "trackkit_lab"]
    for module in modules:
        text = f"{module}\n{'=' * len(module)}\n\n.. automodule:: {module}\n   :members:\n"
        yield Path("reference", f"{module}.rst"), text.encode()
    contents = {
        "Lessons": [path.stem for path in chosen] + ["glossary"] * (Path("glossary.md") in own),
        "Manual": [f"manual/{name}" for name in (*_MANUAL, "*")],
        "The library": ["manual/library/core", "manual/library/*"],
        "Reference": [f"reference/{module}" for module in modules],
    }
    trees = (
        "\n".join(["```{toctree}", f":caption: {caption}", ":maxdepth: 1", ":glob:", *names, "```"])
        for caption, names in contents.items()
    )
    yield Path("index.md"), "\n\n".join([_FRONT, *trees]).encode()
    for name in ("book.css", "book.js"):
        yield Path("_static", name), (lessons.ASSETS / name).read_bytes()
    font = package_files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"
    yield Path("_static", font.name), font.read_bytes()


def _linked(page: Path, content: bytes, present: Collection[Path]) -> bytes:
    """Point a page's links at the book's own pages, and leave plain text where it has none."""

    def link(match: re.Match[str]) -> str:
        text, target, anchor = match.groups(default="")
        target = target.replace("../notebooks/", "../").replace(".ipynb", ".md")
        known = Path(os.path.normpath(page.parent / target)) in present
        return f"[{text}]({target}{anchor})" if known else text

    return (
        _LINK.sub(link, content.decode("utf-8-sig")).encode() if page.suffix == ".md" else content
    )


def _sphinx(text: Path, site: Path) -> list[str]:
    from sphinx.application import Sphinx
    from sphinx.util.docutils import docutils_namespace

    (text / "conf.py").write_text("\n".join(f"{k} = {v!r}" for k, v in _SETTINGS.items()))
    with docutils_namespace():
        warnings = StringIO()
        Sphinx(text, text, site, text / ".doctrees", "html", status=None, warning=warnings).build()
    plain = re.sub(r"\x1b\[[\d;]*m", "", warnings.getvalue())
    return plain.replace(f"{text}{os.sep}", "").splitlines()
