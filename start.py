"""Start the course: `python3 start.py`. Run its tests: `python3 start.py test`.

The first start makes `.venv` beside this file and installs into it; later ones need no network.
Other arguments go to the `trackkit` command: `python3 start.py reset 01`.
"""

# An old Python must get as far as the message about its age, so the syntax here stays plain.
from __future__ import annotations

import hashlib
import io
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WHEELS = ROOT / "wheels"  # if this folder exists, packages come from it and not from the network
# What a command needs beyond the course itself.
EXTRAS = {"test": "test,teach", "present": "teach", "book": "teach", "update": "teach"}
OWN_OPTIONS = ("-h", "--help", "--version")  # any other option goes to `trackkit lab`
# Windows ends a path at 259 characters. JupyterLab 4.7 has a file 162 below this folder.
LONGEST_ROOT = 90


def interpreter(venv: Path, platform: str = sys.platform) -> Path:
    """The Python inside a virtual environment."""
    return venv / "Scripts" / "python.exe" if platform == "win32" else venv / "bin" / "python"


def wanted() -> str:
    """What an install depends on: the folder's place, and the project's settings."""
    return hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()


def long_paths_allowed() -> bool:
    """Whether paths may pass 259 characters. On Windows that is a setting, and off by default."""
    if sys.platform != "win32":
        return True
    import winreg

    try:
        place = r"SYSTEM\CurrentControlSet\Control\FileSystem"
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, place) as key:
            return bool(winreg.QueryValueEx(key, "LongPathsEnabled")[0])
    except OSError:
        return False


def install(extras: str) -> None:
    """Make sure that `.venv` is whole. Its stamp is written last, so a cut install is redone."""
    python, stamp = interpreter(VENV), VENV / "trackkit-installed"
    done = stamp.read_text().split() if stamp.exists() and python.exists() else []
    needed = {wanted(), *filter(None, extras.split(","))}
    if needed <= set(done):
        return
    if not done and len(str(ROOT)) > LONGEST_ROOT and not long_paths_allowed():
        sys.exit(
            f"The path of this folder has {len(str(ROOT))} characters, and Windows cannot install "
            f"below one of more than {LONGEST_ROOT}. Move the folder to a place like C:\\trackkit, "
            'or have an administrator turn on "Enable Win32 long paths".'
        )
    # pip can be cut off with a package half unpacked, which it would later take for a whole one.
    # So after a cut we begin again; pip's cache keeps what was downloaded.
    unpacking = VENV / "trackkit-unpacking"
    if not done or unpacking.exists():
        print(f"Making {VENV}", flush=True)
        done = []
        if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
            sys.exit("Could not make .venv. On Debian or Ubuntu: sudo apt install python3-venv")
    origin = f"the folder {WHEELS}" if WHEELS.is_dir() else "the network"
    print(f"Installing. This needs {origin}, once, and takes a few minutes.", flush=True)
    unpacking.touch()
    pip = [str(python), "-m", "pip", "install", "--disable-pip-version-check", "--timeout", "60"]
    pip += ["--no-index", "--find-links", WHEELS.name] if WHEELS.is_dir() else []
    status = subprocess.call([*pip, "-e", f".[{extras}]" if extras else "."], cwd=ROOT)
    if status == 1 and done:  # pip gave up in good order, so what worked before still works
        unpacking.unlink()
    if status:
        short = "" if long_paths_allowed() else " If it names a long path, move to C:\\trackkit."
        sys.exit(
            f"The install did not finish, and pip says why above.{short} "
            f"Check {origin} and the free disk space, and run the same command again."
        )
    stamp.write_text("\n".join(needed | (set(done) if wanted() in done else set())))
    unpacking.unlink()


def main(arguments: list[str]) -> int:
    """Install if need be, and hand over."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"trackkit needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in OWN_OPTIONS):
        arguments = ["lab", *arguments]
    install(EXTRAS.get(arguments[0], ""))
    python = str(interpreter(VENV))
    # As if .venv were activated: nbgrader and the lab's terminals look for commands on the PATH.
    os.environ["PATH"] = os.pathsep.join([str(interpreter(VENV).parent), *os.get_exec_path()])
    if arguments[0] == "test":
        return subprocess.call(
            [python, "-m", "pytest", "-n", "2", "--dist=worksteal", *arguments[1:]], cwd=ROOT
        )
    os.environ.setdefault("TRACKKIT_WORK", str(ROOT / "work"))
    command = [python, "-m", "trackkit_lab", *arguments]
    if sys.platform != "win32":
        os.execv(python, command)
    return subprocess.call(command)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # an old console cannot show every folder's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to go on.")
