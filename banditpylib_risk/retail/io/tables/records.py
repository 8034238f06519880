"""Records, whose keys are the columns: JSON, and frames with lists or objects in their cells."""

import contextlib
import io
import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice, repeat
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.cells import SEQUENCES
from banditpylib_risk.retail.io.tables.frames import Run, Runs, collect
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    Request,
    find_header,
    no_header_error,
    places_of,
)
from banditpylib_risk.retail.io.tables.table import Table

MAX_DOCUMENT_CHARACTERS = 500_000_000
# An object or an array of them, perhaps under a comment or a code fence, which is then refused.
JSON_START = re.compile(r'(?:\s|(?:```|//|#).*\n)*(\[\s*)?\{\s*("(?:[^"\\\n]|\\.)*"\s*:|\})')

_CHUNK = 8192
# pandas' own reader of JSON would round long ids to floats, in any column that has a gap.
_DECODER = json.JSONDecoder(parse_constant=lambda name: None if name == "NaN" else name)

Frames = Iterator[pd.DataFrame]
Record = dict[str, Any]
Chunks = Iterator[tuple[list[int], list[Record]]]
"""Runs of records, with the number that a message gives each."""


def read_json(name: str, text: io.TextIOWrapper, request: Request) -> Table:
    """Read JSON Lines, or one document that holds the records. A record may lack some keys."""
    lines = list(islice(filter(str.strip, iter(lambda: text.readline(1 << 24), "")), 2))
    if len(lines) == 2 and re.fullmatch(r"\s*\{.*\},?\s*", lines[0]):
        return _read_records(name, lambda: _lines(name, text), request, "line")
    records = _document(name, text)
    numbers = [*range(1, len(records) + 1)]
    return _read_records(name, lambda: iter([(numbers, records)]), request, "record")


def read_frames(name: str, frames: Callable[[], Frames], request: Request, word: str) -> Table:
    """Read the parts of a data frame as they are or, failing that, as nested records."""
    first = next(parts := frames())
    titles, head = list(first.columns), Run.of(first.head(SEARCHED_ROWS)).cells()
    try:
        if (header := find_header(name, [titles, *head], request, searched=1)) is None:
            raise no_header_error(name, [titles], request)
        runs = map(Run.of, chain([first], parts))
        return collect(name, header, runs, request, row_word=word).without_empty_rows()
    except InputError:
        if not any(map(_is_nested, chain(*head))):
            raise

    def chunks() -> Chunks:
        done = 0
        for frame in frames():
            for start in range(0, len(frame), _CHUNK):
                rows = Run.of(frame.iloc[start : start + _CHUNK]).cells()
                records = [dict(zip(map(str, frame.columns), row, strict=True)) for row in rows]
                yield [*range(done + 1, done + len(rows) + 1)], records
                done += len(rows)

    return _read_records(name, chunks, request, "record")


def _lines(name: str, text: io.TextIOWrapper) -> Chunks:
    text.seek(0)
    done = 0
    while lines := list(islice(text, _CHUNK)):
        numbers = [*range(done + 1, done + len(lines) + 1)]
        done += len(lines)
        if any(map(str.isspace, lines)):
            numbers = [n for n, line in zip(numbers, lines, strict=True) if line.strip()]
            lines = list(filter(str.strip, lines))
        try:  # One call for many lines is several times quicker than a call for each.
            records = _DECODER.decode(f"[{','.join(lines)}]")
        except (ValueError, RecursionError):
            records = []
        if len(records) != len(lines) or set(map(type, records)) != {dict}:
            records = list(map(_line, repeat(name), numbers, lines))
        yield numbers, records


def _line(name: str, number: int, line: str) -> Record:
    try:
        record = _DECODER.decode(line.strip("\ufeff, \n"))
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is nested too deeply")
        raise InputError(
            f"{name}, line {number} is not valid JSON ({cause}). Correct or remove the line."
        ) from None
    if not isinstance(record, dict):
        raise InputError(f"{name}, line {number}: expected an object, as on the other lines.")
    return record


