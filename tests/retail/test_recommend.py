import csv
import io
import itertools
import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

from tests.support import DATA, needs_data

CATALOG = "product,profit,preference\nsafe,10,3\nrich,50,0.25\n"
CAMERAS = [f"--{kind}={DATA}/choices/camera_{kind}.csv" for kind in ("catalog", "log")]
CAMERAS.append("--model=logit")  # The known figures are the logit's.
BRANDS = ("canon", "nikon", "panasonic", "sony")


def read_csv(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text(encoding="utf-8-sig"))))


@needs_data
@pytest.mark.parametrize(
    ("flag", "value", "assortment"),
    [
        ("--criterion=mean", 130.954, ["canon-179", "canon-279", "nikon-179", "nikon-229"]),
        ("--alpha=0.5", 80.234, [f"{brand}-129" for brand in BRANDS]),
        ("--alpha=0.25", 44.579, [f"{brand}-79" for brand in BRANDS]),
    ],
)
def test_cameras_give_the_known_optima(recommend, flag, value, assortment):
    result = recommend(*CAMERAS, flag, "--card_limit=4").json
    assert (result["assortment"], result["exact"]) == (assortment, True)
    assert result["value"] == pytest.approx(value, rel=1e-3)


@needs_data
def test_cameras_explain_a_cvar_of_zero(recommend):
    text = " ".join(
        recommend(*CAMERAS, "--alpha=0.05", "--card_limit=4", "--format=table").out.split()
    )
    assert "CVaR per customer is 0 for every assortment" in text
    assert "at least 10.9% of visitors buy nothing" in text


def test_figures_worked_by_hand(recommend):
    result = recommend(
        "--criterion=cvar", "--card_limit=1", "--current=rich,safe", catalog=CATALOG
    ).json
    names = ("assortment", "value", "expected_profit", "profit_sd", "no_purchase_probability")
    expected = {
        "recommended": (["safe"], 5, 7.5, math.sqrt(18.75), 0.25),
        "best_mean": (["rich"], 0, 10, 20, 0.8),
        "current": (["rich", "safe"], 90 / 17, 10, math.sqrt(3700 / 17 - 100), 4 / 17),
    }
    for shelf, (assortment, *figures) in expected.items():
        found = result.get(shelf, result)
        assert found["assortment"] == assortment
        assert [found[name] for name in names[1:]] == pytest.approx(figures)
    table = recommend("--alpha=0.5", "--card_limit=1", "--format=table", catalog=CATALOG).out
    assert "The price of safety: 2.500 of expected profit per customer (25.0%)" in table


@pytest.mark.parametrize("seed", range(5))
def test_the_best_of_the_sellable_products_is_found(recommend, seed):
    random = np.random.default_rng(seed)
    profits, preferences = random.uniform(-20, 90, 9), random.uniform(0, 1, 9)
    stock = random.random(9) < 0.8
    rows = [f"{9 - i},{profits[i]},{preferences[i]},{stock[i]}" for i in range(9)]

    def entropy(shelf):
        weights = preferences[list(shelf)]
        kept = 1 + weights @ np.exp(-0.05 * profits[list(shelf)])
        return -math.log(kept / (1 + weights.sum())) / 0.05

    sellable = np.flatnonzero(stock & (profits > 0))
    best = max((s for k in (1, 2, 3) for s in itertools.combinations(sellable, k)), key=entropy)
    catalog = "\n".join(["product,profit,preference,available", *rows])
    result = recommend(
        "--criterion=entropy", "--theta=0.05", "--card_limit=3", catalog=catalog
    ).json
    assert set(result["assortment"]) == {str(9 - i) for i in best}
    assert result["value"] == pytest.approx(entropy(best))


def test_a_flat_criterion_gives_the_best_mean_and_an_alpha_that_works(recommend):
    outcome = recommend("--alpha=0.1", "--card_limit=1", catalog=CATALOG)
    result = outcome.json
    assert (result["assortment"], result["value"], result["flat"]) == (["rich"], 0, True)
    assert result["least_alpha"] == 0.25
    assert "tells assortments apart is 0.2501." in outcome.err
    assert "--period=N" in outcome.err
    result = recommend("--alpha=0.2501", "--card_limit=1", catalog=CATALOG).json
    assert (result["assortment"], result["flat"]) == (["safe"], False)


