"""Features, positions and dates stay with the product and the visit that they belong to."""

import io

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables.builder import MANY_LABELS

LONG = """visit,product,chosen,price,colour,slot,date
7,pot,0,20,red,1,2024-03-31
3,tin,0,5,blue,2,2024-04-01
7,mug,1,8.5,green,2,2024-03-31
3,pot,0,19,,1,2024-04-01
7,none,0,,,,2024-03-31
"""
WIDE = """shown,chosen,price,colour,slot,date
pot|mug,mug,20|8.5,red|green,1|2,2024-03-31
tin|pot,,5|19,blue|,2|1,2024-04-01
"""
WRITTEN = """shown;chosen;price;colour;slot;date
['pot', 'mug'];mug;[20.0, 8.5];["red","green"];[1 2];31.03.2024
['tin', 'pot'];;[5, 19];["blue",null];[2 1];01.04.2024
"""
GRID = """av_mug,av_pot,av_tin,chosen,price_mug,price_pot,price_tin,mug.colour,pot.colour,\
tin.colour,slot_mug,slot_pot,slot_tin,date
1,1,0,mug,8.5,20,0,green,red,pink,2,1,,2024-03-31
0,1,1,none,0,19,5,pink,,blue,,1,2,2024-04-01
"""
EVENTS = """visit,product,event,price,colour,slot,date
7,pot,view,20,red,1,2024-03-31 23:58
7,mug,view,8.5,green,2,2024-03-31 23:59
7,mug,purchase,8.5,,,2024-04-01 00:03
3,tin,view,5,blue,2,2024-04-01 10:00
3,pot,view,19,,1,2024-04-01 10:00
"""
ASKED = {"features": ["price", "colour", "brand"], "position_column": "slot"}


@pytest.fixture
def read(tmp_path):
    def run(content, positions=False, **options):
        if isinstance(content, str):
            (tmp_path / "log.csv").write_text(content, encoding="utf-8")
            content = tmp_path / "log.csv"
        with collecting() as notices:
            log = read_log(content, ReadingOptions(**options), positions=positions)
        return log, " ".join(notice.text for notice in notices)

    return run


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "content", [LONG, WIDE, WRITTEN, GRID, EVENTS], ids=["long", "wide", "lists", "grid", "events"]
)
def test_each_form_gives_the_same_details(read, content, as_frame):
    if as_frame:
        content = pd.read_csv(io.StringIO(content), sep=";" if ";" in content else ",")
    log, warned = read(content, **ASKED)
    assert [log.products[i] for i in log.shown] == ["mug", "pot", "pot", "tin"]
    assert log.feature_keys == {"price": ["price"], "colour": ["colour=green", "colour=red"]}
    np.testing.assert_array_equal(log.features["price"], [8.5, 20, 19, 5])
    np.testing.assert_array_equal(log.features["colour=green"], [1, 0, np.nan, 0])
    np.testing.assert_array_equal(log.features["colour=red"], [0, 1, np.nan, 0])
    assert log.positions.tolist() == [1, 0, 0, 1]
    assert log.days.astype(str).tolist() == ["2024-03-31", "2024-04-01"]
    assert (log.columns["date"], warned) == ("date", "")


def test_details_follow_visits_that_are_split_or_left_out(read):
    log, _ = read(
        "shown,chosen,count,price,date\nb|a,,0,1|2,2024-01-01\nc|a,a|c,1,3|4,2024-01-02\n"
        "b,,1,5,2024-01-03\na|b,,1,6,2024-01-04",
        features="price",
        baskets="split",
    )
    assert log.features["price"].tolist() == [4, 3, 4, 3, 5, 6, 6]
    assert [day.day for day in log.days.tolist()] == [2, 2, 3, 4]


@pytest.mark.parametrize(
    ("content", "options", "positions"),
    [
        (WIDE, {"position_column": "shown"}, [1, 0, 1, 0]),
        (LONG, {"position_column": "Product"}, [1, 0, 1, 0]),
        (LONG.replace("slot", "x"), {"positions": True}, [1, 0, 1, 0]),
        (LONG, {"positions": True}, [1, 0, 0, 1]),
        ("shown,chosen\nb||a,", {"positions": True}, [2, 0]),
        ("shown_1,shown_2,chosen\nb,a,\na,,a", {"positions": True}, [1, 0, 0]),
        ("shown,chosen,pos\na|b|c,,30|0|10", {"position_column": "pos"}, [2, 0, 1]),
    ],
)
def test_positions_come_from_a_column_or_from_the_order(read, content, options, positions):
    assert read(content, **options)[0].positions.tolist() == positions


