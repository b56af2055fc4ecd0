"""Starting Jupyter's servers: on loopback, with a token, and with this Python as their kernel."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import quote

from . import lessons

_GRACE = 30.0  # seconds that a server gets to close its kernels
# nbgrader's button, which tells a lesson without nbgrader's tests that it passes them all.
_VALIDATE_BUTTON = "@jupyter/nbgrader:validate-assignment"


def jupyterlab(folder: Path, lesson: str, options: list[str], env: Mapping[str, str] = {}) -> int:
    """Serve a folder until it is stopped, opening on ``lesson``. ``env`` is for its kernels."""
    from jupyterlab.commands import get_app_dir

    root = hasattr(os, "geteuid") and os.geteuid() == 0
    with TemporaryDirectory() as scratch:
        settings = [
            f"--ServerApp.root_dir={folder.resolve()}",
            f"--LabApp.default_url=/lab/tree/{quote(lesson)}",
            "--ip=127.0.0.1",
            f"--LabApp.app_settings_dir={joint_settings(Path(get_app_dir()), Path(scratch))}",
            "--LabApp.extension_manager=readonly",  # it would ask the network for extensions
            *(["--allow-root"] if root else []),
        ]
        if sys.platform != "win32":
            # Jupyter may choose a login shell, whose start would drop `trackkit` from the PATH.
            terminal = {"shell_command": [os.environ.get("SHELL") or "sh"]}
            settings.append(f"--ServerApp.terminado_settings={terminal!r}")
        path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
        return _serve("jupyterlab", settings, options, {**env, "PATH": path})


def joint_settings(app: Path, scratch: Path) -> Path:
    """A folder in ``scratch`` with the settings of the site's JupyterLab, and ours beneath them."""
    joint = scratch / "settings"
    if (app / "settings").is_dir():
        shutil.copytree(app / "settings", joint, copy_function=shutil.copyfile)
        for folder in [joint, *joint.glob("*/")]:
            folder.chmod(0o700)  # the site's may be read-only
    # JupyterLab reads these files in the order of their names, and then overrides.json.
    ours = (lessons.ASSETS / "overrides.json").read_bytes()
    lessons.replace(joint / "overrides.d" / "00-trackkit.json", ours)
    # It looks beside its settings for what its built-in extensions switch off.
    packages = Path("static", "package.json")
    if (app / packages).is_file():
        lessons.create(scratch / packages, (app / packages).read_bytes())
    _disable(_VALIDATE_BUTTON, joint / "page_config.json")
    return joint


def is_served(folder: Path) -> bool:
    """Whether one of this user's Jupyter servers is running on a folder, or on one above it."""
    from jupyter_server.serverapp import list_running_servers

    roots = [Path(server["root_dir"]) for server in list_running_servers() if "root_dir" in server]
    return any(folder.resolve().is_relative_to(root.resolve()) for root in roots)


def _disable(extension: str, page_config: Path) -> None:
    """Switch an extension off, unless the site has its own word on it."""
    with suppress(ValueError):  # JupyterLab reports a file of the site's that it cannot read
        config = json.loads(page_config.read_bytes()) if page_config.exists() else {}
        disabled = config.get("disabledExtensions", {})
        if isinstance(disabled, list):
            disabled = dict.fromkeys(disabled, True)
        config["disabledExtensions"] = {extension: True} | disabled
        lessons.replace(page_config, json.dumps(config).encode())


def voila(notebook: Path, options: list[str]) -> int:
    """Serve one notebook without its code until it is stopped."""
    paths = [str(lessons.ASSETS), os.environ.get("JUPYTER_PATH")]  # where our template is found
    os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, paths))
    return _serve(
        "voila",
        [str(notebook), "--Voila.ip=127.0.0.1", "--Voila.auto_token=True", "--template=present"],
        options,
    )


def _serve(
    module: str, settings: list[str], options: list[str], env: Mapping[str, str] = {}
) -> int:
    """Run a server to its end. The user's ``options`` replace settings of the same name."""
    given = {option.partition("=")[0] for option in options}
    settings = [setting for setting in settings if setting.partition("=")[0] not in given]
    # A kernel that is registered for the user must not hide the one that has trackkit.
    env = {"JUPYTER_PREFER_ENV_PATH": "1", **os.environ, **env}
    sys.stdout.flush()
    requests: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, _: requests.append(number))
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the server too
    with subprocess.Popen([sys.executable, "-m", module, *settings, *options], env=env) as server:
        # A blocking wait would sleep through a signal that goes to another thread.
        while server.poll() is None and not requests:
            time.sleep(0.2)
        return _stop(server)


def _stop(server: subprocess.Popen[bytes]) -> int:
    """End a server if it still runs, and give its status. Jupyter's own shutdown can hang."""
    server.terminate()
    try:
        return server.wait(_GRACE)
    except subprocess.TimeoutExpired:
        server.kill()  # its kernels notice, and end themselves
        print(f"The server did not stop within {_GRACE:g} s, so it was killed.", file=sys.stderr)
        return 1
