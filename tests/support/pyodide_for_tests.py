"""Assembles a small distribution of Pyodide, for the book's tests and its benchmark.

    python tests/support/pyodide_for_tests.py FOLDER

npm's package has the interpreter and the lock file, and pip has the wheels of numpy, SymPy and
mpmath. There is no SciPy in it. The tests look for the folder in TRACKKIT_PYODIDE.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from trackkit_lab.course.book import python

WHEELS = ("numpy", "sympy", "mpmath")
HOW = "no Pyodide: run tests/support/pyodide_for_tests.py FOLDER, and name that in TRACKKIT_PYODIDE"


def find():
    """The folder that TRACKKIT_PYODIDE names, or None."""
    named = os.environ.get("TRACKKIT_PYODIDE")
    return Path(named).resolve() if named else None


def fetch_interpreter(scratch):
    npm = shutil.which("npm") or sys.exit("This needs npm, which comes with Node.js.")
    command = [npm, "pack", "--silent", f"pyodide@{python.VERSION}"]
    subprocess.run(command, cwd=scratch, check=True, stdout=subprocess.DEVNULL)
    with tarfile.open(next(scratch.glob("pyodide-*.tgz"))) as archive:
        for name in python.INTERPRETER:
            (scratch / name).write_bytes(archive.extractfile(f"package/{name}").read())


def fetch_wheel(name, lock, scratch):
    """Download a package for this interpreter, and enter it in the lock file."""
    entry = lock["packages"][name]
    # numpy is built for this platform only in its newest releases. The others are pure Python.
    wanted = ["--pre", name] if name == "numpy" else [f"{name}=={entry['version']}"]
    command = [sys.executable, "-m", "pip", "download", "--quiet", "--disable-pip-version-check"]
    command += ["--no-deps", "--only-binary=:all:", "--dest", scratch]
    command += ["--python-version", lock["info"]["python"]]
    command += ["--platform", f"pyemscripten_{lock['info']['abi_version']}_wasm32"]
    subprocess.run([*command, *wanted], check=True)
    wheel = next(scratch.glob(f"{name}-*.whl"))
    entry["file_name"] = wheel.name
    entry["version"] = wheel.name.split("-")[1]
    entry["sha256"] = hashlib.sha256(wheel.read_bytes()).hexdigest()
    return wheel.name


def assemble(folder):
    with TemporaryDirectory() as name:
        scratch = Path(name)
        fetch_interpreter(scratch)
        lock = json.loads((scratch / python.LOCK).read_text())
        wheels = [fetch_wheel(name, lock, scratch) for name in WHEELS]
        (scratch / python.LOCK).write_text(json.dumps(lock))
        folder.mkdir(parents=True, exist_ok=True)
        for file in (*wheels, *python.INTERPRETER):
            shutil.copyfile(scratch / file, folder / file)
    print(f"Pyodide {python.VERSION} is in {folder}, with {', '.join(wheels)}.")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    assemble(Path(sys.argv[1]))
