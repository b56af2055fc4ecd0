"""The time to a verdict in the book, beside Pyodide's own start.

    TRACKKIT_PYODIDE=FOLDER python benchmarks/book.py [LESSONS]

tests/support/pyodide_for_tests.py makes that folder. A first verdict is timed on a fresh page, for
the lesson's first derivation, which needs both numpy and SymPy. Pyodide's own start loads and
imports those two. Later verdicts are for each solution of the main path, in order, so each
includes the setting up of its check. The times are taken inside the page.
"""

import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

import browser
import pyodide_for_tests
import reader

from trackkit_lab.course import lessons

OWN_START = """async () => {
    const folder = new URL("python/pyodide/", location).href;
    const code = `
        const { loadPyodide } = await import("${folder}pyodide.mjs");
        const pyodide = await loadPyodide({ indexURL: "${folder}", packages: ["numpy", "sympy"] });
        pyodide.runPython("import numpy, sympy");
        postMessage("ready");`;
    const address = URL.createObjectURL(new Blob([code], { type: "text/javascript" }));
    const start = performance.now();
    const worker = new Worker(address, { type: "module" });
    await new Promise((resolve) => (worker.onmessage = resolve));
    worker.terminate();
    return (performance.now() - start) / 1000;
}"""
# Setting the value fires no event, so Python gets no head start while the answer is typed.
VERDICT = """async ([id, code]) => {
    const exercise = document.getElementById(`answer-${id}`);
    exercise.querySelector("textarea").value = code;
    const start = performance.now();
    exercise.querySelector(".check").click();
    while (exercise.matches(".running")) await new Promise((resolve) => setTimeout(resolve, 5));
    if (!exercise.querySelector(".verdict .trackkit-good")) throw new Error(exercise.innerText);
    return (performance.now() - start) / 1000;
}"""
SYMBOLIC = """() => JSON.parse(document.getElementById("lesson").textContent).answers
    .filter((answer) => answer.packages.includes("sympy")).map((answer) => answer.id)"""


def measure(address, lesson):
    """Pyodide's own start, the first verdict and the later ones, in seconds."""
    url = f"{address}{lesson.stem}.html"
    with browser.open_page() as page:
        page.goto(url)
        own = page.evaluate(OWN_START)
    with browser.open_page() as page:
        page.goto(url)
        symbolic = page.evaluate(SYMBOLIC)
        cells = sorted(reader.solutions(lesson), key=lambda cell: cell.id not in symbolic[:1])
        first, *later = (page.evaluate(VERDICT, [cell.id, cell.source]) for cell in cells)
    return own, first, later


def main(wanted="00-07"):
    pyodide = pyodide_for_tests.find() or sys.exit(pyodide_for_tests.HOW)
    ratios = []
    all_later = []
    with TemporaryDirectory() as scratch:
        site = reader.build_main_paths(Path(scratch), wanted, pyodide)
        with reader.served(site) as address:
            print(f"{'lesson':24} Pyodide  first  ratio  later (s)")
            for lesson in lessons.find(None, wanted):
                own, first, later = measure(address, lesson)
                times = " ".join(f"{seconds:.2f}" for seconds in later)
                print(f"{lesson.stem:24} {own:7.1f} {first:6.1f} {first / own:6.2f}  {times}")
                ratios.append(first / own)
                all_later += later
    print(f"First verdict over Pyodide's start: {_summary(ratios)}. The goal is 1.5.")
    print(f"Later verdicts, in seconds: {_summary(all_later)}. The goal is 1.")


def _summary(values):
    return f"median {statistics.median(values):.2f}, most {max(values):.2f}"


if __name__ == "__main__":
    main(*sys.argv[1:])
