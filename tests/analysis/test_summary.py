import csv
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.special import stdtrit

from banditpylib_risk.analysis import Summary, summarize
from banditpylib_risk.analysis.estimates import estimate, growth_exponent, over_instances
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import builtin_learners
from tests.experiments import tiny
from tests.records.samples import host_trial, json_lines, our_trial, write_trials
from tests.support import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")

T_975_WITH_2_DEGREES = 4.302653


def rows(*paths, **options):
    return list(Summary(read_groups(paths, **options), None).table.itertuples(index=False))


def outline(*paths, **options):
    return [(r.instance, r.learner, r.trials, r.regret_mean) for r in rows(*paths, **options)]


def test_the_final_row_matches_values_worked_by_hand(tmp_path):
    trials = [our_trial([0, 5, final], trial=i) for i, final in enumerate([8, 10, 12])]
    (row,) = rows(write_trials(tmp_path / "x", trials))
    margin = T_975_WITH_2_DEGREES * 2 / math.sqrt(3)
    assert row[:3] == ("shop", "UCB", 3)
    # Regret doubles as t does, and the last 100 customers cost 0.05 each, from a best of 0.5.
    assert row[3:11] == pytest.approx((10, 2, 10 - margin, 10 + margin, 12, 1, 0.45, 0.5))
    assert row[11:14] == ("cvar(alpha=0.5)", 200, 1)


@pytest.mark.parametrize("count", [2, 3, 4, 7, 20, 101, 10**4, 5 * 10**6])
def test_the_interval_is_scipys(count):
    _, sd, low, high = estimate(np.resize([0.0, 1.0], (count, 1)))
    reach = (high - low) / 2 * math.sqrt(count) / sd
    assert reach == pytest.approx(stdtrit(count - 1, 0.975), rel=1e-7)


def test_endings_are_averaged_and_older_records_leave_them_empty(tmp_path):
    def ended(index, switches, on_best, **more):
        ending = {"switches": switches, "late_customers": 20, "late_best_customers": on_best}
        return our_trial(trial=index, products=7, card_limit=3, ending=ending, **more)

    trials = [ended(0, 4, 20), ended(1, 7, 10), ended(0, 0, 0, learner="stuck")]
    trials += [our_trial(learner="old"), our_trial(learner="both"), ended(1, 1, 1, learner="both")]
    new, stuck, old, both = (row[14:18] for row in rows(write_trials(tmp_path / "x", trials)))
    assert (new, stuck) == ((7, 3, 5.5, 0.75), (7, 3, 0, 0))
    assert np.isnan([*old, *both[2:]]).all()


def test_one_trial_has_no_interval(tmp_path):
    groups = read_groups([write_trials(tmp_path / "x", [our_trial([0, 0, 0])])])
    assert str(Summary(groups, tmp_path)).splitlines()[2].split() == [
        "shop",
        "UCB",
        "1",
        "0",
        "-",
        "0",
        "-",
        "0.5",
        "0.5",
    ]


@pytest.mark.parametrize("exponent", [0, 0.5, 1])
def test_the_growth_exponent_ignores_the_first_tenth(exponent):
    t = np.arange(0, 1001, 10)
    regret = np.where(t < 100, t / 1000, 3.0 * t**exponent)
    assert growth_exponent(t, regret) == pytest.approx(exponent, abs=1e-12)


@pytest.mark.parametrize(
    "change",
    [
        {"criterion": "cvar(alpha=0.05)"},
        {"instance": "other"},
        {"instance_digest": "other"},
        {"learner": "TS"},
        {"batch_size": 10},
        {"step": 50},
    ],
    ids=str,
)
def test_unlike_trials_are_not_averaged(tmp_path, change):
    first = write_trials(tmp_path / "a", [our_trial([0, 1])])
    second = write_trials(tmp_path / "b", [our_trial([0, 3], **change)])
    found = rows(first, second)
    assert sorted((row.trials, row.regret_mean) for row in found) == [(1, 1), (1, 3)]
    assert len({(row.instance, row.learner, *row[11:]) for row in found}) == 2


def test_runs_with_other_seeds_are_averaged_at_their_shared_checkpoints(tmp_path):
    first = write_trials(tmp_path / "a", [our_trial([0, 1, 2, 3, 4], step=50)])
    second = write_trials(tmp_path / "b", [our_trial([0, 4, 8], seed=1)])
    (group,) = read_groups([first, second])
    assert group.customers.tolist() == [0, 100, 200]
    assert group.regret.mean.tolist() == [0, 3, 6]
    assert group.seen is None


