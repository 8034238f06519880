"""Making a plan, serving it in Python and in JavaScript, and passing it on."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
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


def test_arms_of_the_wrong_sizes_are_warned_of(store):
    def night(held):
        log = pd.concat(
            stores.log(seed, count=count).assign(arm=arm)
            for seed, (arm, count) in enumerate([("plan", 900), ("holdout", held)])
        )
        return advise(log, arm_column="arm", model="logit").plan(previous=store.plan())

    assert night(100).edition == 2
    with pytest.warns(RiskWarning, match="The log is broken: 7.2% of the visits"):
        night(70)


def test_what_a_plan_cannot_serve_is_named(store):
    plan = store.plan()
    for visitor, where, cause in [
        ("a", {"page": "caps", "segment": "desk"}, "page 'caps'; expected one of hats, pots"),
        ("a", {"page": "hats"}, "segment None; expected one of desk, phone"),
        (None, {"page": "hats", "segment": "desk"}, "visitor is None"),
    ]:
        with pytest.raises(InputError, match=cause):
            plan.shelf(visitor, **where)
    with pytest.raises(InputError, match="holdout is 10"):
        store.plan(10)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("}]}]}", "", "damaged"),
        ('"version": 1', '"version": 2', "version 2, from a newer release"),
        ('"salt"', '"sal"', "damaged.*no 'salt'"),
        ("0.75", "0.5", "damaged.*shares"),
        ('["a", "b"]', '"ab"', "damaged.*ids"),
        ('"holdout": 0.1', '"holdout": 10', "damaged.*holdout"),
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
