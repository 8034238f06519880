"""Runs a command, and turns what goes wrong into a message and an exit code.

The command NAME is the module cli/NAME.py, imported only when it is called. It has:

- a docstring, which `--help` shows;
- `define(flag_values)`, which adds its flags. A flag's `module_name` is its heading in `--help`,
  where headings stand in the order of their first flags;
- `run(flag_values)`, which prints its results. A command that takes more than flags names
  them for the usage line, as in `ARGUMENTS = "PATH..."`, and has `run(flag_values, arguments)`.
"""

import atexit
import contextlib
import gc
import importlib.util
import io
import os
import re
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from absl import flags

from banditpylib_risk import __version__
from banditpylib_risk._support.wording import printable, spelled_by
from banditpylib_risk.errors import HostError, InputError, RiskWarning, RunError

PROGRAM = "banditpylib-risk"
COMMANDS = {
    "run_experiment": "Play learners on the paper's instances or your own, and draw the results.",
    "summarize": "Make tables and figures from result files and run folders.",
    "recommend": "Find the best assortment from a catalogue and a log of visits.",
}
FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141

_HELP_FLAGS = {"-h", "-help", "--help", "--helpshort", "--helpfull"}
# A shell would take these marks away, but absl would keep them in the value. Only a list needs
# them, as double quotes around an id with a comma.
_QUOTED_VALUE = re.compile(r"""[^=]*=(\s.*|['“‘].*['”’]|"[^,]*")""")
# What an experiment imports only later on, in the order in which it does. The first is numba's.
_LATE_IMPORTS = (
    "scipy.linalg, filelock, joblib, psutil, scipy.special, tabulate, "
    "matplotlib.backends.backend_pdf"
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, which excludes the program's name. Return the exit code."""
    _prepare_streams()
    atexit.register(gc.freeze)  # Spares the last collection, which would free nothing of use.
    try:
        with _plain_warnings(), _rare_collections(), spelled_by(_as_flag):
            _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        _drop_output()  # The reader, such as `head`, has had enough.
        return PIPE_CLOSED
    except (RunError, HostError, OSError) as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("This machine ran out of memory.", FAILED)
    except KeyboardInterrupt as interrupt:
        print(f"Interrupted. {interrupt}".rstrip(), file=sys.stderr)
        return INTERRUPTED
    return 0


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # Closed, as by `>&-`. The files are still worth writing.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        stream = getattr(sys, name)
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")  # Not every terminal has α or ±.


def _drop_output() -> None:
    """Discard what standard output cannot take, or Python would complain again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(words: list[str]) -> None:
    if not words:
        raise InputError(f"No command was given.\n\n{_overview()}")
    name = words[0].replace("-", "_")
    if words[0] in _HELP_FLAGS:
        print(_overview())
    elif words[0] == "--version":
        print(PROGRAM, __version__)
    elif name in COMMANDS and _HELP_FLAGS.intersection(words):
        print(help_file(name).read_text(encoding="utf-8"), end="")
    elif name in COMMANDS:
        _run(name, words[1:])
    else:
        raise InputError(f"{words[0]!r} is not a command; expected one of {', '.join(COMMANDS)}.")


def _run(name: str, words: list[str]) -> None:
    if name == "run_experiment":
        _write_bytecode_meanwhile()
    command = importlib.import_module(f"{__package__}.{name}")
    flag_values = flags.FlagValues()
    command.define(flag_values)
    try:
        arguments = flag_values([name, *map(_with_underscores, _expanded(flag_values, words))])[1:]
    except flags.Error as error:
        cause = str(error).rstrip(". ")
        stop = "" if cause.endswith("?") else "."
        raise InputError(f"{cause[:1].upper()}{cause[1:]}{stop} --help lists the flags.") from None
    if hasattr(command, "ARGUMENTS"):
        command.run(flag_values, arguments)
    elif arguments:
        raise InputError(
            f"{name} takes only flags, and {arguments[0]!r} is not one. Write --flag=value, "
            "and join several values with commas and no spaces."
        )
    else:
        command.run(flag_values)


def _write_bytecode_meanwhile() -> None:
    """After an install with no bytecode, use the core that idles while the kernels are compiled.

    Its imports write their bytecode and matplotlib's list of fonts, which saves two seconds later.
    """
    spec = importlib.util.find_spec("matplotlib")
    if spec and spec.cached and not (os.path.exists(spec.cached) or sys.dont_write_bytecode):
        program = f"import sys; del sys.path[0]; import {_LATE_IMPORTS}"  # Not the user's folder.
        subprocess.Popen(
            [sys.executable, "-c", program], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )


def _expanded(flag_values: flags.FlagValues, words: list[str]) -> list[str]:
    """Return a command's words, with each --flagfile replaced by the lines of that file."""
    form = "expected --name=value on each line, with no quotes or added spaces, in plain UTF-8"
    try:
        expanded = flag_values.read_flags_from_files(words)
    except UnicodeError as error:
        raise InputError(f"A flag file is in another encoding ({error}); {form}.") from None
    for line in expanded:
        misspelt = not re.match(r"-[\w-]+(=|$)", line) or _QUOTED_VALUE.fullmatch(line)
        if misspelt and line not in words:
            raise InputError(f"A flag file has the line {line[:80]!r}; {form}.")
    return expanded


def _with_underscores(word: str) -> str:
    """Take --card-limit for --card_limit."""
    name, equals, value = word[2:].partition("=")
    return f"--{name.replace('-', '_')}{equals}{value}" if word.startswith("--") else word


def _as_flag(name: str, value: object) -> str:
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    return f"--{name}" if value is None or value is True else f"--{name}={shlex.quote(str(value))}"


def _overview() -> str:
    lines = [f"  {name:<16}{purpose}" for name, purpose in COMMANDS.items()]
    return "\n".join([f"Usage: {PROGRAM} COMMAND [--help] [FLAGS]", "", "Commands:", *lines])


def help_file(name: str) -> Path:
    """What `bin/generate_help` wrote. Defining the flags would load numba, which takes a second."""
    return Path(__file__).with_name(f"{name}_help.txt")


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *place: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            from tqdm import tqdm  # Slow to import.

            # Keeps a progress bar whole. Its lock would be a semaphore that a kill leaks.
            tqdm.write(
                printable(f"Warning: {message}", keep_lines=True), file=sys.stderr, nolock=True
            )

    with warnings.catch_warnings():
        warnings.simplefilter("always", RiskWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """Loading numba and matplotlib makes many objects and no garbage. This saves half a second."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _fail(message: str, code: int) -> int:
    try:
        sys.stdout.flush()
    except OSError:
        _drop_output()
    print(printable(f"Error: {message}", keep_lines=True), file=sys.stderr)
    return code
