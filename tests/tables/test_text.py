"""Quotes in text files, and lists in cells."""

import csv
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import delimited
from banditpylib_risk.retail.io.tables.cells import cell_text, items_of
from banditpylib_risk.retail.io.tables.headers import Field, Kind, Request
from banditpylib_risk.retail.io.tables.sources import read_table
from tests.retail.test_file_forms import text


def cells(table, name="value"):
    return table.columns[name].texts().tolist()


def through_tabs(content, width):
    lines = io.StringIO(delimited._with_lone_quotes_quoted(content, width))
    return list(csv.reader(lines, delimiter="\t"))


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    "titles",
    [
        ['"Morning mug', "Iron pot", 'Tin, 4"'],
        ['"Morning mug', 'Pot 4"', "Tin"],
        ['"Morning mug', '"Iron pot', '"Tin'],
        ['"Best" mug', 'Pot 4" by 6"', '"'],
        ['"Mug', 'The "iron" pot', "Tin"],
    ],
)
def test_a_lone_quote_between_tabs_is_text(titles, place):
    rows = [["a", "1"], ["b", "2"], ["c", "3"]]
    rows = [[*row[:place], title, *row[place:]] for row, title in zip(rows, titles, strict=True)]
    assert through_tabs("".join("\t".join(row) + "\n" for row in rows), 3) == rows


def test_lone_quotes_may_share_a_line_or_stand_in_short_rows():
    assert through_tabs('a\t"Big\t4"\n', 3) == [["a", '"Big', '4"']]
    assert through_tabs('a\t"Big\nb\t4"\n', 3) == [["a", '"Big'], ["b", '4"']]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.text('a"\n,', max_size=5), min_size=3, max_size=3), max_size=4))
def test_a_spreadsheet_s_own_quoting_between_tabs_still_holds(rows):
    assert through_tabs(text(rows, delimiter="\t"), 3) == rows


def test_a_quoted_cell_may_hold_tabs(read):
    rows = [["id", "x", "value"], ["a", "<ul>\n\t<li>b\n</ul>", "1"], ["b", "x\ty", "2"]]
    assert cells(read(text(rows, delimiter="\t"))) == ["1", "2"]


@pytest.mark.parametrize("odd", ['"x",1', "", "id,value", "x"])
def test_rows_keep_their_numbers_past_an_odd_line_far_down(read, odd):
    body = "a,1\n" * 20_000
    with pytest.raises(InputError, match="row 40004: 3 fields"):
        read(f"Title\nid,value\n{body}{odd}\n{body}b,2,3\nc\n")


def test_stray_quotes_that_swallow_rows_between_commas_are_pointed_out(read):
    with collecting() as notices:
        read('id,value,title\na,1,"Fine, tall\nand, blue, too"\nb,2,"Mug\nc,3,Pot\nd,4,Tin 4"\n')
    assert ["row 3: a quote" in notice.text for notice in notices] == [True]


@pytest.mark.parametrize(
    ("cell", "message"),
    [('"' + "x\n" * 50_000, "row 2: a cell has"), ("x" * 99_000, "a line of")],
    ids=["cell", "line"],
)
def test_an_overlong_line_is_not_blamed_on_a_quote(read, monkeypatch, cell, message):
    monkeypatch.setattr(delimited, "MAX_CELL_CHARACTERS", 90_000)
    with pytest.raises(InputError, match=f"{message} over 90,000 characters"):
        read(f"id,value\na,{cell}\n")


@pytest.mark.parametrize("place", range(12))
def test_a_row_that_is_too_long_is_refused_wherever_a_block_ends(read, monkeypatch, place):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 16)
    with pytest.raises(InputError, match=f"row {112 + place}: 3 fields"):
        read("id,value\n" + "a,1\n" * (110 + place) + "b,2,3\n" + "a,1\n" * 9)


CELLS = st.sampled_from(
    [
        "é" * 19,
        "é" * 20,
        "é" * 21,
        "x" * 16 + "y",
        "12345678a",
        "12345678b",
        "NA",
        "null",
        "007",
        "1e3",
        "9007199254740993",
        'a"b',
        "a\nb",
        "a,;b",
        "#",
    ]
)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=9), st.sampled_from(",;\t|"))
def test_cells_come_back_as_they_were_written(tmp_path_factory, rows, delimiter):
    path, rows = tmp_path_factory.getbasetemp() / "cells", [("a", "b")] * 99 + rows
    path.write_text(text([["id", "value"], *rows], delimiter=delimiter), "utf-8")
    form = {"id": Field(("id",), Kind.ID, True), "value": Field(("value",))}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_BLOCK_CHARACTERS", 30)
        table = read_table(path, Request("table", [form], "", ""))
    found = [[column.labels[code] for code in column.codes] for column in table.columns.values()]
    assert list(zip(*found, strict=True)) == rows