def test_regrets_from_different_best_values_are_refused(tmp_path):
    write_trials(tmp_path / "x", [our_trial(), our_trial(trial=1, best_value=0)])
    with pytest.raises(InputError, match="different best values"):
        rows(tmp_path / "x")


def test_each_foreign_file_is_an_instance_unless_pooled(tmp_path):
    (tmp_path / "data_10.out").write_text(json_lines([0, 1, 2], learner="ucb"))
    write_trials(tmp_path / "data_2.out", [host_trial([0, 1, 4])])
    paths = sorted(tmp_path.iterdir())
    assert outline(*paths) == [("data_2", "ucb", 1, 4), ("data_10", "ucb", 1, 2)]
    assert outline(*paths, pool_instances=True) == [("all instances", "ucb", 2, 3)]


def test_foreign_files_with_one_name_stay_apart(tmp_path):
    paths = [write_trials(tmp_path / str(n) / "x.pb", [host_trial([0, n])]) for n in (1, 2)]
    assert outline(*paths) == [(f"x ({paths[n - 1]})", "ucb", 1, n) for n in (1, 2)]


def test_learners_of_one_name_get_their_path_only_where_they_share_a_table(tmp_path):
    short, long, capped = (tmp_path / name for name in ("short", "long", "capped"))
    tiny.run(short, learners=builtin_learners("TS"), horizon=200)
    tiny.run(long, learners=builtin_learners("TS"))
    tiny.run(capped, learners=builtin_learners("TS", max_preference=2), seed=1)
    assert {(row.horizon, row.learner) for row in rows(short, long, capped)} == {
        (200, "TS"),
        (300, f"TS ({long})"),
        (300, f"TS ({capped})"),
    }


def test_pooling_keeps_criteria_apart(tmp_path):
    write_trials(tmp_path / "x", [our_trial(), our_trial(criterion="mean")])
    assert [row.trials for row in rows(tmp_path / "x", pool_instances=True)] == [1, 1]


def test_a_trial_that_occurs_twice_is_reported_and_counted_once(tmp_path):
    first = write_trials(tmp_path / "a", [our_trial([0, 1]), our_trial([0, 3], trial=1)])
    second = write_trials(tmp_path / "b", [our_trial([0, 3], trial=1)])
    with pytest.warns(RiskWarning, match="Trial 1 of UCB on shop occurs twice"):
        assert outline(first, second) == [("shop", "UCB", 2, 2)]


def test_one_trial_with_two_results_is_reported(tmp_path):
    write_trials(tmp_path / "x", [our_trial([0, 1]), our_trial([0, 3])])
    with pytest.warns(RiskWarning, match="twice with different results"):
        assert outline(tmp_path / "x") == [("shop", "UCB", 2, 2)]


def test_a_copied_file_is_counted_once(tmp_path):
    shutil.copy(write_trials(tmp_path / "a", [host_trial()]), tmp_path / "b")
    with pytest.warns(RiskWarning, match="occurs twice"):
        assert outline(tmp_path / "a", tmp_path / "b") == [("a", "ucb", 1, 2.5)]


def test_equal_trials_with_no_seed_are_reported_and_kept(tmp_path):
    write_trials(tmp_path / "a", [host_trial(), host_trial()])
    with pytest.warns(RiskWarning, match="1 in a"):
        assert outline(tmp_path / "a") == [("a", "ucb", 2, 2.5)]


def test_figure_1_takes_the_worst_instance_at_each_checkpoint_after_averaging(tmp_path):
    curves = {"a": [[0, 2, 4], [0, 8, 8]], "b": [[0, 1, 7], [0, 1, 9]]}
    trials = [
        our_trial(regrets, instance=name, trial=index)
        for name in curves
        for index, regrets in enumerate(curves[name])
    ]
    customers, worst = over_instances(
        read_groups([write_trials(tmp_path / "x", trials)]), worst=True
    )
    assert customers.tolist() == [0, 100, 200]
    assert worst.mean.tolist() == [0, 5, 8]
    assert worst.sd == pytest.approx([0, math.sqrt(18), math.sqrt(2)])


