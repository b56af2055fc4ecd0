"""The Python that runs in the reader's browser: Pyodide, and the code that it is given."""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import distribution
from importlib.resources import files as package_files
from io import BytesIO
from pathlib import Path
from typing import Any

from .. import editions, needs
from ..lessons import CourseError

VERSION = "314.0.8"
PUBLIC = f"https://cdn.jsdelivr.net/pyodide/v{VERSION}/full/"  # Pyodide's own distribution
LOCK = "pyodide-lock.json"
INTERPRETER = ("pyodide.mjs", "pyodide.asm.mjs", "pyodide.asm.wasm", "python_stdlib.zip", LOCK)

_ADVICE = f"Name the unpacked folder of Pyodide's full distribution, version {VERSION}."
_LARGEST_FILE = 50_000  # bytes of a data file; every reader who checks an answer downloads it
_ALSO = ("course/__init__.py", "course/typesetting.py")  # all that a browser needs of course/


def local_files(folder: Path) -> dict[Path, bytes]:
    """What the book uses of a distribution of Pyodide. SciPy is taken if it is there."""
    if lacking := [name for name in INTERPRETER if not (folder / name).is_file()]:
        raise CourseError(f"--pyodide: there is no {lacking[0]} in {folder}. {_ADVICE}")
    try:
        packages = json.loads((folder / LOCK).read_bytes())["packages"]
        needed = [*_wheels("numpy", packages), *_wheels("sympy", packages)]
        scipy = list(_wheels("scipy", packages)) if "scipy" in packages else []
    except (ValueError, KeyError, TypeError):
        raise CourseError(f"--pyodide: {folder / LOCK} cannot be read. {_ADVICE}") from None
    if lacking := [name for name in needed if not (folder / name).is_file()]:
        raise CourseError(f"--pyodide: there is no {lacking[0]} in {folder}. {_ADVICE}")
    present = [name for name in (*INTERPRETER, *needed, *scipy) if (folder / name).is_file()]
    return {Path(name): (folder / name).read_bytes() for name in present}


def _wheels(name: str, packages: Mapping[str, Any]) -> Iterator[str]:
    """The files of a package, and of all that it depends on."""
    yield Path(packages[name]["file_name"]).name
    for other in packages[name]["depends"]:
        yield from _wheels(other, packages)


def archive(chosen: Sequence[Path], material: Mapping[Path, bytes]) -> bytes:
    """A zip of trackkit, its checks, the typesetter of formulae, and what these lessons use."""
    own = {name: data for lesson in chosen for name, data in _used_by(lesson, material).items()}
    packed = BytesIO()
    with zipfile.ZipFile(packed, "w") as file:
        for name, data in sorted((own | dict(_packages())).items()):
            # A bare ZipInfo has no date, so the same code always makes the same archive.
            file.writestr(zipfile.ZipInfo(name.as_posix()), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _used_by(lesson: Path, material: Mapping[Path, bytes]) -> dict[Path, bytes]:
    """The modules that the student's code imports, and the small files that any code reads."""
    source = editions.source(lesson)
    code = lambda notebook: [cell for cell in notebook.cells if cell.cell_type == "code"]
    modules = {name: data for name, data in material.items() if name.suffix == ".py"}
    small = {name: data for name, data in material.items() if len(data) <= _LARGEST_FILE}
    data = {name: small[name] for name in small.keys() - modules.keys()}
    blank = editions.student(source, solutions=False)
    return needs.used(code(blank), modules | data) | needs.used(code(source), data)


def _packages() -> Iterator[tuple[Path, bytes]]:
    for package in ("trackkit", "trackkit_lab"):
        root = Path(str(package_files(package)))
        for path in sorted(root.rglob("*.py")):
            name = path.relative_to(root)
            if name.parts[0] not in ("course", "pictures") or name.as_posix() in _ALSO:
                yield package / name, path.read_bytes()
    for file in distribution("latex2mathml").files or []:  # with its licence and its version
        if file.parts[0].startswith("latex2mathml") and file.suffix != ".pyc":
            yield Path(file), file.read_binary()
