"""--flagfile=FILE: flags from a file, one to a line, however an editor saved it."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from banditpylib_risk._support.encoding import read_text
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError

MAX_FILE_BYTES = 2**24

_DIRECTIVE = re.compile(r"--?flagfile(?:=(.*))?")
_FLAG = re.compile(r"(--?[\w-]+)(?:\s*=\s*|\s+)(.*)")
_QUOTED = re.compile(r'"([^"]*)"|\'([^\']*)\'|“([^”]*)”')


def expanded(words: Iterable[str], within: tuple[Path, ...] = ()) -> Iterator[str]:
    """Yield a command's words, with each --flagfile replaced by the flags in that file."""
    rest = iter(words)
    for word in rest:
        directive = _DIRECTIVE.fullmatch(word)
        if directive is None:
            yield word
            if word == "--":
                yield from rest
            continue
        name = next(rest, "") if directive[1] is None else directive[1]
        if not name:
            raise InputError("--flagfile is empty; expected the path of a file.")
        path = Path(os.path.expanduser(name))
        if path.resolve() in within:
            warn(f"The flag file {name} names itself. It is read once.")
            continue
        lines = map(str.strip, read_text(path, most_bytes=MAX_FILE_BYTES).split("\n"))
        flags = [_flag(line) for line in lines if line and not line.startswith(("#", "//"))]
        yield from expanded(flags, (*within, path.resolve()))


def _flag(line: str) -> str:
    """Take `--name value`, and the quotes that a shell would need, for `--name=value`."""
    flag = _FLAG.fullmatch(line)
    if flag is None:
        return line
    quoted = _QUOTED.fullmatch(flag[2])
    # Double quotes around a comma are how a list holds an id that has one.
    keeps_quotes = quoted is None or "," in (quoted[1] or "")
    return f"{flag[1]}={flag[2] if keeps_quotes else flag[2][1:-1]}"
