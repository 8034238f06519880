"""Sort the trials of many files into groups that may be averaged, and find repeats."""

import copy
import hashlib
import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import MAX_HORIZON
from banditpylib_risk._support.files import name_from_file
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.analysis.estimates import Conditions, TrialGroup, split
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import reading, run_folder
from banditpylib_risk.records.reading import TRIALS_FILE, TrialColumns

POOLED = "all instances"


class _Named(NamedTuple):
    """A criterion, an instance or a learner. Two with one name differ in `identity`."""

    name: str
    identity: Hashable


class _Entry(NamedTuple):
    source: Path
    criterion: _Named
    instance: _Named
    learner: _Named
    conditions: Conditions
    trial: TrialColumns


def read_groups(paths: Sequence[Path], *, pool_instances: bool = False) -> list[TrialGroup]:
    """Return the groups in result files and run folders, in the order of a table."""
    order: dict[str, int] = {}
    entries = list(_entries(paths, order))
    criteria = _labels(entries, "criterion")  # Users' criteria that share a name get a table each.
    entries = _without_repeats(
        one._replace(conditions=one.conditions._replace(criterion=criteria[one.criterion]))
        for one in entries
    )
    if not entries:
        raise InputError(f"There is no whole trial in {', '.join(map(str, paths))}.")
    instances = _labels(entries, "instance")
    # Each set of conditions has a table. Across them, RiskAwareTS differs by its horizon alone.
    learners = {key: _labels(part, "learner") for key, part in split(entries, "conditions").items()}
    members: dict[tuple[Conditions, str, str], list[_Entry]] = defaultdict(list)
    for entry in entries:
        instance = POOLED if pool_instances else instances[entry.instance]
        members[entry.conditions, instance, learners[entry.conditions][entry.learner]].append(entry)
    keys = sorted(members, key=lambda k: _table_order(k, order[members[k][0].learner.name]))
    groups = [_group(*key, members[key]) for key in keys]
    _report_lookalikes(groups)
    cut_short = (group.learner for group in groups if group.stops_early and not group.identifies)
    if stopping := list(dict.fromkeys(cut_short)):
        warn(
            f"{listed(stopping)} stopped before the horizon. Regret counts only the customers "
            "who were served, so it does not compare with that of a learner that went on."
        )
    return groups


def _entries(paths: Sequence[Path], order: dict[str, int]) -> Iterator[_Entry]:
    """Yield the trials, and note in `order` each learner's place among those given."""
    files = [
        reading.result_file(path) for path in paths
    ]  # A missing one is refused before any is read.
    earlier: dict[Hashable, Path] = {}
    for path, file in zip(paths, files, strict=True):
        trials = list(reading.read_columns(file))
        criterion, learners, horizon = _from_config(file)
        content = (*map(_digest, trials), criterion, *learners.values())
        if not trials and len(paths) > 1:
            warn(f"{path} holds no whole trial.")
        elif content in earlier:
            warn(
                f"Each of the {len(trials)} trials in {path} occurs twice: {earlier[content]} "
                "holds the same. They are counted once."
            )
        else:
            earlier[content] = path
            # A file has no other record of the order than that in which trials finished.
            for name in (*learners, *(trial.header.learner for trial in trials)):
                order.setdefault(name, len(order))
            yield from _identified(path, file, trials, criterion, learners, horizon)


def _identified(
    path: Path,
    file: Path,
    trials: list[TrialColumns],
    criterion: str | None,
    learners: dict[str, str],
    horizon: int,
) -> Iterator[_Entry]:
    # Other programs give all instances one name, so only the file tells theirs apart.
    foreign_names = {trial.header.bandit for trial in trials if not trial.header.format_version}
    place, stem = file.resolve(), name_from_file(file)
    unlimited = [int(t.total_actions[-1]) for t in trials if t.header.horizon > MAX_HORIZON]
    longest = max(unlimited, default=0)
    for trial in trials:
        header = trial.header
        if header.format_version:
            instance = _Named(header.instance, (header.instance_digest,))
        else:
            name = stem if len(foreign_names) == 1 else f"{stem}: {header.bandit}"
            instance = _Named(name, (place, header.bandit))
        asked = longest if header.horizon > MAX_HORIZON else header.horizon or horizon
        customers = max(asked, int(trial.total_actions[-1]))
        # An answer's shortfall is never averaged with regret, nor compared with it.
        measure = ("best arm by " if header.HasField("answer") else "") + header.criterion
        conditions = Conditions(measure, customers, header.batch_size or 1)
        learner = _Named(header.learner, learners.get(header.learner))
        yield _Entry(path, _Named(measure, criterion), instance, learner, conditions, trial)


