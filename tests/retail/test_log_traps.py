"""Logs that look fine and would be misread: each is read rightly, or its cause is named."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables.frames import SAMPLED_FIRST
from tests.retail.logs import simulate, to_long
from tests.retail.test_log_details import EVENTS, GRID, LONG, WIDE
from tests.retail.test_log_groups import spelled

EACH = simulate(np.array([0.5, 1, 2.0]), 200, seed=0, sizes=(1, 2))
EACH = EACH.assign(shown=["|".join(map(str, sorted(shelf))) for shelf in EACH.shown])
MERGED = EACH.value_counts(dropna=False).reset_index()


@pytest.fixture
def read(tmp_path):
    def run(content, **keywords):
        if isinstance(content, str):
            (tmp_path / "log").write_text(content, encoding="utf-8")
            content = tmp_path / "log"
        with collecting() as notices:
            log = read_log(content, ReadingOptions.of(**keywords))
        return log, " ".join(notice.text for notice in notices)

    return run


def events(visits=60):
    """Visit n sees one product, and every third one buys it."""
    rows = [
        (f"s{n}", "abcd"[n % 4], event, n)
        for n in range(1, visits + 1)
        for event in ["view", "purchase"][: 1 + (n % 3 == 0)]
    ]
    return pd.DataFrame(rows, columns=["session", "product", "event", "number"])


@pytest.mark.parametrize("title", ["Freq", "visits", "n"])
def test_counts_under_a_usual_title_are_read(read, title):
    log, warned = read(MERGED.rename(columns={"count": title}))
    assert (log.counts.sum(), log.columns["count"], warned) == (200, title, "")


@pytest.mark.parametrize("is_long", [False, True])
def test_counts_under_any_title_are_pointed_out(read, is_long):
    weeks = pd.concat([MERGED.assign(week=week) for week in (7, 8, 9)], ignore_index=True)
    log = weeks = weeks.rename(columns={"count": "ziyaret"})
    if is_long:
        lists = weeks.assign(shown=[list(map(int, each.split("|"))) for each in weeks.shown])
        log = to_long(lists).join(weeks[["week", "ziyaret"]], on="visit")
    warned = read(log)[1]
    assert "count_column='ziyaret'" in warned
    assert "week" not in warned


def test_a_visitor_s_own_numbers_are_no_counts(read):
    ages = np.random.default_rng(0).integers(18, 80, 200)
    assert read(EACH.assign(age=ages, id=range(200)))[1] == ""
    log, warned = read(EACH.assign(visits=ages))
    assert log.counts.sum() == 200
    assert "count_column='visits'" in warned


@pytest.mark.parametrize("title", ["client_id", "fullVisitorId", "kullanıcı"])
def test_a_session_id_that_visitors_share_is_pointed_out(read, title):
    log = events().assign(
        session=lambda f: f.number // 3, number=lambda f: "u" + f.number.astype(str)
    )
    log = log.rename(columns={"number": title})
    assert f"visit_column=[{title!r}, 'session']" in read(log)[1]
    assert read(log, visit_column=[title, "session"])[1] == ""


def test_columns_that_differ_within_a_visit_by_nature_are_left_in_peace(read):
    log = events().assign(session=lambda f: f.number // 3, row=lambda f: f.index)
    log = log.assign(name=log["product"] * 2, ts=1741000000 + log.pop("number"))
    assert read(log)[1] == ""


@pytest.mark.parametrize("word", ["(nicht festgelegt)", "0", "-1", "anon"])
def test_a_placeholder_for_a_visit_is_pointed_out(read, word):
    log = events()
    log.loc[log.number.isin([1, 2, 4, 5]), "session"] = word
    assert f"the visit {word!r} has 4 rows" in read(log)[1]


def test_rounded_visit_ids_are_named(read):
    log = events().pipe(lambda f: f.assign(session=174100 + f.pop("number") // 3))
    with pytest.raises(InputError, match=r"'1,741E\+18'; a spreadsheet has rounded"):
        read(log.assign(session=[f"{n / 1e5:g}E+18".replace(".", ",") for n in log.session]))
    assert "seem to be rounded" in read(log.assign(session=log.session * 10**7))[1]


@pytest.mark.parametrize("title", ["Order ID", "sipariş"])
def test_an_order_counts_once(read, title):
    log = events()
    log[title] = log.pop("number").where(log.event == "purchase")
    again = log[log.event == "purchase"].head(5)
    found, warned = read(
        pd.concat([again.assign(session=again.session + "r"), log], ignore_index=True)
    )
    assert f"the {title} of 5 purchases is also in another visit" in warned
    assert found.purchases().sum() == (20 if title == "Order ID" else 25)
    assert read(log)[1] == ""


@pytest.mark.parametrize(
    "content",
    [
        "visit,product,chosen\n1,a,2\n1,b,1\n2,a,1\n",
        "visit,product,chosen\n1,a,1\n1,b,1\n2,a,1\n",
        "visit,product,event\n1,a,purchase\n2,b,purchase\n",
    ],
)
def test_orders_alone_are_refused(read, content):
    with pytest.raises(InputError, match="never says what was shown"):
        read(content, no_purchase_share=0.9)


def ga4(session, name, *items):
    return {
        "event_name": name,
        "event_params": [{"key": "ga_session_id", "value": {"text": None, "int": session}}],
        "device": {"category": "phone"},
        "promotions": [{"id": 1}, {"id": 2}],
        "items": [{"item_id": item} for item in items],
    }


NESTED = {
    "items": (
        [
            ga4(1, "view_item_list", *"ab"),
            ga4(1, "purchase", "a"),
            ga4(1, "scroll"),
            ga4(2, "view_item", "b"),
        ],
        {},
    ),
    "items in events": (
        [
            {
                "session": 1,
                "events": [{"type": "view", "skus": ["a", "b"]}, {"type": "buy", "skus": ["a"]}],
            },
            {"session": 2, "events": [{"type": "view", "skus": ["b"]}]},
        ],
        {"event_column": "events.type", "product_column": "skus"},
    ),
    "objects on a shelf": (
        [
            {"chosen": "a", "shown": [{"id": "a"}, {"id": "b"}]},
            {"chosen": None, "shown": [{"id": "b"}]},
        ],
        {"shown_column": "shown.id"},
    ),
}


@pytest.mark.parametrize("saved_as", ["lines", "array", "frame", "parquet"])
@pytest.mark.parametrize("name", NESTED)
def test_a_record_may_hold_a_list_of_rows(read, tmp_path, name, saved_as):
    records, keywords = NESTED[name]
    content = json.dumps(records) if saved_as == "array" else "\n".join(map(json.dumps, records))
    if saved_as in ("frame", "parquet"):
        content = pd.DataFrame(records)
    if saved_as == "parquet":
        pytest.importorskip("pyarrow")
        content.to_parquet(content := tmp_path / "log.parquet")
    log, warned = read(content, **keywords)
    assert (spelled(log), warned) == ([("ab", "a"), ("b", None)], "")


FORMS = pytest.mark.parametrize(
    "content", [LONG, WIDE, GRID, EVENTS], ids=["long", "wide", "grid", "events"]
)


@FORMS
def test_a_feature_may_be_a_column_s_logarithm(read, content):
    log, warned = read(content, features="log(price)", position_column="slot")
    assert log.features["log(price)"] == pytest.approx(np.log([8.5, 20, 19, 5]))
    assert warned == ""
    real = read(content.replace("price", "log(price)"), features="log(price)")[0]
    assert real.features["log(price)"].tolist() == [8.5, 20, 19, 5]
    with pytest.raises(InputError, match=r"row \d: price.* is 0; log\(price\) needs numbers above"):
        read(content.replace("19", "0"), features="log(price)")
    with pytest.raises(InputError, match=r"log\(colour\) needs numbers"):
        read(content, features="log(colour)")


@FORMS
def test_a_price_and_a_promotion_are_read_unasked(read, content):
    assert read(content)[0].features["log(price)"] == pytest.approx(np.log([8.5, 20, 19, 5]))
    log = read(content.replace("price", "discount"))[0]
    assert log.features["promotion"].tolist() == [8.5, 20, 19, 5]
    assert read(content, features=[])[0].features == {}


def test_a_price_that_changes_late_in_a_long_log_is_noticed(read):
    rows = "a,,5\n" * SAMPLED_FIRST * 2 + "a,a,6\n" * 50_000
    content = f"shown,chosen,price\n{rows}"
    assert "what buyers got" in read(pd.read_csv(io.StringIO(content)))[1]


def test_a_bad_cell_does_not_hide_a_column_of_counts(read):
    with pytest.raises(InputError, match="row 3: visits is 'n/a'"):
        read("shown,chosen,visits\na,a,20\na,,n/a\nb,b,3\nb,,40\n")
