"""One trial's customers, who arrive one by one."""

import numpy as np

from banditpylib_risk._kernels import Closure, Stream, arrivals, workspace
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import feature_matrix
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits.customers import Customers
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import Reward, Scorer
from banditpylib_risk.solvers import LinearConstraints, Repricer, Solver


class Arrivals:
    """The latest customer, and the best value for them.

    `features` are by id, and `profits` by rank. What `arrive` leaves alone is None.
    `caveat` is called where a best value may fall short, and None skips the search for them.
    """

    def __init__(
        self,
        customers: Customers,
        start: tuple[Floats | None, Floats, Floats],
        card_limit: int,
        reward: Reward,
        rules: LinearConstraints,
        stream: Stream,
        caveat: Closure | None,
    ) -> None:
        self._name, self._pins = customers.name, rules.pins
        features, v, r = start
        solver = Solver(reward, r, card_limit, repeated=False, rules=rules)
        self.features = None if features is None else features.copy()
        self.profits = solver.work.profits.copy() if "revenues" in customers.changes else None
        self.best_value = np.zeros(1)
        self.customer = arrivals.Customer(
            t=np.full(1, -1),
            features=np.zeros((len(r), 0)) if self.features is None else self.features,
            preferences=v.copy(),
            revenues=np.zeros(0) if self.profits is None else r.copy(),
        )
        repricer = Repricer(solver, reward, self.profits, repeated=False, rules=rules)
        self._solver, self._repricer = solver, repricer
        assert workspace.SIZE == 0  # The scorer reads the size from the first entry.
        score_best = repricer.scorer(solver.work.shelf, solver.work.state)
        oracle = arrivals.Oracle(
            caveat is not None,
            repricer.chooser,
            score_best,
            self.best_value,
            caveat or Closure(None),
        )
        floors = np.zeros(len(r))
        floors[self._pins] = np.nextafter(-checks.MAX_MAGNITUDE, -np.inf)
        self.next_customer = arrivals.next_customer(
            self.customer,
            customers.closure(self.customer, stream),
            floors,
            Closure(self._complain),
            solver.ranking.products,
            np.zeros(0) if self.profits is None else self.profits,
            oracle,
        )

    def new_scorer(self) -> Scorer:
        """A scorer of shelves for whoever is the latest customer."""
        work = self._solver.work
        scorer = Scorer(self._solver.criterion, work.profits, work.preferences)
        scorer.closure = self._repricer.scorer(scorer.shelf, scorer.size)
        return scorer

    def _complain(self) -> None:
        t, features, preferences, revenues = self.customer
        try:
            if self.features is not None:
                feature_matrix(features, len(features))
            checks.preferences(preferences)
            checks.revenues(revenues, self._pins)
        except InputError as error:
            cause = str(error).replace("preference_params", "preferences")
            raise InputError(f"{self._name} stopped at customer t = {t[0]}: {cause}") from None