@pytest.mark.parametrize("save", ["json", "parquet", "frame"])
@pytest.mark.parametrize("listed", [False, True])
def test_a_long_id_stays_whole_beside_a_gap(read, save, listed):
    ids = [2**53 + 1, None, 2**53 + 3]
    frame = pd.DataFrame({"id": "a", "value": pd.Series([ids] if listed else ids, dtype=object)})
    content = {"json": lambda: frame.to_json(orient="records"), "parquet": frame.to_parquet}
    table = read(content.get(save, frame.copy)(), listed=listed)
    assert cells(table) == ["9007199254740993", "", "9007199254740995"]


@pytest.mark.parametrize(
    "content",
    [
        '// A note\n{"id": "a", "value": 1}\n{"id": "b", "value": 2}',
        '```json\n[{"id": "a", "value": 1}]\n```',
        '{"id": "a", "value": 1,}\n{"id": "b", "value": 2,}',
        '[{"id": "a", "value": 1},]',
    ],
)
def test_json_that_was_loosely_edited_is_refused_as_such(read, content):
    with pytest.raises(InputError, match="not valid JSON"):
        read(content)


IDS = ["café crème", "it's", 'a "b", c', "a|b", "[x]"]


@pytest.mark.parametrize(
    ("cell", "items"),
    [
        *[(written, IDS) for written in (str(IDS), str(tuple(IDS)), json.dumps(IDS), ascii(IDS))],
        (str(np.array(IDS * 9)), IDS * 9),
        ("[np.str_('a'), np.str_('b')]", ["a", "b"]),
        ("[np.int64(1), np.float64(2.5)]", ["1", "2.5"]),
        ("[ 1  2 30]", ["1", "2", "30"]),
        ("[1. 2.]", ["1", "2"]),
        ("[1,2]", ["1", "2"]),
        ("{'a'}", ["a"]),
        ("('a',)", ["a"]),
        ('{a,"b c",NULL}', ["a", "b c", ""]),
        ('c("a", "b")', ["a", "b"]),
        ("[mug, tea pot]", ["mug", "tea pot"]),
        ("['a', None, nan]", ["a", "", ""]),
        *[(empty, [""]) for empty in ("[]", "set()", "character(0)", "")],
        ("[new] mug|pot [red]", ["[new] mug", "pot [red]"]),
        ("(new)", ["(new)"]),
        ("(a, b) mug|pot (c)", ["(a, b) mug", "pot (c)"]),
    ],
)
def test_a_list_written_as_text_gives_its_items(cell, items):
    assert [cell_text(item) for item in items_of(cell, "|")] == items


@pytest.mark.parametrize("save", ["frame", "parquet", "json", "csv"])
@pytest.mark.parametrize("lists", [[[1, 2], [], None, [2, None]], ["1|2", "", None, "2|"]])
def test_lists_are_the_same_in_every_format(read, save, lists):
    frame = pd.DataFrame({"id": list("abcd"), "value": lists})
    content = {
        "frame": lambda: frame,
        "parquet": frame.to_parquet,
        "json": lambda: frame.to_json(orient="records", lines=True),
        "csv": frame.to_csv,
    }[save]()
    table = read(content, listed=True)
    assert cells(table) == ["1", "2", "", "", "2", ""]
    assert table.columns["value"].lengths.tolist() == [2, 1, 1, 2]


def test_a_key_may_first_appear_far_down_in_json_lines(read):
    table = read('{"id": "a"}\n' * 999 + '{"id": "b", "value": 7}\n')
    assert cells(table)[-2:] == ["", "7"]


def test_a_short_float_in_parquet_is_the_number_that_it_shows(read):
    frame = pd.DataFrame({"id": ["a"], "value": np.array([8.1], np.float32)})
    assert cells(read(frame.to_parquet())) == ["8.1"]


def test_parquet_without_pyarrow_names_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"banditpylib_risk\[parquet\]"):
        read(b"PAR1")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf_16_may_be_mostly_digits(read, encoding):
    content = "商品,id,value\n" + "".join(f"{n},{n * 37},25\n" for n in range(60))
    assert len(read(content.encode(encoding))) == 60
