"""A script that times trials under any release, so it uses only what release 0.1 had.

It answers each line of its input, a trial as JSON, with the seconds taken and the regret.
"""

import json
import sys
import time
import warnings
from typing import Any

from banditpylib_risk import bandits, experiments, rewards
from banditpylib_risk.protocols.trial import Trial, TrialPlan


def _time(case: dict[str, Any]) -> tuple[float, float]:
    reward, name, limit = rewards.make_reward(**case["reward"]), case["learner"], case["card_limit"]
    horizon, factory = case["horizon"], experiments.builtin_learners(name)[name]
    options = {"horizon": horizon} if name in ("RiskAwareTS", "TS") else {}
    if name not in ("UCB", "TS"):  # These two have their own.
        options["reward"] = reward
    learner = factory(revenues=case["r"], card_limit=limit, name=name, **options)
    bandit = bandits.RiskAwareMNLBandit(case["v"], case["r"], limit, reward)
    plan = TrialPlan(bandit, learner, horizon, (), 0, 0, case["batch_size"])
    start = time.process_time()
    record = plan.play()
    seconds = time.process_time() - start
    return seconds, Trial.FromString(record).results[-1].exact_regret


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(json.dumps(_time(json.loads(line))), flush=True)
