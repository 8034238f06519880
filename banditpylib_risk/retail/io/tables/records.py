"""Records, whose keys are the columns. A list inside a record may hold the rows."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice, repeat
from typing import Any

import numpy as np

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.builders import TableBuilder, check_length
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    find_header,
    no_header_error,
    places_of,
)
from banditpylib_risk.retail.io.tables.lists import SEQUENCES
from banditpylib_risk.retail.io.tables.request import Request
from banditpylib_risk.retail.io.tables.table import Table

Record = dict[str, Any]
Chunks = Iterator[tuple[list[int], list[Record]]]
"""Runs of records, with the number that a message gives each."""


def read_records(name: str, chunks: Callable[[], Chunks], request: Request, word: str) -> Table:
    """Read records as they are or, failing that, with a row for each item of a list in them."""
    try:
        return _read(name, chunks, request, word, list)
    except InputError:
        head = _head(chunks)
        if not any(isinstance(cell, (dict, *SEQUENCES)) for each in head for cell in each.values()):
            raise

    def read(source: Callable[[], Chunks], path: str) -> Table:
        def spread() -> Chunks:
            for numbers, records in source():
                rows = [_rows_of(record, path) for record in records]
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
    head = _head(chunks)
    keys: list[str] = []
    seen = dict.fromkeys(chain.from_iterable(head))
    builder = None
    while len(seen) > len(keys):  # A key may come late, as the choice does after many refusals.
        keys, length = list(seen), 0
        rows: list[list[Any]] = [titles_of(keys), *([each.get(k) for k in keys] for each in head)]
        header = find_header(name, rows, request, searched=1)
        builder = header and TableBuilder(name, header, request)
        for numbers, records in chunks():
            check_length(name, length := length + len(records), request)
            seen.update(dict.fromkeys(chain.from_iterable(records)))
            if builder:
                builder.add(numbers, lambda at: map(dict.get, records, repeat(keys[at])))  # noqa: B023
    if not builder:
        raise no_header_error(name, [keys], request)
    return builder.build(row_word=word).without_empty_rows()


def _lists_in(record: Record, prefix: str = "") -> Iterator[tuple[str, bool]]:
    """Yield the path of each list, such as "events.items", and whether it holds objects."""
    for key, value in record.items():
        is_list = isinstance(value, SEQUENCES) and len(value) > 0
        objects = [item for item in (value if is_list else [value]) if isinstance(item, dict)]
        if is_list:
            yield f"{prefix}{key}", bool(objects)
        for item in objects:
            yield from _lists_in(item, f"{prefix}{key}.")


def _rows_of(value: Any, path: str, key: str = "") -> list[Record]:
    """Return a flat row for each item of the lists along `path`. Other lists stay lists.

    >>> _rows_of({"visit": 1, "items": [{"id": "a"}, {"id": "b"}]}, "items")
    [{'visit': 1, 'items.id': 'a'}, {'visit': 1, 'items.id': 'b'}]
    """
    if isinstance(value, dict):
        rows: list[Record] = [{}]
        for name, inner in value.items():
            parts = _rows_of(inner, path, f"{key}.{name}" if key else str(name))
            rows = [row | part for row in rows for part in parts]
        return rows
    if not isinstance(value, SEQUENCES):
        return [{} if value is None else {key: value}]
    objects = [item for item in value if isinstance(item, dict)]
    if objects and all(item.keys() == {"key", "value"} for item in objects):  # As GA4's parameters.
        return [{f"{key}.{item['key']}": _first_given(item["value"]) for item in objects}]
    if f"{path}.".startswith(f"{key}."):
        return [row for item in value for row in _rows_of(item, path, key)] or [{}]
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
