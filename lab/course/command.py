"""The `trackkit` command. Each subcommand is a function here, and its docstring is its help."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from trackkit import __version__

from . import book as books
from . import copies, handouts, lecture, lessons, lint, running, servers, work
from .lessons import CourseError

_WEAK = ": the check is weak: "  # a spoilt solution may be just as right, so this is only advice


def lab(folder: Path, source: Path | None, no_launch: bool, jupyter: list[str]) -> int:
    """Open the course in JupyterLab, adding missing lessons to your work folder."""
    added, kept, problems = work.fill(folder, source)
    print(f"Your work is in {folder.resolve()}" + (f" ({len(added)} new files)." if added else "."))
    if kept:
        places = f'--dir "{folder}"' + (f' --from "{source}"' if source else "")
        print(
            f"Kept as they are, though the course has other versions: {_few(kept)}.\n"
            f"For a lesson's new version, run `trackkit reset LESSON {places}`, which keeps yours "
            "beside it. For another file's, rename yours and start again."
        )
    for problem in problems:
        print(f"trackkit: a lesson is left out. {problem}", file=sys.stderr)
    if no_launch:
        return int(bool(problems))
    return servers.jupyterlab(folder, lessons.find(source)[0].name, jupyter)


def reset(lesson: str, folder: Path, source: Path | None) -> int:
    """Get a fresh copy of a lesson. The old one is kept under another name."""
    fresh, old = work.reset(folder, lesson, source)
    print(f"A fresh copy is in {fresh}." + (f" Your work is kept in {_few(old)}." if old else ""))
    return 0


def copy(folder: Path, source: Path | None) -> int:
    """Get the lessons with their solutions and their pictures' code, to adapt them."""
    copies.copy(folder, source)
    print(f"The course is in {folder}. Edit it in JupyterLab, then run `trackkit verify` on it.")
    return 0


def update(folder: Path, source: Path | None, dry_run: bool) -> int:
    """Take a newer edition into your copy of the course, keeping your edits and deletions."""
    lessons.require("nbdime", "update")
    from . import updating

    plan = updating.plan(folder, source)
    backup = None if dry_run else updating.carry_out(plan, folder, source)
    if plan.is_empty:
        print(f"{folder} is up to date.")
        return 0
    if not plan.has_record:
        print("This copy has no record of its origin, so it is compared with version 0.1.0.")
    if plan.written:
        print(f"{'To write' if dry_run else 'Written'}: {_few(sorted(plan.written))}.")
    if plan.removed:
        print(f"{'To remove' if dry_run else 'Removed'}, as no longer used: {_few(plan.removed)}.")
    for conflict in plan.conflicts:
        print(f"Conflict, left as you have it: {conflict.place}: {conflict.cause.value}.")
    if backup is not None:
        print(f"Your course as it was is in {backup / 'before'}.")
        if plan.conflicts:
            print(f"{backup / 'conflicts.md'} shows both sides of each conflict.")
        print(f'Now run `trackkit verify "{folder}"`: your edits may not fit what is new.')
    return 0


def edit(folder: Path, jupyter: list[str]) -> int:
    """Open a copy of the course in JupyterLab as it is, with its solutions."""
    return servers.jupyterlab(folder, lessons.find(folder)[0].name, jupyter)


def tidy(folder: Path) -> int:
    """Clear outputs, fold the checks and mark the cells for nbgrader, in an edited course."""
    print(f"Tidied: {', '.join(path.name for path in copies.tidy(folder)) or 'nothing to do'}.")
    return 0


def handout(
    folder: Path, source: Path | None, wanted: str | None, seed: str, nbgrader: bool
) -> int:
    """Write the student edition without solutions, discussions or hidden tests."""
    for remark in handouts.handout(folder, source, wanted, seed, nbgrader, _progress):
        print(f"Note: {remark}")
    print(f"The {'source for nbgrader' if nbgrader else 'handout'} is in {folder}.")
    if beside := sorted({name.parts[0] for name in lessons.material(source)}):
        print(f"Students also get: {', '.join(beside)}.")
    return 0


def grade(
    submissions: Path,
    folder: Path,
    source: Path | None,
    wanted: str | None,
    seed: str | None,
    timeout: int,
) -> int:
    """Grade a folder of submissions on unseen inputs. This runs the students' code, as you."""
    lessons.require("nbgrader", "grade")
    from . import grading

    print("This runs the students' code, with your rights to your files and the network.")
    grading.grade(submissions, folder, source, wanted, seed, timeout, partial(print, flush=True))
    print(f"The grades are in {folder / 'grades.csv'}, and the pages in {folder / 'feedback'}.")
    return 0


def present(lesson: str, source: Path | None, further: bool, jupyter: list[str]) -> int:
    """Show lessons such as 02 or 00-03 as slides with live panels, for a projector."""
    return lecture.present(lessons.find(source, lesson), further, jupyter)


def book(folder: Path, source: Path | None, wanted: str | None, **options: Any) -> int:
    """Build the course as a static site that reads without a network."""
    for warning in books.build(folder, source, wanted, _progress, **options):
        print(warning)
    print(f"Open {folder / 'index.html'} in a browser.")
    return 0


