"""The goal IdentifyBestArm, and TopTwoTS."""

import numpy as np
import pytest

import banditpylib_risk as risk
from banditpylib_risk import _host
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.cli.main import main
from banditpylib_risk.protocols.trial import TrialPlan
from tests.support import needs_host

V, R = [1, 0.1, 0.9, 0.8, 0.4, 0.3], [0, 1.0, 0.3, 0.4, 0.7, 0.5]
CVAR = risk.CvarReward(0.5)


def play(bandit, learner, horizon=10**6, index=0, batch_size=1, stepwise=False):
    plan = TrialPlan(bandit, learner, horizon, range(0, 2000, 10), 3, index, batch_size)
    return Trial.FromString(plan.play(stepwise=stepwise))


class Hasty(risk.Learner):
    """Answers after ten customers."""

    products, tolerance = [2], 0.6

    def reset(self):
        self.is_done = False

    @property
    def goal(self):
        return self.answer(self.products)

    def actions(self, context=None):
        return risk.Actions() if self.is_done else self.show([1], times=10)

    def update(self, feedback):
        self.is_done = True


def test_regret_is_the_best_value_less_the_answers():
    bandit = risk.RiskAwareMNLBandit([1, 1, 3], [0, 4, 2], 1)  # Worth 2 and 1.5.
    regrets = [bandit.regret(risk.Learner.answer(products)) for products in ([1], [2], [])]
    assert regrets == [0, 0.5, 2]
    with pytest.raises(risk.InputError, match="card limit"):
        bandit.regret(risk.Learner.answer([1, 2]))


def test_a_users_learner_has_its_answer_tabled_apart_from_regret(tmp_path):
    shop = risk.Instance("shop", [1, 1, 3], [0, 4, 2])
    learners = {"Hasty": Hasty, **risk.builtin_learners("PosteriorTS")}
    settings = {"card_limit": 1, "horizon": 100, "trials": 2, "workers": 1}
    summary = risk.run([shop], learners, risk.MeanReward(), output_dir=tmp_path, **settings)
    row = summary.table.set_index("learner").loc["Hasty"]
    assert (row.customers_mean, row.regret_mean, row.right_share) == (10, 0.5, 1)
    assert sorted(summary.table.criterion) == ["best arm by mean", "mean"]
    assert {"identify.png", "figure1.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_learner_must_end_with_an_answer():
    learner = Hasty(R, CVAR, 2)
    learner.products = []
    with pytest.raises(risk.InputError, match="no assortment as its answer"):
        play(risk.RiskAwareMNLBandit(V, R, 2, CVAR), learner)


@pytest.mark.parametrize(("horizon", "batch_size"), [(10**6, 1), (10**6, 7), (60, 1)])
def test_compiled_play_equals_play_by_messages(horizon, batch_size):
    players = risk.RiskAwareMNLBandit(V, R, 2, CVAR), risk.TopTwoTS(R, CVAR, 2, tolerance=0.02)
    compiled, stepwise = (play(*players, horizon, 0, batch_size, way) for way in (False, True))
    assert compiled == stepwise
    assert (compiled.results[-1].total_actions == horizon) == (horizon == 60)
    assert compiled.answer.assortment


def test_answers_hold_their_rate_and_more_confidence_takes_more_customers():
    bandit, customers = risk.RiskAwareMNLBandit(V, R, 2, CVAR), []
    for confidence, most_wrong in (0.8, 12), (0.99, 1):
        learner = risk.TopTwoTS(R, CVAR, 2, confidence=confidence)
        ends = [play(bandit, learner, index=index).results[-1] for index in range(40)]
        assert sum(end.exact_regret > 0.005 for end in ends) <= most_wrong
        customers.append(np.mean([end.total_actions for end in ends]))
    assert customers[1] > 1.5 * customers[0]


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize(
    ("reward", "rules"),
    [
        (risk.SharpeReward(0.2, 0.01), None),
        (risk.CustomReward(lambda profits, probabilities: profits @ probabilities), None),
        (CVAR, risk.ShelfRules(include=[1], groups=[risk.Group([2, 3], most=1)])),
        (CVAR, risk.ShelfRules(sizes=[0, 1, 3, 2, 1, 1], space=3)),
    ],
)
def test_it_finds_the_best_under_other_criteria_and_rules(reward, rules):
    bandit = risk.RiskAwareMNLBandit(V, R, 3, reward, rules=rules)
    trial = play(bandit, risk.TopTwoTS(R, reward, 3, confidence=0.99, rules=rules))
    assert trial.results[-1].total_actions < 10**6
    assert bandit.regret_of(trial.answer.assortment) <= 0.005  # It refuses a broken rule.


@pytest.mark.parametrize(
    "option", [{"confidence": 0}, {"confidence": 1}, {"confidence": 95}, {"tolerance": -1}]
)
def test_a_bad_option_is_named(option):
    with pytest.raises(risk.InputError, match=next(iter(option))):
        risk.TopTwoTS(R, CVAR, **option)


def test_it_needs_no_horizon(tmp_path):
    players = risk.RiskAwareMNLBandit(V, R, 2, CVAR), [risk.TopTwoTS(R, CVAR, 2, tolerance=0.05)]
    risk.RiskAwareProtocol(*players).play(2, tmp_path / "trials.pb", processes=1, seed=0)
    assert risk.trials_to_dataframe(tmp_path / "trials.pb").total_actions.between(20, 10**4).all()


def test_a_season_has_no_best_assortment():
    bandit = risk.RiskAwareMNLBandit(V, R, 2, CVAR, stock=[9] * 6, horizon=100)
    with pytest.raises(risk.InputError, match="No one assortment is the best"):
        risk.RiskAwareProtocol(bandit, [risk.TopTwoTS(R, CVAR, 2)]).play(1, "unused", horizon=100)


def test_a_sweep_draws_customers_against_the_tolerance_and_resumes(tmp_path, capsys):
    flags = ["--experiment=identify", "--instances=2", "--workers=1", f"--output_dir={tmp_path}"]
    for trials in 2, 4:
        sweep = "--sweep=tolerance:0.002,0.05"
        assert main(["run_experiment", *flags, sweep, f"--trials={trials}"]) == 0
        title, _, row = capsys.readouterr().out.splitlines()[:3]
    tight, loose = (float(cell.replace(",", "")) for cell in row.split()[1:3])
    assert title.startswith("Customers by tolerance")
    assert tight > 2 * loose > 40
    assert len(list(risk.read_trials(tmp_path / "tolerance=0.05"))) == 8


@needs_host
def test_it_stops_by_itself_in_the_hosts_protocol(tmp_path):
    players = risk.RiskAwareMNLBandit(V, R, 2, CVAR), [risk.TopTwoTS(R, CVAR, 2, tolerance=0.05)]
    protocol = _host.module("protocols").SinglePlayerProtocol(*players)
    protocol.play(trials=3, output_filename=str(tmp_path / "trials.pb"), processes=1)
    frame = _host.module("utils").trials_to_dataframe(str(tmp_path / "trials.pb"))
    assert len(frame) == 3
    assert frame.total_actions.between(20, 20_000).all()
    assert frame.regret.between(0, players[0].best_value + 1e-6).all()
