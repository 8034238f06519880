"""Read a result file of any kind that we know, telling the kinds apart by content."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import MAX_HORIZON, Floats, Ints
from banditpylib_risk._support.files import encoding_of
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.records.trial_file import Scan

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
    "processor_seconds": "float64",
}
_JSON_NUMBERS = ("rounds", "total_actions", "regret")
_LINES_AT_ONCE = 2000


class TrialColumns(NamedTuple):
    """A trial with its checkpoints in arrays, which are far quicker to work on than messages.

    `header` is the trial without its results. `regret` is as exact as the record has it.
    """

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


def read_trials(path: str | os.PathLike[str]) -> Iterator[Trial]:
    """Yield the whole trials of a run folder or a result file.

    The file may be ours, BanditPyLib's, or in the JSON Lines form of the paper's authors. A
    cut-off or damaged one gives the trials before the fault, and a RiskWarning that names
    the place. A missing file or one of another kind raises InputError.

    A Trial has `learner`, `instance`, `trial`, `seed`, `criterion`, `best_value`, an `ending`, and
    in `results` each checkpoint's `rounds`, `total_actions` and `exact_regret`. With stock, its
    `season` has `stock` and `stock_left` by id, and `profit`, `units_left` and `sold_out` by
    checkpoint. A learner that names the best assortment has it in `answer`.

    >>> import tempfile
    >>> from banditpylib_risk import PosteriorTS, RiskAwareMNLBandit, RiskAwareProtocol
    >>> bandit = RiskAwareMNLBandit([1, 1, 3], [0, 4, 2], card_limit=1)
    >>> protocol = RiskAwareProtocol(bandit, [PosteriorTS(bandit.revenues, bandit.reward, 1)])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     protocol.play(1, f"{folder}/trials.pb", horizon=1000, seed=0)
    ...     [(trial.learner, trial.ending.assortment[:]) for trial in read_trials(folder)]
    [('PosteriorTS', [1])]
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
    instance, trial, criterion, seed, best_value, instance_digest, batch_size, format_version and
    processor_seconds. Where a file does not record them, `instance` is the bandit's name, `trial`
    counts in the file's order, the other texts are empty and the other numbers are missing. Trials
    with stock add the columns profit, which is that so far, units_left and sold_out.
    """
    import pandas as pd  # Slow to import, and playing trials does not need it.

    trials = list(read_columns(path))
    owner = np.repeat(np.arange(len(trials)), [len(trial.rounds) for trial in trials])
    frame = {
        name: np.concatenate([np.empty(0, dtype), *(getattr(trial, name) for trial in trials)])
        for name, dtype in _CHECKPOINT_COLUMNS.items()
    }
    for name, dtype_name in _TRIAL_COLUMNS.items():
        values = [recorded(trial.header, name) for trial in trials]
        frame[name] = pd.Series(values, dtype=dtype_name).take(owner).reset_index(drop=True)
    if any(trial.header.HasField("season") for trial in trials):
        for name in ("profit", "units_left", "sold_out"):
            parts = [getattr(t.header.season, name) or [np.nan] * len(t.rounds) for t in trials]
            frame[name] = np.concatenate(parts)
    return pd.DataFrame(frame)


def recorded(trial: Trial, field: str) -> Any:
    """A field's value, or None for a number that the trial's writer did not record."""
    if field == "processor_seconds":
        return trial.processor_seconds if trial.HasField("processor_seconds") else None
    is_missing = field in ("seed", "best_value", "batch_size") and not trial.format_version
    return None if is_missing else getattr(trial, field)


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
            if scan.end == 0 and _has_json_object(head):
                yield from _read_json_lines(path, encoding_of(head))
            elif scan.fault is not None:
                scan.refuse_other_kinds()
                warn(f"{scan.fault}.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _has_json_object(head: bytes) -> bool:
    return bool(re.search(r'^\s*\{\s*"', head.decode(encoding_of(head), "replace"), re.MULTILINE))


def _read_json_lines(path: Path, encoding: str) -> Iterator[TrialColumns]:
    """Read a file of the paper's authors, which has a JSON object for each checkpoint.

    A new trial starts where `rounds` stops rising or a name changes.
    """
    names: list[tuple[str, str]] = []
    blocks, fault, lines_done = [], "", 0
    with open(path, encoding=encoding, errors="replace") as file:
        while not fault and (lines := list(islice(file, _LINES_AT_ONCE))):
            while (parsed := _parse(lines)) is None:
                bad = next(i for i, line in enumerate(lines) if _parse([line]) is None)
                fault = f"line {lines_done + bad + 1} is {lines[bad].strip()[:160]!r}"
                del lines[bad:]
            names += parsed[0]
            blocks.append(parsed[1])
            lines_done += len(lines)
    if not names:
        raise InputError(
            f"{path} is not a file of trials: {fault or 'it has no checkpoint'}; expected a JSON "
            "object on each line, with the names bandit and learner, and the finite numbers "
            "rounds, total_actions and regret."
        )
    numbers = np.concatenate(blocks, axis=1)
    rounds, customers = numbers[:2].astype(np.int64)
    renamed = np.fromiter((a != b for a, b in pairwise(names)), bool, len(names) - 1)
    starts = [0, *(np.flatnonzero(renamed | (np.diff(rounds) <= 0)) + 1).tolist()]
    spans = list(pairwise([*starts, len(names)]))

    # The format marks no trial's end, so only the trials before it show the last to be whole.
    ends = {customers[stop - 1] for _, stop in spans[:-1]}
    if fault:
        outcome = ""
        if customers[-1] not in ends:
            spans.pop()
            outcome = " The trial that it interrupts is left out."
        warn(f"{path} is cut off or damaged: reading stopped where {fault}.{outcome}")
    elif len(ends) == 1 and customers[-1] < min(ends):
        spans.pop()
        warn(
            f"{path} seems cut off after {customers[-1]:,} of a trial's {min(ends):,} customers. "
            "That trial is left out."
        )
    for start, stop in spans:
        bandit, learner = names[start]
        part = slice(start, stop)
        header = Trial(bandit=bandit, learner=learner)
        yield TrialColumns(header, rounds[part], customers[part], *numbers[2:, part])


def _parse(lines: list[str]) -> tuple[list[tuple[str, str]], np.ndarray] | None:
    """Return the names and the numbers, or None unless every line is blank or a checkpoint."""
    filled = [line for line in lines if not line.isspace()]
    try:
        # One call for many lines is several times quicker than a call for each.
        rows: list[dict[str, Any]] = json.loads(f"[{','.join(filled)}]")
        names = list(map(itemgetter("bandit", "learner"), rows))
        shared = {pair: pair for pair in set(names)}
        "".join(name for pair in shared for name in pair).encode()  # Raises unless all are text.
        columns = [list(map(itemgetter(field), rows)) for field in _JSON_NUMBERS]
        numbers = np.array([*columns, [row.get("other", 0) for row in rows]], dtype=np.float64)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    counts = numbers[:2]
    if (
        len(rows) != len(filled)
        or numbers.ndim != 2
        or not np.isfinite(numbers[2]).all()
        or not ((counts >= 0) & (counts <= MAX_HORIZON) & (counts == np.floor(counts))).all()
    ):
        return None
    return list(map(shared.__getitem__, names)), numbers
