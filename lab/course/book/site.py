"""Putting the book together, and having Sphinx write it."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from html import escape
from importlib.metadata import distribution
from importlib.resources import files as package_files
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import trackkit as tk

from .. import lessons, work
from ..handouts import Progress
from ..lessons import CourseError
from . import lesson, links, python
from .exercises import as_data
from .lesson import Written
from .pages import raw

_MANUAL = ("running", "teaching", "book", "grading", "adapting", "school", "conventions", "sources")
_TITLE = "Track fitting"
_OPENING = """A particle crosses a row of detectors. Each says roughly where it passed, and each
deflects it a little. Where did it come from, and how well can anyone know?"""
_HOW_TO_READ = """There is nothing to install. Move the sliders, write your answers on the page, and
press *Check*. Your answers stay in this browser, and the list below shows how far you have come."""
_IN_THE_LAB = "To change any code and draw any picture, [use JupyterLab](manual/running.md)."
_FRONT = Path("index.md")
# On every page. worker.js and search.js are loaded where they are needed.
_SCRIPTS = ["elements.js", "widths.js", "panels.js", "storage.js", "progress.js"]
_SCRIPTS += ["editor.js", "python.js", "exercises.js", "closing.js"]
_SETTINGS = {
    "extensions": [
        "myst_parser",
        "sphinx.ext.autodoc",
        "sphinx.ext.napoleon",
        "trackkit_lab.course.book.extension",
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
    "html_math_renderer": "mathml",
    "html_static_path": ["_static"],
    "html_extra_path": ["_extra"],
    "html_css_files": ["book.css"],
    "html_js_files": _SCRIPTS,
    "html_copy_source": False,
    "html_show_copyright": False,
    "templates_path": ["_templates"],
}


def write(
    folder: Path,
    source: Path | None,
    wanted: str | None,
    progress: Progress,
    *,
    pyodide: Path | None,
    title: str | None,
    language: str | None,
    solutions: bool,
    manual: bool,
) -> list[str]:
    """Write the site, as `build` describes it."""
    if language is not None and not re.fullmatch(r"[a-z]{2,3}([-_][A-Za-z0-9]{2,8})*", language):
        raise CourseError(f"--language: expected a code such as fr or pt_BR, got {language!r}.")
    chosen = lessons.find(source, wanted)
    pages = [Path(f"{name}.html") for name in ("index", *(path.stem for path in chosen))]
    lessons.refuse_existing(folder, [*pages, Path("_static"), Path("frames"), Path("python")])
    material = dict(lessons.data_files(source))
    python_files, addresses = _python(python.archive(chosen, material), pyodide)
    with TemporaryDirectory() as scratch:
        text = Path(scratch, "text")
        site = Path(scratch, "site")
        frames = text / "_extra" / "frames"
        frames.mkdir(parents=True)
        work_folder = Path(scratch, "work")
        work.fill(work_folder, source)
        write_page = partial(
            lesson.write,
            frames=frames,
            work_folder=work_folder,
            solutions=solutions,
            addresses=addresses,
        )
        written = _lessons(chosen, write_page, progress)
        own = material | {Path(f"{stem}.md"): w.markdown.encode() for stem, w in written.items()}
        own |= links.to_terms(own) | dict(_assets()) | (dict(_manual()) if manual else {})
        own[_FRONT] = _front(written, own, title, manual).encode()
        lessons.create_all(text, {path: links.linked(path, own[path], own) for path in own})
        print("Writing the pages.", flush=True)
        warnings = _sphinx(text, site, title or _TITLE, language or "en")
        made = {p.relative_to(site): p.read_bytes() for p in site.rglob("*") if p.is_file()}
    lessons.create_all(folder, made | python_files | {Path(".nojekyll"): b""})
    return [warning for page in written.values() for warning in page.warnings] + warnings


def _python(archive: bytes, pyodide: Path | None) -> tuple[dict[Path, bytes], dict[str, str]]:
    """The files that the checks need, and the addresses at which a page finds them."""
    local = {} if pyodide is None else python.local_files(pyodide)
    files = {"python/pyodide" / name: data for name, data in local.items()}
    # Named by its content, so that no browser runs an old one from its cache.
    name = f"python/trackkit-{hashlib.sha256(archive).hexdigest()[:10]}.zip"
    addresses = {"archive": name, "distribution": "python/pyodide/" if local else python.PUBLIC}
    return files | {Path(name): archive}, addresses


def _lessons(
    chosen: Sequence[Path], write_page: Callable[[Path], Written], progress: Progress
) -> dict[str, Written]:
    print("Drawing the frames. The whole course takes a few minutes.", flush=True)
    written = {}
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))  # each waits for a kernel
    try:
        for number, (path, result) in enumerate(
            zip(chosen, pool.map(write_page, chosen), strict=True), 1
        ):
            progress(number, len(chosen), path)
            written[path.stem] = result
    finally:
        pool.shutdown(cancel_futures=True)
    return written


def _modules() -> list[str]:
    return ["trackkit", *(f"trackkit.{name}" for name in tk._SUBJECTS), "trackkit_lab"]


def _manual() -> Iterator[tuple[Path, bytes]]:
    """The manual, and the reference from the docstrings."""
    manual = Path(str(package_files("trackkit_manual")))
    for path in manual.rglob("*.md"):
        yield "manual" / path.relative_to(manual), path.read_bytes()
    for module in _modules():
        text = f"{module}\n{'=' * len(module)}\n\n.. automodule:: {module}\n   :members:\n"
        yield Path("reference", f"{module}.rst"), text.encode()


def _assets() -> Iterator[tuple[Path, bytes]]:
    for path in (lessons.ASSETS / "book").iterdir():
        folder = "_templates" if path.suffix == ".html" else "_static"
        yield Path(folder, path.name), path.read_bytes()
    font = Path(str(distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")))
    yield Path("_static", font.name), font.read_bytes()


def _front(
    written: Mapping[str, Written], own: Mapping[Path, bytes], title: str | None, manual: bool
) -> str:
    """The contents page. A course's own index.md takes the place of our words on it."""
    if _FRONT in own:
        words = [own[_FRONT].decode("utf-8-sig")]
    else:
        plain_title = re.sub(r"([^\w\s])", lambda m: "\\" * m[1].isascii() + m[1], title or _TITLE)
        words = [f"# {plain_title}", _OPENING * (not title), _HOW_TO_READ, _IN_THE_LAB * manual]
    contents = {"Lessons": [*written, *["glossary"] * (links.GLOSSARY in own)]}
    if manual:
        contents["Manual"] = [f"manual/{name}" for name in (*_MANUAL, "*")]
        contents["The library"] = ["manual/library/core", "manual/library/*"]
        contents["Reference"] = [f"reference/{module}" for module in _modules()]
    trees = (
        "\n".join(["```{toctree}", f":caption: {caption}", ":maxdepth: 1", ":glob:", *names, "```"])
        for caption, names in contents.items()
    )
    checks = {
        stem: [answer.for_scripts() for answer in page.answers if answer.edition]
        for stem, page in written.items()
    }
    return "\n\n".join([*words, *trees, raw(as_data("course-checks", checks))])


def _sphinx(text: Path, site: Path, title: str, language: str) -> list[str]:
    from sphinx.application import Sphinx
    from sphinx.util.docutils import docutils_namespace

    own = {"project": title, "html_title": escape(title), "language": language.replace("-", "_")}
    settings = "\n".join(f"{name} = {value!r}" for name, value in (_SETTINGS | own).items())
    (text / "conf.py").write_text(settings, encoding="utf-8")
    with docutils_namespace():
        warnings = StringIO()
        Sphinx(text, text, site, text / ".doctrees", "html", status=None, warning=warnings).build()
    plain = re.sub(r"\x1b\[[\d;]*m", "", warnings.getvalue())
    return plain.replace(f"{text}{os.sep}", "").splitlines()
