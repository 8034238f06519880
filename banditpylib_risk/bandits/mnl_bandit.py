"""The bandit: it answers a learner's actions and keeps the regret."""

import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._choice import ChoiceModel, Kinds
from banditpylib_risk._kernels import loop, search
from banditpylib_risk._kernels.loop import gap_to_best
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.stock import NoStock, Stock
from banditpylib_risk._kernels.streams import Seeded
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking, read_only
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.fingerprints import HOST_PACKAGE, Hasher, version_of
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.bandits.customers import Arrivals, Customers
from banditpylib_risk.bandits.messages import Shown, new_answer, write_context, write_stock
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import MeanReward, label_of
from banditpylib_risk.rewards.base import Reward, Scorer
from banditpylib_risk.rewards.binding import (
    as_built_in,
    as_compiled,
    check_reward,
    priced_copy,
    scorer_of,
)
from banditpylib_risk.solvers import ShelfRules, Solution, best_assortment
from banditpylib_risk.solvers.feasibility import check_possible
from banditpylib_risk.solvers.fluid import fluid_bound
from banditpylib_risk.solvers.rules import LinearConstraints, checked_revenues
from banditpylib_risk.solvers.solver import Solver, explain_flat

_MAX_REMEMBERED_SHELVES = 256
_SURE_SALE = 1000  # At these odds, customers count as always buying.


