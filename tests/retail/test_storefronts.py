"""Stock in all its spellings, and the exports of shop systems. The pot is sold out throughout."""

import io

import pandas as pd
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.options import ReadingOptions


@pytest.fixture
def read(tmp_path):
    def run(content, *attributes, **columns):
        (tmp_path / "products").write_text(content, encoding="utf-8")
        options = ReadingOptions(**{f"{role}_column": title for role, title in columns.items()})
        with collecting() as notices:
            catalog = read_catalog(tmp_path / "products", options, attributes)
        return catalog.as_logged(()), " ".join(notice.text for notice in notices)

    return run


def shop(title, mug="1", pot="0"):
    return f"product,profit,{title}\nmug,8,{mug}\npot,20,{pot}\n"


def on_sale(catalog):
    rows = zip(catalog.ids, catalog.profits, catalog.available, strict=True)
    return {id_: profit for id_, profit, available in rows if available and profit > 0}


@pytest.mark.parametrize(
    "title",
    "In stock?|is_in_stock|inStock|Stock|stock_status|g:availability|Variant Inventory Qty|"  # noqa: SIM905
    "qty|Inventory|Qty on hand|Available?|Salable Quantity|Vorrätig?|Stock (units)".split("|"),
)
def test_a_usual_title_marks_stock(read, title):
    catalog, warned = read(shop(title))
    assert (on_sale(catalog), catalog.columns["available"], warned) == ({"mug": 8}, title, "")


@pytest.mark.parametrize(
    ("mug", "pot"),
    [
        *[("backorder", "out_of_stock"), ("onbackorder", "outofstock"), ("Pre-order", "Sold out")],
        *[("available for order", "discontinued"), ("✔️", "❌"), ("☑", "☐"), ("10+", "-2")],
        ("https://schema.org/InStock", "http://schema.org/OutOfStock"),
        *[("5 in stock", "0 pcs"), ("x", ""), ("✓", "NA"), ("", "no"), ("> 5", "0")],
    ],
)
def test_a_usual_value_marks_stock(read, mug, pot):
    assert on_sale(read(shop("available", mug, pot))[0]) == {"mug": 8}


@pytest.mark.parametrize("cells", [("no", "yes"), ("", "x"), ("in stock", "sold out")])
def test_a_title_may_mark_what_is_sold_out(read, cells):
    assert on_sale(read(shop("Sold out", *cells))[0]) == {"mug": 8}
    assert on_sale(read(shop("Discontinued", *cells), available="discontinued")[0]) == {"mug": 8}


@pytest.mark.parametrize(
    "cell", ["8.00 BGN", "ISK 8", "8 xof", "KWD8", "8 ALL", "₸8", "$8.00 CAD", "€8 EUR", "8 лв."]
)
def test_any_currency_may_stand_beside_an_amount(read, cell):
    assert on_sale(read(f"product,Profit (NGN)\nmug,{cell}\n")[0]) == {"mug": 8}


@pytest.mark.parametrize(
    "content",
    ["sku,Price (EUR),Cost USD\na,5,2", "sku,profit,currency\na,5,EUR\nb,5,\nc,5,usd"],
)
def test_two_currencies_are_refused_wherever_they_are_named(read, content):
    with pytest.raises(InputError, match="Use one currency"):
        read(content)


def test_the_currency_of_a_cost_that_is_not_needed_does_not_matter(read):
    assert on_sale(read("sku,profit,price,cost\na,3 €,5 €,$2")[0]) == {"a": 3}


def test_three_letters_that_are_no_currency_are_refused(read):
    with pytest.raises(InputError, match="expected a number"):
        read("product,profit\nmug,8 pcs\n")


@pytest.mark.parametrize(
    ("ids", "read_as"),
    [(["1.0", "20.0"], ["1", "20"]), (["1.0", "1.5"], ["1.0", "1.5"]), (["1", "1.0"],) * 2],
)
def test_whole_ids_lose_the_point_that_a_data_frame_gave_them(read, ids, read_as):
    assert read("product,profit\n{},1\n{},2\n".format(*ids))[0].ids == read_as


SHOPIFY = """Handle,Title,Body (HTML),Vendor,Published,Option1 Name,Option1 Value,Option2 Name,\
Option2 Value,Variant SKU,Variant Grams,Variant Inventory Tracker,Variant Inventory Qty,\
Variant Inventory Policy,Variant Price,Variant Compare At Price,Image Src,Cost per item,\
Price / International,Status
mug,Mug,"<p>Tall, blue,
and ""fine""</p>",Acme,true,Title,Default Title,,,,300,shopify,2,deny,14.00,,a.jpg,6.00,,active
mug,,,,,,,,,,,,,,,,b.jpg,,,
pot,Pot,,Iron,true,Size,S,Colour,Red,'0071,900,shopify,0,deny,50.00,,c.jpg,30.00,,active
pot,,,,,,M,,Red,POT,,shopify,-1,continue,64.00,,,38.00,,
pot,,,,,,L,,Red,POT,,,0,deny,90.00,,,50.00,,
tin,Tin,,Acme,false,Size,S,,,T1,50,shopify,5,deny,9.00,,,4.00,,draft
tin,,,,,,L,,,T2,70,shopify,5,deny,9.00,,,4.00,,
"""
NEWER_TITLES = {
    "Handle": "URL handle",
    "Variant Inventory Qty": "Inventory quantity",
    "Variant Inventory Policy": "Continue selling when out of stock",
    "Variant ": "",
    "deny": "DENY",
}


