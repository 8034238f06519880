"""Making a plan, serving it in Python and in JavaScript, and passing it on."""

import json
import math
import os
import re
import shutil
import subprocess
import sys
import uuid
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.retail.advice.today import most_shown
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.plan.making import previous_plan
from benchmarks import misled
from tests.retail import stores
from tests.support import ROOT

MEAN = rewards.MeanReward()
MANUAL = (ROOT / "docs" / "shop" / "plan.md").read_text(encoding="utf-8")
CATALOG = stores.catalog().assign(width=[1, 2, 3, 1, 2, 3, 2, 1, 2, 1, 2])


def block(language):
    return re.search(rf"```{language}\n(.*?)```", MANUAL, re.S)[1]


def advise(log, **keywords):
    columns = {"page_column": "page", "segment_column": "device", "processes": 1}
    return retail.recommend_store(CATALOG, log, MEAN, 3, **columns, **keywords)


@pytest.fixture(scope="module")
def store():
    rules = {"at_most": "brand=p:2", "at_least": "brand=q:1", "space": 6, "size_column": "width"}
    return advise(stores.log(count=150), **rules)


def random_visits(count):
    random = np.random.default_rng(0)
    for number in range(count):
        available = [id_ for id_ in [*CATALOG["product"], "unknown"] if random.random() < 0.7]
        where = {
            "page": random.choice(list(stores.PAGES)),
            "segment": random.choice(stores.DEVICES),
        }
        yield f"visitor-é{number}", {**where, "available": available}


def test_hashed_ids_get_the_plans_shares(store):
    plan, count = store.plan(0.2, seed=1), 40_000
    shelves = plan.shelves
    assert list(shelves) == ["page", "segment", "arm", "share", "shown"]
    assert shelves.groupby(["page", "segment"]).share.sum().tolist() == pytest.approx([1] * 4)
    own = shelves.query("page == 'hats' and segment == 'phone'")
    assert own.query("arm == 'holdout'").shown.tolist() == [["hats3", "hats2"]]
    assert len(own) > 2
    served = Counter(str(plan.shelf(n, page="hats", segment="phone")) for n in range(count))
    for arm, share, shown in own[["arm", "share", "shown"]].itertuples(index=False):
        assert served[str((arm, shown))] / count == pytest.approx(share, abs=0.01)


def test_spares_keep_the_rules_and_fill_what_they_can(store):
    plan, by_id = store.plan(0, seed=1), CATALOG.set_index("product")
    for visitor, where in random_visits(300):
        shown, meant = (
            plan.shelf(visitor, **where | more)[1] for more in ({}, {"available": None})
        )
        left = [id_ for id_ in where["available"] if id_.startswith(where["page"])]

        def is_within_limits(ids):
            return by_id.width[ids].sum() <= 6 and (by_id.brand[ids] == "p").sum() <= 2

        assert set(meant) & set(left) <= set(shown) <= set(left)
        assert is_within_limits(shown)
        others = [id_ for id_ in left if id_ not in shown and is_within_limits([*shown, id_])]
        assert len(shown) == len(meant) or not others
        kept = [id_ for id_ in meant if id_ in left]
        could = any(by_id.brand[id_] == "q" and is_within_limits([*{*kept, id_}]) for id_ in left)
        assert "q" in set(by_id.brand[shown]) or not could


def test_a_product_that_was_never_shown_is_explored():
    log = pd.DataFrame(stores.visits(np.random.default_rng(0), ["hats0", "hats1"], "phone", 9000))
    plan = retail.recommend(CATALOG[:6], log, MEAN, 2).plan(seed=0)
    assert plan.shelves.query("arm == 'holdout'").shown.tolist() == [["hats0", "hats1"]]
    assert {"hats4", "hats5"} & set(plan.shelves.shown.sum())


def test_a_visitor_keeps_one_arm_for_good(store, tmp_path):
    first = store.plan(seed=1)
    first.save(tmp_path / "plan.json")
    assert retail.Plan.load(tmp_path / "plan.json") == first
    second = advise(stores.log(days=11), current={"hats": ["hats5"]}).plan(
        previous=tmp_path / "plan.json"
    )
    assert (second.salt, second.edition) == (first.salt, 2)
    for visitor, where in random_visits(200):
        old, new = (plan.shelf(visitor, **where | {"available": None}) for plan in (first, second))
        assert old == new if "holdout" in (old[0], new[0]) else old[0] == new[0]
    with pytest.warns(RiskWarning, match="holdout changes from 10.0% to 50.0%"):
        assert store.plan(0.5, previous=second).holdout_since == "2026-03-12"