class RiskAwareMNLBandit(Seeded, _host.MNLBandit):
    """Customers who choose by the multinomial logit model or another, with regret by any criterion.

    After T customers, regret = T · max U(S) − Σ U(Sₜ), all at the true preferences.

    Args:
      preference_params: v, with v[0] = 1 for buying nothing. Entries may exceed 1. With `Kinds`
        or `Rankings` it plays no part, and may be None.
      revenues: each product's profit, with 0 in entry 0.
      card_limit: the most products on show. None and infinity mean no limit.
      reward: the criterion U. The default is the mean.
      zero_best_reward: skip the search for the best assortment, and count regret from 0.
      name: the instance's name in records.
      rules: it refuses an assortment that breaks one, and counts regret from the best allowed.
      customers: `Kinds` or `Rankings`, against whose best fixed assortment regret is then counted.
        Or `Customers`, each of whom has a best assortment of their own.
      features: where those of `Customers` start, with a row for each entry of `revenues`.
      stock: each product's units for a season. Entry 0 is not read, and inf is no limit. What has
        sold out is left off the shelf, which is empty if the rest would break a rule. Regret is
        counted from the fluid bound: the most Σ y(S) U(S) over shares y of the shelves, the empty
        one too, that sell no more than the stock in expectation.
      horizon: the customers in the season. Only `stock` needs it.

    >>> bandit = RiskAwareMNLBandit([1, 1, 3], [0, 4, 2], card_limit=1)
    >>> bandit.best_value, bandit.regret_of({2})
    (2.0, 0.5)
    """

    def __init__(
        self,
        preference_params: ArrayLike | None,
        revenues: ArrayLike,
        card_limit: float | None = np.inf,
        reward: Reward | None = None,
        zero_best_reward: bool = False,
        *,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
        customers: Customers | ChoiceModel | None = None,
        features: ArrayLike | None = None,
        stock: ArrayLike | None = None,
        horizon: int | None = None,
    ) -> None:
        # The host's constructor is skipped: it enumerates every assortment.
        self._r, self._constraints = checked_revenues(revenues, rules)
        self._customers = customers if isinstance(customers, Customers) else None
        self._model = None if self._customers else _checked_model(customers, len(self._r) - 1)
        if self._model is not None and preference_params is None:
            preference_params = self._model.nearest_logit(len(self._r) - 1)
        self._v = checks.preferences(preference_params)
        self._features: Floats | None = None
        if self._customers is not None:
            self._features = self._customers.starting_features(features, len(self._r))
        checks.same_length("preference_params", self._v, "revenues", self._r)
        self._card_limit = checks.card_limit(card_limit, len(self._r) - 1)
        self._season = None if stock is None else self._checked_season(stock, horizon)
        self._instance_name = checks.name(name, "risk_aware_mnl_bandit")
        reward = MeanReward() if reward is None else reward
        check_reward(reward, self._r)
        self._reward = priced_copy(as_built_in(reward) or reward, self._r)
        self._reward.set_preference_params(self._v.copy())
        self._ranking = Ranking(self._r)
        self._shown: dict[tuple[int, ...], Shown] = {}
        self._served, self._regret = 0, 0.0
        self._best: Solution | None = None
        self._best_value, self._has_warned, self._counts_from_zero = 0.0, False, zero_best_reward
        if zero_best_reward:
            check_possible(self._constraints, self._card_limit)
        elif self._customers is None:
            self._find_best()
        else:
            self._best_value, problem = math.nan, (self._reward, self._r, self._card_limit)
            if Solver(*problem, repeated=False, rules=self._constraints).searches_locally:
                self._warn_of_search()
        self._criterion_version = self._version()

    @property
    def name(self) -> str:
        """The instance's name in records."""
        return self._instance_name

    @property
    def context(self) -> _host.Context:
        """The next customer's features and profits, if they bring any. `Learner.read` reads it.

        In a season it tells what is left, which `Learner.read_stock` reads.
        """
        if self._season is not None:
            return write_stock(self._left)
        if self._customers is None:
            return _host.Context()
        customer = self._arrived().customer
        return write_context(customer.features, customer.revenues)

    @property
    def customers(self) -> Customers | ChoiceModel | None:
        """What was given as `customers`."""
        return self._customers or self._model

    @property
    def features(self) -> Floats | None:
        """Where the features start, read-only, if customers bring their own."""
        return None if self._features is None else read_only(self._features)

    @property
    def stock(self) -> Floats | None:
        """The units that a season starts with, read-only."""
        return None if self._season is None else read_only(np.r_[0.0, self._season[1:]])

    @property
    def stock_left(self) -> Floats | None:
        """A copy of the units that are left, with the customers still to come in entry 0."""
        return None if self._season is None else read_only(self._left)

    @property
    def horizon(self) -> int | None:
        """The customers in the season, if there is stock."""
        return None if self._season is None else int(self._season[0])

    @property
    def has_fixed_profits(self) -> bool:
        """Whether every customer brings the same profits."""
        return self._customers is None or "revenues" not in self._customers.changes

    @property
    def preference_params(self) -> Floats:
        """The true preferences, read-only. Those of `Customers` start there."""
        return read_only(self._v)

    @property
    def revenues(self) -> Floats:
        """The profits, read-only."""
        return read_only(self._r)

    @property
    def product_num(self) -> int:
        """The number of products."""
        return len(self._r) - 1

    @property
    def card_limit(self) -> int:
        """The most products on show."""
        return self._card_limit

    @property
    def reward(self) -> Reward:
        """The criterion, set to the true preferences."""
        return self._reward

    @property
    def rulebook(self) -> LinearConstraints:
        """The shelf rules, as they were checked."""
        return self._constraints

    @property
    def best_value(self) -> float:
        """The value that regret is counted from, or NaN where each customer has their own."""
        return self._best_value

    @property
    def best_solution(self) -> Solution | None:
        """The best assortment, unless the search was skipped, or no one assortment is best."""
        return self._best

    @property
    def knows_best(self) -> bool:
        """Whether it counts regret from best values that it has found."""
        return self._best is not None or math.isnan(self._best_value)

    @property
    def instance_digest(self) -> str:
        """A hash of the preferences, profits and card limit, and any rules, customers and stock."""
        if self._customers is None:
            return self.seed_digest
        return hashlib.sha256((self.seed_digest + self._customers.digest).encode()).hexdigest()[:32]

    @functools.cached_property
    def seed_digest(self) -> str:
        """What random streams follow: what `instance_digest` covers, less `arrive`'s code."""
        v, customers = self._v, b""
        if self._customers is not None:
            customers = self._customers.seed_key + Hasher()(self._features)
        elif self._model is not None:
            v, customers = v[:0], Hasher()(_numbers_of(self._model))
        if self._season is not None:
            customers += b"stock" + (self._season + 0.0).astype("<f8").tobytes()
        content = np.r_[v, self._r, self._card_limit] + 0.0  # Makes −0 hash as 0.
        rules = self._constraints.digest if self._constraints else ""
        parts = content.astype("<f8").tobytes(), rules.encode(), customers
        return hashlib.sha256(b"".join(parts)).hexdigest()[:32]

    def reset(self) -> None:
        """Start a trial with no regret and new customers."""
        if (learner := _host.learner_of_caller()) is not None:
            self.check_learner(learner)
        self.follow_criterion()
        if vars(self).pop("_arrivals", None):
            vars(self).pop("_scorer", None)
        vars(self).pop("_left", None)
        self._served, self._regret = 0, 0.0
        self._start_stream()

    def feed(self, actions: _host.Actions) -> _host.Feedback:
        """Show each pull's assortment to its `times` customers, and report their choices."""
        pulls = [self._read(pull) for pull in actions.arm_pulls[:]]  # Check first.
        if self._season is not None:
            return self._sell(pulls)
        if len(pulls) == 1 and pulls[0][1] == 1:
            return self._admit(pulls[0][0], 1).serve_one(pulls[0][0], self._stream)
        feedback = _host.Feedback()
        for products, times in pulls:
            if times > 0:
                answer, alike = new_answer(feedback, products), 1 if self._customers else times
                for _ in range(times // alike):
                    self._admit(products, alike).serve(alike, self._stream, answer)
        return feedback

    def regret(self, goal: _host.Goal) -> float:
        """The regret since the last reset. For `IdentifyBestArm`, the best value less the answer's.

        An empty answer is worth what an empty shelf is.
        """
        if isinstance(goal, _host.IdentifyBestArm):
            self._check_one_best()
            if products := goal.best_arm.set.id[:]:
                return self.regret_of(products)
            return gap_to_best(self._best_value, self._scorer(self._ranking.shelf(())))
        if not isinstance(goal, _host.MaximizeTotalRewards):
            raise InputError(f"The goal is {goal.name}; expected total reward or the best arm.")
        return self._regret

    def check_learner(self, learner: Any) -> None:
        """Refuse a learner that these customers would mislead."""
        if _host.answer_of(learner) is not None:
            self._check_one_best()
        if _is_hosts(learner) and not self.has_fixed_profits:
            raise needs_fixed_profits(learner.name)
        odds = self._model.nearest_logit(self.product_num)[1:] if self._model else np.zeros(1)
        if _has_episodes(learner) and odds.min() >= _SURE_SALE:
            raise never_ends(learner.name, f"every customer of {self.name} buys")

    def check_shelf_is_left(self, learner: Any, products: list[int], customers: int) -> None:
        """Refuse a trial of so many customers that ends with its learner stuck on a poor shelf."""
        if products and _has_episodes(learner):
            shown = self._show(tuple(products))
            is_stuck = shown.chance_of_leaving * max(customers, _SURE_SALE) < 1
            if is_stuck and shown.regret_per_customer > 0:
                raise never_ends(learner.name, f"on {self.name}, everyone buys from {products}")

    def accounts_for(self, customers: int, regret: float) -> bool:
        """Whether its own books show these figures, which a subclass may have reached otherwise."""
        return (customers, regret) == (self._served, self._regret)

    def as_kernel(self) -> loop.BanditState:
        """Its side of a compiled trial, for the protocols."""
        spaces = np.empty(self._card_limit + 1, np.int64), np.zeros(len(self._r))
        if self._customers is None:
            best_value = np.full(1, self._best_value)
            arriving = False, np.zeros(1, np.int64), Closure(None)
        else:
            best_value = self._arrivals.best_value
            arriving = True, self._arrivals.customer.t, self._arrivals.next_customer
        scorer = self._scorer
        scorer.shelf[0], scorer.size[0] = self.product_num, 0  # Nothing is on show yet.
        stock = NoStock() if self._season is None else Stock(self._left, self._ranking.products)
        parts = scorer.shelf, scorer.size, scorer.closure, *spaces, *arriving, stock
        return loop.BanditState(scorer.weights, best_value, self._stream, *parts)

    def customer_arrays(self) -> tuple[Floats | None, Floats | None]:
        """Where a compiled trial keeps a customer's own features, by id, and profits, by rank."""
        if self._customers is None:
            return None, None
        return self._arrivals.features, self._arrivals.profits

    def share_customers_of(self, twin: "RiskAwareMNLBandit") -> None:
        """Serve a twin's `Customers` in this trial, in step with it."""
        self._arrivals = twin._arrivals

    def regret_of(self, products: Iterable[int]) -> float:
        """What showing these products adds to the regret, for the latest customer to arrive."""
        return self._show(tuple(products)).regret_per_customer

    def follow_criterion(self) -> None:
        """Solve again if a user's criterion has changed, as by a global variable that it reads."""
        if self._version() != self._criterion_version:
            self._shown.clear()
            vars(self).pop("_scorer", None)
            if not (self._counts_from_zero or self._customers):
                self._find_best()
            self._criterion_version = self._version()

    def _check_one_best(self) -> None:
        if self._customers is not None or self._season is not None:
            raise InputError(
                f"No one assortment is the best on {self.name}, whose "
                f"{'customers change' if self._season is None else 'stock runs out'}, so a learner "
                "cannot identify it."
            )

    def _version(self) -> bytes:
        return b"" if as_built_in(self._reward) else version_of(self._reward)

    @functools.cached_property
    def _scorer(self) -> Scorer:
        """Scores a shelf, and leaves the chances of its outcomes in its weights."""
        if self._customers is not None:
            return self._arrivals.new_scorer()
        products = self._ranking.products
        scorer = scorer_of(self._reward, self._ranking, self._v[products])
        if self._model is not None:
            weigh = self._model.weigher(products, scorer.shelf, scorer.size, scorer.weights)
            scorer.closure = search.weigh_and_score(weigh, scorer.closure)
        return scorer

    @functools.cached_property
    def _arrivals(self) -> Arrivals:
        assert self._customers is not None
        problem = (self._features, self._v, self._r), self._card_limit, self._reward
        caveat = Closure(self._warn_of_search) if self.knows_best else None
        return Arrivals(self._customers, *problem, self._constraints, self._stream, caveat)

    @functools.cached_property
    def _left(self) -> Floats:
        assert self._season is not None
        return self._season.copy()

    def _checked_season(self, stock: ArrayLike, horizon: int | None) -> Floats:
        """The horizon, and then each product's units."""
        units = checks.stock(stock, self._r)
        if self._customers is not None:
            raise InputError(
                "stock cannot go with Customers(arrive), as no fluid bound is known for customers "
                "who change. Use one logit, Kinds or Rankings."
            )
        if horizon is None:
            raise InputError("stock needs a horizon: the customers in the season.")
        season = np.r_[checks.horizon(horizon), units[1:]]
        for rule in self._constraints.rules:
            if rule.is_demand and (season[rule.members] >= season[0]).sum() < rule.least:
                text = "Once too few products are left to keep it, nothing is shown."
                warn(f"The rule '{rule.label}' rests on limited stock. {text}", "scarce demand")
        return season

    def _sell(self, pulls: list[tuple[tuple[int, ...], int]]) -> _host.Feedback:
        """Serve from the stock. A pull's answer has the shelf that its first customer saw."""
        feedback, left = _host.Feedback(), self._left
        for products, times in pulls:
            answer = None
            if 0 <= left[0] < times:
                warn(f"{self.name} is played past its season of {self.horizon:,} customers.")
            while times > 0:
                shown = tuple(product for product in products if left[product] > 0)
                if shown != products and self._constraints.broken_by(shown):
                    shown = ()
                answer = new_answer(feedback, shown) if answer is None else answer
                alike = int(min([times, *left[list(shown)]]))  # Too few for a sell-out among them.
                self._admit(shown, alike).serve(alike, self._stream, answer)
                sold = [choice for choice in answer.customer_feedbacks[-alike:] if choice]
                np.subtract.at(left, sold, 1.0)
                left[0], times = left[0] - alike, times - alike
        return feedback

    def _arrived(self) -> Arrivals:
        """Let the next customer arrive, unless they are waiting already."""
        if self._arrivals.customer.t[0] < self._served:
            self._arrivals.next_customer()
        return self._arrivals

    def _solve(self) -> Solution:
        problem = self._reward, self._v, self._r, self._card_limit
        return best_assortment(*problem, rules=self._constraints, customers=self._model)

    def _find_best(self) -> None:
        if self._season is not None:
            problem = self._reward, self._model or self._v, self._r, self._card_limit
            self._best_value, exact = fluid_bound(*problem, self._constraints, self._season)
            if not exact:
                self._warn_of_search()
            return
        best = self._solve()
        if not best.exact:
            self._warn_of_search()
        self._best, self._best_value = best, best.value
        if best.flat:
            cause = "The criterion is the same for every assortment."
            if self._model is None:
                cause = explain_flat(self._reward, self._v[1:], self._card_limit)
            warn(f"{self.name}: {cause} Every regret is 0.", "flat", self.name)

    def _warn_of_search(self) -> float:
        if not self._has_warned:
            warn(
                f"{self.name}: the best value of {label_of(self._reward)} comes from a local "
                "search or one cut short, so regret may be understated, or negative.",
                "inexact",
                self.name,
            )
        self._has_warned = True
        return 0.0

    def _read(self, pull: Any) -> tuple[tuple[int, ...], int]:
        if pull.times < 0:
            raise InputError(f"times is {pull.times}; expected a number of customers ≥ 0.")
        products = tuple(pull.arm.set.id[:])
        if products not in self._shown:
            self._shelf(products)
        return products, pull.times

    def _shelf(self, products: tuple[int, ...]) -> Ints:
        if not products and self._season is not None:
            return self._ranking.shelf(())
        assortment = checks.assortment(products, self.product_num)
        if len(assortment) > self._card_limit:
            raise InputError(
                f"The assortment {assortment} has {len(assortment)} products; expected at "
                f"most the card limit, {self._card_limit}."
            )
        if broken := self._constraints.broken_by(assortment):
            labels = listed([rule.label for rule in broken])
            raise InputError(f"The assortment {assortment} breaks the shelf rules: {labels}.")
        return self._ranking.shelf(assortment)

    def _admit(self, products: tuple[int, ...], customers: int) -> Shown:
        """Count the regret of the next customers, who must be alike."""
        if self._customers is not None:
            self._arrived()
        shown = self._shown.get(products) or self._show(products)
        self._served += customers
        self._regret += shown.regret_per_customer * customers
        return shown

    def _show(self, products: tuple[int, ...]) -> Shown:
        if products in self._shown:
            return self._shown[products]
        shelf, scorer = self._shelf(products), self._scorer
        best_value, profits = self._best_value, self._ranking.profits
        if self._customers is not None:
            latest = self._arrivals if self._served else self._arrived()
            best_value = float(latest.best_value[0])
            profits = profits if latest.profits is None else latest.profits
        gap = gap_to_best(best_value, scorer(shelf))
        shown = Shown(self._ranking.products[shelf], scorer.weights[shelf], profits[shelf], gap)
        if self._customers is None:
            if len(self._shown) == _MAX_REMEMBERED_SHELVES:
                self._shown.clear()
            self._shown[products] = shown
        return shown

    def __getstate__(self) -> dict[str, Any]:
        """Leave out messages, which do not pickle on protobuf 3.20."""
        return {**vars(self), "_shown": {}}


def _is_hosts(learner: Any) -> bool:
    return getattr(learner.actions, "__module__", "").startswith(f"{HOST_PACKAGE}.")


def _has_episodes(learner: Any) -> bool:
    return getattr(learner, "_has_episodes", _is_hosts(learner))


def needs_fixed_profits(name: str) -> InputError:
    """The refusal of a learner that cannot see each customer's profits."""
    return InputError(
        f"{name} needs fixed profits, and these change with each customer. Use LinearTS, "
        "LinearUCB, or a CustomLearner whose rule takes features."
    )


def never_ends(name: str, cause: str) -> InputError:
    """The refusal of a learner whose episode has no end."""
    return InputError(
        f"{name} learns only when a customer buys nothing, but {cause}, so its episode never "
        "ends. Use MixtureTS, which needs no episodes, or let some customers leave."
    )


def _checked_model(customers: object, product_num: int) -> ChoiceModel | None:
    if isinstance(customers, ChoiceModel):
        customers.check_products(product_num)
    elif customers is not None:
        raise InputError(
            f"customers is {customers!r}; expected Customers(arrive), Kinds(shares, "
            "preference_params) or Rankings(rankings)."
        )
    return customers


def _numbers_of(model: Any) -> tuple[Any, ...]:
    if isinstance(model, Kinds):
        return model.shares, model.preference_params
    return model.rankings, model.counts


def as_ours(bandit: Any) -> RiskAwareMNLBandit | None:
    """Return our bandit as it is, a twin of the host's, and None for any other."""
    if isinstance(bandit, RiskAwareMNLBandit):
        bandit.follow_criterion()
        return bandit
    hidden = _host.hidden_state(bandit)
    if hidden is None:
        return None
    twin = RiskAwareMNLBandit(
        hidden.preference_params,
        bandit.revenues,
        bandit.card_limit,
        hidden.reward,
        zero_best_reward=True,
        name=bandit.name,
    )
    twin._best_value = hidden.best_value  # So that swapping protocols changes no regret.
    return twin


def audit_best_value(bandit: Any, twin: RiskAwareMNLBandit) -> None:
    """Solve the twin of a host's bandit, and warn where the host missed the best assortment."""
    hidden = _host.hidden_state(bandit)
    if hidden is None or hidden.zero_best_reward or as_compiled(twin.reward) is None:
        return
    twin._best = best = twin._solve()
    if best.value > hidden.best_value + 1e-9 * abs(best.value):
        warn(
            f"BanditPyLib's bandit counts regret from {hidden.best_value:.6g}, but the assortment "
            f"{sorted(best.assortment)} scores {best.value:.6g}. Its value is kept, so regret may "
            "be negative. Use RiskAwareMNLBandit for the true regret."
        )