def test_parameters_in_money_have_no_default_and_the_suggestion_works(recommend):
    for criterion in ("entropy", "semivariance", "mean_variance", "sharpe", "sortino"):
        error = recommend(f"--criterion={criterion}", catalog=CATALOG).error
        suggestion = error.partition("try ")[2].rstrip(".\n").split()
        result = recommend(f"--criterion={criterion}", *suggestion, catalog=CATALOG).json
        assert result["criterion"] == criterion


def test_a_target_above_every_mean_is_flagged(recommend):
    outcome = recommend("--criterion=sharpe", "--target=50", "--epsilon=1", catalog=CATALOG)
    assert outcome.json["value"] < 0
    assert "rewards risk. Use a --target below 10." in outcome.err


def test_a_product_that_never_sells_is_not_the_safe_choice(recommend):
    outcome = recommend("--criterion=negative_variance", catalog=CATALOG + "dud,5,0\n")
    assert outcome.json["assortment"] == ["safe"]


def test_the_current_shelf_may_hold_a_loss_leader_but_needs_profits(recommend):
    catalog = CATALOG + "gift,-2,1\nnew,,1\n"
    result = recommend("--criterion=mean", "--current=gift,safe", catalog=catalog).json
    assert result["current"]["value"] == pytest.approx(28 / 5)
    assert "new, with no profit figure" in recommend("--current=new", catalog=catalog).error


def test_market_shares_are_scaled_by_their_row_for_no_purchase(recommend):
    outcome = recommend(catalog="product,profit,preference\nnone,0,0.8\na,5,0.2\n")
    assert outcome.json["no_purchase_probability"] == pytest.approx(0.8)
    assert "divided by its 0.8" in outcome.err


def test_the_catalogue_gives_preferences_for_products_never_shown(recommend):
    log = "shown,chosen,count\nsafe,safe,100\nsafe,,400\n"
    result = recommend("--criterion=mean", catalog=CATALOG + "new,99,\n", log=log).json
    assert result["preferences"] == pytest.approx({"safe": 0.25, "rich": 0.25, "new": 0})
    assert result["notes"] == {
        "new": "never shown: preference taken as 0",
        "rich": "never shown: preference taken from the catalogue",
    }
    assert result["stays_in"]["rich"] == 1


@pytest.mark.parametrize("scale", [1, 4, 100])
def test_certainty_grows_with_the_log(recommend, scale):
    counts = {"a,a": 110, "a,": 900, "b,b": 100, "b,": 900}
    log = "\n".join(["shown,chosen,count", *(f"{row},{n * scale}" for row, n in counts.items())])
    catalog = "product,profit\na,1\nb,1\n"
    shares = recommend("--criterion=mean", "--card_limit=1", catalog=catalog, log=log).json[
        "stays_in"
    ]
    error = math.sqrt(sum(1 / n for n in counts.values()) / scale)
    assert shares["a"] == pytest.approx(NormalDist().cdf(math.log(1.1) / error), abs=0.05)
    assert shares["a"] + shares["b"] == pytest.approx(1)


@pytest.mark.parametrize("criterion", ["var", "cvar"])
@pytest.mark.parametrize(("customers", "is_poor"), [(100, True), (20_000, False)])
def test_a_period_is_checked_against_the_binomial(recommend, criterion, customers, is_poor):
    outcome = recommend(
        f"--criterion={criterion}",
        "--alpha=0.05",
        f"--period={customers}",
        catalog=f"product,profit,preference\na,10,{1 / 49}\n",
    )
    sales = stats.binom(customers, 0.02)
    quantile = int(sales.ppf(0.05))
    shortfall = sum((quantile - n) * sales.pmf(n) for n in range(quantile))
    exact = {"var": quantile, "cvar": quantile - shortfall / 0.05}[criterion] * 10 / customers
    k = {"var": 1.644854, "cvar": 2.062713}[criterion]
    assert outcome.json["value"] == pytest.approx(0.2 - k * 1.4 / math.sqrt(customers), rel=1e-5)
    assert outcome.json["period"]["simulated_values"]["recommended"] == pytest.approx(
        exact, rel=0.005
    )
    assert outcome.json["period"]["is_poor"] == ("too few" in outcome.err) == is_poor


def test_rare_large_sales_make_the_approximation_poor_among_many_small_ones(recommend):
    catalog = "product,profit,preference\npin,5,0.1\npiano,1000,0.002\n"
    period = recommend("--alpha=0.3", "--period=1000", catalog=catalog).json["period"]
    assert period["expected_sales"] > 90
    assert period["is_poor"]


