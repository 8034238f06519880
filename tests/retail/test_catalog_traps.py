"""Catalogues that would have us recommend what cannot be bought, or at the wrong profit."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io import checks
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from tests.retail.test_storefronts import on_sale


@pytest.fixture
def read(tmp_path):
    def run(content, shelf=(), logged=(), **keywords):
        (tmp_path / "products").write_text(content, encoding="utf-8")
        with collecting() as notices:
            catalog = read_catalog(tmp_path / "products", ReadingOptions.of(**keywords))
            catalog = catalog.as_logged(logged)
            checks.warn_of_odd_columns(catalog, [catalog.places[id_] for id_ in shelf])
        return catalog, " ".join(notice.text for notice in notices)

    return run


def shop(titles, mug, pot, tin=None):
    return (
        f"product,profit,{titles}\nmug,8,{mug}\npot,20,{pot}\ntin,5,{mug if tin is None else tin}\n"
    )


@pytest.mark.parametrize(
    ("title", "mug", "pot", "tin"),
    [
        ("qty_left", 3, 0, 0),
        ("Quantity", 7, -1, 4),
        ("isActive", "TRUE", "FALSE", None),
        ("Archived", "N", "Y", None),
        ("Archiviert", 0, 1, None),
        ("Satışta", "Evet", "Hayır", None),
        ("Stan magazynowy", 14, 0, 3),
        ("Durum", "live", "draft", "new"),
        ("Listed", "x", "", None),
    ],
)
def test_an_unused_column_is_named_where_the_shelf_is_odd_in_it(read, title, mug, pot, tin):
    content = shop(title, mug, pot, tin)
    assert f"available_column={title!r}" in read(content, ["pot"])[1]
    assert read(content, ["mug"])[1] == ""
    assert read(content, ["pot"], available_column="")[1] == ""


def test_columns_in_which_products_simply_differ_are_left_in_peace(read):
    titles = "Name,Brand,Gewicht,Barcode,Stock alert enabled,Inventory Location B,Is featured?"
    content = shop(titles, "Mug,A,200,1001,Y,0,0", "Pot,B,900,1002,Y,0,1", "Tin,A,200,1003,N,0,0")
    assert read(content, ["pot"])[1] == ""


@pytest.mark.parametrize(
    ("titles", "mug", "pot", "units"),
    [
        ("Available (not editable)", "3", "0", 3),
        ("Stock not reserved", "3", "0", 3),
        ("Not available", "no", "yes", np.nan),
        ("In stock?,Stock", "yes,4", "yes,0", 4),
        ("In stock?,Stock,Backorders allowed?", "1,0,notify", "1,-2,0", np.nan),
        ("availability,qty", "preorder,0", "in stock,0", np.nan),
        ("Unavailable (not editable),On hand (current)", "2,9", "0,0", 9),
        ("Out of stock,Quantity", "2,5", "2,0", 5),
        ("Out of stock,Quantity,Minimal quantity", "1,0,1", "0,0,1", np.nan),
        ("stock", "1", "0", np.nan),
        ("stock", "10+", "0", np.nan),
    ],
)
def test_stock_and_its_units(read, titles, mug, pot, units):
    named = {"available_column": titles} if "not" in titles.lower() and "," not in titles else {}
    content = shop(titles, mug, pot) + "jar,1," + mug.replace("0", "6")
    catalog, _ = read(content, **named)
    assert set(on_sale(catalog)) == {"jar", "mug", "tin"}
    np.testing.assert_equal(catalog.units[1:3], [units, 0 if "yes" not in pot[-3:] else np.nan])


def test_a_named_flag_outweighs_the_units(read):
    content = shop("In stock?,Stock", "1,4", "1,0")
    assert "pot" in on_sale(read(content, available_column="In stock?")[0])
    assert "pot" in on_sale(read(shop("In stock?,Stock", "1,0", "1,0"))[0])  # Nobody counts.


WOOCOMMERCE = r"""
ID,Type,SKU,Name,Published,Visibility in catalog,Regular price,Categories,Parent,Cost
1,simple,mug,Mug,1,visible,8,"Cups\, mugs",,2
2,variable,,Hat,1,visible,,"Clothing > Hats, Sale",,3
3,variation,hat-s,Hat - S,1,visible,9,,id:2,
4,"variation, virtual",hat-l,Hat - L,1,visible,9,,id:2,4
5,variable,cap,Cap,2,visible,,Clothing,,1
6,variation,cap-s,Cap - S,1,visible,9,,cap,
7,variable,pin,Pin,1,hidden,,Clothing,,1
8,variation,pin-s,Pin - S,1,visible,9,,pin,
9,simple,own,Own,0,visible,9,Clothing,,1
""".lstrip()
GERMAN = (
    "ID,Typ,Artikelnummer,Name,Veröffentlicht,Sichtbarkeit,Preis,Kategorien,Übergeordnet,Kosten"
)


@pytest.mark.parametrize("is_translated", [False, True])
def test_a_variation_inherits_from_its_parent(read, is_translated):
    content, column, named = WOOCOMMERCE, "Categories", {}
    if is_translated:
        content, column = GERMAN + content[content.index("\n") :], "Kategorien"
        named = {
            "product_column": "Artikelnummer",
            "price_column": "Preis",
            "cost_column": "Kosten",
        }
    catalog, warned = read(content, ["pin-s"], features=column, **named)
    hidden = {"pin-s": 8} if is_translated else {}
    assert on_sale(catalog) == {"mug": 6, "hat-s": 6, "hat-l": 5} | hidden
    assert ("Sichtbarkeit is 'hidden'" in warned) == is_translated
    groups = dict(zip(catalog.ids, catalog.values_of(column), strict=True))
    assert groups["hat-s"] == ["Clothing", "Clothing > Hats", "Sale"]
    assert groups["mug"] == ["Cups, mugs"]
    assert catalog.names[catalog.places["hat-s"]] == "Hat - S"


SIZES = """\
Handle,Title,Option1 Value,Variant SKU,Variant Inventory Qty,Variant Price,Cost per item,Status
pot,Iron pot,S,POT,0,40,30,active
pot,,M,POT,2,50,30,
pot,,L,POT,2,60,30,
tin,Tin,Default Title,TIN,5,9,4,unlisted
"""


def test_a_log_may_name_a_shared_sku_or_its_sizes(read):
    catalog, warned = read(SIZES, logged=["POT"])
    assert (on_sale(catalog), catalog.units[0], catalog.names[0]) == ({"POT": 20}, 4, "Iron pot")
    assert "differ in profit" in warned
    assert on_sale(read(SIZES, logged=["pot/M"])[0]) == {"pot/M": 20, "pot/L": 30}


def test_sizes_under_one_id_are_in_stock_if_one_is(read):
    catalog, _ = read("sku,size,profit,stock\npot,S,9,0\npot,M,9,2\npot,L,9,3\n")
    assert (on_sale(catalog), catalog.units.tolist()) == ({"pot": 9}, [5])
    with pytest.raises(InputError, match="another availability"):
        read("sku,profit,stock\npot,9,0\npot,9,2\n")


@pytest.mark.parametrize(
    ("content", "profits", "warning"),
    [
        ("sku,price,cost\na,9,4\nb,20,0.00", {"a": 5}, "cost that nobody entered"),
        ("sku,price,cost\na,9,0", {"a": 9}, "whole price counts"),
        ("sku,price_cents,cost\na,1999,4", {"a": 15.99}, "in cents"),
        ("sku,price,Cost (pence)\na,9,450", {"a": 4.5}, "in cents"),
        ("sku,price,cost\na,1999,4", {"a": 1995}, "call it 'price (cents)'"),
        ("sku,price_cents,cost_cents\na,900,400", {"a": 5}, "in cents"),
        ("sku,Price (USD),Cost (cents)\na,25,80", {"a": 24.2}, "in cents"),
        ("sku,Profit (cents)\na,80", {"a": 0.8}, "in cents"),
    ],
)
def test_money_that_is_not_what_it_seems(read, content, profits, warning):
    catalog, warned = read(content)
    assert on_sale(catalog) == profits
    assert warning in warned if warning else not warned


def test_a_catalogue_s_feature_may_be_a_logarithm(read):
    catalog, _ = read("sku,price,cost\nb,$20,1\na,,1", features="log(price)")
    np.testing.assert_allclose(catalog.attributes["log(price)"], [np.nan, np.log(20)])
    with pytest.raises(InputError, match=r"row 3: price is -2; log\(price\) needs"):
        read("sku,price,profit\nb,20,1\na,-2,1", features="log(price)")


@pytest.mark.parametrize("features", [None, "price", "log(price)"])
def test_a_price_that_the_log_never_saw_is_pointed_out(read, features):
    catalog, _ = read("sku,price,cost\na,20,1\nb,5.2,1")
    frame = pd.DataFrame({"shown": "a|b", "chosen": ["a", None], "price": ["9|5", "10|4"]})
    with collecting() as notices:
        checks.warn_of_new_prices(catalog, read_log(frame, ReadingOptions.of(features=features)))
    assert "1 product at a price outside" in notices[-1].text
    assert "a at 20 against 9 to 10" in notices[-1].text
