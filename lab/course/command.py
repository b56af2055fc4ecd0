"""The `trackkit` command. Each subcommand is a function here, and its docstring is its help."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from trackkit import __version__

from . import book as books
from . import copies, handouts, lecture, lessons, lint, running, servers, work
from .lessons import CourseError
from .lint import Finding, Severity


def lab(folder: Path | None, source: Path | None, no_launch: bool, jupyter: list[str]) -> int:
    """Open the course in JupyterLab, adding missing lessons to your work folder; or a handout."""
    folder = folder or _work_folder()
    problems = []
    if work.is_complete(folder, source):
        work.add_progress_page(folder)
        print(f"{folder.resolve()} holds a handout, so no other lessons are added.")
    else:
        problems = _fill(folder, source)
    if no_launch:
        return int(bool(problems))
    # With these, `trackkit reset 01` means this folder and this course in JupyterLab's terminal.
    env = {
        "TRACKKIT_WORK": str(folder.resolve()),
        "TRACKKIT_COURSE": str(source.resolve()) if source else "",
        "TRACKKIT_PROGRESS": str(folder.resolve() / work.VERDICTS),
    }
    return servers.jupyterlab(folder, work.last_lesson(folder).name, jupyter, env)


def _fill(folder: Path, source: Path | None) -> list[str]:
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
    return problems


def _work_folder() -> Path:
    """Inside a handout, a new work folder would bring the solutions along."""
    if work.holds_handout(Path()):
        return Path()
    return Path(os.environ.get("TRACKKIT_WORK", "work"))


def reset(lesson: str, folder: Path | None, source: Path | None) -> int:
    """Get a fresh copy of a lesson. Yours is kept."""
    if folder is None and source is None and os.environ.get("TRACKKIT_COURSE"):
        source = Path(os.environ["TRACKKIT_COURSE"])
    folder = folder or _work_folder()
    is_open = servers.is_served(folder)
    fresh, old = work.reset(folder, lesson, source, is_open)
    print(f"A fresh copy is in {fresh}." + (f" Your work is kept in {_few(old)}." if old else ""))
    if is_open:
        print(
            "Open it from JupyterLab's list of files. While that runs, your lesson keeps its name."
        )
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
    findings, beside = handouts.handout(folder, source, wanted, seed, nbgrader, _progress)
    for finding in findings:
        print(f"Note: {finding.text}")
    print(f"The {'source for nbgrader' if nbgrader else 'handout'} is in {folder}.")
    if beside:
        print(f"Students also get: {_few(sorted(beside), most=40)}.")
    return 0


def solutions(handout: Path, folder: Path, source: Path | None) -> int:
    """Write the solutions and discussions of a handout, with its numbers."""
    changed = handouts.solutions(handout, folder, source, _progress)
    if changed:
        print(f"Note: these differ from the handout's, so look at them: {', '.join(changed)}.")
    print(f"The solutions are in {folder}.")
    return 0


def grade(folder: Path | None, dry_run: bool, **arguments: Any) -> int:
    """Grade a class's submissions on unseen inputs. This runs the students' code, as you."""
    from .grading import runs  # which loads SymPy and IPython

    warnings.simplefilter("ignore", SyntaxWarning)  # of the students' code, as it is read
    request = runs.Request(**arguments)
    if dry_run:
        print(*runs.preview(request), sep="\n")
        return 0
    if folder is None:
        raise CourseError(f"Name a folder for the grades: trackkit grade {request.submissions} DIR")
    print("This runs the students' code, with your rights to your files and the network.")
    try:
        runs.grade(request, folder, partial(print, flush=True))
    except KeyboardInterrupt:
        print("Stopped. The finished marks are kept, and the same command goes on from there.")
        raise
    print(
        f"The grades are in {folder / 'grades.csv'}, the students' pages in {folder / 'feedback'}, "
        f"and the class's in {folder / 'class.html'}."
    )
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
    chosen = lessons.find(folder, wanted)
    broken = 0
    for number, lesson in enumerate(chosen, 1):
        _progress(number, len(chosen), lesson, end="")
        findings = _findings(lesson)
        print(" … BROKEN" if _faults(findings) else " … ok", *_lines(findings), sep="\n    ")
        broken += bool(_faults(findings))
    others = lint.in_folder(folder)
    for line in _lines(others):
        print(line)
    if broken:
        print(f"{broken} of {len(chosen)} lessons are broken.")
    elif not _faults(others):
        print("All is well.")
    return int(bool(broken or _faults(others)))


def _findings(lesson: Path) -> list[Finding]:
    """What is wrong in a lesson. What both of its editions show is named once."""
    findings: list[Finding] = []
    seen: set[Finding] = set()
    try:
        findings += lint.in_lesson(lesson)
        for edition in ("solved", "unsolved"):
            print(f" … {edition}", end="", flush=True)
            found = running.verify(lesson, solved=edition == "solved")
            findings += [f._replace(text=f"{edition}: {f.text}") for f in found if f not in seen]
            seen.update(found)
    except CourseError as error:
        findings.append(Finding(str(error), Severity.FAULT))
    return findings


def _faults(findings: list[Finding]) -> list[str]:
    return [text for text, severity in findings if severity is not Severity.ADVICE]


def _lines(findings: list[Finding]) -> list[str]:
    advice = [f"advice: {text}" for text, severity in findings if severity is Severity.ADVICE]
    return _faults(findings) + advice


def _few(paths: list[Path], most: int = 20) -> str:
    more = f" and {len(paths) - most} more" if len(paths) > most else ""
    return ", ".join(map(str, paths[:most])) + more


def _progress(number: int, total: int, lesson: Path, end: str = "\n") -> None:
    print(f"[{number}/{total}] {lesson.name}", end=end, flush=True)


class _Argument:
    """What `add_argument` is given."""

    def __init__(self, name: str, help: str, **settings: Any) -> None:
        self.name = name
        self.settings = {"help": help, **settings}


def _folder(name: str, help: str, **settings: Any) -> _Argument:
    return _Argument(name, help, **{"type": Path, "metavar": "DIR", **settings})


def _switch(name: str, help: str) -> _Argument:
    return _Argument(name, help, action="store_true")


def _without(part: str, help: str) -> _Argument:
    return _Argument(f"--no-{part}", help, action="store_false", dest=part)


_NEW = _folder("folder", "where to write")
_COPY = _folder("folder", "a copy of the course")
_LESSON = _Argument("lesson", "a number or a name: 1, 01, flea", metavar="LESSON")
_FROM = _folder("--from", "an instructor's edited course", dest="source")
_LESSONS = _Argument("--lessons", "only these, as in 01-05,13", dest="wanted", metavar="LIST")
_COMMANDS: dict[Callable[..., int], list[_Argument]] = {
    lab: [
        _folder("folder", "a work folder or a handout; default: work", nargs="?"),
        _FROM,
        _switch("--no-launch", "only fill the work folder"),
    ],
    reset: [_LESSON, _folder("--dir", "the work folder", dest="folder"), _FROM],
    copy: [_NEW, _FROM],
    update: [
        _COPY,
        _folder("--from", "the newer edition; default: the installed one", dest="source"),
        _switch("--dry-run", "only show what would change"),
    ],
    edit: [_COPY],
    verify: [
        _folder("folder", "an edited course; default: the installed one", nargs="?"),
        _LESSONS,
    ],
    tidy: [_COPY],
    handout: [
        _NEW,
        _FROM,
        _LESSONS,
        _Argument("--seed", "any word or number; it draws the questions' numbers", default=""),
        _switch("--nbgrader", "keep solutions and tests for nbgrader"),
    ],
    solutions: [_folder("handout", "the folder that you gave out", metavar="HANDOUT"), _NEW, _FROM],
    grade: [
        _folder("submissions", "a folder or a zip, as it was delivered", metavar="SUBMISSIONS"),
        _folder("folder", "where to write; a second run goes on from the first", nargs="?"),
        _FROM,
        _LESSONS,
        _Argument("--seed", "the handout's; default: as each notebook says"),
        _Argument("--timeout", "seconds for a statement; default: 60", type=int, default=60),
        _switch("--dry-run", "only show who has which file"),
        _Argument("--roster", "the class's names, one on a line", type=Path, metavar="FILE"),
        _Argument("--student", "grade only this student, again", metavar="NAME"),
        _folder("--handout", "the folder that you gave out, if the course has changed since"),
    ],
    present: [_LESSON, _FROM, _switch("--further", "include the Going further sections")],
    book: [
        _NEW,
        _FROM,
        _LESSONS,
        _folder("--pyodide", "a Pyodide to put in the site, for a room with no network"),
        _Argument("--title", "the book's title", metavar="TEXT"),
        _Argument("--language", "the book's language, as in de", metavar="CODE"),
        _without("solutions", "leave out the worked solutions"),
        _without("manual", "leave out trackkit's manual"),
    ],
}
_SERVERS: dict[Callable[..., int], str] = {lab: "JupyterLab", edit: "JupyterLab", present: "Voilà"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="trackkit", description="A course on track fitting.")
    parser.add_argument("--version", action="version", version=f"trackkit {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for function, arguments in _COMMANDS.items():
        summary = (function.__doc__ or "").strip()
        command = commands.add_parser(
            function.__name__, help=summary, description=summary, allow_abbrev=False
        )
        command.set_defaults(function=function)
        if function in _SERVERS:
            command.epilog = f"Other options go to {_SERVERS[function]}: --no-browser, --port=8899."
        for argument in arguments:
            command.add_argument(argument.name, **argument.settings)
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
    function = arguments.pop("function")
    if function is grade and parsed.folder is None and others and not others[0].startswith("-"):
        parsed.folder = Path(others.pop(0))  # argparse misses it after an option
    if function in _SERVERS:
        arguments["jupyter"] = others
    elif others:
        parser.error(f"unrecognized arguments: {' '.join(others)}")
    try:
        return function(**arguments)
    except (CourseError, OSError) as error:
        print(f"trackkit: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