def _from_config(file: Path) -> tuple[str | None, dict[str, str], int]:
    """Return what a run folder says of its criterion and learners, and its horizon."""
    try:
        config = run_folder.read_config(file.parent) if file.name == TRIALS_FILE else None
    except InputError as error:
        warn(f"{error} Its learners are told apart by name alone.")
        config = None
    if config is None:
        return None, {}, 0
    return *run_folder.identities(config), min(config["horizon"], MAX_HORIZON)


def _without_repeats(entries: Iterable[_Entry]) -> list[_Entry]:
    """Drop the second copy of a trial that records its seed and index."""
    kept, first = [], dict[Hashable, _Entry]()
    repeats: dict[tuple[Path, Path], list[_Entry]] = defaultdict(list)
    for entry in entries:
        header, regret = entry.trial.header, float(entry.trial.regret[-1])
        key = (entry.conditions, entry.instance, header.learner, header.seed, header.trial)
        original = first.setdefault((*key, f"{regret:.9g}"), entry)
        settings = {original.learner.identity, entry.learner.identity} - {None}
        if original is entry or len(settings) > 1:
            kept.append(entry)
        else:
            repeats[original.source, entry.source].append(entry)
    for sources, copies in repeats.items():
        header = copies[0].trial.header
        more = f", as do {len(copies) - 1} more" if len(copies) > 1 else ""
        warn(
            f"Trial {header.trial} of {header.learner} on {header.instance} occurs twice, in "
            f"{' and '.join(map(str, dict.fromkeys(sources)))}{more}. Each is counted once."
        )
    return kept


def _labels(entries: list[_Entry], field: str) -> dict[_Named, str]:
    """Label each criterion, instance or learner: by its name, and its source if others share it."""
    sources = {thing: own[0].source for thing, own in split(entries, field).items()}
    namesakes = Counter(thing.name for thing in sources if thing.identity is not None)
    labels, used = {}, Counter[str]()
    for thing, source in sources.items():
        label = thing.name
        if namesakes[thing.name] > 1:
            label = f"{thing.name} ({source})".encode(errors="replace").decode()
            used[label] += 1
            label += f" #{used[label]}" if used[label] > 1 else ""
        labels[thing] = label
    return labels


def _group(
    conditions: Conditions, instance: str, learner: str, entries: list[_Entry]
) -> TrialGroup:
    # A fixed order makes sums repeat to the last bit, in whatever order the trials finished.
    entries.sort(key=lambda e: (e.instance.name, e.trial.header.seed, e.trial.header.trial))
    trials = [entry.trial for entry in entries]
    best = np.array([reading.recorded(trial.header, "best_value") for trial in trials], float)
    agree = math.isclose(best.min(), best.max(), rel_tol=1e-9, abs_tol=1e-12)
    if not (agree or np.isnan(best).any()) and conditions.criterion and instance != POOLED:
        raise InputError(
            f"The trials of {learner} on {instance} count regret from different best values, "
            f"{min(best):g} and {max(best):g}, so they cannot be averaged. Keep runs with and "
            "without zero_best_reward apart."
        )
    numbers: dict[_Named, int] = {}
    pooled = [numbers.setdefault(entry.instance, len(numbers)) for entry in entries]
    return TrialGroup(conditions, instance, learner, best[0] if agree else math.nan, trials, pooled)


def _report_lookalikes(groups: list[TrialGroup]) -> None:
    """Warn of what may be a repeat, or may be another trial."""
    equal, clashing = Counter[str](), []
    for group in groups:
        headers = [trial.header for trial in group.trials]
        seeded = {(h.instance, h.instance_digest, h.seed, h.trial) for h in headers}
        if not headers[0].format_version:
            equal[group.instance] += len(headers) - len(set(map(_digest, group.trials)))
        elif len(seeded) < len(headers):
            clashing.append(f"{group.learner} on {group.instance}")
    if equal := +equal:
        counts = ", ".join(f"{count} in {instance}" for instance, count in equal.items())
        warn(
            f"Some trials equal an earlier one at every checkpoint: {counts}. Each may be one "
            "trial that occurs twice, or the same choices made again. With no seed on record "
            "to tell, all are counted."
        )
    if clashing:
        warn(
            f"A trial of {', '.join(clashing)} occurs twice with different results, so one name "
            "may stand for two learners. Both are counted."
        )


def _digest(trial: TrialColumns) -> bytes:
    digest = hashlib.blake2b(trial.total_actions.tobytes() + trial.regret.tobytes())
    digest.update(trial.other.tobytes())
    header = copy.deepcopy(trial.header)
    header.ClearField("processor_seconds")
    digest.update(header.SerializeToString() if header.format_version else header.learner.encode())
    return digest.digest()


def _table_order(key: tuple[Conditions, str, str], place: int) -> tuple:
    conditions, instance, learner = key
    numbers_in_order = re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), instance)
    return conditions, numbers_in_order, instance, place, learner
