"""One trial, from its seed to its record."""

import contextlib
import copy
import hashlib
import itertools
import json
import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from banditpylib_risk import _host
from banditpylib_risk._kernels.streams import Seeded
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import MAX_HORIZON, Floats
from banditpylib_risk._support.user_functions import behaves_as
from banditpylib_risk.bandits.customers import Customers
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit, as_ours
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import Driver, EpisodicLearner
from banditpylib_risk.protocols.games import (
    ChoiceCounter,
    CompiledGame,
    StepwiseGame,
    late_start,
    why_stepwise,
)
from banditpylib_risk.records.trial_file import FORMAT_VERSION
from banditpylib_risk.rewards import label_of
from banditpylib_risk.rewards.binding import ObservedScore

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
    timed: bool = False
    """Whether the record has its processor time. Without that, equal plans give equal bytes."""

    def play(self, *, stepwise: bool = False) -> bytes:
        """Return the serialised Trial. `stepwise` forgoes the compiled loop, to the same end."""
        return _play([self], stepwise)[0]

    def seed_sequence(self, digest: str) -> np.random.SeedSequence:
        """The root of this trial's random streams, given its bandit's `seed_digest`."""
        seed = self.seed
        if self.name not in (None, self.learner.name):
            seed = int(hashlib.sha256(f"{seed} {self.name}".encode()).hexdigest()[:16], 16)
        return _seeded_by(seed, digest, self.learner.name, self.index)


def play_together(plans: Sequence[TrialPlan]) -> list[bytes]:
    """Return what `play` does for each of some plans that differ only in their learner.

    Learners who can share each customer, and the best value for them, play side by side.
    """
    sharing = [place for place, plan in enumerate(plans) if can_share(plan)]
    records = _play([plans[place] for place in sharing]) if sharing else []
    shared = dict(zip(sharing, records, strict=True))
    return [shared.get(place) or plan.play() for place, plan in enumerate(plans)]


def can_share(plan: TrialPlan) -> bool:
    """Whether a trial can share its customers, and they cost enough for that to pay."""
    bandit, learner = plan.bandit, plan.learner
    return (
        isinstance(bandit, RiskAwareMNLBandit)
        and (bandit.features is not None or not bandit.has_fixed_profits)
        and plan.batch_size == 1
        and why_stepwise(bandit, learner) is None
        and not learner.runs_in_python  # It might then draw from `np.random`, which is shared.
    )


def _play(plans: Sequence[TrialPlan], stepwise: bool = False) -> list[bytes]:
    first, *others = trials = [_Running(plan, stepwise) for plan in plans]
    unit = "rounds" if plans[0].counts_rounds else "customers"
    with _globals_seeded(first.for_globals):
        game = first.start()
        if isinstance(game, CompiledGame) and others:
            game.lead([other.start(first.ours) for other in others])
        if isinstance(game, CompiledGame):
            game.load()
        began = time.thread_time()
        for checkpoint in itertools.chain(plans[0].checkpoints, [math.inf]):
            goes_on = game.play_until(**{unit: checkpoint})
            for trial in trials:
                trial.note()
            if not goes_on:
                break
        seconds = (time.thread_time() - began) / len(trials)
        return [trial.finish(seconds) for trial in trials]


