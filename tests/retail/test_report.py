"""report.html, in a real browser."""

import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from tests.retail import stores

NAME = "<script>document.title = 'run'</script><img src='picture.png'>"


@pytest.fixture(scope="module")
def page():
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (path := next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)):
        pytest.skip("Chromium is not installed")
    with sync_api.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path).new_page()


def test_the_report_shows_the_gain_and_text_and_loads_nothing(page, tmp_path):
    catalog = stores.catalog().assign(name=lambda frame: "A " + frame["product"], stock=900)
    catalog.loc[catalog["product"] == "hats5", "name"] = NAME
    log = pd.concat(stores.log(n).assign(arm=arm) for n, arm in enumerate(["plan", "holdout"]))
    files = (frame.replace({"page": {"pots": "<b>pots"}}) for frame in (catalog, log))
    with pytest.warns(UserWarning, match="Stock runs short"):
        store = retail.recommend_store(
            *files, rewards.MeanReward(), 2, page_column="page", arm_column="arm", processes=1
        )
    store.save(tmp_path)
    requests, address = [], (tmp_path / "report.html").as_uri()
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(address)

    assert requests == [address]
    assert page.locator("script, img, h2 b").count() == 0
    over = store.to_dict()["over_days"]
    gain = over["profit"] - over["current_profit"]
    assert page.inner_text("#gain .headline") == f"{gain:+,.0f} in profit over 14 days"
    assert page.locator("section").first.get_attribute("id") == "measured"
    assert len(page.get_attribute("#measured polyline", "points").split()) == 12
    assert page.locator("#gain figure a").all_inner_texts() == ["<b>pots", "hats"]
    assert all(circle.is_visible() for circle in page.locator("#gain figure circle").all())
    hats = page.inner_text("#page-2")
    for part in NAME, "Drop\nA hats3", "Orders a day", "bad day", "Stock runs short":
        assert part in hats
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


JARGON = re.compile(
    r"--\w|\w_\w|\w=|[ασμ]|\bp [<=]|\b(interval|criteri|c?var\b|varian|deviation|logit|curve|model"
    r"|pool|likelihood|estimat|preference|coefficient|significan|quantile|alpha|approximat|simulat"
    r"|arms?\b|holdout|control|sample|mean\b|card limit|pin\b)",
    re.IGNORECASE,
)


def troubled_shops():
    """Yield questions that between them meet every verdict, and warnings of many kinds."""
    catalog, log = stores.catalog(), stores.log(days=6)
    hats, store = log.query("page == 'hats'"), {"page_column": "page", "processes": 1}
    quiet = hats[:2].assign(page="caps", count=1)
    yield catalog.assign(stock=90), pd.concat([log, quiet]), store | {"segment_column": "device"}
    yield (
        catalog.assign(profit=[9] * 6 + [90] * 5),
        log.drop(columns=["date", "page"]),
        {
            "current": ["hats2", "hats3"],
            "candidate": ["hats0"],
        },
    )
    yield (
        catalog.assign(available=[1, 1, 0] + [1] * 8),
        hats,
        {"at_most": "brand:1", "card_limit": 1},
    )
    yield catalog, hats, {"reward": rewards.CvarReward(0.5)}
    yield catalog, hats, {"period": 30, "current": ["hats4", "hats1"]}
    plan, holdout = hats.assign(arm="plan"), hats.assign(arm="holdout")
    yield (
        catalog,
        pd.concat([plan, holdout]),
        {"arm_column": "arm", "reward": rewards.CvarReward(0.99)},
    )
    unlike = holdout.assign(count=holdout["count"] * np.where(holdout.date > "2026-03-04", 3, 1))
    yield catalog[1:], pd.concat([plan, unlike]), {"arm_column": "arm"}
    yield catalog, holdout, {"arm_column": "arm"}
    both = pd.concat([plan, holdout])
    yield catalog, both.query("chosen != 'none'"), {"no_purchase_share": 0.9}
    yield catalog, both.assign(visitor=lambda rows: rows.index), {}
    yield catalog, pd.concat([plan, holdout.query("date < '2026-03-03'")]), {}


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize(("catalog", "log", "asked"), list(troubled_shops()))
def test_a_manager_meets_no_flag_or_jargon_and_the_analyst_every_warning(catalog, log, asked):
    call = retail.recommend_store if "page_column" in asked else retail.recommend
    advice = call(catalog, log, **asked)
    parts = advice.to_html().partition("<body>")[2].rpartition("<section")
    above, _, last = (" ".join(html.unescape(re.sub("<[^>]*>", " ", x)).split()) for x in parts)
    assert [above[max(0, x.start() - 30) : x.end() + 30] for x in JARGON.finditer(above)] == []
    assert "likely range" in above
    assert "criterion" in last
    assert [text for text in advice.warnings if text.split(": ", 1)[-1] not in last] == []


def test_a_report_takes_numpys_numbers():
    log = pd.DataFrame({"date": "2026-01-01", "shown": "a|b", "chosen": ["a", "b"], "count": 50})
    catalog = pd.DataFrame({"product": ["a", "b"], "profit": [8, 4]})
    asked = {"current": ["b"], "no_purchase_share": np.float64(0.5)}
    assert "<td>+" in retail.recommend(catalog, log, rewards.MeanReward(), 1, **asked).to_html()


def test_a_report_with_no_log_and_no_shelf_today():
    catalog = pd.DataFrame({"product": ["a&b"], "profit": [8], "preference": [1]})
    report = retail.recommend(catalog, None, rewards.MeanReward()).to_html()
    for part in "no gain to forecast", "<li>a&amp;b</li>", "<td>4,000</td>":
        assert part in report
