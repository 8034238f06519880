"""One trial, from its seed to its record."""

import contextlib
import copy
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._random import Seeded
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.bandits.from_host import as_ours
from banditpylib_risk.learners import RiskAwareUCB
from banditpylib_risk.protocols.caveats import prepare as prepare
from banditpylib_risk.protocols.games import Checkpoint, CompiledGame, StepwiseGame, why_stepwise
from banditpylib_risk.records.framing import FORMAT_VERSION
from banditpylib_risk.rewards import MeanReward, label_of
from banditpylib_risk.rewards.observed import ObservedScore


@dataclass(frozen=True)
class TrialPlan:
    """All that decides a trial. Playing it changes neither the bandit nor the learner."""

    bandit: Any
    learner: Any
    horizon: float
    checkpoints: Sequence[int]
    """Rising rounds at which to record a result. One is always recorded at the end."""
    seed: int
    index: int
    batch_size: int = 1

    def play(self, *, stepwise: bool = False) -> bytes:
        """Return the serialised Trial. `stepwise` forgoes the compiled loop, to the same end."""
        bandit, learner = copy.deepcopy((self.bandit, self.learner))
        shop = as_ours(bandit)
        compiled = not stepwise and why_stepwise(shop, learner) is None
        trial = self._describe(shop)
        observed = ObservedScore(shop.reward, shop.revenues) if shop else None

        def note(point: Checkpoint) -> None:
            trial.results.add(
                rounds=point.rounds,
                total_actions=point.customers,
                regret=point.regret,
                exact_regret=point.regret,
                other=observed(point.choices) if observed else 0.0,
            )

        for_bandit, for_learner, for_numpy = self.seed_sequence(trial.instance_digest).spawn(3)
        with _numpy_seeded(for_numpy):
            played: Any = shop if compiled else bandit
            for player, seed in (played, for_bandit), (learner, for_learner):
                if isinstance(player, Seeded):
                    player._seed_next_trial(seed)
                player.reset()
            game = (
                CompiledGame(shop, learner, self.batch_size)
                if shop and compiled
                else StepwiseGame(bandit, learner, self.batch_size, len(shop._r) if shop else 0)
            )
            for rounds in self.checkpoints:
                if not game.play_to_round(rounds, self.horizon):
                    break
                note(game.checkpoint())
            else:
                game.play_to_round(math.inf, self.horizon)
            note(game.checkpoint())
        return trial.SerializeToString()

    def seed_sequence(self, instance_digest: str) -> np.random.SeedSequence:
        """The root of this trial's random streams."""
        identity = json.dumps([self.seed, instance_digest, self.learner.name, self.index])
        return np.random.SeedSequence(int(hashlib.sha256(identity.encode()).hexdigest(), 16))

    def _describe(self, shop: RiskAwareMNLBandit | None) -> Trial:
        return Trial(
            bandit=self.bandit.name,
            learner=self.learner.name,
            format_version=FORMAT_VERSION,
            seed=self.seed,
            instance=self.bandit.name,
            trial=self.index,
            criterion=label_of(shop.reward) if shop else "",
            best_value=shop.best_value if shop else math.nan,
            instance_digest=shop.instance_digest if shop else "",
            batch_size=self.batch_size,
        )


@contextlib.contextmanager
def _numpy_seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    """Seed `np.random`, which the host's classes draw from, and then give it back as it was."""
    state = np.random.get_state()
    np.random.seed(seed.generate_state(8))
    try:
        yield
    finally:
        np.random.set_state(state)


def load_kernels() -> None:
    """Compile or load every kernel here, so that workers do not each do it."""
    bandit = RiskAwareMNLBandit([1, 1], [0, 1])
    plan = TrialPlan(bandit, RiskAwareUCB([0, 1], MeanReward()), 1, (), seed=0, index=0)
    plan.play()
    plan.play(stepwise=True)
