"""How long a class takes to grade: `python benchmarks/grading.py [STUDENTS] [--own-seeds]`.

The class hands in lessons 01 to 03 as one zip from Moodle. Of its answers 75 % are the course's
solutions, 15 % are wrong and 10 % are blank. Half of the notebooks have a scratch cell, which costs
a second run wherever an answer is wrong. One notebook in a hundred has an endless loop, which costs
the whole timeout. With --own-seeds each student has other numbers, so the instructor's checks are
drawn anew for every notebook.
"""

import argparse
import csv
import os
import random
import time
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

from nbformat import v4

from trackkit_lab.course import editions, lessons
from trackkit_lab.course.command import main

LESSONS = "01-03"


def made_wrong(solution):
    """The solution with its last sum, or else its last product, turned into something else."""
    if "while " in solution:  # it might never end, and the endless loops are counted apart
        return solution.replace("while ", "while False and ")
    for right, wrong in [(" + ", " - "), (" * ", " / "), (" - ", " + "), (" / ", " * ")]:
        before, found, after = solution.rpartition(right)
        if found:
            return before + wrong + after
    return solution


def answered(handout, lesson, rng, seed, is_endless):
    """One student's notebook."""
    notebook = lessons.read(handout / lesson.name)
    solutions = {
        answer.id: [line for line in answer.source.splitlines() if not editions.MARKER.match(line)]
        for answer, _ in editions.exercises(editions.source(lesson).cells)
    }
    for cell in [cell for cell in notebook.cells if cell.id in solutions]:
        solution = "\n".join(solutions[cell.id])
        forms = [solution, made_wrong(solution), cell.source]
        cell.source = rng.choices(forms, [75, 15, 10])[0]
    if rng.random() < 0.5:
        scratch = v4.new_code_cell(f"trial = np.sqrt({rng.random()})\nprint(trial)")
        notebook.cells.insert(len(notebook.cells) // 2, scratch)
    if is_endless:
        notebook.cells.insert(1, v4.new_code_cell("while True:\n    pass"))
    if seed is not None:
        notebook.metadata.trackkit.seed = seed
    return lessons.encode(notebook)


def processor_seconds():
    """Of this process, and of those that it has started and waited for."""
    return sum(os.times()[:4])


def measure(students, own_seeds, folder):
    main(["handout", str(folder / "week"), "--lessons", LESSONS, "--seed", "2027"])
    rng = random.Random(1)
    with zipfile.ZipFile(folder / "class.zip", "w") as archive:
        for number in range(students):
            seed = f"student {number}" if own_seeds else None
            for lesson in lessons.find(wanted=LESSONS):
                name = f"Student {number}_{1000 + number}_assignsubmission_file/{lesson.name}"
                is_endless = len(archive.namelist()) % 100 == 50
                archive.writestr(name, answered(folder / "week", lesson, rng, seed, is_endless))
    began = time.perf_counter()
    used = processor_seconds()
    assert main(["grade", str(folder / "class.zip"), str(folder / "marks")]) == 0
    seconds = time.perf_counter() - began
    used = processor_seconds() - used
    with (folder / "marks/grades.csv").open(encoding="utf-8-sig") as file:
        shares = [float(row["score"]) / float(row["max_score"]) for row in csv.DictReader(file)]
    print(
        f"{students} students with 3 lessons: {seconds:.0f} s, and {used:.0f} s of the processors. "
        f"They earned {sum(shares) / len(shares):.0%} of the points."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("students", type=int, nargs="?", default=100)
    parser.add_argument("--own-seeds", action="store_true")
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        measure(arguments.students, arguments.own_seeds, Path(scratch))
