"""Read a result file of any kind that we know, telling the kinds apart by content."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import json_lines
from banditpylib_risk.records.columns import TrialColumns
from banditpylib_risk.records.framing import Scan

if TYPE_CHECKING:
    import pandas as pd

TRIALS_FILE = "trials.pb"

_CHECKPOINT_COLUMNS = {
    "rounds": np.int64,
    "total_actions": np.int64,
    "regret": np.float64,
    "other": np.float64,
}
_TRIAL_COLUMNS = {
    "bandit": "str",
    "learner": "str",
    "instance": "str",
    "trial": "int64",
    "criterion": "str",
    "seed": "UInt64",
    "best_value": "float64",
    "instance_digest": "str",
    "batch_size": "Int64",
    "format_version": "int64",
}


def read_trials(path: str | os.PathLike[str]) -> Iterator[Trial]:
    """Yield the whole trials of a run folder or a result file.

    The file may be ours, BanditPyLib's, or in the JSON Lines form of the paper's authors. A
    cut-off or damaged one gives the trials before the fault, and a RiskWarning that names
    the byte. A missing file or one of another kind raises InputError.
    """
    trials = _read(result_file(path))
    return (t.to_message() if isinstance(t, TrialColumns) else t for t in trials)


def read_columns(path: str | os.PathLike[str]) -> Iterator[TrialColumns]:
    """Yield what `read_trials` does as arrays, numbering the trials that carry no index."""
    seen: Counter[tuple[str, str]] = Counter()
    for trial in _read(result_file(path)):
        columns = trial if isinstance(trial, TrialColumns) else TrialColumns.from_message(trial)
        header = columns.header
        if not header.format_version:
            header.instance = header.bandit
            header.trial = seen[header.bandit, header.learner]
        seen[header.bandit, header.learner] += 1
        yield columns


def trials_to_dataframe(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Return a row for each checkpoint of what `read_trials` finds.

    The columns are BanditPyLib's (rounds, total_actions, regret, other, bandit, learner), then
    instance, trial, criterion, seed, best_value, instance_digest, batch_size and format_version.
    Where a file does not record them, `instance` is the bandit's name, `trial` counts in the
    file's order, the other texts are empty and the other numbers are missing.
    """
    import pandas as pd  # Slow to import, and playing trials does not need it.

    trials = list(read_columns(path))
    owner = np.repeat(np.arange(len(trials)), [len(trial.rounds) for trial in trials])
    frame = {
        name: np.concatenate([np.empty(0, dtype), *(getattr(trial, name) for trial in trials)])
        for name, dtype in _CHECKPOINT_COLUMNS.items()
    }
    for name, dtype_name in _TRIAL_COLUMNS.items():
        optional = name in ("seed", "best_value", "batch_size")
        values = [
            None if optional and not trial.header.format_version else getattr(trial.header, name)
            for trial in trials
        ]
        frame[name] = pd.Series(values, dtype=dtype_name).take(owner).reset_index(drop=True)
    return pd.DataFrame(frame)


def result_file(path: str | os.PathLike[str]) -> Path:
    """Return the file that holds the trials of `path`, which may be a run folder."""
    file = Path(path)
    if os.path.isdir(file):
        file /= TRIALS_FILE
        if not os.path.exists(file):
            raise InputError(f"{path} is not a run folder: it has no {TRIALS_FILE}.")
    if not os.path.isfile(file):
        state = "is not a regular file" if os.path.exists(file) else "does not exist"
        raise InputError(f"{file} {state}; expected a result file or a run folder.")
    return file


def _read(path: Path) -> Iterator[Trial | TrialColumns]:
    try:
        with open(path, "rb") as file:
            head = file.read(4096)
            scan = Scan(file, path)
            yield from scan
            if scan.end == 0 and json_lines.looks_like_json(head):
                yield from json_lines.read(path, head)
            elif scan.fault is not None:
                scan.refuse_other_kinds()
                warn(f"{scan.fault}.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