def test_the_files_hold_what_the_summary_does(tmp_path):
    odd = {"instance": '=1+1,"nan"|%s', "learner": "_$x^$"}
    trials = [our_trial([0, 1, n], trial=n, others=[0, 0.25, n], **odd) for n in (1, 3)]
    trials += [our_trial(), host_trial()]
    summary = summarize(write_trials(tmp_path / "x", trials), output_dir=tmp_path / "out")
    for name, frame in {"summary.csv": summary.table, "curves.csv": summary.curves}.items():
        written = pd.read_csv(
            summary.folder / name,
        ).fillna({"criterion": ""})
        expected = frame.replace(odd["instance"], "'" + odd["instance"])
        pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-9)
    seen = summary.curves.query("learner == @odd['learner']").seen_mean
    np.testing.assert_array_equal(seen, [np.nan, 0.25, 2])
    assert sorted(path.stem for path in summary.folder.glob("*.pdf")) == [
        "criterion-2-cvar-alpha-0.5-200-customers",
        "regret-1-criterion-not-recorded-200-customers",
        "regret-2-cvar-alpha-0.5-200-customers",
    ]


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "no whole trial"), (b"a,b\n", "not a file of trials")]
)
def test_nothing_is_written_for_bad_input(tmp_path, content, message):
    (tmp_path / "x").write_bytes(content)
    with pytest.raises(InputError, match=message):
        summarize(tmp_path / "x", output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@needs_data
def test_both_outside_files_give_their_own_means():
    host, legacy = DATA / "records" / "host_results.pb", DATA / "records" / "legacy_results.jsonl"
    with open(host.with_suffix(".csv")) as file:
        theirs = pd.DataFrame(csv.DictReader(file)).astype({"regret": float, "rounds": int})
    expected = []
    for frame in (theirs, pd.read_json(legacy, lines=True)):
        finals = frame[frame.rounds == frame.rounds.max()].groupby("learner").regret
        expected += finals.agg(["count", "mean", "std"]).to_numpy().tolist()
    with pytest.warns(RiskWarning, match="1 in host_results"):
        found = rows(legacy, host)
    np.testing.assert_allclose([row[2:5] for row in found], expected, rtol=1e-5)


def test_intervals_stay_within_what_is_possible(tmp_path):
    def bounds(name, finals, **fields):
        trials = [our_trial([0, 0, x], trial=i, **fields) for i, x in enumerate(finals)]
        (row,) = rows(write_trials(tmp_path / name, trials))
        return row.regret_low, row.regret_high

    # CVaR is never below 0, so 200 customers cost at most 200 times the best value, 0.5.
    assert bounds("cvar", [10, 90]) == (0, 100)
    assert bounds("any sign", [10, 90], criterion="sharpe()") == pytest.approx((0, 558.25), 1e-4)
    assert bounds("from zero", [-10, -90], best_value=0)[0] == pytest.approx(-558.25, 1e-4)


def test_an_older_record_says_how_long_its_last_stretch_is(tmp_path):
    groups = read_groups([write_trials(tmp_path / "x", [our_trial()])])
    assert "last 50%" in str(Summary(groups, tmp_path))


def test_the_mean_over_the_instances_has_their_interval(tmp_path):
    trials = [our_trial([0, 1, x], instance=f"i{x}") for x in (8, 10, 12)]
    printed = str(Summary(read_groups([write_trials(tmp_path / "x", trials)]), tmp_path))
    assert printed.splitlines()[2].split() == ["UCB", "3", "10", "5.032", "to", "14.97"]


@pytest.mark.parametrize("horizon", [300, 2**32 - 1])
def test_trials_that_stop_early_stay_in_one_table(tmp_path, horizon):
    trials = [
        our_trial([0, 1, 2, 3], horizon=horizon),
        our_trial([0, 4], learner="quits", horizon=horizon),
        our_trial([0, 2, 6], learner="quits", trial=1, horizon=horizon),
    ]
    with pytest.warns(RiskWarning, match="quits stopped before the horizon"):
        summary = summarize(write_trials(tmp_path / "x", trials), output_dir=tmp_path)
    _, header, _, quits = str(summary).splitlines()
    assert "stops after" in header
    assert (quits.split()[:4], quits.split()[-3]) == (["shop", "quits", "2", "5"], "150")
    assert summary.curves.query("learner == 'quits'").regret_mean.tolist() == [0, 3, 5]
