"""A trial with its checkpoints in arrays, which are far quicker to work on than messages."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import Floats, Ints


class TrialColumns(NamedTuple):
    """`header` is the trial without its results. `regret` is as exact as the record has it."""

    header: Trial
    rounds: Ints
    total_actions: Ints
    regret: Floats
    other: Floats

    @classmethod
    def from_message(cls, trial: Trial) -> "TrialColumns":
        """Return the columns of a trial of ours or of BanditPyLib's."""
        results = list(trial.results)

        def column(field: str, dtype: type) -> np.ndarray:
            return np.fromiter(map(attrgetter(field), results), dtype, len(results))

        header = {field.name: value for field, value in trial.ListFields()}
        header.pop("results", None)
        return cls(
            Trial(**header),
            column("rounds", np.int64),
            column("total_actions", np.int64),
            column("exact_regret" if trial.format_version else "regret", np.float64),
            column("other", np.float64),
        )

    def to_message(self) -> Trial:
        """Return the trial as a message."""
        trial = Trial()
        trial.CopyFrom(self.header)
        for rounds, customers, regret, other in zip(*(c.tolist() for c in self[1:]), strict=True):
            trial.results.add(
                rounds=rounds,
                total_actions=customers,
                regret=regret,
                other=other,
                exact_regret=regret,
            )
        return trial
