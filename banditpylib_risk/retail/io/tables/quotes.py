"""Quotation marks that are text, as in 4" or a title's first letter, and open no quoted cell."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

_MOST_LINES_IN_A_CELL = 10_000

_SIMPLE_CELL = r'(?: *"[^"\t\n]*" *|(?! *")[^\t\n]*)'
_SIMPLE_LINE = re.compile(rf"{_SIMPLE_CELL}(?:\t{_SIMPLE_CELL})*\n?")
_OPENING = re.compile(r' *"')
_PLAIN = re.compile(r"[^\t\n]*")
_CLOSING = re.compile(r'((?:[^"]|"")*)"(?!")')
_END_OF_CELL = re.compile(r" *(?=[\t\n]|\Z)")


def with_lone_quotes_quoted(lines: Iterable[str], width: int | None) -> Iterator[str]:
    """Yield tab-separated lines such that a CSV reader takes their lone quotation marks as text.

    Tab-separated text has no quoting of its own, but spreadsheets quote in it as they do in CSV.
    """
    source, ahead = iter(lines), deque[str]()
    for line in source:
        if '"' not in line or _SIMPLE_LINE.fullmatch(line):
            yield line
            continue
        ahead.append(line)
        while ahead:
            record = _record(source, ahead, width)
            yield "\t".join('"{}"'.format(cell.replace('"', '""')) for cell in record) + "\n"


def swallows_rows(cell: str, place: int, width: int, delimiter: str) -> bool:
    """Say whether a quoted cell of several lines reads as rows between two stray quotes."""
    marks = re.compile(f"{re.escape(delimiter)}(?! )")  # In prose, a space follows a comma.
    first, *whole, last = (len(marks.findall(line)) for line in cell.split("\n"))
    return (first, last) == (width - 1 - place, place) and set(whole) <= {width - 1}


def _record(source: Iterator[str], ahead: deque[str], width: int | None) -> Sequence[str]:
    """Take the next record off `ahead`, into which further lines are read as they are needed."""
    line, start, record = ahead.popleft(), 0, list[str]()
    is_whole = line.count("\t") + 1 == width
    while True:
        quoted = _quoted(source, ahead, line, start)
        if quoted and "\t" in quoted[0]:
            text, closing_line, end, spanned = quoted
            after = closing_line.count("\t", end)
            if spanned:
                fits = width is None or len(record) + 1 + after <= width
                is_real = fits and text.rpartition("\n")[2].count("\t") != len(record)
                is_real = is_real and not (is_whole and closing_line.count("\t") + 1 == width)
            else:
                is_real = not is_whole
            quoted = quoted if is_real else None
        if quoted:
            text, line, start, spanned = quoted
            for _ in range(spanned):
                ahead.popleft()
        else:
            text = _PLAIN.match(line, start)[0]  # type: ignore[index]
            start += len(text)
        record.append(text)
        if line[start : start + 1] != "\t":
            return record
        start += 1


def _quoted(
    source: Iterator[str], ahead: deque[str], line: str, start: int
) -> tuple[str, str, int, int] | None:
    """Return a well-quoted cell's text, its last line, its end there, and the lines it adds."""
    opening = _OPENING.match(line, start)
    if not opening:
        return None
    start, parts = opening.end(), list[str]()
    while not (closing := _CLOSING.match(line, start)):
        if len(parts) == len(ahead):
            following = next(source, None)
            if following is None:
                return None
            ahead.append(following)
        if len(parts) == _MOST_LINES_IN_A_CELL:
            return None
        parts.append(line[start:])
        line, start = ahead[len(parts) - 1], 0
    end = _END_OF_CELL.match(line, closing.end())
    if not end:
        return None
    return "".join([*parts, closing[1]]).replace('""', '"'), line, end.end(), len(parts)
