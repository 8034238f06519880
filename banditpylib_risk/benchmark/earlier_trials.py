"""A script that times trials under any release, so it uses only what release 0.1 made public."""

import json
import sys
import time
import warnings
from typing import Any

from banditpylib_risk import bandits, experiments, protocols, records, rewards


def _time(case: dict[str, Any]) -> tuple[float, list[float]]:
    """Return the seconds for each customer, the best of two tries, and each instance's regret."""
    reward, name, limit = rewards.make_reward(**case["reward"]), case["learner"], case["card_limit"]
    horizon, factory, seconds = case["horizon"], experiments.builtin_learners(name)[name], 0.0
    for index, (v, r) in enumerate(case["instances"]):
        options = {"horizon": horizon} if name in ("RiskAwareTS", "TS") else {}
        if name not in ("UCB", "TS"):  # These two have their own.
            options["reward"] = reward
        learner = factory(revenues=r, card_limit=limit, name=name, **options)
        protocol = protocols.RiskAwareProtocol(
            bandits.RiskAwareMNLBandit(v, r, limit, reward), [learner]
        )
        protocol.play(1, f"load-{index}", 1, horizon=1)
        times = []
        for attempt in range(2):
            start = time.process_time()
            protocol.play(1, f"{index}-{attempt}", 1, horizon=horizon, seed=0)
            times.append(time.process_time() - start)
        seconds += min(times)
    trials = [next(iter(records.read_trials(f"{n}-0"))) for n in range(len(case["instances"]))]
    return seconds / horizon / len(trials), [trial.results[-1].exact_regret for trial in trials]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_time(json.load(sys.stdin))))
