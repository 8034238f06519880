"""A script that times trials under any release, so it uses only what release 0.1 made public.

It answers each line of its input, a trial as JSON, with the seconds taken and the regret.
"""

import json
import sys
import time
import warnings
from typing import Any

from banditpylib_risk import bandits, experiments, protocols, records, rewards


def _time(case: dict[str, Any], path: str) -> tuple[float, float]:
    reward, name, limit = rewards.make_reward(**case["reward"]), case["learner"], case["card_limit"]
    horizon, factory = case["horizon"], experiments.builtin_learners(name)[name]
    options = {"horizon": horizon} if name in ("RiskAwareTS", "TS") else {}
    if name not in ("UCB", "TS"):  # These two have their own.
        options["reward"] = reward
    learner = factory(revenues=case["r"], card_limit=limit, name=name, **options)
    bandit = bandits.RiskAwareMNLBandit(case["v"], case["r"], limit, reward)
    protocol = protocols.RiskAwareProtocol(bandit, [learner])
    start = time.process_time()
    protocol.play(1, path, 1, horizon=horizon, seed=0)
    seconds = time.process_time() - start
    return seconds, next(iter(records.read_trials(path))).results[-1].exact_regret


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for number, line in enumerate(sys.stdin):
        print(json.dumps(_time(json.loads(line), str(number))), flush=True)
