"""JSON Lines, with an object for each row, and a JSON array of such objects."""

import io
import json
import re
from itertools import chain, filterfalse, islice
from typing import Any

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.records import Chunks, Record, read_records
from banditpylib_risk.retail.io.tables.request import Request
from banditpylib_risk.retail.io.tables.table import Table

MAX_DOCUMENT_CHARACTERS = 500_000_000

_CHUNK = 256
_REMARK = r"(?:```|//|#)[^\n]*"  # A code fence or a comment, on a line of its own.
_START = re.compile(rf'(?:\s|{_REMARK}\n)*(\[\s*)?\{{\s*("(?:[^"\\\n]|\\.)*"\s*:|\}})')
_NO_RECORD = re.compile(rf"\s*(?:{_REMARK})?\s*")
_BETWEEN = re.compile(rf"(?:[\s,]|{_REMARK})*")
_LAST_COMMA = re.compile(r'("(?:[^"\\]|\\.)*")|,(?=\s*[\]}])')
_DECODER = json.JSONDecoder(parse_constant=lambda name: None if name == "NaN" else name)


def is_json(start: str) -> bool:
    """Say whether a text begins as an object does, or an array of them."""
    return _START.match(start) is not None


def read_json(name: str, text: io.TextIOWrapper, request: Request) -> Table:
    """Read records, whose keys are the columns. A record may lack some."""
    is_lines = _has_a_record_on_each_line(text)
    document = [] if is_lines else _document(name, text)

    def chunks() -> Chunks:
        text.seek(0)
        return (
            _lines(name, text) if is_lines else iter([([*range(1, len(document) + 1)], document)])
        )

    return read_records(name, chunks, request, "line" if is_lines else "record")


def _has_a_record_on_each_line(text: io.TextIOWrapper) -> bool:
    lines = list(
        islice(filterfalse(_NO_RECORD.fullmatch, iter(lambda: text.readline(1 << 24), "")), 2)
    )
    try:
        return len(lines) == 2 and isinstance(
            json.loads(_without_last_commas(lines[0].rstrip(", \n"))), dict
        )
    except (ValueError, RecursionError):
        return False


def _lines(name: str, text: io.TextIOWrapper) -> Chunks:
    done = 0
    while lines := list(islice(text, _CHUNK)):
        numbers = [*range(done + 1, done + len(lines) + 1)]
        done += len(lines)
        try:  # One call for many lines is several times quicker than a call for each.
            records = _DECODER.decode(f"[{','.join(lines)}]")
        except (ValueError, RecursionError):
            records = []
        if len(records) != len(lines) or set(map(type, records)) != {dict}:
            filled = {
                n: line
                for n, line in zip(numbers, lines, strict=True)
                if not _NO_RECORD.fullmatch(line)
            }
            numbers, records = [*filled], [_line(name, *item) for item in filled.items()]
        yield numbers, records


def _line(name: str, number: int, line: str) -> Record:
    try:
        record = _DECODER.decode(_without_last_commas(line.strip("\ufeff, \n")))
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        raise InputError(
            f"{name}, line {number} is not valid JSON ({cause}). Correct or remove the line."
        ) from None
    if not isinstance(record, dict):
        raise InputError(f"{name}, line {number}: expected an object, as on the other lines.")
    return record


def _document(name: str, text: io.TextIOWrapper) -> list[Record]:
    """Return the records in an array, in an object around one, or in indented objects."""
    text.seek(0)
    content = "".join(islice(iter(lambda: text.read(1000), ""), MAX_DOCUMENT_CHARACTERS // 1000))
    if text.read(1):
        raise InputError(
            f"{name} is JSON of over {MAX_DOCUMENT_CHARACTERS:,} characters. Save it as JSON "
            "Lines, with an object on each line."
        )
    values, end, content = [], 0, _without_last_commas(content)
    try:
        while (end := _BETWEEN.match(content, end).end()) < len(content):  # type: ignore[union-attr]
            value, end = _DECODER.raw_decode(content, end)
            values += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}).") from None
    if len(values) == 1:
        values = _unwrapped(values[0])
    if not all(isinstance(value, dict) for value in values):
        raise InputError(f"{name} has a value that is no object; expected an object for each row.")
    return values


def _without_last_commas(text: str) -> str:
    """Blank a comma before a closing bracket, which editing by hand leaves."""
    if not re.search(r",\s*[\]}]", text):
        return text
    return _LAST_COMMA.sub(lambda found: found[1] or " ", text)


def _unwrapped(record: Record) -> list[Any]:
    """Return the rows of one object, which may hold a whole table in one of pandas' layouts."""
    if record and all(isinstance(column, dict) for column in record.values()):
        rows = dict.fromkeys(chain.from_iterable(record.values()))
        return [{key: column.get(row) for key, column in record.items()} for row in rows]
    arrays = [value for value in record.values() if isinstance(value, list) and value]
    tables = [array for array in arrays if isinstance(array[0], dict)]
    return tables[0] if len(tables) == 1 else [record]
