"""Which of a course's files some lessons use, as read from their text."""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import unquote

from nbformat import NotebookNode

_CREDITS = ("readme", "licence", "license")  # these go with any other file of their folder
_TAKE_A_FOLDER = ("Path", "path.join", "listdir")


def used(cells: Sequence[NotebookNode], files: Mapping[Path, bytes]) -> dict[Path, bytes]:
    """The files that the cells name or import, and those that these name or import in turn."""
    found: set[Path] = set()
    for cell in cells:
        found |= _used_by(cell.source, cell.cell_type == "code", Path(), files)
    waiting = list(found)
    while waiting:
        name = waiting.pop()
        more = {other for other in files if _goes_with(other, name)}
        if name.suffix in (".py", ".md") and not _is_credit(name):
            text = files[name].decode(errors="replace")
            more |= _used_by(text, name.suffix == ".py", name.parent, files)
        waiting += more - found
        found |= more
    return {name: content for name, content in files.items() if name in found}


def _is_credit(name: Path) -> bool:
    return name.stem.lower() in _CREDITS


def _goes_with(other: Path, name: Path) -> bool:
    if other.parent == name.parent and _is_credit(other):
        return True
    return name.suffix == ".py" and other.name == "__init__.py" and other.parent in name.parents


def _used_by(text: str, is_code: bool, folder: Path, files: Mapping[Path, bytes]) -> set[Path]:
    plain = unquote(text)
    found = {name for name in files if re.search(rf"(?<![\w-]){re.escape(name.name)}\b", plain)}
    if is_code:
        nodes = list(ast.walk(_parsed(text)))
        found |= {module for node in nodes for module in _modules(node, folder)} & files.keys()
        for pattern in {pattern for node in nodes for pattern in _patterns(node)}:
            data = (name for name in files if name.suffix != ".py")
            found |= {name for name in data if fnmatchcase(name.as_posix(), pattern)}
    return found


def _parsed(code: str) -> ast.Module:
    """The code, if need be without IPython's magics."""
    for text in (code, re.sub(r"(?m)^(\s*)[%!].*", r"\1pass", code)):
        try:
            return ast.parse(text)
        except (SyntaxError, ValueError):
            continue
    return ast.Module([], [])


def _modules(node: ast.AST, folder: Path) -> Iterator[Path]:
    """The files that an import in a module of ``folder`` may mean."""
    places: list[Path] = []
    if isinstance(node, ast.Import):
        places = [Path(*alias.name.split(".")) for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        start = Path(*folder.parts[: len(folder.parts) + 1 - node.level]) if node.level else Path()
        package = start.joinpath(*(node.module or "").split("."))
        places = [package, *(package / alias.name for alias in node.names)]
    for place in places:
        yield Path(f"{place}.py")
        yield place / "__init__.py"


def _patterns(node: ast.AST) -> Iterator[str]:
    """What a path that is put together may be: f"data/{name}.csv", "data/*.csv", "data" / name."""
    if isinstance(node, ast.JoinedStr):
        parts = [str(part.value) if isinstance(part, ast.Constant) else "*" for part in node.values]
        if re.search(r"[/.]\w|\w/", text := "".join(parts)):
            yield text
    elif isinstance(node, ast.BinOp) and isinstance(node.left, ast.Constant):
        if isinstance(start := node.left.value, str) and re.search(r"\w/", start):
            yield start.partition("%")[0] + "*"
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        if re.search(r"[/.]\w|\w/", node.value):
            yield re.sub(r"\{\w*\}", "*", node.value)
    elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(_TAKE_A_FOLDER):
        for folder in node.args[:1]:
            if isinstance(folder, ast.Constant):
                yield f"{str(folder.value).rstrip('/')}/*"
