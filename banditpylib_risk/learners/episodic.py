"""What our learners share: episodes, and BanditPyLib's stepwise interface to their kernels."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np

from banditpylib_risk import _host
from banditpylib_risk._kernels import loop, solving
from banditpylib_risk._kernels.beliefs import Counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.shortlists import new_shortlists
from banditpylib_risk._kernels.stock import Seller, Stock, new_seller
from banditpylib_risk._kernels.streams import Seeded
from banditpylib_risk._kernels.workspace import SIZE
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.bandits.messages import has_profits, read_context, read_stock
from banditpylib_risk.bandits.mnl_bandit import needs_fixed_profits, never_ends
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.base import Learner
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.own import ScoreError
from banditpylib_risk.solvers.solver import Solver

_MAX_REMEMBERED_ACTIONS = 512
_LONGEST_EPISODE = 20_000  # Where no protocol of ours can see that nobody leaves a shelf.


class Stop(Exception):
    """Raised in a pause by a learner that wants no more customers."""


class _Memory:
    """All that a learner keeps during one trial."""

    def __init__(self, solver: Solver, state: loop.LearnerState) -> None:
        self.solver, self.state = solver, state
        self.profits: Floats | None = None  # By rank, where customers bring their own.
        self.sells_stock = isinstance(state.chooser, Seller)
        self.episode_is_over = True
        self.unanswered = 0  # Customers sent off since the last feedback.
        self.bought_in_a_row = 0
        self.shown: tuple[int, ...] = ()
        self._announced: dict[bytes, tuple[tuple[int, ...], _host.Actions]] = {}
        self._shelf = np.empty(len(solver.ranking.ranks), np.int64)
        self._visit = np.empty(2, np.int64)  # The shelf's size, and the rank that was chosen.
        self.begin_episode: Closure = loop.begin_episode(state)
        self.observe_visit: Closure = loop.observe_visit(state.belief, self._shelf, self._visit)

    def follow(self, profits: Floats, chooser: solving.Chooser) -> None:
        """Choose from now on with a chooser that reads these profits."""
        self.profits, self.state = profits, self.state._replace(chooser=chooser)
        self.begin_episode = loop.begin_episode(self.state)

    @property
    def shelf(self) -> Ints:
        """What it has chosen to show."""
        chooser = self.state.chooser
        return chooser.shelf[: chooser.state[SIZE] + 1]

    def announce(self) -> _host.Actions:
        """The message for that shelf."""
        shelf = self.shelf
        key = shelf.tobytes()
        if key not in self._announced:
            if len(self._announced) == _MAX_REMEMBERED_ACTIONS:
                self._announced.clear()
            products = tuple(self.solver.ranking.assortment(shelf))
            self._announced[key] = products, Learner.show(products)
        self.shown, actions = self._announced[key]
        return actions

    def observe(self, shelf: Ints, choices: list[int]) -> None:
        """Learn from customers who saw one shelf."""
        self._shelf[: len(shelf)], self._visit[0] = shelf, len(shelf) - 1
        for choice in choices:
            self._visit[1] = self.solver.ranking.ranks[choice]
            self.observe_visit()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out messages, which do not pickle on protobuf 3.20."""
        return {**vars(self), "_announced": {}}


