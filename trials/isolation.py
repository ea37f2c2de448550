"""Run a trial in Linux namespaces of its own. It needs root.

Its servers can be reached from nowhere else, and it reaches nothing. When it ends, or its time is
up, the kernel ends all of its processes and removes its hosts and links.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask

from daskxi.cli.workers import LEAN

HOST, ADDRESS = "trial", "10.77.0.1"
_FOLDER_VARIABLE = "DASKXI_TRIAL_FOLDER"
_PASSED_ON = ("PATH", "PYTHONPATH", "PYTHONPYCACHEPREFIX", "LANG", "LD_LIBRARY_PATH")


def run(command: str) -> str:
    done = subprocess.run(shlex.split(command), check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout


def start(command: str, log: Path, **options: Any) -> subprocess.Popen:
    with log.open("a") as file:
        return subprocess.Popen(shlex.split(command), stdout=file, stderr=file, **options)


def isolated(trial: Callable[[Path], None], programs: list[str], seconds: int) -> None:
    """Start this script again inside the namespaces, and there call `trial` with a new folder."""
    if _FOLDER_VARIABLE in os.environ:
        _furnish(folder := Path(os.environ[_FOLDER_VARIABLE]))
        trial(folder)
        return
    if os.geteuid():
        sys.exit("This trial needs root, to make its namespaces.")
    if missing := [name for name in ("ip", "unshare", *programs) if not shutil.which(name)]:
        sys.exit(f"This trial needs {', '.join(missing)}. docs/clusters.md names the packages.")
    folder = Path(tempfile.mkdtemp(prefix="daskxi-trial-"))
    # Without the rest of the environment, no account or proxy of the user's can take part.
    environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
    paths = [str(Path(__file__).resolve().parent), *filter(None, [environment.get("PYTHONPATH")])]
    environment |= {"PYTHONPATH": os.pathsep.join(paths), "HOME": str(folder)}
    environment |= {_FOLDER_VARIABLE: str(folder), "TMPDIR": str(folder)}
    # The settings that the manual advises, without which idle workers keep a core busy.
    dask.config.set(LEAN, config=(settings := {}))
    (folder / "dask.json").write_text(json.dumps(settings))
    environment["DASK_CONFIG"] = str(folder / "dask.json")
    unshare = shlex.split(
        "unshare --net --pid --mount --uts --ipc --fork --kill-child --mount-proc"
    )
    # The shell is process 1 there, which has to collect the daemons that end.
    shell = ["sh", "-c", f'timeout --foreground -s KILL {seconds} "$@"; exit $?', "trial"]
    if subprocess.run([*unshare, *shell, sys.executable, *sys.argv], env=environment).returncode:
        sys.exit(f"The trial failed. Its logs are in {folder}.")
    shutil.rmtree(folder)


def _furnish(folder: Path) -> None:
    """One host, with a bridge for others to join, that knows no name but its own."""
    (folder / "hosts").write_text(f"127.0.0.1 localhost\n{ADDRESS} {HOST}\n")
    (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
    for name in ("hosts", "nsswitch.conf"):
        run(f"mount --bind {folder / name} /etc/{name}")
    for shared in ("/run", "/dev/shm"):
        run(f"mount -t tmpfs -o mode=755 tmpfs {shared}")
    run(f"hostname {HOST}")
    run("ip link set lo up")
    run("ip link add lan up type bridge")
    run(f"ip address add {ADDRESS}/24 dev lan")
