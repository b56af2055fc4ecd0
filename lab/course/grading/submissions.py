"""Reading a student's notebooks, and finding which lesson each is. Their files are only read."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from nbformat import NotebookNode, from_dict

from .. import check_cells
from .deliveries import Delivery

_LEAST_LIKENESS = 0.2
_NAME_COUNTS = 0.3  # what the lesson's name in the file's name adds to their likeness


class Submission(NamedTuple):
    """A student's notebook, reduced to what grading needs."""

    path: str
    cells: list[NotebookNode]  # each has its type, id, source, execution_count and showed_a_pass
    seed: str | None  # of the handout that it claims to come from
    stamps: dict[str, check_cells.Stamp]  # what that handout noted of its checks, by their names
    modules: dict[str, bytes]  # the student's own, from beside the notebook

    @property
    def digest(self) -> str:
        """The same for two notebooks with the same text."""
        text = json.dumps([cell.source for cell in self.cells])
        return hashlib.sha256(text.encode()).hexdigest()


def by_lesson(
    delivery: Delivery, lessons: Mapping[str, list[NotebookNode]]
) -> tuple[dict[str, list[Submission]], list[str]]:
    """A student's notebooks for each lesson, and a flag for each other one.

    ``lessons`` has the editions of each lesson that a notebook may come from.
    """
    work: dict[str, list[Submission]] = {}
    flags = list(delivery.flags)
    for path in sorted(path for path in delivery.files if not path.endswith(".py")):
        try:
            submission = _read(path, delivery.files)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            flags.append(f"{path} is not a readable notebook")
            continue
        likeness = {
            name: max(_likeness(submission, edition) for edition in editions)
            + _NAME_COUNTS * (name.removesuffix(".ipynb") in PurePosixPath(path).name)
            for name, editions in lessons.items()
        }
        lesson = max(likeness, key=likeness.__getitem__)
        if likeness[lesson] >= _LEAST_LIKENESS:
            work.setdefault(lesson, []).append(submission)
        elif not any(check_cells.is_progress_cell(cell) for cell in submission.cells):
            flags.append(f"{path} is no lesson of this course")
    return work, flags


def _likeness(submission: Submission, lesson: NotebookNode) -> float:
    """The share of the lesson's cells that the notebook has, by their ids or their texts."""
    ids = {cell.id for cell in submission.cells}
    texts = {cell.source for cell in submission.cells}
    shared = sum(cell.id in ids or cell.source in texts for cell in lesson.cells)
    return shared / max(len(lesson.cells), 1)


def _read(path: str, files: Mapping[str, bytes]) -> Submission:
    """Nothing else of its outputs and metadata is taken, so none can get in the way."""
    content: Any = json.loads(files[path])
    cells = [cell for cell in map(_cell, content["cells"]) if cell.source]
    noted = (content.get("metadata") or {}).get("trackkit") or {}
    seed = noted.get("seed")
    if not isinstance(seed, str):
        seed = check_cells.noted_seed(cells)
    if seed is not None and not seed.isprintable():
        seed = None
    folder = PurePosixPath(path).parent
    modules = {
        name.name: files[str(name)]
        for name in map(PurePosixPath, files)
        if name.suffix == ".py" and name.parent == folder and name.stem.isidentifier()
    }
    return Submission(path, cells, seed, check_cells.read_stamps(noted), modules)


def _cell(saved: Any) -> NotebookNode:
    count = saved.get("execution_count")
    outputs = json.dumps(saved.get("outputs"))
    has_pass = "trackkit-good" in outputs and "trackkit-bad" not in outputs  # `notice`'s classes
    return from_dict(
        {
            "cell_type": str(saved["cell_type"]),
            "id": str(saved.get("id") or (saved.get("metadata") or {}).get("id")),  # Colab's place
            "source": "".join(saved["source"]).encode(errors="replace").decode(),
            "execution_count": count if isinstance(count, int) else None,
            "showed_a_pass": has_pass,
        }
    )