def test_the_holdouts_share_stays_unless_it_is_changed(store):
    assert store.plan().holdout == 0.1
    assert store.plan(previous=store.plan(0.4)).holdout == 0.4
    with pytest.raises(InputError, match="holdout is 10"):
        store.plan(10)
    changed = replace(store.plan(0.3), holdout_since="2026-03-12")
    days = "2026-03-12", "2026-03-13", "2026-03-14"
    assert [changed.holdout_share(day) for day in days] == [None, None, 0.3]


PLACEHOLDERS = [None, "", " ", "-", "undefined", "NULL", "None", "NaN", "(not set)", "N/A", True]
PLACEHOLDERS += ["[object Object]", "00000000-0000-0000-0000-000000000000"]


def test_serving_always_gives_a_shelf():
    log = stores.log(count=150)
    store = advise(pd.concat([log, log.query("device == 'phone'")]))
    plan, where = store.plan(0.5, seed=0), {"page": "hats", "segment": "phone"}
    holdout = plan.pages["hats", "phone"].holdout
    for visitor in [*PLACEHOLDERS, math.nan, pd.NA, pd.NaT]:
        assert plan.shelf(visitor, **where) == (None, holdout)
    for visitor in range(30):
        served = plan.shelf(visitor, **where)
        assert served[0]
        assert served == plan.shelf(float(visitor), page=" HATS", segment="Phone.")
        for segment in "tablet", None, math.nan, ["a list"]:
            assert plan.shelf(visitor, page="hats", segment=segment) == served
        assert plan.shelf(visitor, page="caps", segment="desk") == (None, [])
    assert plan.shelf(uuid.UUID(int=7), **where) == plan.shelf(str(uuid.UUID(int=7)), **where)


def test_labels_match_from_night_to_night(store):
    log = stores.log(count=150)
    log = log.assign(page=log.page.str.upper(), device=log.device.str.title())
    first = store.plan()
    second = advise(log, current={"HATS": ["hats5"]}).plan(previous=first)
    assert {key: page.holdout for key, page in second.pages.items()} == {
        key: page.holdout for key, page in first.pages.items()
    }


def test_an_excluded_product_is_on_no_shelf(store):
    first, log = store.plan(seed=0), stores.log(count=150).query("page == 'hats'")
    gone = ["hats3", first.pages["pots", "desk"].shelves[0][1][0]]
    with pytest.warns(RiskWarning, match="holdout's shelf for .*hats / phone"):
        plan = advise(log, exclude=gone).plan(previous=first)
    assert len(plan.pages["hats", "phone"].holdout) == 2
    for visitor, where in random_visits(200):
        assert not set(gone) & set(plan.shelf(visitor, **where)[1])


