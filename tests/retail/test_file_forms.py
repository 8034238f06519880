"""Every way of saving a table gives the clean table's result."""

import bz2
import csv
import gzip
import io
import os
import random
import re
import threading
import unicodedata
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

CATALOG = [
    ["product", "price", "cost", "available"],
    ["007", 1234.5, 1000.25, True],
    ["café crème", 12.5, 3.0, True],
    ["NA", 2500.0, 1200.0, False],
]
WIDE = [
    ["shown", "chosen", "count"],
    ["007|café crème", "007", 1200],
    ["007|café crème", "café crème", 2400],
    ["café crème|007", "none", 4800],
    ["NA", "NA", 1],
    ["NA", "", 1],
]
LONG = [
    ["visit", "product", "chosen"],
    *(
        [f"v{visit}", product, product == bought]
        for visit, bought in enumerate(["007", "café crème", "café crème", "", "", "", ""])
        for product in ("007", "café crème")
    ),
    ["v7", "NA", True],
    ["v8", "NA", False],
]
TABLES = {"catalog": CATALOG, "long": LONG, "wide": WIDE}


def text(rows, **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def changed(rows, kinds, change):
    return [rows[0], *([change(c) if type(c) in kinds else c for c in row] for row in rows[1:])]


def grouped(rows, thousands, point):
    marks = str.maketrans({",": thousands, ".": point})
    rows = changed(rows, [float], lambda x: f"{x:,.2f}".translate(marks))
    return changed(rows, [int], lambda x: f"{x:,}".translate(marks))


def answers(rows, yes, no):
    return changed(rows, [bool], lambda answer: yes if answer else no)


def workbook(*sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {number + 1}")
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def zipped(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return out.getvalue()


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def json_lines(rows):
    return frame(rows).to_json(orient="records", lines=True)


def total_row(rows):
    sums = [sum(c[1:]) if not isinstance(c[1], str) else "" for c in zip(*rows, strict=True)]
    return ["Total", *sums[1:]]


TITLES = [["Export of 3 March, by shop; all products"], ["Unit:", "EUR"], []]
FORMS = {
    "clean": text,
    "tabs": lambda t: text(t, delimiter="\t"),
    "semicolons": lambda t: text(t, delimiter=";"),
    "bars": lambda t: text(t, delimiter="|"),
    "quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    "space after commas": lambda t: text(t, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "separator line": lambda t: "sep=;\n" + text(t, delimiter=";"),
    "windows line ends": lambda t: text(t, lineterminator="\r\n"),
    "old mac line ends": lambda t: text(t, lineterminator="\r"),
    "no last line end": lambda t: text(t).rstrip("\n"),
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: text(t).encode("utf-16-le"),
    "utf-16 big-endian": lambda t: text(t).encode("utf-16-be"),
    "utf-32": lambda t: text(t).encode("utf-32"),
    "windows-1252": lambda t: text(t).encode("cp1252"),
    "windows-1252 far down": lambda t: text([t[0], *[[" " * 99]] * 999, *t[1:]]).encode("cp1252"),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "split accents": lambda t: unicodedata.normalize("NFD", text(t)),
    "no-break spaces": lambda t: text(t).replace(" ", "\xa0"),
    "padded cells": lambda t: text(changed(t, [str, int, float, bool], " {} ".format)),
    "nul padding": lambda t: text(t).replace("007", "007\0\0"),
    "ids kept as text": lambda t: text(changed(t, [str], lambda c: '="007"' if c == "007" else c)),
    "header case and spaces": lambda t: text([[f" {c.upper()} " for c in t[0]], *t[1:]]),
    "header units": lambda t: (
        text(t).replace("price", "Price (€)").replace("product", "Product_ID")
    ),
    "title rows": lambda t: text(TITLES + t),
    "units row": lambda t: text(
        [t[0], [{"price": "EUR", "count": "visits"}.get(c, "") for c in t[0]], *t[1:]]
    ),
    "totals row": lambda t: text([*t, total_row(t)]),
    "empty rows": lambda t: text([t[0], [], t[1], ["  "], *t[2:], [""] * len(t[0]), []]),
    "header again": lambda t: text(t[:2]) + "\ufeff" + text([t[0], *t[2:]]),
    "code fence": lambda t: f"```csv\n{text(t)}```\n",
    "trailing commas": lambda t: text([t[0], *([*row, ""] for row in t[1:])]),
    "other columns": lambda t: text([["", *row, 'a "note",\non two lines'] for row in t]),
    "long description": lambda t: text([[*t[0], "text"], [*t[1], "x" * 200_000], *t[2:]]),
    "columns reversed": lambda t: text([row[::-1] for row in t]),
    "rows shuffled": lambda t: text([t[0], *random.Random(1).sample(t[1:], len(t) - 1)]),
    "thousands commas": lambda t: text(grouped(t, ",", ".")),
    "thousands points": lambda t: text(grouped(t, ".", ","), delimiter=";"),
    "thousands spaces": lambda t: text(grouped(t, "\u202f", ","), delimiter=";"),
    "thousands apostrophes": lambda t: text(grouped(t, "'", "."), delimiter=";"),
    "quoted decimal commas": lambda t: text(grouped(t, "", ",")),
    "dollars": lambda t: text(changed(t, [float], "${:,.2f}".format)),
    "euros": lambda t: text(
        changed(t, [float], lambda x: f"{x:.2f} €".replace(".", ",")), delimiter=";"
    ).encode("cp1252"),
    "exponents": lambda t: text(changed(t, [float, int], "{:.6E}".format)),
    "yes and no": lambda t: text(answers(t, "Yes", "no")),
    "TRUE and FALSE": lambda t: text(answers(t, "TRUE", "FALSE")),
    "WAHR and FALSCH": lambda t: text(answers(t, "WAHR", "FALSCH")),
    "1.0 and 0.0": lambda t: text(answers(t, "1.0", "0.0")),
    "ticks": lambda t: text(answers(t, "x", "")),
    "bzip2": lambda t: bz2.compress(text(t).encode()),
    "zipped": lambda t: zipped({"export/table.csv": text(t), "__MACOSX/._table.csv": ""}),
    "json lines": json_lines,
    "json lines from windows": lambda t: json_lines(t).replace("\n", "\r\n\r\n").encode("utf-16"),
    "json lines gzipped": lambda t: gzip.compress(json_lines(t).encode("utf-8-sig")),
    "json lines with commas": lambda t: json_lines(t).replace("}", "},"),
    "json array": lambda t: frame(t).to_json(orient="records", indent=2),
    "json by column": lambda t: frame(t).to_json(),
    "json in an envelope": lambda t: frame(t).to_json(orient="table"),
    "parquet": lambda t: frame(t).to_parquet(),
    "parquet of categories": lambda t: frame(t).astype("category").to_parquet(row_group_size=2),
    "parquet with an index": lambda t: frame(t).set_index(t[0][0]).to_parquet(),
    "xlsx": workbook,
    "xlsx with titles and a margin": lambda t: workbook(TITLES + [[None, *row] for row in t]),
    "xlsx after a sheet of notes": lambda t: workbook(TITLES, t),
    "xlsx with numbers as text": lambda t: workbook(grouped(t, ".", ",")),
    "xlsx with empty rows": lambda t: workbook([t[0], [], *t[1:], [], [None, ""]]),
}
ANNOUNCED = {"units row", "totals row", "ticks"}


def assert_clean_result(outcome):
    result = outcome.json
    assert result["preferences"] == pytest.approx({"007": 0.25, "café crème": 0.5, "NA": 1})
    assert result["assortment"] == ["007"]
    assert result["value"] == pytest.approx(234.25 * 0.2)
    assert result["current"]["value"] == pytest.approx(9.5 / 3)


FLAGS = ("--criterion=mean", "--model=logit", "--current=café crème")


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_result(recommend, form, table):
    files = {"catalog": text(CATALOG), "log": text(WIDE)}
    files["catalog" if table == "catalog" else "log"] = FORMS[form](TABLES[table])
    outcome = recommend(*FLAGS, **files)
    assert_clean_result(outcome)
    # NA is only ever shown alone, which the advice remarks on for the clean files too.
    remarks = re.sub(r".*groups that share no product.*", "", outcome.err)
    assert form in ANNOUNCED or ".csv" not in remarks


def test_no_purchase_may_be_a_row_of_a_long_log(recommend):
    sold = {visit for visit, _, chosen in LONG[1:] if chosen}
    spelled = LONG + [[f"v{n}", "None", f"v{n}" not in sold] for n in range(9)]
    assert_clean_result(recommend(*FLAGS, catalog=text(CATALOG), log=text(spelled)))


def test_flags_name_columns_labels_and_the_encoding(recommend):
    catalog = text([["Артикул", "list", "buy", "stock"], *CATALOG[1:]]).replace("café crème", "чай")
    log = text([["seen", "sold", "n"], *WIDE[1:]]).replace("none", "left").replace("|", "/")
    result = recommend(
        *("--product_column=артикул", "--price_column=list", "--cost_column=buy"),
        *("--available_column=stock", "--shown_column=seen", "--chosen_column=sold"),
        *("--count_column=n", "--no_purchase_labels=x,left", "--shown_separator=/"),
        *("--encoding=cp1251", "--criterion=mean"),
        catalog=catalog.encode("cp1251"),
        log=log.replace("café crème", "чай"),
    ).json
    assert result["preferences"] == pytest.approx({"007": 0.25, "чай": 0.5, "NA": 1})
    assert result["assortment"] == ["007"]


@pytest.mark.parametrize("flags", [(), ("--log_product_column=item",)])
def test_the_files_may_name_the_product_column_differently(recommend, flags):
    log = text(LONG).replace("product", "item" if flags else "product")
    catalog = text(CATALOG).replace("product", "code")
    assert_clean_result(
        recommend(*FLAGS, "--product_column=code", *flags, catalog=catalog, log=log)
    )


def test_one_workbook_may_hold_both(recommend):
    both = workbook(CATALOG, LONG)
    assert_clean_result(recommend(*FLAGS, catalog=both, log=both))


def test_two_sheets_that_could_be_the_log_need_a_flag(recommend):
    files = {"catalog": text(CATALOG), "log": workbook(WIDE[:2], WIDE)}
    assert "--log_sheet=NAME" in recommend(**files).error
    assert "Its sheets are 'Sheet 1', 'Sheet 2'" in recommend("--log_sheet=x", **files).error
    assert_clean_result(recommend(*FLAGS, "--log_sheet=sheet 2", **files))


@pytest.mark.parametrize("style", ["000", "000;@", "000_)"])
def test_a_number_displayed_with_zeros_is_that_id(recommend, style):
    def pad(sheet):
        sheet["A2"] = 7
        sheet["A2"].number_format = style

    assert_clean_result(recommend(*FLAGS, catalog=workbook(CATALOG, edit=pad), log=text(WIDE)))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_log_may_come_through_a_pipe(recommend):
    os.mkfifo("pipe")
    content = text(WIDE).encode("cp1252")
    threading.Thread(target=Path("pipe").write_bytes, args=[content], daemon=True).start()
    assert_clean_result(recommend(*FLAGS, "--log=pipe", catalog=text(CATALOG)))


def test_a_product_named_total_stays(recommend):
    catalog = "product,profit,preference\na,1,1\nb,2,1\nTotal,9,1\n"
    assert recommend("--criterion=mean", catalog=catalog).json["assortment"] == ["Total"]