class EpisodicLearner(Seeded, Learner):
    """Forms preferences ṽ, and shows the best assortment at ṽ until a customer buys nothing.

    Its subclasses take BanditPyLib's `use_local_search` and `random_neighbors`, and need neither:
    solving exactly is faster.
    """

    sees_customers = False
    """Whether it reads each customer's features and profits, and chooses a shelf for each."""
    runs_in_python = False
    """Whether it calls a function of the user's that could not be compiled."""
    _reward_is_behind = True

    @property
    def _has_episodes(self) -> bool:
        """If not, its belief's `draw` is called before each customer, and may KEEP the shelf."""
        return not self.sees_customers

    @abstractmethod
    def _new_belief(self, ranking: Ranking) -> Any:
        """What it knows before the first customer, as kernels see it."""

    def _pause(self, belief: Any) -> None:
        """Do in Python what the belief's `draw` has paused for."""
        raise NotImplementedError

    def _bind(self, solver: Solver, belief: Any) -> None:
        """Prepare whatever its pauses need of a new trial's solver and belief."""

    def check_customers(self, features: Floats | None, bring_profits: bool) -> None:
        """Refuse customers that it cannot play, given any features that they bring."""
        if bring_profits and not self.sees_customers:
            raise needs_fixed_profits(self.name)

    def _watch(self, features: Floats | None, profits: Floats | None) -> None:
        """Read each customer from these arrays: the features by id, and the profits by rank."""
        self.check_customers(features, profits is not None)

    def _new_solver(self) -> Solver:
        return Solver(
            self._reward, self._r, self._card_limit, repeated=True, rules=self._constraints
        )

    def _surplus(self, solver: Solver, belief: Any) -> Closure | None:
        """A `Seller`'s closure, if it may prefer to show nothing."""
        return None

    @functools.cached_property
    def _left(self) -> Floats:
        """`Stock.left`, which is all infinite outside a season."""
        return np.full(len(self._r), np.inf)

    @functools.cached_property
    def _trial_memory(self) -> _Memory:
        """Made on first use, so that a learner travels light."""
        solver = self._new_solver()
        belief = self._new_belief(solver.ranking)
        self._bind(solver, belief)
        chooser: solving.Chooser | Seller = solver.chooser
        if self._left[0] < np.inf:
            stock = Stock(self._left, solver.ranking.products)
            chooser = new_seller(solver.chooser, solver.work, stock, self._surplus(solver, belief))
        elif self._has_episodes:
            lists = new_shortlists(solver.criterion, solver.work)
            chooser = solver.chooser._replace(shortlists=lists)
        return _Memory(solver, loop.LearnerState(belief, self._stream, chooser, self._has_episodes))

    @property
    def reward(self) -> Reward:
        """The criterion that this learner maximises, set to its latest ṽ."""
        if self._reward_is_behind:  # Only then, as a subclass may set preferences of its own.
            memory = vars(self).get("_trial_memory")
            latest = memory.solver.preference_params if memory else np.ones(len(self._r))
            self._reward.set_preference_params(latest)
            self._reward_is_behind = False
        return self._reward

    @property
    def use_local_search(self) -> bool:
        """Whether the criterion or the rules are such that it cannot solve each episode exactly."""
        solver = self._new_solver()
        return solver.searches_locally or solver.approximates_rules

    def reset(self) -> None:
        """Forget everything, and start a new random stream."""
        vars(self).pop("_trial_memory", None)
        vars(self).pop("_left", None)
        self._reward_is_behind = True
        self._start_stream()

    def actions(self, context: _host.Context | None = None) -> _host.Actions:
        """The assortment for the next customer. Do not change the message: it is used again."""
        memory = vars(self).get("_trial_memory")
        if memory is None or memory.sells_stock:
            if (left := read_stock(context, len(self._r))) is not None:
                self._left[:] = left
            memory = self._trial_memory
            memory.episode_is_over |= any(self._left[product] <= 0 for product in memory.shown)
        if not memory.shown and has_profits(context, len(self._r)):
            self.check_customers(read_context(context, len(self._r))[0], True)
        is_waiting = memory.unanswered and self.supports_batches
        if memory.episode_is_over or is_waiting or not self._has_episodes:
            try:
                while memory.begin_episode() == loop.PAUSED:
                    self._pause(memory.state.belief)
            except Stop:
                return _host.Actions()
            except ScoreError as error:
                raise Driver(self).stopped_by(error) from None
            memory.episode_is_over, self._reward_is_behind = False, True
        memory.unanswered += 1
        return memory.announce()

    def update(self, feedback: _host.Feedback) -> None:
        """Learn from each customer in `feedback`, at the assortment that it says they saw."""
        memory, customers = self._trial_memory, 0
        for shelf, choices in [self._read(answer) for answer in feedback.arm_feedbacks[:]]:
            memory.observe(shelf, choices)
            memory.episode_is_over |= 0 in choices
            customers += len(choices)
            memory.bought_in_a_row = 0 if 0 in choices else memory.bought_in_a_row + len(choices)
        if memory.bought_in_a_row > _LONGEST_EPISODE and self._has_episodes:
            raise never_ends(self.name, f"{_LONGEST_EPISODE:,} in a row have bought")
        if self.supports_batches and not memory.unanswered == customers == 1:
            memory.episode_is_over = True  # Late feedback says nothing about this episode.
        memory.unanswered = 0

    def _read(self, answer: Any) -> tuple[Ints, list[int]]:
        memory = self._trial_memory
        shown, choices = tuple(answer.arm.set.id[:]), answer.customer_feedbacks[:]
        if not memory.sells_stock:  # Otherwise no ids mean an empty shelf.
            shown = shown or memory.shown
        if shown and shown == memory.shown:
            shelf = memory.shelf
        elif not shown and memory.sells_stock:
            shelf = memory.solver.ranking.shelf(())
        else:
            shelf = memory.solver.ranking.shelf(checks.assortment(shown, self.product_num))
        for choice in choices:
            if choice != 0 and choice not in shown:
                raise InputError(f"A customer chose {choice}, but saw only {sorted(shown)}.")
        return shelf, choices


class Driver:
    """Lets the protocols play a learner inside kernels. Users have no need of it."""

    def __init__(
        self, learner: EpisodicLearner, *customer_arrays: Floats | None, stock: object = None
    ) -> None:
        if isinstance(stock, Stock):
            learner._left = stock.left
        if customer_arrays:
            learner._watch(*customer_arrays)
        self._learner, self._kept = learner, learner._trial_memory
        self.state = self._kept.state

    @property
    def counts(self) -> Counts:
        """The learner's counts, by product id."""
        counts, ranks = self.state.belief.counts, self._kept.solver.ranking.ranks
        return Counts(counts.purchases[ranks], counts.misses[ranks])

    def pause(self) -> None:
        """Let the learner do what the loop has paused for."""
        self._learner._pause(self.state.belief)

    def load_steps(self) -> None:
        """Compile or load the kernels of the stepwise interface."""
        self._kept.begin_episode.load()
        self._kept.observe_visit.load()

    def stopped_by(self, error: ScoreError) -> InputError:
        """Say, of a score that stops the run, who was playing and when."""
        name, by_customer = self._learner.name, not self.state.has_episodes
        return InputError(stop_message(name, self.counts, by_customer, error))


def stop_message(name: str, counts: Counts, by_customer: bool, cause: object) -> str:
    """Why a learner cannot go on, from its counts by product id."""
    served, episode = counts.misses[0] + counts.purchases.sum(), counts.misses[0] + 1
    when = f"at customer t = {served:.0f}" if by_customer else f"in episode {episode:.0f}"
    return f"{name} stopped {when}: {cause}"
