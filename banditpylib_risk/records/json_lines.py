"""The result files of the paper's authors: a JSON object for each checkpoint, one to a line."""

import json
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import MAX_HORIZON
from banditpylib_risk._support.encoding import encoding_of
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.records.columns import TrialColumns

_NUMBERS = ("rounds", "total_actions", "regret")
_LINES_AT_ONCE = 2000
# Bytes that are not text then stay countable, so a warning can name the place.
_UNDECODABLE = "surrogateescape"


def looks_like_json(head: bytes) -> bool:
    """Whether a file begins as a JSON object does."""
    text = head.decode(encoding_of(head), errors="replace")
    return bool(re.match(r'(\s|(#|//)[^\r\n]*[\r\n])*\{\s*"', text))


def read(path: Path, head: bytes) -> Iterator[TrialColumns]:
    """Yield the whole trials. A new one starts where `rounds` stops rising or a name changes."""
    names: list[tuple[str, str]] = []
    blocks, fault = [], None
    try:
        for block_names, block in _blocks(path, encoding_of(head)):
            names += block_names
            blocks.append(block)
    except _BadLine as bad:
        fault = bad
    if not names:
        raise InputError(
            f"{path} is not a file of trials: {fault or 'it has no checkpoint'}; expected a JSON "
            "object on each line, with the names bandit and learner, and the finite numbers "
            "rounds, total_actions and regret."
        )
    numbers = np.concatenate(blocks, axis=1)
    rounds, customers = numbers[:2].astype(np.int64)
    renamed = np.fromiter((a != b for a, b in pairwise(names)), bool, len(names) - 1)
    starts = [0, *(np.flatnonzero(renamed | (np.diff(rounds) <= 0)) + 1).tolist()]
    spans = list(pairwise([*starts, len(names)]))

    # The format marks no trial's end, so only the trials before it show the last to be whole.
    ends = {customers[stop - 1] for _, stop in spans[:-1]}
    if fault is not None:
        outcome = ""
        if customers[-1] not in ends:
            spans.pop()
            outcome = " The trial that it interrupts is left out."
        warn(
            f"{path} is cut off or damaged: reading stopped at byte {fault.byte}, where "
            f"{fault}.{outcome}"
        )
    elif len(ends) == 1 and customers[-1] < min(ends):
        spans.pop()
        warn(
            f"{path} seems cut off: reading stopped at byte {path.stat().st_size}, after "
            f"{customers[-1]:,} of a trial's {min(ends):,} customers. That trial is left out."
        )
    for start, stop in spans:
        bandit, learner = names[start]
        part = slice(start, stop)
        header = Trial(bandit=bandit, learner=learner)
        yield TrialColumns(header, rounds[part], customers[part], *numbers[2:, part])


class _BadLine(Exception):
    def __init__(self, number: int, text: str, byte: int) -> None:
        super().__init__(f"line {number} is {text.strip()[:160]!r}")
        self.byte = byte


def _blocks(path: Path, encoding: str) -> Iterator[tuple[list[tuple[str, str]], np.ndarray]]:
    """Yield the names and the numbers of many lines at a time, up to the first bad one."""
    errors = _UNDECODABLE if encoding.startswith("utf-8") else "replace"
    lines_done = 0
    with open(path, encoding=encoding, errors=errors, newline="") as file:
        while lines := list(islice(file, _LINES_AT_ONCE)):
            if (parsed := _parse(lines)) is None:
                good = next(i for i, line in enumerate(lines) if _parse([line]) is None)
                if (parsed := _parse(lines[:good])) is not None:
                    yield parsed
                file.seek(0)
                before = "".join(islice(file, lines_done + good)).encode(encoding, errors)
                raise _BadLine(lines_done + good + 1, lines[good], len(before))
            lines_done += len(lines)
            yield parsed


def _parse(lines: list[str]) -> tuple[list[tuple[str, str]], np.ndarray] | None:
    """Return None unless every line is blank, a comment or a checkpoint."""
    filled = [line for line in lines if not line.isspace() and not line.startswith(("#", "//"))]
    try:
        # One call for many lines is several times quicker than a call for each.
        rows: list[dict[str, Any]] = json.loads(f"[{','.join(filled)}]")
        names = list(map(itemgetter("bandit", "learner"), rows))
        shared = {pair: pair for pair in set(names)}
        "".join(name for pair in shared for name in pair).encode()  # Raises unless all are text.
        columns = [list(map(itemgetter(field), rows)) for field in _NUMBERS]
        numbers = np.array([*columns, [row.get("other", 0) for row in rows]], dtype=np.float64)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    counts = numbers[:2]
    if (
        len(rows) != len(filled)
        or numbers.ndim != 2
        or not np.isfinite(numbers[2]).all()
        or not ((counts >= 0) & (counts <= MAX_HORIZON) & (counts == np.floor(counts))).all()
    ):
        return None
    return list(map(shared.__getitem__, names)), numbers