@pytest.fixture
def drawn(monkeypatch):
    """Collects the texts of each figure, and saves it at a low resolution."""
    texts, save = [], Figure.savefig

    def record(figure, *arguments, **options):
        save(figure, *arguments, **options, dpi=30)
        texts.extend(text.get_text() for text in figure.findobj(Text))

    monkeypatch.setattr(Figure, "savefig", record)
    return texts


def test_ids_stay_text_in_files_and_figures(recommend, drawn):
    ids = ["$x$", "007", "=1+1", "$\\nosuch$", "thé"]
    catalog = "\n".join(["product,profit,preference", *(f"{id_},5,1" for id_ in ids)])
    first = recommend("--output_dir=out", "--period=500", catalog=catalog).json
    assert sorted(path.name for path in Path("out").iterdir()) == [
        *("comparison.csv", "frontier.csv", "frontier.pdf", "frontier.png", "instance.json"),
        *("preferences.csv", "profit_distribution.pdf", "profit_distribution.png"),
        *("recommendation.json", "report.html"),
    ]
    assert json.loads(Path("out/recommendation.json").read_text()) == first
    written = {row["product"] for row in read_csv("out/preferences.csv")}
    assert written == {*ids, "'=1+1"} - {"=1+1"}
    assert any("\\$x\\$, 007, =1+1" in text for text in drawn)
    assert "\n'=1+1," in recommend("--format=csv", catalog=catalog).out
    # Our own table serves as a catalogue, and is then safe from being replaced.
    again = recommend("--catalog=out/preferences.csv", "--period=500").json
    assert again | {"columns": None} == first | {"columns": None}
    assert "would replace" in recommend("--catalog=out/preferences.csv", "--output_dir=out").error


@pytest.mark.parametrize(
    ("flags", "parameter", "ends"),
    [
        ("cvar --alpha=0.1", "alpha", ["safe", "rich"]),
        ("var --alpha=0.1 --period=9", "alpha", ["safe", "rich"]),
        ("mean_cvar --alpha=0.5 --weight=0.99", "weight", ["rich", "safe"]),
        ("mean_cvar --alpha=0.01 --weight=0.99", "alpha", ["safe", "rich"]),
        ("mean", "rho", ["rich", "safe"]),
        ("entropy --theta=0.1", "theta", ["rich", "safe"]),
        ("semivariance --target=5", "target", ["safe", "rich"]),
        ("sharpe --target=1 --epsilon=1", "target", ["safe", "rich"]),
        ("moment", "order", ["rich", "rich"]),
    ],
)
def test_the_frontier_runs_between_safety_and_return(recommend, drawn, flags, parameter, ends):
    flags = f"--criterion={flags} --card_limit=1 --output_dir=out".split()
    assert recommend(*flags, catalog=CATALOG).code == 0
    rows = read_csv("out/frontier.csv")
    assert next(iter(rows[0])) == parameter
    assert [rows[0]["assortment"], rows[-1]["assortment"]] == ends
    assert {(row["assortment"], round(float(row["expected_profit"]), 9)) for row in rows} <= {
        ("safe", 7.5),
        ("rich", 10),
    }
    assert {"Best mean: rich", "Recommended: rich"} & set(drawn)
    assert "rich (50)" in drawn


def test_the_example_does_not_replace_a_file_of_the_same_name(recommend):
    Path("visits.csv").write_text("mine")
    assert "exists and is not the example" in recommend("--write_example=.").error
    assert Path("visits.csv").read_text() == "mine"
    assert not Path("products.csv").exists()


def test_a_ranking_that_simulation_reverses_is_flagged(recommend):
    # By the binomial, the CVaRs are 0.595 and 0.796. The approximation gives 0.595 and 0.467.
    catalog = "product,profit,preference\nsteady,1.3,1\njumpy,300,0.01\n"
    outcome = recommend("--alpha=0.01", "--period=1000", "--card_limit=1", catalog=catalog)
    assert outcome.json["assortment"] == ["steady"]
    simulated = outcome.json["period"]["simulated_values"]
    assert simulated == pytest.approx({"recommended": 0.595, "best_mean": 0.796}, rel=0.03)
    assert "for the best mean" in outcome.err