class _Running:
    """A trial under way, with copies of its players, and its record so far."""

    def __init__(self, plan: TrialPlan, stepwise: bool) -> None:
        self._plan = plan
        self._bandit, self._learner = copy.deepcopy((plan.bandit, plan.learner))
        self.ours = ours = as_ours(self._bandit)
        self._compiled = not stepwise and why_stepwise(ours, self._learner) is None
        digest = ours.seed_digest if ours else ""
        self._for_bandit, self._for_learner, self.for_globals = plan.seed_sequence(digest).spawn(3)
        if ours is not None and ours.customers is not None:  # Every learner meets the same ones.
            self._for_bandit, self.for_globals = _seeded_by(plan.seed, digest, plan.index).spawn(2)
        # It scores a learner's answers, as the bandit's own scorer is busy in a compiled game.
        self._judge = None if _host.answer_of(self._learner) is None else copy.deepcopy(ours)
        self._stock = ours.stock if ours else None
        self._sold = np.zeros(0 if self._stock is None else len(self._stock))
        self._trial = Trial(
            bandit=plan.bandit.name,
            learner=plan.name or plan.learner.name,
            format_version=FORMAT_VERSION,
            seed=plan.seed,
            instance=plan.bandit.name,
            trial=plan.index,
            criterion=label_of(ours.reward) if ours else "",
            best_value=ours.best_value if ours else math.nan,
            instance_digest=ours.instance_digest if ours else "",
            batch_size=plan.batch_size,
            horizon=int(min(plan.horizon, _NO_LIMIT)),
            products=ours.product_num if ours else 0,
            card_limit=ours.card_limit if ours else 0,
        )

    def start(self, leader: RiskAwareMNLBandit | None = None) -> Any:
        """Reset the players, and return their game. The bandit takes any `leader`'s customers."""
        ours, learner, horizon = self.ours, self._learner, self._plan.horizon
        bandit: Any = ours if self._compiled else self._bandit
        for player, seed in (bandit, self._for_bandit), (learner, self._for_learner):
            if isinstance(player, Seeded):
                player.seed_next_trial(seed)
            player.reset()
        if leader is not None:
            bandit.share_customers_of(leader)
        counter, batch_size = None, self._plan.batch_size
        self._observed: Callable[[Floats], float] = lambda _: 0.0 if ours is None else math.nan
        if ours is not None:
            ranking = Ranking(ours.revenues)
            counter, self._ranks = ChoiceCounter(ours, ranking), ranking.ranks
            if ours.has_fixed_profits:  # Else counts of choices do not tell what was earned.
                self._observed = ObservedScore(ours.reward, ranking)
        self._game: CompiledGame | StepwiseGame = (
            CompiledGame(bandit, learner, ranking, int(min(horizon, MAX_HORIZON)), batch_size)
            if self._compiled
            else StepwiseGame(bandit, learner, counter, horizon, batch_size)
        )
        return self._game

    def note(self) -> None:
        """Record a checkpoint."""
        point = self._game.checkpoint()
        if self._judge is not None:
            point = point._replace(regret=self._judge.regret(self._learner.goal))
        self._latest_choices = point.choices
        self._trial.results.add(
            rounds=point.rounds,
            total_actions=point.customers,
            regret=point.regret,
            exact_regret=point.regret,
            other=self._observed(point.choices),
        )
        if self._stock is not None:
            self._note_season(self._stock, point.choices[self._ranks])

    def _note_season(self, stock: Floats, choices: Floats) -> None:
        self._sold[1:] += choices[1:]
        season, left = self._trial.season, stock - self._sold
        season.stock[:], season.stock_left[:] = stock.tolist(), left.tolist()
        season.profit.append(math.fsum(self._sold * self._bandit.revenues))
        season.units_left.append(left[left < math.inf].sum())
        season.sold_out.append(int(np.count_nonzero(left[1:] == 0)))

    def finish(self, seconds: float) -> bytes:
        """Record the ending, and return the serialised Trial."""
        ours, trial, horizon = self.ours, self._trial, self._plan.horizon
        if self._plan.timed:
            trial.processor_seconds = seconds
        if ours is None:
            return trial.SerializeToString()
        ending, record, last = self._game.ending(), trial.ending, trial.results[-1]
        record.switches = ending.switches
        record.assortment.extend(ending.assortment)
        record.purchases.extend(ending.counts.purchases.round().astype(np.int64).tolist())
        record.misses.extend(ending.counts.misses.round().astype(np.int64).tolist())
        if self._judge is not None:
            return self._with_answer()
        if last.total_actions == horizon:
            record.late_regret = last.exact_regret - ending.early_regret
        was_fed = self._bandit is ours and not self._compiled
        if was_fed and not ours.accounts_for(last.total_actions, last.exact_regret):
            trial.best_value = math.nan
        elif ours.knows_best:
            record.late_customers = int(max(last.total_actions - late_start(horizon), 0))
            record.late_best_customers = ending.late_best_customers
        # Batches, sell-outs and changing customers can move a learner on within an episode.
        is_held = self._plan.batch_size == 1 and self._stock is None
        is_held &= not (isinstance(ours.customers, Customers) and self._latest_choices[-1])
        if behaves_as(ours, RiskAwareMNLBandit) and (is_held or not ending.counts.misses[0]):
            ours.check_shelf_is_left(self._learner, ending.assortment, last.total_actions)
        return trial.SerializeToString()

    def _with_answer(self) -> bytes:
        if not (products := _host.answer_of(self._learner)):
            raise InputError(
                f"{self._learner.name} ended with no assortment as its answer; expected its goal "
                "to be Learner.answer(products)."
            )
        self._trial.answer.assortment.extend(sorted(products))
        self._trial.answer.tolerance = getattr(self._learner, "tolerance", 0.0)
        return self._trial.SerializeToString()


def _seeded_by(*identity: object) -> np.random.SeedSequence:
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()
    return np.random.SeedSequence(int(digest, 16))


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


def load_kernels(bandit: Any, learners: Sequence[Any], batch_size: int = 1) -> None:
    """Compile or load here what these learners need, so that workers do not each do it."""
    for given in learners:
        if isinstance(given, EpisodicLearner):
            ours, learner = as_ours(copy.deepcopy(bandit)), copy.deepcopy(given)
            with _globals_seeded(None):
                if ours is not None and why_stepwise(ours, learner) is None:
                    CompiledGame(ours, learner, Ranking(ours.revenues), 1, batch_size).load()
                elif not learner.sees_customers:  # Its kernels depend on the first context.
                    Driver(learner).load_steps()