def test_a_proved_loss_brakes_its_own_page_until_a_verdict_lifts_it():
    def night(previous, sales, held=1000):
        """`sales` are those of the hats in the plan's arm. An older log speaks for product 4."""
        rows = [("2026-02-01", None, page, f"{page}4", 600, 2000) for page in stores.PAGES]
        for date in pd.date_range("2026-03-01", periods=7).strftime("%F"):
            for page, own in zip(stores.PAGES, (sales, 1000), strict=True):
                rows.append((date, "plan", page, f"{page}1", own, 9000))
                rows.append((date, "holdout", page, f"{page}0", held // 10, held))
        log = pd.DataFrame(
            [
                (*where, shown, chosen, count)
                for *where, shown, sold, visits in rows
                for chosen, count in [(shown, sold), ("none", visits - sold)]
            ],
            columns=["date", "arm", "page", "shown", "chosen", "count"],
        )
        catalog = CATALOG.assign(profit=10)
        store = retail.recommend_store(catalog, log, MEAN, 1, page_column="page", processes=1)
        plan = store.plan(previous=previous, seed=0)
        back = plan.shelves[plan.shelves.shown.map(lambda shown: shown[0][-1] == "0")]
        said = [each for each in store.to_dict()["warnings"] if "proved a loss for hats." in each]
        return plan, (back.groupby("page").share.sum() > 0.8).tolist(), len(said)

    with collecting():
        first, *outcome = night(None, 900)
        assert outcome == [[False, False], 0]
        braked, *outcome = night(first, 400)
        assert outcome == [[True, False], 1]
        assert night(braked, 900, held=2000)[1:] == ([True, False], 1)  # The arms' sizes are wrong.
        assert night(braked, 900)[1:] == ([False, False], 0)


def losing_store(held):
    """The plan's arm sells less than half as much on each page."""
    rows = [
        (date, arm, page, shown, chosen, count)
        for date in pd.date_range("2026-03-01", periods=7).strftime("%F")
        for page in stores.PAGES
        for arm, shown, sold, visits in [
            ("plan", f"{page}1", 400, 9000),
            ("holdout", f"{page}0", held // 10, held),
        ]
        for chosen, count in [(shown, sold), ("none", visits - sold)]
    ]
    log = pd.DataFrame(rows, columns=["date", "arm", "page", "shown", "chosen", "count"])
    catalog, today = CATALOG.assign(profit=10), {"hats": ["hats2"], "pots": ["pots2"]}
    return retail.recommend_store(catalog, log, MEAN, 1, current=today, processes=1)


def test_a_page_taken_out_of_a_store_is_braked_too():
    with collecting():
        page = losing_store(held=1000)["hats", None]
        shelves = page.plan(seed=0).shelves
    assert page.measured.verdict == "loss"
    assert any("proved a loss" in each for each in page.warnings)
    assert shelves[shelves.shown.map(["hats0"].__eq__)].share.sum() > 0.8


def test_a_verdict_that_the_plans_shares_withhold_leaves_each_pages_report():
    with collecting():
        store = losing_store(held=2000)
        page = store["hats", None]
        assert "That is a loss" in page.to_html()
        store.plan(previous=store.plan(0.1))
    assert page.measured.verdict is None
    assert "No verdict" in page.to_html()


@pytest.mark.parametrize("shop", misled.SHOPS)
def test_a_day_of_randomised_visits_outweighs_a_misleading_log(shop):
    with pytest.warns(RiskWarning, match="sold clearly worse than the older log forecast"):
        lost = misled.losses(shop, 4, seed=7)
    assert lost[0] > 0.1
    assert lost[-1] < lost[0] / 3


def test_another_shops_plan_is_refused(tmp_path):
    def advice(ids):
        catalog = pd.DataFrame({"product": list(ids), "profit": 1, "preference": 1})
        return retail.recommend(catalog, None, MEAN, 2, current=list(ids[:2]))

    first = advice("abcde").plan()
    assert advice("bcdxyz").plan(previous=first).edition == 2
    for ids in "axyz", "cdex":
        with pytest.raises(InputError, match="another shop's"):
            advice(ids).plan(previous=first)


def test_products_that_have_left_the_logs_window_are_still_the_shops(store):
    latest = stores.log().query("date == '2026-03-12'")
    columns = {"page_column": "page", "segment_column": "device", "processes": 1}
    tonight = retail.recommend_store(CATALOG.drop(columns="page"), latest, MEAN, 3, **columns)
    assert tonight.plan(previous=store.plan()).edition == 2


def test_a_slow_run_leaves_a_newer_plan(store, tmp_path):
    path = tmp_path / "plan.json"
    for _ in "the first night", "a later one":
        slow, quick = (store.plan(previous=previous_plan(str(path), None)) for _ in range(2))
        quick.save(path)
        quick.save(path)
        with pytest.raises(RunError, match="newer than the one that this run read"):
            replace(slow, holdout=0.2).save(path)
        assert retail.Plan.load(path) == quick
    assert os.listdir(tmp_path) == ["plan.json"]


def test_saving_waits_for_a_server_to_close_the_file(store, tmp_path, monkeypatch):
    refusals, swap = [PermissionError(13, "Access is denied")] * 3, os.replace

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        swap(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    (plan := store.plan()).save(tmp_path / "plan.json")
    assert retail.Plan.load(tmp_path / "plan.json") == plan


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([("b|a|c", 27, 900), ("a|d", 1, 900)], "b|a|c"),
        ([("b|a|c", 22, 900), ("b|a", 6, 900)], "b|a|c"),
        ([("b|a|c", 22, 900), ("d|a", 6, 900)], "d|a"),
        ([("b|a|c", 9, 900), ("d", 400, 0), ("d|a", 1, 1)], "b|a|c"),
        ([("a|b", 2, 900), ("b|a", 2, 800), ("c|d", 3, 900)], "a|b"),
        ([("a|b", 1, 1), ("a|c", 1, 1), ("d|c", 1, 1), ("e|a", 1, 1), ("c|f", 1, 1)], "a|c"),
    ],
)
def test_the_first_holdout_is_the_usual_shelf(runs, expected):
    rows = [(shown, "none", count) for shown, days, count in runs for _ in range(days)]
    log = pd.DataFrame(rows, columns=["shown", "chosen", "count"])
    log["date"] = pd.date_range("2026-01-01", periods=len(log))
    read = read_log(log, ReadingOptions(), listing=True)
    assert most_shown(read, "holdout", 7) == expected.split("|")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("}]}]}", "", "damaged"),
        ('"version": 1', '"version": 2', "version 2, from a newer release"),
        ('"salt"', '"sal"', "damaged.*no 'salt'"),
        ("0.75", "0.5", "damaged.*shares"),
        ('["a", "b"]', '"ab"', "damaged.*ids"),
        ('"holdout": 0.1', '"holdout": 10', "damaged.*holdout"),
        *(
            (f'"{key}": {old}', f'"{key}": {form.format(number)}', "damaged")
            for number in ("NaN", "-Infinity", "1e400", "9" * 400)
            for key, old, form in [
                *[("edition", 7, "{}"), ("holdout", 0.1, "{}"), ("share", 0.75, "{}")],
                *[("least", 0, "{}"), ("most", 1, "{}"), ("sizes", [1, 1], "[1, {}]")],
                *[("holdout_since", "null", "{}"), ("page", "null", "{}")],
            ]
        ),
    ],
)
def test_a_damaged_plan_is_refused_and_left_whole(recommend, old, new, cause):
    Path("plan.json").write_text(content := block("json").replace(old, new))
    outcome = recommend("--plan=plan.json", catalog="product,profit,preference\na,1,1")
    assert re.search(cause, outcome.error)
    assert Path("plan.json").read_text() == content