def _document(name: str, text: io.TextIOWrapper) -> list[Record]:
    """Return the records in an array, or in an object around one."""
    text.seek(0)
    content = "".join(islice(iter(lambda: text.read(1000), ""), MAX_DOCUMENT_CHARACTERS // 1000))
    if text.read(1):
        raise InputError(
            f"{name} is JSON of over {MAX_DOCUMENT_CHARACTERS:,} characters. Save it as JSON "
            "Lines, with an object on each line."
        )
    try:
        document = _DECODER.decode(content)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is not valid JSON ({error}). Expected an array of objects or an object on "
            "each line, with no comments and no comma before a closing bracket."
        ) from None
    values = document if isinstance(document, list) else [document]
    if len(values) == 1:
        values = _unwrapped(values[0])
    if not all(isinstance(value, dict) for value in values):
        raise InputError(f"{name} has a value that is no object; expected an object for each row.")
    return values


def _unwrapped(record: Record) -> list[Any]:
    """Return the rows of one object, which may hold a whole table in one of pandas' layouts."""
    if record and all(isinstance(column, dict) for column in record.values()):
        rows = dict.fromkeys(chain.from_iterable(record.values()))
        return [{key: column.get(row) for key, column in record.items()} for row in rows]
    arrays = [value for value in record.values() if isinstance(value, list) and value]
    tables = [array for array in arrays if isinstance(array[0], dict)]
    return tables[0] if len(tables) == 1 else [record]


def _is_nested(cell: object) -> bool:
    return isinstance(cell, (dict, *SEQUENCES))


def _read_records(name: str, chunks: Callable[[], Chunks], request: Request, word: str) -> Table:
    """Read records as they are or, failing that, with a row for each item of a list in them."""
    try:
        return _read(name, chunks, request, word, list)
    except InputError:
        head = _head(chunks)
        if not any(_is_nested(cell) for each in head for cell in each.values()):
            raise

    def read(source: Callable[[], Chunks], path: str) -> Table:
        def spread() -> Chunks:
            for numbers, records in source():
                rows = [_flattened(record, path) for record in records]
                yield np.repeat(numbers, list(map(len, rows))).tolist(), list(chain(*rows))

        # In a form that has lists of its own, an item is no row.
        forms = [f for f in request.forms if not (callable(f) or any(c.listed for c in f.values()))]
        asked = request._replace(forms=forms) if path and forms else request
        return _read(name, spread, asked, word, lambda keys: _short_titles(keys, request))

    lists = {"": True} | {path: rich for record in head for path, rich in _lists_in(record)}
    for path in lists:
        with contextlib.suppress(InputError):
            read(lambda: iter([([0] * len(head), head)]), path)
            break
    else:  # The list most likely to hold the rows gives the most helpful error.
        path = [path for path, holds_objects in lists.items() if holds_objects][-1]
    return read(chunks, path)


def _head(chunks: Callable[[], Chunks]) -> list[Record]:
    return list(islice(chain.from_iterable(records for _, records in chunks()), SEARCHED_ROWS))


def _read(
    name: str,
    chunks: Callable[[], Chunks],
    request: Request,
    word: str,
    titles_of: Callable[[list[str]], list[str]],
) -> Table:
    def runs() -> Runs:
        for numbers, records in chunks():
            seen.update(dict.fromkeys(chain.from_iterable(records)))
            yield Run.of(pd.DataFrame(records, np.array(numbers, np.int32), keys, dtype=object))

    head, keys, table = _head(chunks), list[str](), None
    seen = dict.fromkeys(chain.from_iterable(head))
    while len(seen) > len(keys):  # A key may come late, as the choice does after many refusals.
        keys = list(seen)
        rows: list[list[Any]] = [titles_of(keys), *([each.get(k) for k in keys] for each in head)]
        if header := find_header(name, rows, request, searched=1):
            table = collect(name, header, runs(), request, row_word=word)
        else:
            seen.update(dict.fromkeys(key for _, part in chunks() for key in chain(*part)))
    if table is None:
        raise no_header_error(name, [keys], request)
    return table.without_empty_rows()


def _lists_in(record: Record, prefix: str = "") -> Iterator[tuple[str, bool]]:
    """Yield the path of each list, such as "events.items", and whether it holds objects."""
    for key, value in record.items():
        is_list = isinstance(value, SEQUENCES) and len(value) > 0
        objects = [item for item in (value if is_list else [value]) if isinstance(item, dict)]
        if is_list:
            yield f"{prefix}{key}", bool(objects)
        for item in objects:
            yield from _lists_in(item, f"{prefix}{key}.")


def _flattened(value: Any, path: str, key: str = "") -> list[Record]:
    """Return a flat row for each item of the lists along `path`. Other lists stay lists.

    >>> _flattened({"visit": 1, "items": [{"id": "a"}, {"id": "b"}]}, "items")
    [{'visit': 1, 'items.id': 'a'}, {'visit': 1, 'items.id': 'b'}]
    """
    if isinstance(value, dict):
        rows: list[Record] = [{}]
        for name, inner in value.items():
            parts = _flattened(inner, path, f"{key}.{name}" if key else str(name))
            rows = [row | part for row in rows for part in parts]
        return rows
    if not isinstance(value, SEQUENCES):
        return [{} if value is None else {key: value}]
    objects = [item for item in value if isinstance(item, dict)]
    if objects and all(item.keys() == {"key", "value"} for item in objects):  # As GA4's parameters.
        return [{f"{key}.{item['key']}": _first_given(item["value"]) for item in objects}]
    if f"{path}.".startswith(f"{key}."):
        return [row for item in value for row in _flattened(item, path, key)] or [{}]
    lists = {f"{key}.{name}": [item.get(name) for item in objects] for name in chain(*objects)}
    return [lists or {key: value}]


def _first_given(value: Any) -> Any:
    values = value.values() if isinstance(value, dict) else [value]
    return next((each for each in values if each is not None), None)


def _short_titles(keys: list[str], request: Request) -> list[str]:
    """Call items.sku sku, unless another key ends so too, or it is asked for in full."""
    fields = [field for form in request.forms if not callable(form) for field in form.values()]
    wanted = [title for field in fields for title in field.titles]
    ends = [key.rpartition(".")[2] for key in keys]
    uses = Counter(ends)
    return [
        key if uses[end] > 1 or places_of([key], wanted) else end
        for key, end in zip(keys, ends, strict=True)
    ]
