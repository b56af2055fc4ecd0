"""Reading what students hand in, and mending it for grading. Their files are only ever read."""

import copy
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nbformat import NotebookNode, from_dict, v4

from . import check_cells, editions
from .editions import SOLUTION, TESTS
from .lessons import CourseError

_OWN = "the student's own"  # in place of the id of a cell that the lesson does not have
_LOADER = re.compile(r"(?m)^[\w, ]+= *lab\.load_check\(.*\)[ \t]*$")
_BORROWING = re.compile(
    r"[.(]worked\b|\bworked\.\w|import .*\bworked\b|trackkit_notebooks|"
    r"\.cases\b|\b_(un)?seen\b|\b(load_check|unpack|kernel\.grade)\b"
)


class Submission(NamedTuple):
    """A student's notebook, reduced to its cells, and the seed that it claims."""

    path: Path
    cells: list[NotebookNode]
    seed: str | None


class Student(NamedTuple):
    """What one student handed in, by the name of its lesson, and what was odd about the files."""

    work: dict[str, Submission]
    flags: list[str]


def collect(folder: Path, sources: Mapping[str, NotebookNode]) -> dict[str, Student]:
    """Each student's work: a folder in their name, or notebooks like ``NAME_01-flea.ipynb``."""
    if not folder.is_dir():
        raise CourseError(f"{folder} is not a folder. Name the one that holds the submissions.")
    students: dict[str, Student] = {}
    for entry in sorted(path for path in folder.iterdir() if _visible(path, folder)):
        name = entry.name if entry.is_dir() else _owner(entry, sources)
        student = students.setdefault(name, Student({}, []))
        inside = [path for path in sorted(entry.rglob("*.ipynb")) if _visible(path, folder)]
        for path in inside if entry.is_dir() else [entry]:
            _file(student, path, sources)
    if not any(student.work for student in students.values()):
        raise CourseError(
            f"{folder} holds no notebook of this course. Put each student's notebooks in a folder "
            "with their name, and name your own course with --from."
        )
    return students


def _visible(path: Path, folder: Path) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)


def _owner(path: Path, sources: Mapping[str, NotebookNode]) -> str:
    stems = "|".join(re.escape(Path(name).stem) for name in sources)
    return re.sub(stems, "", path.stem).strip(" _-") or path.stem