@pytest.mark.parametrize("titles", [{}, NEWER_TITLES], ids=["older", "newer"])
@pytest.mark.parametrize("named", [False, True])
def test_shopify_s_export_is_read_as_it_is(read, titles, named):
    content = SHOPIFY
    for old, new in titles.items():
        content = content.replace(old, new)
    own = content.splitlines()[0].split(",")
    columns = {"product": own[9], "available": own[12], "price": own[14]} if named else {}
    catalog, warned = read(content, "vendor", **columns)
    assert catalog.ids == ["0071", "T1", "T2", "mug", "pot/L/Red", "pot/M/Red"]
    assert on_sale(catalog) == {"mug": 8, "pot/L/Red": 40, "pot/M/Red": 26}
    assert catalog.attributes["vendor"].tolist() == ["Iron", *["Acme"] * 3, "Iron", "Iron"]
    assert warned.endswith("for not being published: T1, T2.")


def test_shopify_s_export_may_come_as_a_frame():
    with collecting():
        catalog = read_catalog(
            pd.read_csv(io.StringIO(SHOPIFY)), ReadingOptions(), ["Variant Grams"]
        )
    catalog = catalog.as_logged(())
    assert on_sale(catalog) == {"mug": 8, "pot/L/Red": 40, "pot/M/Red": 26}
    assert pd.isna(catalog.attributes["Variant Grams"]).tolist() == [False] * 4 + [True] * 2


def test_shopify_s_export_may_be_cut_down_to_a_few_columns(read):
    titles = "Variant SKU,Variant Inventory Tracker,Variant Inventory Qty,profit"
    assert on_sale(read(f"{titles}\n'07,,0,8\npot,shopify,0,20")[0]) == {"07": 8}


def test_a_last_variant_without_a_sku_is_no_row_of_totals(read):
    content = "Handle,Variant SKU,Variant Price,Cost per item\na,,10,1\nb,,10,1\nc,,20,1"
    assert on_sale(read(content)[0]) == {"a": 9, "b": 9, "c": 19}


def test_an_export_without_costs_says_what_it_lacks(read):
    content = SHOPIFY.replace("Cost per item", "Notes")
    with pytest.raises(InputError, match=r"has no column '(cost|profit)'"):
        read(content)
    assert on_sale(read(content, profit="Variant Price")[0])["mug"] == 14


WOOCOMMERCE = """\ufeffID,Type,SKU,Name,Published,"In stock?",Stock,"Backorders allowed?",\
"Sale price","Regular price",Parent,Position,"Cost of goods"
10,simple,mug,Mug,1,backorder,0,notify,12,14,,0,6
11,simple,pot,Pot,1,0,0,0,,50,,0,30
12,variable,tin,Tin,1,1,9,0,,,,0,
13,variation,,Tin - S,1,1,parent,0,,9,tin,1,4
14,simple,new,New,'-1,1,,0,,9,,0,4
"""


def test_woocommerce_s_export_is_read_as_it_is(read):
    catalog, warned = read(WOOCOMMERCE)
    assert on_sale(catalog) == {"mug": 8, "13": 5}
    assert "price_column='Sale price'" in warned
    assert on_sale(read(WOOCOMMERCE, price="Sale price")[0]) == {"mug": 6, "13": 5}
    assert on_sale(read(WOOCOMMERCE, product="ID")[0]) == {"10": 8, "13": 5}


def test_magento_s_export_is_read_as_it_is(read):
    catalog, _ = read(
        "sku,store_view_code,name,product_online,price,special_price,cost,qty,out_of_stock_qty,"
        "is_in_stock,manage_stock,use_config_manage_stock\n"
        "mug,,Mug,1,14.000000,,6.000000,4.0000,0.0000,1,1,1\nmug,de,Tasse,,,,,,,,,\n"
        "pot,,Pot,1,50.000000,,30.000000,3.0000,0.0000,0,0,1\n"
        "tin,,Tin,1,9.000000,,4.000000,0.0000,0.0000,0,0,0\n"
        "old,,Old,2,9.000000,,4.000000,7.0000,0.0000,1,1,1\n"
    )
    assert on_sale(catalog) == {"mug": 8, "tin": 5}


def test_google_s_feed_is_read_as_it_is(read):
    catalog, warned = read(
        "id\ttitle\tavailability\tavailability_date\tprice\tcost_of_goods_sold\n"
        'mug\t"Morning mug\tpreorder\t2025-01-01T10:00-0800\t14.00 USD\t6.00 USD\n'
        'pot\tPot, 9"\tout_of_stock\t\t50.00 USD\t30.00 USD\n'
    )
    assert (on_sale(catalog), len(catalog.ids), warned) == ({"mug": 8}, 2, "")
