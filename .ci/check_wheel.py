"""Build the wheel, install it in a clean environment outside the checkout, and use the course."""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
PIP = ["-m", "pip", "--quiet", "--disable-pip-version-check"]

with TemporaryDirectory() as name:
    scratch = Path(name)

    def run(*command: str | Path) -> None:
        subprocess.run(command, cwd=scratch, check=True)

    shutil.copytree(
        ROOT, scratch / "source", ignore=shutil.ignore_patterns(".*", "work", "build", "*.egg-info")
    )
    run(sys.executable, *PIP, "wheel", "--no-deps", "./source")
    shutil.rmtree(scratch / "source")
    (wheel,) = scratch.glob("trackkit-*-py3-none-any.whl")  # pure Python
    run(sys.executable, "-m", "venv", "env")
    run(scratch / "env/bin/python", *PIP, "install", "--no-compile", wheel)
    run(scratch / "env/bin/trackkit", "lab", "my work", "--no-launch")
    for pattern in ("[0-9]*.ipynb", "*.md", "data/*", "figures/*"):
        made, kept = (
            sorted(path.name for path in folder.glob(pattern))
            for folder in (scratch / "my work", ROOT / "notebooks")
        )
        assert made == kept, f"the wheel gives {made}, and the checkout has {kept}"
    run(scratch / "env/bin/trackkit", "verify", "--lessons", "01")
