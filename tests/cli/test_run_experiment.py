import csv
import json
import re

import pytest
from absl import flags

from banditpylib_risk.cli import criterion_flags
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import read_trials
from tests.experiments.tiny import contents
from tests.support import DATA, ROOT, needs_data

TINY = ("run_experiment", "--horizon=200", "--trials=1", "--workers=1", "--output_dir=out")


def config(folder):
    return json.loads((folder / "config.json").read_text())


def summary(folder):
    with open(folder / "summary.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reward_from(*words, **options):
    flag_values = flags.FlagValues()
    criterion_flags.define(flag_values)
    flag_values(["program", *words])
    return criterion_flags.load(flag_values, **options)


def test_help_lists_the_flags_with_the_papers_defaults(command):
    code, out, _ = command("run_experiment", "--help")
    entries = dict(
        " ".join(part.split()).split(" ", 1)
        for part in re.sub(r"\n\n.*:\n", "\n", out).split("\n  --")[1:]
    )
    assert code == 0
    assert out.index("Most runs need only these:\n  --experiment") < out.index("The criterion:")
    defaults = {
        "criterion": "cvar; mean for lower_bound and people",
        "alpha": "0.5; 0.05 for cars",
        "card_limit": "4; 100 for cars; 5 for contextual",
        "trials": "20; 40 for cars; 4 for contextual and people",
        "horizon": "1000000; 3000 for contextual; 100000 for shifts and kinds and people; "
        "10000 for season",
        "instances": "10; 1 for lower_bound; 3 for people",
        "seed": "0",
        "learners": "RiskAwareUCB,RiskAwareTS,UCB,TS; "
        "RiskAwareUCB,RiskAwareTS,PosteriorTS for lower_bound; "
        "LinearTS,LinearUCB,MeanLinearTS for contextual; "
        "RiskAwareUCB,PosteriorTS,PooledTS for shifts; "
        "RiskAwareUCB,PosteriorTS,PooledTS,MixtureTS for kinds; "
        "PosteriorTS,PooledTS,MixtureTS for people; "
        "PosteriorTS,PooledTS,StockTS for season; TopTwoTS for identify",
    }
    for name, default in defaults.items():
        assert entries[name].endswith(f"(default: {default})")


def test_a_run_prints_its_table_and_writes_its_folder(command, tmp_path):
    code, out, err = command("run_experiment", "--horizon=2e2", "--trials", "2")
    (folder,) = (tmp_path / "results").iterdir()
    assert code == 0
    assert sorted(path.name for path in folder.iterdir()) == [
        *("config.json", "figure1.pdf", "figure1.png", "summary.csv", "trials.pb")
    ]
    assert out.startswith(
        "Each learner's mean over the instances: cvar(alpha=0.5), 200 customers\n"
    )
    assert re.search("80/80 trials.* left", err)
    rows = summary(folder)
    assert list(rows[0])[:5] == ["instance", "learner", "trials", "regret_mean", "regret_sd"]
    assert [row["learner"] for row in rows] == ["RiskAwareUCB", "RiskAwareTS", "UCB", "TS"] * 10
    assert (config(folder)["card_limit"], len(config(folder)["instances"][0]["revenues"])) == (
        4,
        11,
    )
    assert command("run_experiment", "--horizon=200", "--trials=2").out == out


def test_the_cars_take_the_papers_settings_and_draw_figure_2(command, tmp_path):
    assert command(*TINY, "--experiment=cars", "--learners=UCB", "--horizon=2,000").code == 0
    held = config(tmp_path / "out")
    assert held["criterion"] == "cvar(alpha=0.05)"
    assert (held["card_limit"], held["checkpoint_every"], held["horizon"]) == (100, 20, 2000)
    assert len(held["instances"][0]["revenues"]) == 1729
    assert (tmp_path / "out" / "figure2.png").exists()


def test_flags_reach_the_run_and_warnings_are_plain_lines(command, tmp_path):
    (tmp_path / "=$a_{.json").write_text('{"preference_params": [1, 3], "revenues": [0, 5000]}')
    code, _, err = command(
        *TINY,
        *("--instance_files==$a_{.json", "--criterion=mean_variance", "--rho=0", "--seed=9"),
        *("--card-limit=inf", "--learners=ucb", "--max_preference=2"),
    )
    assert code == 0
    assert re.search(r"^Warning: .*a preference is 3, .* at most 2\.", err, re.MULTILINE)
    (trial,) = read_trials(tmp_path / "out")
    assert (trial.instance, trial.learner, trial.seed) == ("=$a_{", "UCB", 9)
    assert trial.best_value == pytest.approx(3750)
    assert summary(tmp_path / "out")[0]["instance"] == "'=$a_{"


def test_a_shop_is_played_in_its_own_money_with_its_features_and_rules(command, tmp_path):
    shop = ROOT / "tests/formats/instance_v1.json"
    words = (*TINY, f"--instance_files={shop}", "--learners=FeatureTS", "--nofigure")
    assert "try --theta=0.2" in command(*words, "--criterion=entropy").err
    code, out, _ = command(*words, "--criterion=mean", "--batch_size=50")
    assert code == 0
    assert "would cost this shop" in out
    assert "the plain logit" in out
    (row,) = summary(tmp_path / "out")
    assert (row["instance"], row["batch_size"]) == ("café", "50")
    # Product 1 is pinned at a loss, 4 is excluded, and 2 beats 3, which cannot stand beside it.
    assert float(row["best_value"]) == pytest.approx((-1 + 4) / 3)
    (instance,) = config(tmp_path / "out")["instances"]
    assert instance["features"][1] == ["007", 1]


def test_the_hard_instance_has_its_gap_and_is_played_under_the_mean(command, tmp_path):
    assert command(*TINY, "--experiment=lower_bound", "--horizon=4000", "--nofigure").code == 0
    held = config(tmp_path / "out")
    (instance,) = held["instances"]
    assert (held["criterion"], held["card_limit"]) == ("mean", 4)
    assert sorted(instance["preference_params"][1:]) == pytest.approx([0.25] * 36 + [0.275] * 4)
    assert instance["revenues"] == [0] + [1] * 40
    assert float(summary(tmp_path / "out")[0]["best_value"]) == pytest.approx(1.1 / 2.1)
    assert not list((tmp_path / "out").glob("*.png"))


def test_the_contextual_experiment_takes_its_flags_and_can_be_swept(command, tmp_path):
    words = (*TINY, "--experiment=contextual", "--instances=2", "--products=20", "--nofigure")
    code, out, _ = command(*words, "--equal_profits", "--sweep=dimension:2,3", "--wide")
    held = config(tmp_path / "out" / "dimension=3")
    assert (code, held["card_limit"], len(held["instances"][1]["features"][20])) == (0, 15, 3)
    assert out.splitlines()[1].split()[2:] == ["LinearTS", "LinearUCB", "MeanLinearTS"]
    again = command(*words, "--card_limit=15", "--dimension=3", "--output_dir=out/dimension=3")
    assert "with other code or parameters" in again.err


def test_a_half_life_follows_shifts(command, tmp_path):
    words = ("--experiment=shifts", "--shifts=3", "--instances=2", "--learners=PosteriorTS")
    command(*TINY, *words, "--horizon=4e4", "--nofigure", "--sweep=half_life:1500,inf")
    forgetting, keeping = (
        sum(float(row["regret_mean"]) for row in summary(tmp_path / "out" / f"half_life={life}"))
        for life in (1500, "inf")
    )
    assert forgetting < keeping / 1.5


def test_the_two_kinds_like_opposite_halves(command, tmp_path):
    assert command(*TINY, "--experiment=kinds", "--instances=2", "--learners=PosteriorTS").code == 0
    first, second = config(tmp_path / "out")["instances"][0]["kinds"]["preference_params"]
    ratios = [a / b for a, b in zip(first, second, strict=True)]
    assert ratios == pytest.approx([1] + [60] * 6 + [1 / 60] * 6)
    assert (tmp_path / "out" / "figure1.png").exists()


def test_a_sweeps_points_are_the_runs_of_their_own_commands(command, tmp_path):
    words = (*TINY, "--instances=2", "--learners=TS,UCB", "--nofigure")
    code, out, _ = command(*words, "--sweep=products:3,1e1", "--format=csv", "--baseline=ucb")
    assert code == 0
    printed = list(csv.DictReader(out.splitlines()))
    assert [(row["products"], row["learner"], row["baseline"]) for row in printed[2:6]] == [
        *(("3", "TS", "UCB"), ("3", "UCB", ""), ("10", "TS", "UCB"), ("10", "UCB", ""))
    ]
    assert command(*words, "--products=10", "--output_dir=alone").code == 0
    assert contents(tmp_path / "alone").items() <= contents(tmp_path / "out/products=10").items()


def test_a_sweep_overrides_the_flag_that_it_varies(command, tmp_path):
    code, _, err = command(*TINY, "--instances=1", "--nofigure", "--sweep=horizon:10,20")
    assert code == 0
    assert "Warning: --horizon is both swept and given" in err
    assert [config(tmp_path / f"out/horizon={t}")["horizon"] for t in (10, 20)] == [10, 20]


def test_mean_cvar_can_be_swept_by_its_weight(command, tmp_path):
    words = ("--criterion=mean_cvar", "--instances=1", "--learners=TS", "--nofigure")
    code, out, _ = command(*TINY, *words, "--sweep=weight:0,1")
    assert code == 0
    assert out.startswith("Regret by weight, under mean_cvar after 200 customers")
    assert config(tmp_path / "out/weight=1")["criterion"] == "mean_cvar(alpha=0.5, weight=1.0)"


@needs_data
def test_an_instance_of_the_authors_has_their_regret_after_100_000_customers(command, tmp_path):
    file = DATA / "synthetic" / "params_2.json"
    more = ("--horizon=1e5", "--trials=10", "--learners=RiskAwareUCB,UCB")
    code, _, err = command(*TINY, *more, f"--instance_files={file}")
    assert code == 0
    assert "stepwise" not in err
    with open(DATA / "synthetic" / "published_regret.csv") as table:
        theirs = {(r["instance"], r["learner"], r["customers"]): r for r in csv.DictReader(table)}
    for row in summary(tmp_path / "out"):
        published = theirs[row["instance"], row["learner"], row["horizon"]]
        assert float(row["regret_mean"]) == pytest.approx(float(published["regret_mean"]), rel=0.05)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--alpha=95", "share of worst outcomes"),
        ("--alpha=nan", "nan"),
        ("--criterion=risk", "'risk'; expected one of mean"),
        ("--criterion=mean --alpha=0.5", "--alpha=0.5 is for var, cvar.*takes no parameter"),
        ("--criterion=moment --order=1.5", "order is 1.5"),
        ("--criterion=mean --period=100", "--period is for cvar and var"),
        ("--period=0", "--period is 0"),
        ("--learners=UCB,Best", "'Best' is not a learner"),
        ("--learners=", "'' is not a learner"),
        ("--learners=UCB TS", "'TS' is not one"),
        ("--horizon=2147483648", "horizon is 2147483648"),
        ("--horizon=many", "--horizon=many: expected a whole number"),
        ("--trials=1.5", "trials is 1.5"),
        ("--card_limit=0", "card_limit is 0"),
        ("--instances=0", "instances is 0"),
        ("--max_preference=0", "max_preference is 0"),
        ("--experiment=boats", "synthetic.cars"),
        ("--instance_files=gone.json", "gone.json: No such file"),
        ("--instance_files=", "--instance_files is empty"),
        ("--instance_files=a.json --instances=2", "both choose the instances"),
        ("--experiment=cars --products=5", "--products needs --experiment=synthetic"),
        ("--catalog=shop.csv", "Unknown command line flag 'catalog'"),
        ("--dimension=3", "--dimension needs --experiment=contextual"),
        ("--shifts=3", "--shifts needs --experiment=shifts"),
        ("--experiment=shifts --shifts=200", "shifts is 200"),
        ("--experiment=contextual --dimension=1e4", "dimension is 10000"),
        ("--experiment=contextual --learners=PooledTS", "PooledTS.*LinearTS"),
        ("--learners=LinearTS", "LinearTS needs the products' features"),
        ("--half_life=100", "--half_life is for PosteriorTS, PooledTS, FeatureTS"),
        ("--half_life=0 --learners=PooledTS", "half_life is 0"),
        ("--gap=0.1", "--gap needs --experiment=lower_bound"),
        ("--experiment=lower_bound --gap=0", "--gap is 0"),
        ("--experiment=lower_bound --card_limit=40", "card_limit is 40"),
        ("--baseline=Best", "--baseline is 'Best'; expected one of the learners: RiskAwareUCB"),
        ("--format=html", "text.latex.markdown.csv"),
        ("--sweep=colour:1,2", "cannot vary 'colour'; expected one of horizon.*alpha"),
        ("--sweep=criterion:1,2", "cannot vary 'criterion'"),
        ("--sweep=workers:1,2", "cannot vary 'workers'"),
        ("--sweep=products", "expected a flag and its values"),
        ("--sweep=products:5,many", "the value 'many'"),
        ("--sweep=products:5,", "the value ''"),
        ("--sweep=products:1,000", "commas part the values"),
        ("--sweep=products:5,5.0", "twice"),
        ("--sweep=products:5,0", "At products=0: products is 0"),
        ("--sweep=products:5,1e8", "products is 100000000"),
        ("--sweep=alpha:0.5,nan", "is nan"),
        ("--sweep=alpha:0.5,2", "share of worst outcomes"),
        ("--sweep=rho:1,2", "--rho=1 is for mean_variance"),
        ("--sweep=gap:0.1,0.2", "--gap needs"),
        ("--sweep=batch_size:1,10", "--learners=PosteriorTS"),
        ("--sweep=seed:1,2 --sweep=alpha:1", "given twice"),
        ("--batch_size=100", "--learners=PosteriorTS"),
        ("--batch_size=100 --learners=all", "--learners=PosteriorTS"),
    ],
)
def test_bad_flags_are_refused_before_any_work(command, tmp_path, words, message):
    code, out, err = command(*TINY, *words.split())
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert re.fullmatch(f"Error: .*{message}.*\n", err)


def test_a_period_changes_the_criterion():
    reward = reward_from("--criterion=var", "--period=1e3", defaults={"alpha": 0.05})
    assert (reward.criterion, reward.parameters) == (
        "period_var",
        {"alpha": 0.05, "customers": 1000},
    )


def test_parameters_in_money_have_no_default_with_a_catalogue():
    with pytest.raises(InputError, match="try --target=10 --epsilon=25"):
        reward_from("--criterion=sharpe", profits=[20, 50])
    assert reward_from("--criterion=sharpe").parameters == {"target": 0.2, "epsilon": 0.01}
    assert reward_from(profits=[20, 50]).parameters == {"alpha": 0.5}