def verify(folder: Path | None, wanted: str | None) -> int:
    """Run a course solved and unsolved, and name what is broken."""
    chosen, broken = lessons.find(folder, wanted), 0
    for number, lesson in enumerate(chosen, 1):
        _progress(number, len(chosen), lesson, end="")
        problems: list[str] = []
        try:
            problems += [slip.text for slip in lint.in_lesson(lesson)]
            for edition in ("solved", "unsolved"):
                print(f" … {edition}", end="", flush=True)
                found = running.verify(lesson, solved=edition == "solved")
                problems += [f"{edition}: {p}" for p in found if f"solved: {p}" not in problems]
        except CourseError as error:
            problems.append(str(error))
        advice = [f"advice: {p.removeprefix('solved: ')}" for p in problems if _WEAK in p]
        problems = [problem for problem in problems if _WEAK not in problem]
        print(" … BROKEN" if problems else " … ok", *problems, *advice, sep="\n    ", flush=True)
        broken += bool(problems)
    others = lint.in_folder(folder)
    count = [f"{broken} of {len(chosen)} lessons are broken."] if broken else []
    print("\n".join(others + count) or "All is well.")
    return int(bool(broken or others))


def _few(paths: list[Path], most: int = 20) -> str:
    more = f" and {len(paths) - most} more" if len(paths) > most else ""
    return ", ".join(map(str, paths[:most])) + more


def _progress(number: int, total: int, lesson: Path, end: str = "\n") -> None:
    print(f"[{number}/{total}] {lesson.name}", end=end, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="trackkit", description="A course on track fitting.")
    parser.add_argument("--version", action="version", version=f"trackkit {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    default_work = Path(os.environ.get("TRACKKIT_WORK", "work"))
    options: dict[str, dict[str, Any]] = {
        "work": {"nargs": "?", "default": default_work, "help": f"default: {default_work}"},
        "course": {"nargs": "?", "help": "an edited course; default: the installed one"},
        "copy": {"help": "a copy of the course"},
        "new": {"help": "where to write"},
    }
    options = {
        k: {"name": "folder", "type": Path, "metavar": "DIR", **v} for k, v in options.items()
    }
    options |= {
        "lesson": {"metavar": "LESSON", "help": "a number or a name: 1, 01, flea"},
        "--dir": {
            "dest": "folder",
            "type": Path,
            "default": default_work,
            "metavar": "DIR",
            "help": "the work folder",
        },
        "--from": {
            "dest": "source",
            "type": Path,
            "metavar": "DIR",
            "help": "an instructor's edited course",
        },
        "--lessons": {"dest": "wanted", "metavar": "LIST", "help": "only these, as in 01-05,13"},
        "--seed": {"default": "", "help": "any word or number; it draws the questions' numbers"},
        "submissions": {
            "type": Path,
            "metavar": "SUBMISSIONS",
            "help": "a folder for each student",
        },
        "their seed": {"name": "--seed", "help": "the handout's; default: as each notebook says"},
        "--timeout": {"type": int, "default": 60, "help": "seconds for a cell; default: 60"},
        "--nbgrader": {"action": "store_true", "help": "keep solutions and tests for nbgrader"},
        "--further": {"action": "store_true", "help": "include the Going further sections"},
        "--dry-run": {"action": "store_true", "help": "only show what would be done"},
        "--pyodide": {"type": Path, "metavar": "DIR", "help": "a Pyodide to put in the site"},
        "--title": {"metavar": "TEXT", "help": "the book's title"},
        "--language": {"metavar": "CODE", "help": "the book's language, as in de"},
        "--no-solutions": {"action": "store_false", "dest": "solutions", "help": "leave them out"},
        "--no-manual": {"action": "store_false", "dest": "manual", "help": "leave it out"},
        "--no-launch": {"action": "store_true", "help": "only fill the work folder"},
    }

    def add(function: Callable[..., int], *names: str, server: str = "") -> None:
        epilog = f"Other options go to {server}: --no-browser, --port=8899." if server else None
        summary = (function.__doc__ or "").strip()
        command = commands.add_parser(
            function.__name__, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        command.set_defaults(function=function, **({"jupyter": []} if server else {}))
        for name in names:
            settings = dict(options[name])
            command.add_argument(settings.pop("name", name), **settings)

    add(lab, "work", "--from", "--no-launch", server="JupyterLab")
    add(reset, "lesson", "--dir", "--from")
    add(copy, "new", "--from")
    add(update, "copy", "--from", "--dry-run")
    add(edit, "copy", server="JupyterLab")
    add(verify, "course", "--lessons")
    add(tidy, "copy")
    add(handout, "new", "--from", "--lessons", "--seed", "--nbgrader")
    add(grade, "submissions", "new", "--from", "--lessons", "their seed", "--timeout")
    add(present, "lesson", "--from", "--further", server="Voilà")
    edition = ("--title", "--language", "--no-solutions", "--no-manual")
    add(book, "new", "--from", "--lessons", "--pyodide", *edition)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an old console cannot show every name or symbol
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    words = list(sys.argv[1:] if argv is None else argv)
    if "--port" in words[:-1]:  # else its number would be taken for the folder
        at = words.index("--port")
        words[at : at + 2] = [f"--port={words[at + 1]}"]
    parsed, others = parser.parse_known_args(words or ["--help"])
    arguments = vars(parsed)
    if "jupyter" in arguments:
        arguments["jupyter"] = others
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    try:
        return arguments.pop("function")(**arguments)
    except (CourseError, OSError) as error:
        print(f"trackkit: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
