"""The protocol that stands in for BanditPyLib's SinglePlayerProtocol."""

import collections
import contextlib
import copy
import math
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from absl import logging

from banditpylib_risk import _host
from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import warn
from banditpylib_risk.bandits.mnl_bandit import RiskAwareMNLBandit, as_ours
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.protocols.caveats import check_fit, prepare
from banditpylib_risk.protocols.pool import Task, run_tasks
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels
from banditpylib_risk.records.trial_file import HeldTrial, TrialWriter


class RiskAwareProtocol(_host.Protocol):
    """Plays each learner against one bandit, and writes the trials to a file.

    It stands in for BanditPyLib's `SinglePlayerProtocol`. Our learners play compiled against our
    bandit or BanditPyLib's `MNLBandit`. Any other pair plays stepwise, through `actions`, `feed`
    and `update`. One `seed` gives the same records for any number of processes.

    Args:
      bandit: the environment. Each trial plays a copy of it, and of the learner.
      learners: ours, BanditPyLib's or your own, each with a name of its own.

    >>> import tempfile
    >>> from banditpylib_risk import PosteriorTS, RiskAwareMNLBandit, trials_to_dataframe
    >>> bandit = RiskAwareMNLBandit([1, 1, 3], [0, 4, 2], card_limit=1)
    >>> protocol = RiskAwareProtocol(bandit, [PosteriorTS(bandit.revenues, bandit.reward, 1)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     protocol.play(2, f"{folder}/trials.pb", processes=1, horizon=1000, seed=0)
    ...     trials_to_dataframe(folder)[["learner", "trial", "total_actions"]].values.tolist()
    [['PosteriorTS', 0, 1000], ['PosteriorTS', 1, 1000]]
    """

    # BanditPyLib offers these, as properties, to a subclass that writes its own `_one_trial`.
    _bandit: Any = None
    _current_learner: Any = None
    _horizon: float = math.inf
    _intermediate_horizons: Sequence[int] = ()
    _debug = False

    def __init__(self, bandit: Any, learners: Iterable[Any]) -> None:
        self._bandit, self._learners = bandit, list(learners)
        for learner in self._learners:
            check_fit(bandit, learner)
        super().__init__(bandit, self._learners)
        for name, count in collections.Counter(each.name for each in self._learners).items():
            if count > 1:
                warn(
                    f"{count} learners are named {name}, so their trials will be mixed. Give "
                    "each its own name."
                )

    @property
    def name(self) -> str:
        """The protocol's name."""
        return "risk_aware_protocol"

    def play(
        self,
        trials: int,
        output_filename: str | os.PathLike[str],
        processes: int | None = -1,
        debug: bool = False,
        intermediate_horizons: Iterable[int] = (),
        horizon: float = np.inf,
        *,
        seed: int | None = None,
        workers: int | None = None,
    ) -> None:
        """Play `trials` trials of each learner, and append them to `output_filename`.

        Args:
          trials: how many to add for each learner. Their indices go on from those in the file.
          output_filename: the result file. A missing folder is made.
          processes: the most processes to use. A negative number means one for each core.
          debug: play one trial of each learner, with absl's debug logging on.
          intermediate_horizons: the rounds after which to record the regret, beside the last.
          horizon: the number of customers. A season has its own, and learners that stop need none.
          seed: repeats the run, for any `processes`. By default one is drawn, and recorded.
          workers: `experiments.run`'s name for `processes`, which it replaces.
        """
        processes = processes if workers is None else workers
        trials = 1 if debug else checks.whole("trials", trials, least=0)
        if processes is not None:
            processes = checks.whole("processes", processes, least=-checks.MAX_HORIZON)
            if processes == 0:
                raise InputError("processes is 0; expected at least 1, or -1 for every core.")
        self._intermediate_horizons = _rising_rounds(intermediate_horizons)
        self._horizon, self._debug = self._checked_horizon(horizon), debug
        seed = secrets.randbits(63) if seed is None else checks.seed(seed)
        prepare(self._bandit, self._learners)
        with TrialWriter(output_filename) as writer:
            if writer.held:
                warn(
                    f"{writer.path} already holds {len(writer.held)} trials. The new ones are "
                    "appended, and their indices go on from there."
                )
            load_kernels(self._bandit, self._learners)
            tasks = self._tasks(trials, seed, writer.held)
            if debug:
                tasks = map(_Debugged, tasks)
            try:
                with contextlib.closing(run_tasks(tasks, processes)) as records:
                    for record in records:
                        writer.append(record)
            except RunError as error:
                raise RunError(f"{error} Finished trials are kept.") from error

    def _checked_horizon(self, horizon: float) -> float:
        if isinstance(self._bandit, RiskAwareMNLBandit) and (season := self._bandit.horizon):
            if horizon not in (season, math.inf):
                raise InputError(
                    f"horizon is {horizon!r}; expected the bandit's, {season:,}, as regret is "
                    "counted from the bound for that season."
                )
            return season
        if horizon != math.inf:
            return checks.horizon(horizon)
        for learner in self._learners:
            if isinstance(learner, EpisodicLearner) and _host.answer_of(learner) is None:
                raise InputError(
                    f"horizon is inf, and {learner.name} never stops; expected a number of "
                    "customers, such as horizon=100_000."
                )
        return horizon

    def _tasks(self, trials: int, seed: int, held: Sequence[HeldTrial]) -> Iterator[Task[bytes]]:
        ours = as_ours(self._bandit)
        digest, seed_digest = (ours.instance_digest, ours.seed_digest) if ours else ("", "")
        next_index: dict[str, int] = collections.defaultdict(int)
        for old in held:
            if old.instance_digest in (digest, ""):  # The host's trials name no instance.
                next_index[old.learner] += 1
        for old in held:
            if old.instance_digest == digest and old.format_version:
                next_index[old.learner] = max(next_index[old.learner], old.trial + 1)
        overridden = type(self)._one_trial is not RiskAwareProtocol._one_trial
        for learner in self._learners:
            # The functions of absl.logging would configure the root logger, which is the user's.
            logging.get_absl_logger().info("%s plays %s", learner.name, self._bandit.name)
            for _ in range(trials):
                self._current_learner, self._index = learner, next_index[learner.name]
                next_index[learner.name] += 1
                if overridden:
                    own_seed = int(self._plan(seed).seed_sequence(seed_digest).generate_state(1)[0])
                    yield _SubclassTrial(copy.copy(self), own_seed)
                else:
                    yield self._plan(seed)

    def _plan(self, seed: int) -> TrialPlan:
        if self._current_learner is None:
            raise InputError("The protocol has no current trial yet; call play first.")
        game = self._bandit, self._current_learner, self._horizon, self._intermediate_horizons
        return TrialPlan(*game, seed, self._index, counts_rounds=True, timed=True)

    def _one_trial(self, random_seed: int) -> bytes:
        """Play the current learner once, with the settings of the latest `play`."""
        return self._plan(checks.seed(random_seed)).play()


class _SubclassTrial(NamedTuple):
    protocol: RiskAwareProtocol
    random_seed: int

    def play(self) -> bytes:
        return copy.deepcopy(self.protocol)._one_trial(self.random_seed)


class _Debugged(NamedTuple):
    """Turns debug logging on where the trial is played, as a worker need not inherit it."""

    trial: Task[bytes]

    def play(self) -> bytes:
        logger = logging.get_absl_logger()
        verbosity, level = logging.get_verbosity(), logger.level
        logging.set_verbosity(logging.DEBUG)
        try:
            return self.trial.play()
        finally:
            logging.set_verbosity(verbosity)
            logger.setLevel(level)


def _rising_rounds(given: Iterable[int]) -> Sequence[int]:
    """As in the host, order and repeats do not matter, and a round that never comes is ignored."""
    if isinstance(given, range) and given.step > 0 and given.start >= 0:
        return given
    if not isinstance(given, Iterable):
        raise InputError(f"intermediate_horizons is {given!r}; expected a list of rounds.")
    rounds = {checks.finite("an intermediate horizon", each) for each in given}
    return sorted(int(each) for each in rounds if each >= 0 and each.is_integer())
