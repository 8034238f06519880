"""One trial, from its seed to its record."""

import contextlib
import copy
import hashlib
import json
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.bandits import RiskAwareMNLBandit, as_ours
from banditpylib_risk.kernels import Seeded
from banditpylib_risk.learners import Driver, EpisodicLearner
from banditpylib_risk.protocols.compiled_game import CompiledGame
from banditpylib_risk.protocols.game import Game, late_start, why_stepwise
from banditpylib_risk.protocols.stepwise_game import ChoiceCounter, StepwiseGame
from banditpylib_risk.records import FORMAT_VERSION, Trial
from banditpylib_risk.rewards import ObservedScore, label_of

_NO_LIMIT = 2**32 - 1  # An infinite horizon, in a record.


@dataclass(frozen=True)
class TrialPlan:
    """All that decides a trial. Playing it changes neither the bandit nor the learner."""

    bandit: Any
    learner: Any
    horizon: float
    checkpoints: Sequence[int]
    """Rising numbers of customers at which to record a result. The end always has one."""
    seed: int
    index: int
    batch_size: int = 1
    counts_rounds: bool = False
    """Whether `checkpoints` count the learner's messages instead, as BanditPyLib's do."""
    name: str | None = None
    """The learner's name in the record, if not its own. It then has other random streams."""

    def play(self, *, stepwise: bool = False) -> bytes:
        """Return the serialised Trial. `stepwise` forgoes the compiled loop, to the same end."""
        bandit, learner = copy.deepcopy((self.bandit, self.learner))
        ours = as_ours(bandit)
        trial = self._describe(ours)
        compiled = not stepwise and why_stepwise(ours, learner) is None
        digest = ours.seed_digest if ours else ""
        for_bandit, for_learner, for_globals = self.seed_sequence(digest).spawn(3)
        if ours is not None and ours.customers is not None:  # Every learner meets the same ones.
            for_bandit = _seeded_by(self.seed, digest, self.index)
        with _globals_seeded(for_globals):
            played: Any = ours if compiled else bandit
            for player, seed in (played, for_bandit), (learner, for_learner):
                if isinstance(player, Seeded):
                    player.seed_next_trial(seed)
                player.reset()
            if ours is None:
                game = StepwiseGame(bandit, learner, None, self.horizon, self.batch_size)
                self._record_results(game, None, trial)
            else:
                self._play_ours(played, ours, learner, compiled, trial)
        return trial.SerializeToString()

    def seed_sequence(self, instance_digest: str) -> np.random.SeedSequence:
        """The root of this trial's random streams."""
        seed = self.seed
        if self.name not in (None, self.learner.name):
            seed = int.from_bytes(
                hashlib.sha256(f"{seed} {self.name}".encode()).digest()[:8], "big"
            )
        return _seeded_by(seed, instance_digest, self.learner.name, self.index)

    def _play_ours(
        self, bandit: Any, ours: RiskAwareMNLBandit, learner: Any, compiled: bool, trial: Trial
    ) -> None:
        ranking, horizon = Ranking(ours.revenues), self.horizon
        game: Game = (
            CompiledGame(ours, learner, ranking, int(horizon), self.batch_size)
            if compiled
            else StepwiseGame(
                bandit, learner, ChoiceCounter(ours, ranking), horizon, self.batch_size
            )
        )
        observed = ObservedScore(ours.reward, ranking) if ours.has_fixed_profits else _unknown
        self._record_results(game, observed, trial)
        ending, record = game.ending(), trial.ending
        record.switches = ending.switches
        last = trial.results[-1]
        if last.total_actions == horizon:
            record.late_regret = last.exact_regret - ending.early_regret
        if (
            bandit is ours
            and not compiled
            and not ours.accounts_for(last.total_actions, last.exact_regret)
        ):
            trial.best_value = math.nan
        elif ours.knows_best:
            record.late_customers = int(max(last.total_actions - late_start(horizon), 0))
            record.late_best_customers = ending.late_best_customers
        record.assortment.extend(ending.assortment)
        record.purchases.extend(ending.counts.purchases.round().astype(np.int64).tolist())
        record.misses.extend(ending.counts.misses.round().astype(np.int64).tolist())

    def _record_results(
        self, game: Game, observed: Callable[[Floats], float] | None, trial: Trial
    ) -> None:
        def note() -> None:
            point = game.checkpoint()
            trial.results.add(
                rounds=point.rounds,
                total_actions=point.customers,
                regret=point.regret,
                exact_regret=point.regret,
                other=observed(point.choices) if observed else 0.0,
            )

        unit = "rounds" if self.counts_rounds else "customers"
        for checkpoint in self.checkpoints:
            if not game.play_until(**{unit: checkpoint}):
                break
            note()
        else:
            game.play_until()
        note()

    def _describe(self, ours: RiskAwareMNLBandit | None) -> Trial:
        return Trial(
            bandit=self.bandit.name,
            learner=self.name or self.learner.name,
            format_version=FORMAT_VERSION,
            seed=self.seed,
            instance=self.bandit.name,
            trial=self.index,
            criterion=label_of(ours.reward) if ours else "",
            best_value=ours.best_value if ours else math.nan,
            instance_digest=ours.instance_digest if ours else "",
            batch_size=self.batch_size,
            horizon=int(min(self.horizon, _NO_LIMIT)),
            products=ours.product_num if ours else 0,
            card_limit=ours.card_limit if ours else 0,
        )


def _seeded_by(*identity: object) -> np.random.SeedSequence:
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()
    return np.random.SeedSequence(int(digest, 16))


def _unknown(choices: Floats) -> float:
    """Where profits change, the counts of choices do not tell what was earned."""
    return math.nan


@contextlib.contextmanager
def _globals_seeded(seed: np.random.SeedSequence | None) -> Iterator[None]:
    """Seed `np.random` and `random`, which others' code draws from, and then give them back."""
    state, plain_state = np.random.get_state(), random.getstate()
    words = np.zeros(8, np.uint32) if seed is None else seed.generate_state(8)
    np.random.seed(words)
    random.seed(words.tobytes())
    try:
        yield
    finally:
        np.random.set_state(state)
        random.setstate(plain_state)


def load_kernels(bandit: Any, learners: Sequence[Any]) -> None:
    """Compile or load here what these learners need, so that workers do not each do it."""
    for given in learners:
        if isinstance(given, EpisodicLearner):
            ours, learner = as_ours(copy.deepcopy(bandit)), copy.deepcopy(given)
            with _globals_seeded(None):
                if ours is not None and why_stepwise(ours, learner) is None:
                    CompiledGame(ours, learner, Ranking(ours.revenues), 1, 1).load()
                elif not learner.sees_customers:  # Its kernels depend on the first context.
                    Driver(learner).load_steps()