@pytest.mark.parametrize("title", ["carousel_slot", "position on page"])
def test_an_unused_column_of_positions_is_pointed_out(read, title):
    log, warned = read(LONG.replace("slot", title))
    assert log.positions is None
    assert f"position_column={title!r}" in warned
    assert read(LONG.replace("slot", title), position_column="", features="price")[1] == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.replace("red,1", "red,top"), "row 2: slot is 'top'"),
        (LONG.replace("green,2", "green,"), "row 4: slot is empty"),
        (LONG.replace("green,2", "green,1.5"), "row 4: slot is 1.5"),
        (GRID.replace("pink,2", 'pink,"1,234"').replace("2,2024", "2.5,2024"), "row 3: slot_mug"),
        (WIDE.replace("5|19", "5|19|3"), "row 3: price has 3 values for 2 products"),
        (WIDE.replace("20|", "$20|").replace("19", "€19"), "row 3: price is '€19'"),
        (
            "shown,chosen,colour,slot\n" + "".join(f"a,,c{n},1\n" for n in range(60)),
            "colour has 60 categories",
        ),
    ],
)
def test_a_bad_detail_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, **ASKED)


def test_dates_that_nobody_asked_for_do_not_stop_the_reading(read):
    content = WIDE.replace("2024-04-01", "week 14")
    log, warned = read(content, position_column="")
    assert log.days is None
    assert "date" not in log.columns
    assert "row 3: date is 'week 14'" in warned
    with pytest.raises(InputError, match="row 3: date is 'week 14'"):
        read(content, date_column="date")
    with pytest.raises(InputError, match="row 3: date is empty"):
        read(WIDE.replace("2024-04-01", ""), date_column="date")


def test_visit_ids_that_start_anew_each_day_are_pointed_out(read):
    content = "visit,product,chosen,date\n1,a,0,2024-03-01\n1,b,0,2024-03-05\n"
    assert "If visit ids are reused" in read(content)[1]
    log, warned = read(content, visit_column=["date", "visit"])
    assert (len(log.days), log.columns["visit"], warned) == (2, "date, visit", "")


@pytest.mark.parametrize("form", ["point", "comma", "frame"])
def test_a_feature_with_many_distinct_numbers_is_read_exactly(read, form):
    prices = np.random.default_rng(0).integers(1, 10**6, 3 * MANY_LABELS) / 100
    prices[[5, -5]], prices[-1] = np.nan, 1234.5
    log = frame = pd.DataFrame({"shown": "a", "chosen": None, "price": prices})
    if form != "frame":
        log = frame.to_csv(sep=";", decimal="," if form == "comma" else ".", index=False)
        log = log.replace("1234.5\n", "1,234.50\n").replace("1234,5\n", "1.234,50\n")
    np.testing.assert_array_equal(read(log, features="price")[0].features["price"], prices)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["12", "", "1,200.5"], [12, np.nan, 1200.5]),
        (["12 cm", "7.5cm", "NA"], [12, 7.5, np.nan]),
        (["10%", "0", "2.5 %"], [0.1, 0, 0.025]),
        (["yes", "No", ""], [1, 0, np.nan]),
        (["x", "", "x"], [1, 0, 1]),
        (["x", "y", "x"], ["x", "y", "x"]),
        (["Y", "yes", "n"], [1, 1, 0]),
        (["tea", "", "none"], ["tea", None, "none"]),
        (["tea", "Tea", "mug"], ["Tea", "Tea", "mug"]),
        (["007", "010", "12"], ["007", "010", "12"]),
        (["12 cm", "1 m", "3 m"], ["12 cm", "1 m", "3 m"]),
    ],
)
def test_a_catalogue_s_further_column_is_numbers_or_text(cells, values):
    frame = pd.DataFrame({"sku": ["c", "b", "a"], "Profit": 1, "Size (EU)": cells[::-1]})
    with collecting():
        catalog = read_catalog(frame, ReadingOptions(), ["size", "brand"])
    np.testing.assert_array_equal(catalog.attributes["size"], values)
    assert catalog.texts["size"].tolist() == [cell or None for cell in cells]
    assert list(catalog.attributes) == ["size"]
    assert catalog.columns == {"product": "sku", "profit": "Profit"}


def test_one_word_among_numbers_is_pointed_out():
    frame = pd.DataFrame({"product": list("abc"), "profit": 1, "width": ["1", "2", "3O"]})
    with collecting() as notices:
        read_catalog(frame, ReadingOptions(), ["width"])
    assert "index 2: width is '3O'" in notices[0].text


def test_keywords_go_to_the_file_that_they_concern():
    options = ReadingOptions.of(
        product_column="code", log_product_column="item", cost_column="buy", date_column="day"
    )
    assert options.catalog_titles == {"product": "code", "cost": "buy"}
    assert options.log_titles == {"product": "item", "date": "day"}
    with pytest.raises(InputError, match=r"no option date_colum\. Did you mean date_column"):
        ReadingOptions.of(date_colum="day")
