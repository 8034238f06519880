"""Customers who differ: as a user describes them, and as they arrive in a trial."""

import copy
import hashlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels import arrivals, workspace
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._kernels.streams import Stream, new_stream
from banditpylib_risk._support import checks, user_functions
from banditpylib_risk._support.arrays import MAX_DIMENSION, feature_matrix
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.fingerprints import Hasher
from banditpylib_risk._support.signatures import BoundFunction, Role, check_taken
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import Reward, Scorer
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Repricer, Solver

_ARRAYS = ("features", "preferences", "revenues")
_ARRIVE = Role("arrive", ("t", "random"), writes=_ARRAYS)


class Customers:
    """Customers who each have preferences, and perhaps features and profits, of their own.

    Regret is counted for each customer, against the best assortment for that customer.

    Args:
      arrive: a plain function, called before each customer. It names what it needs of: the
        customer's index `t`, from 0; a NumPy Generator `random`; its parameters; and those of
        `features`, `preferences` and `revenues` that it writes into. The arrays have an
        entry or a row for each product id, start as the instance's, and keep what was written.
        A function that numba cannot compile runs in Python, with a warning.
      parameters: numbers or arrays, by the keyword under which `arrive` takes them. Each trial
        gets its own copy of an array, so `arrive` can keep its state there.
      name: what messages and run folders call them. The default is the function's.

    >>> def fading(t, random, preferences, rate):
    ...     preferences[1] = np.exp(-rate * t)
    >>> Customers(fading, {"rate": 0.001})
    <Customers fading, with preferences of their own>
    """

    def __init__(
        self,
        arrive: Callable[..., None],
        parameters: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self._parameters = user_functions.checked_parameters(parameters)
        if taken := [each for each in _ARRAYS if each in self._parameters]:
            raise InputError(
                f"A parameter is named {taken[0]}, which is the array that arrive writes into; "
                "expected another name."
            )
        self._bound = BoundFunction(_ARRIVE, arrive, self._parameters)
        check_taken(self._parameters, [self._bound])
        self._changes = tuple(each for each in _ARRAYS if each in self._bound.ours)
        if not self._changes:
            raise InputError(
                f"{self._bound.name} takes none of features, preferences and revenues, so no "
                "customer would differ. Name the arrays that it is to write into."
            )
        self._name = checks.name(name, user_functions.name_of(arrive).strip("<>"))
        probe = arrivals.Customer(np.zeros(1, np.int64), np.ones((1, 1)), np.ones(1), np.ones(1))
        user_functions.warn_if_slow(arrive, self.closure(probe, new_stream(0)).obstacle())

    @property
    def name(self) -> str:
        """What messages and run folders call them."""
        return self._name

    @property
    def arrive(self) -> Callable[..., None]:
        """The function that they were made with."""
        return self._bound.given

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of its parameters, as they are at the start of a trial."""
        return copy.deepcopy(self._parameters)

    @property
    def changes(self) -> frozenset[str]:
        """Those of "features", "preferences" and "revenues" that `arrive` takes."""
        return frozenset(self._changes)

    @property
    def digest(self) -> str:
        """A hash of the parameters, and of `arrive` with the code and the globals that it names."""
        return hashlib.sha256(Hasher()(self.arrive) + self.seed_key).hexdigest()[:32]

    def __repr__(self) -> str:
        return f"<Customers {self._name}, with {' and '.join(self._changes)} of their own>"

    @property
    def seed_key(self) -> bytes:
        """What their random stream follows. Code is left out, as it differs between Pythons."""
        return Hasher()((self._changes, self._parameters))

    def starting_features(self, features: ArrayLike | None, entries: int) -> Floats | None:
        """Check an instance's features if `arrive` takes them, and otherwise return None."""
        if "features" not in self._changes:
            return None
        if features is None:
            raise InputError(
                f"{self._name} takes features, and the instance has none to start from. Give it "
                f"features=, such as np.zeros(({entries}, d)) for d features."
            )
        return feature_matrix(features, entries)

    def closure(self, customer: arrivals.Customer, stream: Stream) -> Any:
        """`arrive` for one trial, with random numbers that follow from a stream's state."""
        random = np.random.Generator(np.random.SFC64(stream.tolist()))
        return UserClosure(self._bound, {**customer._asdict(), "random": random})


def _clipped_normals(t: int, random: Any, features: Any, preferences: Any, theta: Any) -> None:
    edge = len(theta) ** -0.5
    features[1:] = random.standard_normal(features[1:].shape).clip(-edge, edge)
    preferences[1:] = np.exp(features[1:] @ theta)


def _with_profits(
    t: int, random: Any, features: Any, preferences: Any, revenues: Any, theta: Any
) -> None:
    _clipped_normals(t, random, features, preferences, theta)
    revenues[1:] = 1.0 - random.random(len(revenues) - 1)


class _ClippedNormals(Customers):
    """A kernel draws from the same distribution as its `arrive`, several times as fast."""

    def __init__(self, theta: ArrayLike, equal_profits: bool) -> None:
        self._parameters = {"theta": checks.vector("theta", theta)}
        checks.whole("The length of theta", len(self._parameters["theta"]), most=MAX_DIMENSION)
        self._name, self._changes = "clipped_normals", _ARRAYS[: 2 if equal_profits else 3]
        arrive = _clipped_normals if equal_profits else _with_profits
        self._bound = BoundFunction(_ARRIVE, arrive, self._parameters)

    def starting_features(self, features: ArrayLike | None, entries: int) -> Floats | None:
        matrix = super().starting_features(features, entries)
        length = len(self._parameters["theta"])
        if matrix is not None and matrix.shape[1] != length:
            raise InputError(f"features has {matrix.shape[1]} columns; expected theta's {length}.")
        return matrix

    def closure(self, customer: arrivals.Customer, stream: Stream) -> Closure:
        own = new_stream(np.random.SeedSequence(stream.tolist()))
        pairs = (customer.features.size + len(customer.revenues) + 1) // 2
        room = np.empty(2 * pairs, np.int32), np.empty(2 * pairs, np.float32)
        return arrivals.draw_clipped_normals(customer, self._parameters["theta"], own, *room)


def clipped_normal_customers(theta: ArrayLike, equal_profits: bool = False) -> Customers:
    """The customers of Lee and Oh (NeurIPS 2024), with vᵢ = exp(xᵢ · θ) in d dimensions.

    Each entry of each xᵢ is a standard normal clipped to ±1/√d. Each profit is drawn from U(0, 1),
    unless `equal_profits` leaves the instance's.
    """
    return _ClippedNormals(theta, equal_profits)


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
