"""`trackkit update`: a newer edition comes in, and nothing of the instructor's is lost."""

import random
import shutil
from pathlib import Path

import nbformat
import pytest
from nbformat import v4

from trackkit_lab.course import copies, lessons, origin
from trackkit_lab.course.command import main

merging = pytest.importorskip("trackkit_lab.course.merging")


def trackkit(*words):
    return main([str(word) for word in words])


def text(path):
    return "\n".join(cell.source for cell in lessons.read(path).cells)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def change_cells(path, change):
    notebook = lessons.read(path)
    notebook.cells = change(notebook.cells)
    path.write_bytes(lessons.encode(notebook))


@pytest.fixture
def mine(course, tmp_path):
    files = {"tools.py": b"a = 1\nb = 2\nc = 3\n", "figures/old.svg": b"<svg/>", "cut.md": b"1"}
    lessons.create_all(course, files)
    assert trackkit("copy", tmp_path / "mine", "--from", course) == 0
    return tmp_path / "mine"


def test_edits_of_both_sides_are_kept(course, mine, edit, capsys):
    edit(mine / "01-one.ipynb", "## Wander", "## Wandern")
    edit(mine / "01-one.ipynb", "# 3 points", "# 4 points")
    change_cells(mine / "01-one.ipynb", lambda cells: [*cells, v4.new_markdown_cell("Mine.")])
    (mine / "01-one.ipynb").rename(mine / "05-eins.ipynb")
    (mine / "02-two.ipynb").unlink()
    (mine / "cut.md").unlink()
    (mine / "tools.py").write_text("a = 10\nb = 2\nc = 3\n")

    edit(course / "01-one.ipynb", "See $x^2$", "Look at $x^2$")
    edit(course / "02-two.ipynb", "Back", "Return")
    change_cells(course / "01-one.ipynb", lambda c: [c[0], v4.new_markdown_cell("New."), *c[1:]])
    (course / "tools.py").write_text("a = 1\nb = 2\nc = 30\n")
    (course / "cut.md").write_text("2")
    (course / "data/note.txt").write_text("newer data")
    (course / "figures/old.svg").rename(course / "figures/new.svg")

    before = contents(mine)
    assert trackkit("update", mine, "--from", course, "--dry-run") == 0
    assert contents(mine) == before
    assert trackkit("update", mine, "--from", course) == 0
    assert "Conflict" not in capsys.readouterr().out
    merged = text(mine / "05-eins.ipynb")
    for part in ("## Wandern\n\nLook at", "# 4 points", "two.ipynb).\nNew.\n", "summary()\nMine."):
        assert part in merged
    assert [path.name for path in lessons.find(mine)] == ["05-eins.ipynb"]
    assert dict(lessons.data_files(mine)) == {
        Path("data/note.txt"): b"newer data",
        Path("figures/new.svg"): b"<svg/>",
        Path("tools.py"): b"a = 10\nb = 2\nc = 30\n",
    }
    for path, content in before.items():
        assert (mine / "update-1/before" / path.relative_to(mine)).read_bytes() == content
    after = contents(mine)
    trackkit("update", mine, "--from", course)
    assert "up to date" in capsys.readouterr().out and contents(mine) == after


def test_a_conflict_leaves_the_whole_exercise_as_it_was(course, mine, edit, capsys):
    edit(mine / "01-one.ipynb", "2 * x", "3 * x")
    change_cells(mine / "01-one.ipynb", lambda cells: [c for c in cells if "Hint" not in c.source])
    (mine / "data/note.txt").write_text("my data")
    theirs = text(mine / "01-one.ipynb")
    edit(course / "01-one.ipynb", "2 * x", "4 * x")
    edit(course / "01-one.ipynb", "question.given.x + question.given.x", "4 * question.given.x")
    edit(course / "01-one.ipynb", "Each jump", "Every jump")
    (course / "data/note.txt").write_text("newer data")
    trackkit("update", mine, "--from", course)
    assert capsys.readouterr().out.count("Conflict") == 4
    assert text(mine / "01-one.ipynb") == theirs
    assert (mine / "data/note.txt").read_text() == "my data"
    assert "+    reference=lambda x: 4 * x," in (mine / "update-1/conflicts.md").read_text("utf-8")


def test_a_lesson_of_unknown_origin_is_left_alone(course, mine, edit, capsys):
    shutil.rmtree(mine / ".trackkit")
    edit(course / "01-one.ipynb", "Wander", "Walk")
    before = (mine / "01-one.ipynb").read_bytes()
    for _ in range(2):
        trackkit("update", mine, "--from", course)
        assert "what it was copied from is unknown" in capsys.readouterr().out
        assert (mine / "01-one.ipynb").read_bytes() == before


def test_a_copy_of_the_first_release_has_no_record_and_is_updated(tmp_path, edit):
    released = origin.first_release().contents
    kept = {name: data for name, data in released.items() if name.suffix != ".ipynb"}
    kept |= {name: released[name] for name in map(Path, ["01-flea.ipynb", "02-line.ipynb"])}
    lessons.create_all(tmp_path, kept)
    edit(tmp_path / "01-flea.ipynb", "import timeit", "import timeit  # mine")
    assert trackkit("update", tmp_path) == 0
    new = copies.files()
    assert [path.name for path in lessons.find(tmp_path)] == ["01-flea.ipynb", "02-line.ipynb"]
    assert "# mine" in text(tmp_path / "01-flea.ipynb")
    today = lessons.decode(new[Path("02-line.ipynb")], "")
    assert text(tmp_path / "02-line.ipynb") == "\n".join(cell.source for cell in today.cells)
    assert (tmp_path / "pictures/line.py").read_bytes() == new[Path("pictures/line.py")]


def test_a_work_folder_is_refused(course, tmp_path, capsys):
    trackkit("lab", tmp_path / "work", "--from", course, "--no-launch")
    assert trackkit("update", tmp_path / "work", "--from", course) == 1
    assert "is a work folder or a handout" in capsys.readouterr().err


def edited(cells, side, rng):
    """Cells as lists of lines, by id, with lines and cells changed, added and deleted at random."""
    result = {}
    for key, lines in cells.items():
        if rng.random() < 0.15:
            result[f"{side}-{key}"] = [f"{side} adds before {key}"]
        if rng.random() < 0.15:
            continue
        result[key] = []
        for line in lines:
            forms = [[line], [], [f"{line}, says {side}"], [line, f"{side} after {line}"]]
            result[key] += rng.choices(forms, [12, 1, 1, 1])[0]
    return result


def as_notebook(cells):
    made = [v4.new_markdown_cell("\n".join(lines), id=key) for key, lines in cells.items()]
    return v4.new_notebook(cells=made)


@pytest.mark.parametrize("seed", range(30))
def test_no_edit_is_lost_and_no_change_is_dropped_in_silence(seed):
    rng = random.Random(seed)
    old = {f"c{cell}": [f"line {cell}.{line}" for line in range(5)] for cell in range(10)}
    theirs = edited(old, "they", rng)
    new = edited(old, "we", rng)
    merged, conflicts = merging.lesson("01-a.ipynb", *map(as_notebook, (old, theirs, new)))
    nbformat.validate(merged)
    lines = lambda cells: {line for cell in cells.values() for line in cell}
    result = {line for cell in merged.cells for line in cell.source.splitlines()}
    listed = {line for conflict in conflicts for line in conflict.new.splitlines()}
    assert lines(theirs) - lines(old) <= result
    assert not (lines(old) - lines(theirs)) & result
    assert lines(new) - lines(old) <= result | listed