def _file(student: Student, path: Path, sources: Mapping[str, NotebookNode]) -> None:
    try:
        submission = _read(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        student.flags.append(f"{path.name} is not a readable notebook")
        return
    marks = {mark for cell in submission.cells for mark in (cell.id, cell.source)}
    likeness = {
        name: (sum(bool({c.id, c.source} & marks) for c in nb.cells) / len(nb.cells))
        + 0.5 * (Path(name).stem in path.stem)
        for name, nb in sources.items()
        if nb.cells
    }
    lesson = max(likeness, key=likeness.__getitem__)
    if likeness[lesson] < 0.2:
        student.flags.append(f"{path.name} is no lesson of this course")
        return
    if other := student.work.get(lesson):  # the lesson's own name wins, and else the later name
        submission, other = sorted([submission, other], key=lambda s: s.path.name != lesson)
        student.flags.append(f"{other.path.name} is left aside for {submission.path.name}")
    student.work[lesson] = submission


def _read(path: Path) -> Submission:
    """Only the text of the cells is taken, so that no outputs or metadata can get in the way."""
    content: Any = json.loads(path.read_bytes())
    cells = [
        from_dict({"cell_type": c["cell_type"], "id": str(c.get("id")), "source": text})
        for c in content["cells"]
        if (text := "".join(c["source"]).encode(errors="replace").decode())
    ]
    seed = content.get("metadata", {}).get("trackkit", {}).get("seed")
    return Submission(path, cells, seed if isinstance(seed, str) and seed.isprintable() else None)


def mended(submission: Submission, source: NotebookNode) -> tuple[list[NotebookNode], list[str]]:
    """The code to run, with the instructor's hidden tests in their places; and what was odd.

    Checks are taken out, deleted cells are put back, and of several copies of an answer the last
    counts. Each test has the student's answer in its metadata.
    """
    tests = {cell.id for cell in source.cells if editions.role(cell) == TESTS}
    given = {cell.id: cell for cell in editions.student(source).cells if cell.id not in tests}
    cells = _recognised([cell for cell in submission.cells if cell.id not in tests], given)
    flags = [*_take_out_checks(cells, given), *_put_back(cells, source, given)]
    after: dict[int, list[NotebookNode]] = {}
    answer, last = "", len(cells) - 1
    for original in source.cells:
        if original.cell_type == "code" and editions.role(original) == SOLUTION:
            names = editions.callers(original, "check")
            places = [k for k, c in enumerate(cells) if c.id == original.id or _answers(c, names)]
            first = last = places[-1]
            while last + 1 < len(cells) and cells[last + 1].id == _OWN:
                last += 1
            answer = "\n\n".join(c.source for c in cells[first : last + 1] if c.cell_type == "code")
            if (count := sum(bool(cells[k].source) for k in places)) != 1:
                odd = f"{count} cells, and the last counts" if count else "lost its cell"
                flags.append(f"{next(iter(names), 'an answer')} has {odd}")
        elif editions.role(original) == TESTS:
            metadata = {"nbgrader": original.metadata.nbgrader, "answer": answer.strip()}
            after.setdefault(last, []).append(v4.new_code_cell(original.source, metadata=metadata))
    code = []
    for k, cell in enumerate(cells):
        code += [v4.new_code_cell(cell.source)] if cell.cell_type == "code" else []
        code += after.get(k, [])
    return code, flags


def _take_out_checks(cells: list[NotebookNode], given: Mapping[str, NotebookNode]) -> Iterator[str]:
    """Grading brings its own. Yields a flag for each cell that looks for the answers."""
    ours = {line for cell in given.values() for line in cell.source.splitlines()}
    for cell in (cell for cell in cells if cell.cell_type == "code"):
        is_check = editions.defines_check(cell) and not editions.callers(cell, "check")
        cell.source = "" if is_check else _LOADER.sub("", cell.source)
        theirs = [line.strip() for line in cell.source.splitlines() if line not in ours]
        if found := [line for line in theirs if _BORROWING.search(line.partition("#")[0])]:
            yield f"reaches for the course's answers, in `{found[0][:80]}`"


def _put_back(
    cells: list[NotebookNode], source: NotebookNode, given: Mapping[str, NotebookNode]
) -> Iterator[str]:
    """Restore deleted code; an answer gets an empty cell. Yields a flag for each."""
    at, answers = 0, {answer.id for answer, _ in editions.exercises(source.cells)}
    for key, original in given.items():
        if places := [k for k, cell in enumerate(cells) if cell.id == key]:
            at = places[0] + 1
        elif editions.defines_check(original):
            yield f"the check {', '.join(check_cells.definitions(original))} was deleted"
        elif original.cell_type == "code":
            cells.insert(
                at, NotebookNode(original, source="" if key in answers else original.source)
            )
            at += 1
            if key not in answers:
                yield f'the cell "{editions.excerpt(original)}" was deleted, and put back'


def written(submission: Submission, source: NotebookNode) -> list[str]:
    """The student's text for each answer in prose that the lesson asks for."""
    theirs = {cell.id: cell.source for cell in submission.cells}
    prose = [c for c in source.cells if c.cell_type == "markdown" and editions.role(c) == SOLUTION]
    return [theirs.get(cell.id, "") for cell in prose]


def _recognised(cells: list[NotebookNode], given: Mapping[str, NotebookNode]) -> list[NotebookNode]:
    """Copies of the cells, each with the id of its original if it has one."""
    by_text = {cell.source: key for key, cell in given.items()}
    by_check = {name: key for key, cell in given.items() for name in check_cells.definitions(cell)}
    cells = copy.deepcopy(cells)
    there = {cell.id for cell in cells}
    for cell in (cell for cell in cells if cell.id not in given):  # some editors drop the ids
        made = re.findall(r"(?m)^(\w+) = lab\.", cell.source)
        key = by_text.get(cell.source) or next((by_check[n] for n in made if n in by_check), None)
        cell.id = _OWN if key is None or key in there else key
        there.add(cell.id)
    return cells


def _answers(cell: NotebookNode, names: list[str]) -> bool:
    """Whether a cell of the student's own calls one of these checks."""
    own = cell.cell_type == "code" and cell.id == _OWN
    return own and bool(set(names) & set(editions.callers(cell, "check")))
