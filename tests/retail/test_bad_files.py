"""What cannot be used is refused with its place and a fix, and nothing is dropped in silence."""

import gzip

import pytest

from banditpylib_risk.retail.io import catalog, log
from banditpylib_risk.retail.io.tables import builder, frames, sources
from tests.retail.test_file_forms import workbook, zipped

CATALOG = "product,profit\na,10\nb,20\n"
LOG = "shown,chosen,count\na|b,a,10\na|b,b,20\na|b,,40\n"
LONG = "visit,product,chosen\n"


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (CATALOG + "\na,11\n", ["row 5", "'a' is repeated", "11 here", "10 in row 2", "Keep one"]),
        (CATALOG + ",5\n", ["row 4", "product is empty"]),
        (CATALOG + "c,12,5\n", ["row 4", "3 fields", "quotes"]),
        (CATALOG + '"c,5\nd,6\n', ["row 4", "does not close"]),
        (CATALOG + "None,5\n", ["'None'", "--no_purchase_labels"]),
        ("product,price,cost\na,5,-2\n", ["row 2", "cost is negative"]),
        ("product,profit,preference\na,5,-2\n", ["row 2", "exp(utility)"]),
        ("product,profit,available\na,5,soon\n", ["row 2", "'soon'"]),
        ("product,profit,Profit\na,1,2\n", ["columns 2 and 3"]),
        (
            "Stock\nname;profit\na;1\n",
            ["no column 'product'", "'name', 'profit'", "--product_column"],
        ),
        ("product,profit (%)\na,1\n", ["no column 'profit'"]),
        ("product,profit\nA,1\n", ["No product in log.csv", "is 'a' the catalogue's 'A'?"]),
        ("product,profit,available\na,0,1\nb,5,0\n", ["1 with no profit", "1 out of stock"]),
        ("product,profit\n", ["no rows"]),
        ("", ["is empty"]),
        (b"product,profit\n\x81\x8d,1\n", ["--encoding"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", [".xls", "Save it as"]),
        (zipped({"content.xml": ""}), ["not an xlsx workbook"]),
        (zipped({"content.xml": "", "META-INF/manifest.xml": ""}), [".ods"]),
        ('<?xml version="1.0"?>\n<rss xmlns:g="x"></rss>', ["XML or HTML"]),
        (b"PAR1 and no more", ["not a Parquet file"]),
        ('{"product": "a", "profit": 1}\n\n{"product": "b", "pro', ["line 3 is not valid JSON"]),
        ('{"product": "a", "profit": 1}\n{"product": "b", "profit": "x"}', ["line 2: profit"]),
        ('[{"product": ["a"], "profit": [1]}]', ["nested values in its column product"]),
        (f'[{{"product": "a", "profit": {10**400}}}]', ["record 1", "expected at most"]),
        ('[{"name": "a", "profit": 1}]', ["no column 'product'"]),
        (workbook([["product", "profit"]])[:900], ["not an xlsx workbook"]),
        (gzip.compress(CATALOG.encode())[:-9], ["Cannot read"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_bad_catalogue_is_refused(recommend, content, parts):
    error = recommend(catalog=content, log=LOG).error
    assert [part for part in ["catalog.csv", *parts] if part not in error] == [], error


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (
            LONG + "1,a,1\n2,a,0\n1,b,1\n1,a,0\n",
            ["row 4", "see also row 2", "'a', 'b'", "--baskets=split", "ids are reused"],
        ),
        (LOG + "a,b,1\n", ["row 5", "'b' was chosen but not shown", "correct the choice"]),
        (LOG + "a,0,1\n", ["row 5", "--no_purchase_labels=0"]),
        (LOG + "a,A,1\n", ["row 5", "in case too"]),
        (LOG.replace("|", ";"), ["row 2", "--shown_separator=';'"]),
        (
            "shown,chosen\na|b,a\nb,b\n",
            ["row 2 to row 3", "cannot be scaled", "--no_purchase_share"],
        ),
        (LOG + "a,a,1.5\n", ["row 5", "whole number"]),
        (LOG + "a,a,-1\n", ["row 5", "whole number"]),
        (LOG + "a,a,\n", ["row 5", "--count_column=''"]),
        (LONG + "1,a,0\n1,b,2\n", ["row 3", "chosen is '2'"]),
        (LONG + "1,a,0\n,b,1\n", ["row 3", "visit's id"]),
        (LONG + "1,a,0\n#N/A,b,1\n", ["row 3", "visit's id"]),
        (LONG + "1,,0\n", ["row 2", "product is empty"]),
        (LONG + "1,a,1\n1,none,1\n", ["row 3", "purchase in row 2"]),
        ("visit,product,chosen,count\n1,a,1,2\n1,b,0,0\n", ["row 3", "differs between the rows"]),
        ("visit,product,chosen,shown\n1,a,1,0\n", ["row 2", "was not shown"]),
        ("shown,chosen\na|b,\n", ["2 never bought"]),
        ("shown,chosen\nnone,none\n", ["no visit left"]),
        (LONG + "1,none,1\n", ["no visit left"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_bad_log_is_refused(recommend, content, parts):
    error = recommend(catalog=CATALOG, log=content).error
    assert [part for part in ["log.csv", *parts] if part not in error] == [], error


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--log=nowhere.csv", "Cannot read the log nowhere.csv"),
        ("--log=.", "Cannot read the log ."),
        ("--log=", "--log is empty"),
        ("--count_column=n", "no column 'n'"),
        ("--no_purchase_share=0.9", "40 visits without a purchase"),
        ("--decimal=dot", "'point' or 'comma'"),
        ("--encoding=zlib", "such as utf-8"),
        ("--card_limit=0", "card_limit is 0"),
        ("--current=a,B", "is 'B' the catalogue's 'b'?"),
        ("--current=", "--current is empty"),
        ("--output_dir=log.csv", "is a file"),
        ("--write_example=shop", "without --catalog"),
    ],
)
def test_a_bad_flag_is_refused(recommend, flag, message):
    assert message in recommend(flag, catalog=CATALOG, log=LOG).error


@pytest.mark.parametrize(
    ("flag", "message"), [("--criterion=entropy", "needs --theta"), ("--current=z", "names 'z'")]
)
def test_flags_are_checked_before_the_log_is_read(recommend, flag, message):
    assert message in recommend(flag, catalog=CATALOG, log="not a log").error


def test_a_missing_file_flag_is_named(recommend):
    assert "--catalog=FILE" in recommend().error
    assert "--log needs --catalog" in recommend(log=LOG).error
    assert "Add --log=FILE" in recommend(catalog=CATALOG).error
    assert "--baskets needs --log" in recommend("--baskets=drop", catalog=CATALOG).error


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (frames, "MAX_ROWS", "more than 1 rows"),
        (builder, "MAX_LISTED", "lists more than"),
        (sources, "MAX_FILE_BYTES", "is larger than"),
        (sources, "MAX_UNPACKED_BYTES", "unpacks to more"),
        (catalog, "MAX_CATALOG_ROWS", "a catalogue may have"),
        (log, "MAX_LOGGED_PRODUCTS", "distinct products"),
    ],
)
def test_each_limit_is_enforced(recommend, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 1)
    book = workbook([line.split(",") for line in LOG.splitlines()])
    assert message in recommend(catalog=CATALOG, log=book).error


@pytest.mark.parametrize("form", ["long", "wide"])
@pytest.mark.parametrize(
    ("baskets", "preferences", "warning"),
    [
        (None, {"a": 3, "b": 2}, "split 2 visits"),
        ("split", {"a": 3, "b": 2}, "split 2 visits with more than one purchase into 4"),
        ("drop", {"a": 1, "b": 0}, "dropped 2 visits"),
    ],
)
def test_baskets_are_handled_and_counted(recommend, form, baskets, preferences, warning):
    content = {
        "long": "visit,product,chosen,count\n1,a,1,2\n1,b,1,2\n2,a,1,1\n2,b,0,1\n3,a,0,1\n3,b,0,1",
        "wide": "shown,chosen,count\na|b,a|b,2\na|b,a,1\na|b,,1",
    }
    outcome = recommend(
        *[f"--baskets={baskets}"] * bool(baskets), catalog=CATALOG, log=content[form]
    )
    assert outcome.json["preferences"] == pytest.approx(preferences)
    assert warning in outcome.err


def test_products_left_out_still_count_in_the_fit(recommend):
    # The others take half the visits that show them, which would halve a's preference.
    visits = [f"a|b|c|d,{choice},10" for choice in "abcd"] + ["a|b|c|d,,20", "a,a,5", "a,,10"]
    outcome = recommend(
        catalog="product,profit\na,10\nb,\nc,0\ne,-1\n",
        log="\n".join(["shown,chosen,count", *visits]),
    )
    assert outcome.json["assortment"] == ["a"]
    assert outcome.json["preferences"] == pytest.approx({"a": 0.5, "b": 0.5, "c": 0.5, "e": 0})
    assert "1 product with no profit figure: b." in outcome.err
    assert "2 products with a profit ≤ 0: c, e." in outcome.err
    assert "1 product in log.csv but not in catalog.csv: d." in outcome.err


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"catalog": CATALOG + "a,10.0\n"}, "1 repeated row with the same figures, first in row 4"),
        ({"catalog": "product,profit,x\na,10,\nb,20,\n,,y\n"}, "passed over 1 row"),
        ({"catalog": "product,profit,available\na,10,\nb,20,\n"}, "Taken as in stock"),
        ({"catalog": "product,profit,preference\na,10,3\nb,20,3\n"}, "fit replaces"),
        ({"log": LOG + ",none,7\n"}, "7 visits that showed nothing"),
        ({"log": LOG.replace("a|b,a", "a|b|a,a")}, "listed again within one visit, 1 time"),
        ({"log": LOG + "007,,1\n", "catalog": CATALOG + "7,1\n"}, "is '007' the catalogue's '7'?"),
    ],
)
def test_what_is_passed_over_is_announced(recommend, files, warning):
    outcome = recommend(**{"catalog": CATALOG, "log": LOG, **files})
    assert [outcome.json["preferences"][id_] for id_ in "ab"] == pytest.approx([0.25, 0.5])
    assert warning in outcome.err