def test_a_reader_that_has_left_costs_neither_the_plan_nor_the_report(tmp_path):
    (tmp_path / "c.csv").write_text("product,profit,preference\na,1,1")
    reader, writer = os.pipe()
    os.close(reader)
    flags = ["--catalog=c.csv", "--criterion=mean", "--current=a", "--plan=p.json"]
    command = [sys.executable, "-m", "banditpylib_risk", "recommend", *flags, "--output_dir=out"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.DEVNULL)
    os.close(writer)
    assert done.returncode == 141
    assert retail.Plan.load(tmp_path / "p.json").edition == 1
    assert (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize("written", ["cafe\u0301", "mug\u00a0XL", "mug  XL", "mug ", "'007", 12.0])
def test_ids_in_stock_match_as_the_catalogues_do(written):
    catalog = pd.DataFrame({"product": [written, "cup"], "profit": [60, 1], "preference": 1})
    plan = retail.recommend(catalog, None, MEAN, 1, current=["cup"]).plan(0)
    for available in {written, "cup"}, [written], {written: 3, "cup": 1}:
        assert plan.shelf("ann", available=available) == plan.shelf("ann") != ("plan", ["cup"])


def test_the_manuals_vectors(tmp_path):
    (tmp_path / "plan.json").write_text(block("json"))
    plan = retail.Plan.load(tmp_path / "plan.json")
    vectors = re.findall(
        r"^\| `(\S+)` \| [\d.]+ \| [\d.]+ \| (.+) \| (\w+) \| (.+) \|$", MANUAL, re.M
    )
    assert len(vectors) >= 4
    for visitor, stock, arm, shown in vectors:
        available = None if stock == "all" else stock.split(", ")
        assert plan.shelf(visitor, available=available) == (arm, shown.split(", "))


@pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed")
def test_the_manuals_javascript_serves_what_we_do(store, tmp_path):
    plan, visits = store.plan(0.3, seed=2), list(random_visits(500))
    labels = ["hats", " HATS.", "ｈａｔｓ", "caps", "desk", "Phone", 12, None]
    stock = ["'hats1", " hats2\u200b", '="hats3"', "HATS4", "hats5", 7]
    visits += [
        (visitor, {"page": page, "segment": segment, "available": stock})
        for visitor in [*PLACEHOLDERS, 0, 1024, "ann", "\ud800x", "安"]
        for page in labels
        for segment in labels
    ]
    plan.save(tmp_path / "plan.json")
    (tmp_path / "serve.mjs").write_text(
        f"{block('js')}\nconst plan = {(tmp_path / 'plan.json').read_text()};"
        f"console.log(JSON.stringify({json.dumps(visits)}.map(([visitor, where]) =>"
        "shelf(plan, visitor, {...where, available: new Set(where.available)}))));"
    )
    printed = subprocess.run(
        ["node", tmp_path / "serve.mjs"], capture_output=True, check=True
    ).stdout
    assert json.loads(printed) == [list(plan.shelf(visitor, **where)) for visitor, where in visits]
