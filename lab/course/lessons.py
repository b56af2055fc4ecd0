"""Finding, reading and writing lessons. Only `replace` ever overwrites a file."""

import re
from collections.abc import Iterator
from importlib.resources import files
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import nbformat
from nbformat import NotebookNode

ASSETS = Path(__file__).with_name("assets")  # settings and styles for the servers and the book
_LESSON = "[0-9][0-9]-*.ipynb"
# A folder that holds one of these is a work folder, a handout, a book, grades or a Python.
_NOT_MATERIAL = (f"**/{_LESSON}", ".buildinfo", ".nojekyll", "**/grades.csv", "pyvenv.cfg")


class CourseError(Exception):
    """Something that the user can mend. The command prints it without a traceback."""


def source_folder(folder: Path | None = None) -> Path:
    """An instructor's copy of the course, or else the installed one."""
    return Path(str(files("trackkit_notebooks"))) if folder is None else folder


def require(module: str, command: str) -> None:
    """Stop, saying what to install, if an optional package is missing."""
    if find_spec(module) is None:
        raise CourseError(
            f"`trackkit {command}` needs the package {module}. In the project's folder, run "
            f'`python3 start.py {command} ...` or `pip install ".[teach]"`.'
        )


def within(folder: Path) -> list[Path]:
    """The lessons in a folder, in order, if it has any."""
    return sorted(folder.glob(_LESSON))


def find(folder: Path | None = None, wanted: str | None = None) -> list[Path]:
    """The lessons in a folder, in order. ``wanted`` is like "3", "flea" or "01-05,13"."""
    source = source_folder(folder)
    lessons = within(source)
    if not lessons:
        raise CourseError(f"{source} holds no lessons (files named like 01-flea.ipynb).")
    return lessons if wanted is None else choose(lessons, wanted)


def choose(lessons: list[Path], wanted: str) -> list[Path]:
    """Those of the lessons that ``wanted`` names."""
    chosen: set[Path] = set()
    for part in (part.strip() for part in wanted.split(",")):
        if numbers := re.fullmatch(r"(\d+)(?:-(\d+))?", part):
            first = int(numbers[1])
            last = int(numbers[2] or first)
            matches = [path for path in lessons if first <= int(path.name[:2]) <= last]
        else:
            matches = [path for path in lessons if Path(part).stem in (path.stem, path.stem[3:])]
        if not matches:
            names = ", ".join(path.stem for path in lessons)
            raise CourseError(f"No lesson matches {part!r}. The lessons are: {names}.")
        chosen.update(matches)
    return sorted(chosen)


def find_one(folder: Path | None, wanted: str) -> Path:
    """The one lesson that ``wanted`` names."""
    return choose_one(find(folder), wanted)


def choose_one(lessons: list[Path], wanted: str) -> Path:
    """The one of these lessons that ``wanted`` names."""
    lesson, *others = choose(lessons, wanted)
    if others:
        raise CourseError(f"{wanted!r} names {len(others) + 1} lessons; name one.")
    return lesson


def read(path: Path) -> NotebookNode:
    """A lesson as a notebook."""
    return decode(path.read_bytes(), path.name)


def decode(content: bytes, name: str) -> NotebookNode:
    """The content of a file as a notebook."""
    try:
        return nbformat.reads(content.decode("utf-8-sig"), as_version=4)
    except (ValueError, AttributeError, KeyError, TypeError, nbformat.ValidationError) as error:
        raise CourseError(f"{name} is not a readable notebook: {error}") from None


def is_for_students(notebook: NotebookNode) -> bool:
    """Whether a notebook comes from a work folder or a handout."""
    return bool({"edition", "seed"} & set(notebook.metadata.get("trackkit", {})))


def is_handout(notebook: NotebookNode) -> bool:
    """Whether a notebook comes from a handout."""
    return "seed" in notebook.metadata.get("trackkit", {})


def encode(notebook: NotebookNode) -> bytes:
    """A notebook as the content of its file."""
    return (nbformat.writes(notebook) + "\n").encode()


def data_files(folder: Path | None = None) -> Iterator[tuple[Path, bytes]]:
    """Each file of `material`, with its content."""
    for name in material(folder):
        yield name, (source_folder(folder) / name).read_bytes()


def material(folder: Path | None = None) -> list[Path]:
    """What travels with the lessons, by its path from the course's folder.

    That is data, figures, pages and modules. Notebooks, which may hold solutions, stay behind, and
    so do dot-files, caches, and folders that a command has written inside the course.
    """
    source = source_folder(folder)
    names = [path.relative_to(source) for path in _material(source)]
    return [name for name in names if name not in (Path("__init__.py"), Path("grades.csv"))]


def _material(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name == "__pycache__" or path.suffix == ".ipynb":
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not any(any(path.glob(sign)) for sign in _NOT_MATERIAL):
            yield from _material(path)


def create(path: Path, content: bytes) -> None:
    """Write a file that does not exist yet; an interrupted write leaves none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    file = path.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        path.unlink()
        raise


def replace(path: Path, content: bytes) -> None:
    """Write a file in place of another; an interrupted write leaves the old one whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    draft.write_bytes(content)
    draft.replace(path)


def create_all(folder: Path, contents: dict[Path, bytes]) -> None:
    """Write every file, or refuse before writing any."""
    refuse_existing(folder, list(contents))
    for name, content in contents.items():
        create(folder / name, content)


def refuse_existing(folder: Path, names: list[Path]) -> None:
    """Stop if any of these files is in the folder."""
    if taken := [name for name in names if (folder / name).exists()]:
        raise CourseError(
            f"{folder / taken[0]} exists already, and nothing is overwritten. Name a new folder."
        )


def free_name(path: Path, word: str) -> Path:
    """A name like ``01-flea-old-1.ipynb`` that no file has."""
    names = (path.with_stem(f"{path.stem}-{word}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def set_aside(path: Path) -> Path:
    """Rename a file to a name that is free, and return that."""
    return path.rename(free_name(path, "old"))
