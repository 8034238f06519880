"""report.html, in a real browser."""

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
    with pytest.warns(UserWarning, match="under two weeks of stock"):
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
    assert page.inner_text("#gain .headline") == f"+{store.gain.per_day:,.0f} in profit a day"
    assert page.locator("section").first.get_attribute("id") == "measured"
    assert len(page.get_attribute("#measured polyline", "points").split()) == 12
    assert page.locator("#gain figure a").all_inner_texts() == ["<b>pots", "hats"]
    assert all(circle.is_visible() for circle in page.locator("#gain figure circle").all())
    hats = page.inner_text("#page-2")
    for part in NAME, "Drop\nA hats3", "Orders a day", "bad day", "under two weeks of stock":
        assert part in hats
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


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
