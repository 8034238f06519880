"""Pages and segments in one call."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from tests.retail import stores

MEAN = rewards.MeanReward()


def advise(catalog=None, log=None, reward=MEAN, **keywords):
    catalog = stores.catalog() if catalog is None else catalog
    log = stores.log() if log is None else log
    keywords = {"page_column": "page", "processes": 1, "model": "logit"} | keywords
    return retail.recommend_store(catalog, log, reward, 2, **keywords)


def test_a_page_gets_the_advice_of_its_own_files():
    catalog, log, store = stores.catalog(), stores.log(), advise()
    assert list(store) == [("hats", None), ("pots", None)]
    for page, _ in store:
        today = [f"{page}3", f"{page}2"]
        own = catalog[catalog.page == page], log[log.page == page]
        alone = retail.recommend(*own, MEAN, 2, current=today, model="logit")
        assert store[page, None].assortment == alone.assortment
        assert store[page, None].gain.estimate == pytest.approx(alone.gain.estimate)
    assert store.table.current.tolist() == [["hats3", "hats2"], ["pots3", "pots2"]]
    assert store.gain.estimate == pytest.approx(store.table.gain.mean())
    assert store.gain.per_day == pytest.approx(6000 * store.gain.estimate)


def test_two_processes_give_what_one_does():
    assert advise(processes=2).to_json() == advise().to_json()


@pytest.mark.parametrize("model", ["logit", "curve"])
def test_each_device_gets_what_it_likes_and_splitting_is_priced(model):
    store = advise(segment_column="device", model=model)
    assert store["hats", "phone"].assortment == ["hats0", "hats1"]
    assert store["hats", "desk"].assortment == ["hats4", "hats5"]
    # One shelf for all has the last two, which phones buy at 0.01 in place of 0.08.
    true = np.mean([22 * 0.08 / 1.16 - last * 0.01 / 1.02 for last in (38, 34)]) / 2
    assert store.gain.from_splitting == pytest.approx(true, rel=0.2)
    assert "from splitting" in str(store)


def test_a_small_segment_is_named_and_not_led_by_luck():
    lucky = {"page": "hats", "device": "watch", "date": "2026-03-12", "shown": "hats2|hats3"}
    rows = [lucky | {"chosen": "hats2", "count": 1}, lucky | {"chosen": "none", "count": 5}]
    log = stores.log().query("device == 'desk'")
    with pytest.warns(RiskWarning, match="hats / watch: This segment has only 1 sale"):
        store = advise(log=pd.concat([log, pd.DataFrame(rows)]), segment_column="device")
    assert store["hats", "watch"].assortment == store["hats", "desk"].assortment


def test_the_catalogue_says_what_a_page_may_show_or_else_the_log():
    moved = stores.catalog()
    moved.loc[moved["product"] == "hats5", "page"] = "pots"
    assert "hats5" in advise()["hats", None].assortment
    assert "hats5" not in advise(moved)["hats", None].assortment
    bare = advise(stores.catalog().drop(columns="page"))
    assert sorted(bare["pots", None].estimates) == stores.ids_of("pots")


def test_rules_hold_on_the_pages_that_they_name():
    store = advise(include=["hats2"], at_most="brand:1")
    assert store["hats", None].assortment == ["hats2", "hats5"]
    assert store["pots", None].assortment == ["pots3", "pots4"]


def test_a_page_that_fails_is_named_and_the_rest_go_on():
    quiet = pd.DataFrame(
        {"page": "caps", "shown": "hats0", "chosen": ["hats0", "none"], "count": [3, 90]}
    ).assign(date="2026-03-02", device="desk")
    with pytest.warns(RiskWarning, match="No advice for caps: it has only 3 sales"):
        store = advise(log=pd.concat([stores.log(), quiet]))
    assert (len(store), list(store.failed)) == (2, ["caps"])
    assert store.plan().shelf("anyone", page="caps")[1] == ["hats0"]
    with pytest.raises(InputError, match="No advice for caps"):
        advise(log=quiet)


def test_advice_that_many_pages_get_is_given_once():
    log = stores.log(count=20_000)
    log["count"] *= np.where((log.chosen != "none") & (log.shown.str[4] == "0"), 5, 1)
    with pytest.warns(RiskWarning) as warned:
        advise(log=log.drop(columns="date"))
    poor = [str(each.message) for each in warned if "fits the log poorly" in str(each.message)]
    assert ["guesses" in text for text in poor] == [True, False]


def test_todays_shelves_can_be_named():
    store = advise(
        segment_column="device", current={("hats", "desk"): ["hats0"], "hats": ["hats1"]}
    )
    assert store.table.current.tolist()[:3] == [["hats0"], ["hats1"], ["pots3", "pots2"]]
    with pytest.raises(InputError, match=r"names the page 'hat'.*It has hats, pots"):
        advise(current={"hat": ["hats0"]})
    with pytest.raises(InputError, match="expected each page's ids"):
        advise(current=["hats0"])


def test_each_page_has_its_own_day():
    store = advise(reward=rewards.CvarReward(0.05), period="day", visitors_per_day=1000)
    assert [advice.parameters["customers"] for advice in store.values()] == [500, 500]


def test_without_pages_another_pages_shelf_is_never_called_better():
    catalog = stores.catalog()
    catalog.loc[catalog.page == "pots", "profit"] *= 10
    with pytest.warns(RiskWarning, match="2 groups that share no product.*page_column"):
        advice = retail.recommend(catalog, stores.log(), MEAN, 2, current=["hats2", "hats3"])
    assert advice.gain.lower > 0
    assert advice.action == "test"
    assert "is better" not in str(advice)


def test_the_command_takes_pages(recommend):
    files = {"catalog": stores.catalog(), "log": stores.log()}
    files = {name: frame.to_csv(index=False) for name, frame in files.items()}
    flags = "--criterion=mean", "--card_limit=2", "--page_column=page", "--processes=1"
    found = recommend(*flags, "--current=hats=hats0|hats1", "--output_dir=out", **files).json
    assert [page["current"]["assortment"] for page in found["pages"]] == [
        ["hats0", "hats1"],
        ["pots2", "pots3"],
    ]
    assert json.loads(Path("out/recommendation.json").read_text()) == found
    assert pd.read_csv("out/shelves.csv").page.tolist() == ["hats", "pots"]
    assert "shoes=a|b" in recommend(*flags, "--current=hats0", **files).error


def test_a_bad_day_allows_for_the_logs_swings():
    random, rows = np.random.default_rng(1), []

    def day():
        return round(4000 * np.exp(random.normal(0, 0.15)))

    for number in range(120):
        date = str(np.datetime64("2026-01-01") + number)
        rows += stores.visits(random, ["hats0", "hats1"], "phone", day(), date=date)
    chances = np.array([0.08, 0.08, 1]) / 1.16
    true = np.sort([random.multinomial(day(), chances) @ [10, 12, 0] for _ in range(4000)])
    question = stores.catalog()[:2], pd.DataFrame(rows), rewards.CvarReward(0.05), 2
    swung, fixed = (retail.recommend(*question, period=4000, date_column=c) for c in (None, ""))
    assert 4000 * swung.value == pytest.approx(true[:200].mean(), rel=0.08)
    assert 4000 * fixed.value > 1.15 * true[:200].mean()
    assert (str(swung).count("Criterion, "), str(fixed).count("Criterion, ")) == (1, 2)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
def test_a_product_with_no_profit_is_held_only_against_the_segment_that_shows_it():
    log, catalog = stores.log(), stores.catalog()
    is_latest = (log.date == log.date.max()) & (log.page == "hats") & (log.device == "phone")
    log.loc[is_latest, ["shown", "chosen"]] = log[is_latest][["shown", "chosen"]].replace(
        "hats3", "hats5", regex=True
    )
    catalog.loc[catalog["product"].isin(["hats5", "pots2", "pots3"]), "profit"] = None
    store = retail.recommend_store(catalog, log, MEAN, 2, segment_column="device", processes=1)
    [said] = [each for each in store.warnings if "scored without" in each]
    assert said.startswith("hats / phone: Today's shelf is scored without hats5")
    assert store.failed == {"pots": "today's shelf, pots3, pots2, has no profit figure."}
