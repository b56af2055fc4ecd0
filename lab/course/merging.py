"""Merging a newer edition of a lesson into an instructor's, cell by cell.

Three versions meet: the ``old`` one that was copied, ``theirs`` with its edits, and the ``new``
one. Cells are matched by their ids. Where both sides have changed the same lines, theirs stands.
"""

import copy
from enum import Enum
from typing import Any, NamedTuple

from nbdime.merging.decisions import apply_decisions
from nbdime.merging.generic import decide_merge
from nbformat import NotebookNode

from . import editions

Cells = dict[str, NotebookNode]


class Cause(Enum):
    """Why something of the new edition was not taken."""

    BOTH_CHANGED = "you changed it, and so did the new edition"
    DELETED_BY_THEM = "you deleted it, and the new edition changed it"
    DELETED_BY_US = "you changed it, and the new edition deleted it"
    AMONG_DELETED = "it is new, and stands among cells that you deleted"
    SAME_EXERCISE = "another cell of this exercise is in conflict, so the exercise stays yours"
    UNKNOWN_ORIGIN = "it differs from the new edition, and what it was copied from is unknown"


class Conflict(NamedTuple):
    """A place that was left as the instructor has it, with their text and the new one."""

    place: str
    cause: Cause
    theirs: str = ""
    new: str = ""


def lines(old: str, theirs: str, new: str) -> str | None:
    """A text with the changes of both sides, or None if those meet in a line."""
    if theirs == old:
        return new
    if new in (old, theirs):
        return theirs
    # With a newline at its end, a last line is not changed by the lines that are added after it.
    base, local, remote = ({"text": text + "\n"} for text in (old, theirs, new))
    decisions = decide_merge(base, local, remote)
    if any(decision.conflict for decision in decisions):
        return None
    return apply_decisions(base, decisions)["text"].removesuffix("\n")


def lesson(
    name: str, old: NotebookNode, theirs: NotebookNode, new: NotebookNode
) -> tuple[NotebookNode, list[Conflict]]:
    """Their lesson with what is new in it, and what was not taken."""
    before = _by_id(old)
    own = _by_id(theirs)
    after = _by_id(new)
    cells: Cells = {}
    causes: dict[str, Cause] = {}
    for key in own | after:
        merged = _cell(before.get(key), own.get(key), after.get(key))
        if isinstance(merged, Cause):
            causes[key] = merged
        elif merged is not None:
            cells[key] = merged
    causes |= dict.fromkeys(_among_deleted(before, own, after), Cause.AMONG_DELETED)
    for exercise in [*_exercises(theirs), *_exercises(new)]:
        if exercise & causes.keys():
            for key in exercise - causes.keys():
                if _text(cells.get(key)) != _text(own.get(key)):
                    causes[key] = Cause.SAME_EXERCISE
    for key in causes:
        cells.pop(key, None)
        if key in own:
            cells[key] = own[key]

    result = copy.deepcopy(theirs)
    result.cells = [cells[key] for key in _order(before, own, after) if key in cells]
    result.metadata = _fields(old.metadata, theirs.metadata, new.metadata)
    conflicts = [
        Conflict(
            _place(name, result, own.get(key) or after[key]),
            causes[key],
            _text(own.get(key)),
            _text(after.get(key)),
        )
        for key in own | after
        if key in causes
    ]
    return result, conflicts


def _cell(
    old: NotebookNode | None, theirs: NotebookNode | None, new: NotebookNode | None
) -> NotebookNode | Cause | None:
    """One cell after the merge, None if it is gone, or why it cannot be merged."""
    if _content(new) in (_content(old), _content(theirs)):
        return theirs
    if _content(theirs) == _content(old):
        return new
    if theirs is None:
        return Cause.DELETED_BY_THEM if _text(new) != _text(old) else None
    if new is None:
        return Cause.DELETED_BY_US
    if old is None or not old.cell_type == theirs.cell_type == new.cell_type:
        return Cause.BOTH_CHANGED
    source = lines(old.source, theirs.source, new.source)
    if source is None:
        return Cause.BOTH_CHANGED
    metadata = _fields(old.metadata, theirs.metadata, new.metadata)
    return NotebookNode({**theirs, "source": source, "metadata": metadata})


def _content(cell: NotebookNode | None) -> Any:
    """What counts as an edit. Running or folding a cell does not, nor does `trackkit tidy`."""
    if cell is None:
        return None
    incidental = ("nbgrader", "jupyter", "collapsed", "scrolled", "trusted", "editable")
    metadata = {
        key: value
        for key, value in cell.metadata.items()
        if key not in incidental and value not in ([], {"slide_type": ""})
    }
    points = cell.metadata.get("nbgrader", {}).get("points")
    return cell.cell_type, cell.source, metadata, points, cell.get("attachments") or {}


def _fields(old: NotebookNode, theirs: NotebookNode, new: NotebookNode) -> NotebookNode:
    """Metadata, each entry of which is the new one unless the instructor has changed it."""
    merged = NotebookNode()
    for key in {**theirs, **new}:
        side = new if theirs.get(key) == old.get(key) else theirs
        if key in side:
            merged[key] = side[key]
    return merged


def _among_deleted(old: Cells, theirs: Cells, new: Cells) -> list[str]:
    """The new cells with no kept cell on either side: they belong to a part that was cut."""
    found: list[str] = []
    added: list[str] = []
    follows_deleted = True
    for key in new:
        if key in old:
            is_deleted = key not in theirs
            if follows_deleted and is_deleted:
                found += added
            added = []
            follows_deleted = is_deleted
        elif key not in theirs:
            added.append(key)
    return found + added if follows_deleted and old.keys() - theirs.keys() else found


def _exercises(notebook: NotebookNode) -> list[set[str]]:
    """The ids of the cells that only work together: a check, its solution and its tests."""
    groups: list[set[str]] = []
    for cell in notebook.cells:
        if editions.defines_check(cell):
            groups.append({cell.id})
        elif groups and cell.cell_type == "code" and editions.role(cell):
            groups[-1].add(cell.id)
    return groups


def _order(old: Cells, theirs: Cells, new: Cells) -> list[str]:
    """The new order, unless the instructor has moved cells. Others follow the cell before them."""
    has_moved = [key for key in theirs if key in old] != [key for key in old if key in theirs]
    order = list(theirs if has_moved else new)
    at = 0
    for key in new if has_moved else theirs:
        if key not in order:
            order.insert(at, key)
        at = order.index(key) + 1
    return order


def _place(name: str, notebook: NotebookNode, cell: NotebookNode) -> str:
    ids = list(_by_id(notebook))
    if cell.id in ids:
        return editions.place(name, ids.index(cell.id) + 1, cell)
    return f'{name}, the cell "{editions.excerpt(cell)}"'


def _by_id(notebook: NotebookNode) -> Cells:
    return {cell.id: cell for cell in notebook.cells}


def _text(cell: NotebookNode | None) -> str:
    return "" if cell is None else cell.source
