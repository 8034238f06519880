"""People's rankings of numbered products, from a table or a PrefLib file, and their profits."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from banditpylib_risk._choice import Rankings
from banditpylib_risk._support.checks import MAX_PRODUCTS, Floats
from banditpylib_risk._support.files import read_text
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.amounts import read_amounts
from banditpylib_risk.retail.io.tables.cells import quoted
from banditpylib_risk.retail.io.tables.headers import Field, Form, Kind, Request
from banditpylib_risk.retail.io.tables.sources import read_table
from banditpylib_risk.retail.io.tables.table import Table, first

MAX_PREFLIB_BYTES = 2**28

_RANKINGS = {
    "count": Field(("count",), Kind.ID, required=True),  # So no row is dropped as one of totals.
    "ranking": Field(("ranking",), Kind.ID, required=True, listed=True),
}
_PROFITS = {
    "product": Field(("product",), Kind.ID, required=True),
    "profit": Field(("profit",), Kind.AMOUNT, required=True),
}
_NO_TIES = "a person buys one product, so expected strict rankings, as in .soc and .soi files."


def read_rankings(path: str | os.PathLike[str]) -> Rankings:
    """Return the people in a file. Products are numbered from 1, and ties are refused.

    A name that ends in .soc or .soi is in the format of PrefLib (preflib.org), today's or the one
    before. Any other is a table with the columns `count` and `ranking`. Its row `621,5|3|7` stands
    for 621 people who prefer product 5 to 3, and 3 to 7, and would buy no other.
    """
    suffix = Path(path).suffix.lower()
    if suffix in (".toc", ".toi"):
        raise InputError(f"{path} is a {suffix} file, whose rankings have ties; {_NO_TIES}")
    lists, counts = _read_preflib(path) if suffix in (".soc", ".soi") else _read_rows(path)
    if not any(count and ranking for count, ranking in zip(counts, lists, strict=True)):
        raise InputError(f"In {path}, nobody ranks a product; expected at least one who does.")
    return Rankings(lists, counts)


def _table(path: str | os.PathLike[str], subject: str, form: Form) -> Table:
    try:
        return read_table(path, Request(subject, [form], ", ".join(form), "Take a sample."))
    except InputError as error:  # No option names these columns.
        raise InputError(re.sub(", or name it with .*", ".", str(error))) from None


def _read_rows(path: str | os.PathLike[str]) -> tuple[list[list[int]], list[float]]:
    table = _table(path, "rankings", _RANKINGS)
    column, counts = table.columns["ranking"], read_amounts(table, "count", whole=True)
    if not (counts >= 0).all():
        raise table.error(first(~(counts >= 0)), "expected a count of people, of at least 0.")
    assert column.lengths is not None
    rows = enumerate(np.split(column.texts(), column.lengths.cumsum()[:-1]))
    lists = [_ranking(filter(None, row), f"{table.name}, {table.row(at)}") for at, row in rows]
    if len(lists) > 2 and not lists[-1] and counts[-1] == counts[:-1].sum():
        raise table.error(
            len(lists) - 1,
            "this may be a total, or people who buy nothing. Remove the row, or move it up.",
        )
    return lists, counts.tolist()


def _read_preflib(path: str | os.PathLike[str]) -> tuple[list[list[int]], list[float]]:
    text = read_text(path, most_bytes=MAX_PREFLIB_BYTES)
    lines = [(at, line.strip()) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    stated = re.search(r"^\s*# NUMBER VOTERS: *(\d+)", text, re.MULTILINE)
    if older := re.match(r"\s*(\d{1,9}) *\n", text):  # A line for each product, and one of totals.
        totals, *lines = lines[int(older[1]) + 1 :] or [(0, "")]
        stated = re.match(r"\d+, *(\d+)", totals[1])
    lists, counts = [], []
    for at, line in (each for each in lines if not each[1].startswith("#")):
        if not (found := re.fullmatch(r"(\d{1,15}) *[:,](.*)", line)):
            raise InputError(
                f"{path}, line {at} is {quoted(line)}; expected a count and a ranking, as in "
                "'621: 5,3,7'."
            )
        lists.append(_ranking(found[2].replace(",", " ").split(), f"{path}, line {at}"))
        counts.append(float(found[1]))
    if stated and float(stated[1]) != sum(counts):
        raise InputError(
            f"{path} states {stated[1]} voters, and its counts sum to {sum(counts):.0f}; expected "
            "the same. Is the file cut off?"
        )
    return lists, counts


def _ranking(texts: Iterable[str], place: str) -> list[int]:
    """Return distinct product numbers. `place` leads a user to them."""
    ranking: dict[int, None] = {}
    for text in texts:
        if re.search("[{}=~]", text):
            raise InputError(f"{place} has a tie, at {quoted(text)}; {_NO_TIES}")
        if not (re.fullmatch(r"\d{1,9}(\.0)?", text) and 1 <= float(text) <= MAX_PRODUCTS):
            raise InputError(
                f"{place} has {quoted(text)}; expected a product's number, from 1 to "
                f"{MAX_PRODUCTS:,}. In a table, | parts those of a ranking."
            )
        if (product := int(float(text))) in ranking:
            raise InputError(f"{place} has the product {product} again; expected each once.")
        ranking[product] = None
    return list(ranking)


def read_profits(path: str | os.PathLike[str], least: int) -> Floats:
    """Return `revenues` from a table of product and profit, which has at least so many products."""
    table = _table(path, "profits", _PROFITS)
    products = _ranking(table.columns["product"].texts(), f"The column product of {table.name}")
    profits, size = read_amounts(table, "profit"), max(least, *products)
    if not (profits > 0).all():
        raise table.error(first(~(profits > 0)), "expected a profit above 0.")
    if len(products) < size:
        missing = np.setdiff1d(np.arange(1, len(products) + 2), products)[0]
        raise InputError(f"{table.name} lacks product {missing}; expected all from 1 to {size:,}.")
    return np.append(0.0, profits[np.argsort(products)])
