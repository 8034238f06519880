"""How each learner is played on each instance, and how large a run may be."""

from collections.abc import Sequence
from typing import NamedTuple

from banditpylib_risk._support import checks
from banditpylib_risk.errors import InputError

MAX_TRIALS_IN_ALL = 5_000_000
MAX_CHECKPOINTS_IN_A_TRIAL = 1_000_000
MAX_CHECKPOINTS_IN_ALL = 100_000_000  # The summary holds them in memory, at 32 bytes each.


class DefaultStep(NamedTuple):
    """Stands for a `checkpoint_every` that was left out, in an experiment with this step."""

    longest: int

    def at(self, horizon: int) -> int:
        """Return the step, shortened where that is needed for about 100 checkpoints."""
        return min(self.longest, max(1, horizon // 100))

    def formerly(self, horizon: int) -> int:
        """Return the step of releases up to 0.2, from which their default folders were named."""
        return self.longest if self.longest < horizon else max(1, horizon // 10)


class Schedule(NamedTuple):
    """The whole numbers of a run."""

    trials: int
    horizon: int
    checkpoint_every: int
    seed: int
    batch_size: int

    def checked(self) -> "Schedule":
        """Return the schedule in plain integers, or refuse it."""
        return Schedule(
            checks.whole("trials", self.trials),
            checks.horizon(self.horizon),
            checks.whole("checkpoint_every", self.checkpoint_every),
            checks.seed(self.seed),
            checks.whole("batch_size", self.batch_size),
        )


def check_load(runs: Sequence[tuple[Schedule, int]]) -> None:
    """Refuse runs that are too large together. Each comes with its number of trials in all."""
    if (trials := sum(size for _, size in runs)) > MAX_TRIALS_IN_ALL:
        raise InputError(
            f"There are {trials:,} trials in all; expected at most {MAX_TRIALS_IN_ALL:,}."
        )
    room = MAX_CHECKPOINTS_IN_ALL
    for schedule, size in runs:
        most = min(MAX_CHECKPOINTS_IN_A_TRIAL, max(1, room // size))
        if schedule.checkpoint_every < (least_step := -(-schedule.horizon // most)):
            raise InputError(
                f"checkpoint_every is {schedule.checkpoint_every}; expected at least {least_step}, "
                f"as a trial keeps at most {MAX_CHECKPOINTS_IN_A_TRIAL:,} checkpoints, and a run "
                f"or a sweep {MAX_CHECKPOINTS_IN_ALL:,}."
            )
        room -= size * -(-schedule.horizon // schedule.checkpoint_every)
