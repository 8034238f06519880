"""Dated logs forget, closed pages earn nothing, and a stray date moves nothing."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail
from banditpylib_risk.retail.estimation.drift import find_drift
from banditpylib_risk.rewards import MeanReward

IDS = np.array([f"p{i}" for i in range(9)])
CATALOG = pd.DataFrame({"product": IDS, "profit": 20.0})
BEFORE, AFTER = np.repeat([0.015, 0.03, 0.008], 3), np.repeat([0.015, 0.008, 0.03], 3)
pytestmark = pytest.mark.filterwarnings("ignore")


def log_of(tastes, days=70, start="2026-01-01", visits=240, seed=0):
    """Logit customers, whose preferences are `tastes(day)`. The last shelf is the most shown."""
    random, rows = np.random.default_rng(seed), []
    for day, date in enumerate(pd.date_range(start, periods=days).strftime("%Y-%m-%d")):
        for shelf in [*random.permutation(9).reshape(3, 3), [0, 1, 2], [0, 1, 2]]:
            odds = np.append(tastes(day)[shelf], 1)
            counts = random.multinomial(visits, odds / odds.sum())
            outcomes = zip([*IDS[shelf], "none"], counts, strict=True)
            rows += [(date, "|".join(IDS[shelf]), *outcome) for outcome in outcomes]
    return pd.DataFrame(rows, columns=["date", "shown", "chosen", "count"])


def steady(day):
    return BEFORE


def advise(log, **options):
    return retail.recommend(CATALOG, log, MeanReward(), 3, **options)


def advise_store(log, **options):
    return retail.recommend_store(CATALOG, log, MeanReward(), 3, processes=1, **options)


@pytest.mark.parametrize(("days", "since"), [(70, 14), (400, 28)])
def test_the_advice_follows_a_change_of_tastes(days, since):
    advice = advise(log_of(lambda day: BEFORE if day < days - since else AFTER, days))
    true = 20 * (0.09 / 1.09 - 0.045 / 1.045)
    assert advice.assortment == ["p6", "p7", "p8"]
    assert advice.gain.lower < true < advice.gain.upper
    assert advice.action == "switch"
    assert advice.demand.half_life <= 28
    assert f"half after {advice.demand.half_life} days" in " ".join(str(advice).split())


def test_tastes_are_followed_where_a_product_was_bought_but_never_shown():
    catalog = pd.DataFrame({"product": [*IDS, "p9"], "profit": 20.0})
    log = log_of(lambda day: BEFORE if day < 56 else AFTER)
    log.loc[len(log)] = [log.date.max(), "p0|p1|p2", "p0|p9", 1]  # A test's log may hold these.
    log["arm"] = np.where(log.shown == "p0|p1|p2", "holdout", "plan")
    advice = retail.recommend(catalog, log, MeanReward(), 3)
    assert advice.assortment == ["p6", "p7", "p8"]
    assert advice.demand.half_life <= 28


@pytest.mark.parametrize("seed", range(3))
def test_steady_tastes_are_never_forgotten_whatever_demand_does(seed):
    log = log_of(lambda day: BEFORE * (1 + day / 70), seed=seed)
    assert advise(log).to_dict()["demand"]["half_life"] is None


def test_the_luck_of_a_thin_log_seldom_passes_for_a_change_of_tastes():
    products, weeks = np.divmod(np.arange(30 * 13), 13)
    expected = np.full(len(weeks), 0.1)
    logs = np.random.default_rng(0).poisson(expected, (20, len(weeks)))
    drifts = [find_drift(products, weeks, 0 * weeks, sales, expected, 30) for sales in logs]
    assert drifts.count(None) >= 17


def test_a_product_that_moves_up_as_it_grows_in_favour_does_not_flatter_the_top():
    random, rows, logs = np.random.default_rng(0), [], np.zeros(4)
    weights = np.array([1, 0.8, 0.7, 0.6])
    for day, date in enumerate(pd.date_range("2026-01-01", periods=84).strftime("%Y-%m-%d")):
        logs += random.normal(0, 0.25, 4) * (day % 7 == 0)
        shelf = np.argsort(-logs + random.normal(0, 0.1, 4))
        odds = np.append(0.01 * np.exp(logs[shelf]) * weights, 1)
        outcomes = zip([*IDS[shelf], "none"], random.multinomial(20_000, odds / odds.sum()))  # noqa: B905
        rows += [(date, "|".join(IDS[shelf]), *outcome) for outcome in outcomes]
    log = pd.DataFrame(rows, columns=["date", "shown", "chosen", "count"])
    dated, undated = (
        advise(log, position_column="shown", date_column=title).position_weights
        for title in ("date", "")
    )
    assert dated == pytest.approx(weights, abs=0.05)
    assert undated[-1] < 0.5


@pytest.mark.parametrize(
    "dates",
    [["2062-03-01"], ["2026-03-16"], ["1970-01-01", "2030-01-01", "2031-01-01"]],
)
def test_a_stray_date_moves_nothing(dates):
    log = log_of(steady)
    strays = pd.DataFrame({"date": dates, "shown": "p6|p7", "chosen": "p6", "count": 1})
    clean, found = advise(log), advise(pd.concat([log, strays]))
    assert found.visitors_per_day == clean.visitors_per_day == 1200
    assert found.gain.estimate == pytest.approx(clean.gain.estimate)
    assert found.demand.last_day == "2026-03-11"
    assert any(dates[0] in text for text in found.warnings)


def test_gaps_and_short_days_that_are_a_shops_own_are_no_strays():
    log = log_of(steady, 68)  # It ends on a Monday.
    dates = pd.to_datetime(log["date"])
    weekly = log[dates.dt.dayofweek == 0]
    reopened = log[(dates < "2026-01-25") | (dates > "2026-03-06")]
    short = pd.concat([log[dates < dates.max()], log.tail(1).assign(count=1)])
    for each in weekly, reopened, short, log[dates.dt.dayofweek < 5]:
        assert advise(each).demand.last_day == "2026-03-09"


@pytest.mark.parametrize("column", ["page", "segment"])
@pytest.mark.parametrize(("start", "stragglers"), [("2025-01-01", 0), ("2026-01-25", 1)])
def test_what_has_closed_earns_nothing(column, start, stragglers):
    live, old = log_of(steady).assign(part="tea"), log_of(steady, 35, start, seed=1)
    late = live.tail(stragglers).assign(count=1)
    log = pd.concat([live, pd.concat([old, late]).assign(part="xmas")])
    found = advise_store(log, **{f"{column}_column": "part"})
    assert found.table["visitors_per_day"].sum() == pytest.approx(1200, abs=1)
    assert found.gain.per_day == pytest.approx(1200 * 20 * (0.09 / 1.09 - 0.045 / 1.045), rel=0.2)
    assert any("xmas" in text and "last week" in text for text in found.warnings)


def test_the_stores_given_traffic_goes_to_the_open_pages():
    pages = {"tea": "2026-01-01", "late": "2025-12-30", "xmas": "2025-06-01"}
    log = pd.concat(log_of(steady, 28, start).assign(page=page) for page, start in pages.items())
    found = advise_store(log, page_column="page", visitors_per_day=500)
    assert found.table["visitors_per_day"].tolist() == pytest.approx([250, 250])
    assert list(found.failed) == ["xmas"]
