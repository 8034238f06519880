"""Pages, segments and arms, in every form of log, and the logs of their visits."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.visits import Visits
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions

LONG = """visit,product,chosen,where,device,arm
1,a,1,cups,phone,plan
1,b,0,cups.,phone,plan
1,c,0,Pots,phone,plan
2,b,0,Cups,NA,
"""
WIDE = "shown,chosen,where,device,arm\na|b,a,cups,phone,plan\nc,,Pots,phone,plan\nb,,Cups,NA,\n"
GRID = """av_a,av_b,av_c,chosen,where,device,arm
1,1,0,a,cups,phone,plan
0,0,1,,Pots,phone,plan
0,1,0,,Cups,NA,
"""
EVENTS = """visit,product,event,where,device,arm
1,a,view,cups,phone,plan
1,b,view,cups,phone,plan
1,c,view,Pots,phone,plan
1,a,begin_checkout,,phone,plan
1,a,purchase,checkout,phone,plan
2,b,view,Cups,NA,
"""
NAMED = {"page_column": "where", "segment_column": "device", "arm_column": "arm"}


def read(content, listing=False, **keywords):
    if isinstance(content, str):
        content = pd.read_csv(io.StringIO(content), keep_default_na=False)
    with collecting():
        return read_log(content, ReadingOptions.of(**keywords), listing=listing)


def spelled(log):
    ids = [*log.products, None]
    shelves = np.split(log.shown, log.starts[1:-1])
    pairs = zip(shelves, log.chosen, strict=True)
    return [("".join(ids[i] for i in shelf), ids[chosen]) for shelf, chosen in pairs]


@pytest.mark.parametrize(
    "content", [LONG, WIDE, GRID, EVENTS], ids=["long", "wide", "grid", "events"]
)
def test_each_form_gives_the_same_groups(content):
    parts = read(content, **NAMED).split("page", "segment", "arm")
    assert {key: spelled(part) for key, part in parts.items()} == {
        ("Cups", "NA", None): [("b", None)],
        ("Cups", "phone", "plan"): [("ab", "a")],
        ("Pots", "phone", "plan"): [("c", None)],
    }


def test_groups_are_never_guessed():
    log = read(LONG.replace("where", "page"))
    assert (log.groups, spelled(log)) == ({}, [("abc", "a"), ("b", None)])
    assert list(log.split("page", "segment")) == [(None, None)]


def test_a_page_s_log_is_what_its_own_file_gives():
    random, rows = np.random.default_rng(0), []
    for page in random.integers(3, size=120):
        shelf = random.permutation(5)[: random.integers(2, 5)] + 3 * page
        rows.append(
            {
                "page": page,
                "shown": [f"p{i:02}" for i in shelf],
                "chosen": random.choice([f"p{shelf[0]:02}", f"p{shelf[0]:02}|p{shelf[1]:02}", ""]),
                "count": random.integers(4),
                "price": (1 + random.random(len(shelf))).tolist(),
                "badge": random.choice([*"xyz"][page:], len(shelf)).tolist(),
                "slot": (10 * page + np.arange(len(shelf))).tolist(),
                "date": f"2024-03-{random.integers(1, 29):02}",
            }
        )
    frame = pd.DataFrame(rows)
    asked = {"features": ["log(price)", "badge"], "position_column": "slot", "baskets": "split"}
    for (page,), part in read(frame, page_column="page", **asked).split("page").items():
        alone = read(frame[frame.page == int(page)], **asked)
        assert part.feature_keys == alone.feature_keys
        for field in dataclasses.fields(Visits):
            np.testing.assert_equal(getattr(part, field.name), getattr(alone, field.name))


def test_the_order_of_a_visit_s_list_can_be_kept():
    log = read("shown,chosen\nb,b\nc|a|b,\n", listing=True).only(np.array([False, True]))
    assert (log.listing.tolist(), log.positions) == ([1, 2, 0], None)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG.replace("Pots", ""), "index 2: where is empty"),
        (WIDE.replace("NA", ""), "index 2: device is empty"),
        (WIDE + "".join(f"a,,/p/{n},phone,\n" for n in range(1200)), "where has 1,202 values"),
        (WIDE + "".join(f"a,,cups,d{n},\n" for n in range(3000)), "may have 50 segments"),
        (WIDE.replace("where", "there"), "no column 'where'"),
    ],
    ids=["page", "segment", "pages", "segments", "title"],
)
def test_a_bad_group_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content, **NAMED)


@pytest.mark.parametrize(
    "cells",
    [
        ["cups|pots", "Pots", None],
        ["cups, pots", "pots", ""],
        ["['cups', 'pots']", "Kitchen > Pots", "NA"],
        [["cups", "pots"], ["pots"], []],
    ],
)
def test_a_catalogue_says_which_pages_may_show_a_product(cells):
    frame = pd.DataFrame({"product": ["a", "b", "c"], "profit": 1, "Where": cells})
    with collecting() as notices:
        catalog = read_catalog(frame, ReadingOptions.of(**NAMED))
    assert [catalog.on_page(page).tolist() for page in ("Cups", "pots", "x")] == [[0], [0, 1], []]
    assert catalog.only(np.array([1, 2])).on_page("pots").tolist() == [0]
    assert "no page may show: c." in notices[0].text
    assert read_catalog(frame, ReadingOptions()).on_page("pots") is None


def test_a_product_may_be_listed_once_for_each_page():
    frame = pd.DataFrame({"sku": [*"aab"], "profit": 1, "where": [1, 2, 2], "stock": [5, 5, 3]})
    catalog = read_catalog(frame, ReadingOptions.of(**NAMED))
    assert [catalog.on_page(page).tolist() for page in "12"] == [[0], [0, 1]]
    assert catalog.units.tolist() == [5, 3]
