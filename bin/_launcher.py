"""Starts a command of this checkout, and on first use makes the environment that it needs.

Any Python 3.8 or later can run this file. It uses the standard library only.
"""

from __future__ import annotations

import fcntl
import hashlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
VENV_PYTHON = VENV / "bin" / "python"
# What the last install put in .venv. It is empty while an install is under way.
STAMP = VENV / "launcher.json"
OLDEST_PYTHON = (3, 10)
# From 22.3 on, pip can install into another environment than its own.
HAS_ABLE_PIP = "import pip; assert [*map(int, pip.__version__.split('.')[:2])] >= [22, 3]"
EXTRA_FOR_FLAG = {"--scheduler": "cluster"}


def launch(
    *command: str, module: str = "banditpylib_risk.cli.main", extras: Iterable[str] = ()
) -> NoReturn:
    """Run the `main` of one of this checkout's modules. `extras` go into .venv."""
    named = {"--" + word[2:].partition("=")[0].replace("-", "_") for word in sys.argv[1:]}
    wanted = {*extras, *(EXTRA_FOR_FLAG[flag] for flag in named & EXTRA_FOR_FLAG.keys())}
    if any(word.lower().endswith((".parquet", ".pq")) for word in sys.argv[1:]):
        wanted.add("parquet")
    if _in_venv() or not _installed():
        _enter_venv(wanted)
    sys.path[0] = str(ROOT)
    try:
        main = importlib.import_module(module).main
    except ImportError as error:  # Such as a BanditPyLib that is installed but broken.
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(main([*command, *sys.argv[1:]]))


def launch_tests() -> NoReturn:
    """Run pytest with this command's arguments, on all tests and cores unless they say less."""
    if _in_venv() or not _installed("test"):
        _enter_venv({"test"})
    if ROOT not in (Path.cwd(), *Path.cwd().parents):
        os.chdir(ROOT)
    cores = ["-n", "auto", "--dist", "worksteal"]
    os.execv(sys.executable, [sys.executable, "-m", "pytest", *cores, *sys.argv[1:]])


def _in_venv() -> bool:
    return Path(sys.prefix).resolve() == VENV.resolve()


def _installed(extra: str | None = None) -> bool:
    """Whether this Python has the package, and all that `extra` adds to it."""
    from importlib import metadata

    # The checkout holds metadata of its own after any build, which says nothing of this Python.
    path = [folder for folder in sys.path if Path(folder).resolve() != ROOT]

    def find(name: str) -> metadata.Distribution | None:
        return next(iter(metadata.distributions(name=name, path=path)), None)

    package = find("banditpylib_risk")
    if package is None:
        return False
    needs = [need for need in package.requires or () if re.search(f"extra == .{extra}.", need)]
    return all(find(re.split(r"[^\w.-]", need)[0]) for need in needs)


def _enter_venv(extras: set[str]) -> None:
    """Return only inside a complete .venv, starting this command again in it if need be."""
    # The install leaves no bytecode. With this set, as in many containers, every start would
    # compile numpy and numba again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    try:
        if not _complete(extras):
            with open(ROOT / ".venv.lock", "w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)  # Another command may be setting it up.
                if not _complete(extras):
                    _set_up(extras)
        elif _in_venv():
            return
        os.execv(VENV_PYTHON, [str(VENV_PYTHON), *sys.argv])
    except OSError as error:
        sys.exit(
            f"Error: Cannot set up {VENV}: {error.strerror}. Install the package in an "
            f"environment of your own instead: pip install {ROOT}"
        )
    except KeyboardInterrupt:
        sys.exit(130)


def _fingerprint() -> str:
    return hashlib.sha256(bytes(ROOT) + (ROOT / "setup.py").read_bytes()).hexdigest()


def _stamp() -> dict:
    try:
        return json.loads(STAMP.read_text())
    except (OSError, ValueError):
        return {}


def _complete(extras: set[str]) -> bool:
    stamp = _stamp()
    return (
        stamp.get("fingerprint") == _fingerprint()
        and extras <= set(stamp["extras"])
        and VENV_PYTHON.exists()
    )


def _set_up(extras: set[str]) -> None:
    before = _stamp()
    extras = extras | set(before.get("extras", ()))
    half_made = STAMP.exists() and not before
    install = [str(VENV_PYTHON), "-m", "pip", "install"]
    if half_made or not _is_recent(VENV_PYTHON, "import pip"):
        before = {}
        if lender := _make_venv():
            install = [lender, "-m", "pip", "--python", str(VENV_PYTHON), "install", "pip"]
        STAMP.write_text("")
    else:
        _say(f"Installing what this command needs in {VENV}.")
        if before:  # With no stamp it is the user's own environment, never to be cleared.
            STAMP.write_text("")
    target = f".[{','.join(sorted(extras))}]" if extras else "."
    # Compiling every module of every package would take as long as the rest of the install.
    options = "--quiet", "--disable-pip-version-check", "--no-compile"
    code = subprocess.call([*install, *options, "-e", target], cwd=ROOT, stdout=sys.stderr)
    if code != 0:
        if before and code > 0:
            STAMP.write_text(json.dumps(before))
        sys.exit("Error: pip failed, as it says above. Run the command again to try once more.")
    STAMP.write_text(json.dumps({"fingerprint": _fingerprint(), "extras": sorted(extras)}))


def _make_venv() -> str | None:
    """Return the Python whose pip is to fill it, if there is one. Seeding a pip takes seconds."""
    others = (shutil.which(f"python3.{minor}") for minor in range(OLDEST_PYTHON[1], 20))
    # Inside .venv, sys.executable is about to be deleted.
    this = os.path.realpath(sys.executable)
    python = next((found for found in (this, *others) if found and _is_recent(found)), None)
    if python is None:
        sys.exit("Error: This needs Python {}.{} or later, and found none.".format(*OLDEST_PYTHON))
    verb = "Repairing" if VENV.exists() else "Making"
    _say(f"{verb} the environment {VENV}. This happens once, and takes a minute or two.")
    lends = _is_recent(python, HAS_ABLE_PIP)
    options = ["--clear", "--without-pip"] if lends else ["--clear"]
    if subprocess.call([python, "-m", "venv", *options, str(VENV)], stdout=sys.stderr) != 0:
        sys.exit(f"Error: Cannot make {VENV}. On Debian and Ubuntu, install python3-venv.")
    return python if lends else None


def _is_recent(python: str | Path, first: str = "pass") -> bool:
    """Whether `python` starts, is new enough, and runs the statement `first`."""
    check = f"{first}; import sys; sys.exit(sys.version_info < {OLDEST_PYTHON})"
    try:
        return subprocess.run([str(python), "-c", check], capture_output=True).returncode == 0
    except OSError:
        return False


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
