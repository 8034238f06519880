"""A run folder: its settings in config.json, and what a later run may add to it."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from banditpylib_risk.errors import InputError
from banditpylib_risk.records.atomic import PARTIAL_SUFFIX, replacing
from banditpylib_risk.records.reading import TRIALS_FILE
from banditpylib_risk.records.writing import TrialWriter

Config = dict[str, Any]

CONFIG_VERSION = 1
CONFIG_FILE = "config.json"
SUMMARY_FILE = "summary.csv"

# What every trial in one folder shares, besides the instances.
_FIXED = ("criterion", "card_limit", "horizon", "checkpoint_every", "seed", "batch_size")


def read_config(folder: Path) -> Config | None:
    """Return a folder's settings, or None if it has no config.json."""
    path = folder / CONFIG_FILE
    if not os.path.exists(path):
        return None
    try:
        config = json.loads(path.read_bytes())
        if (version := config["format_version"]) <= CONFIG_VERSION:
            _require_parts(config)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the settings of a run.") from None
    if version > CONFIG_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{CONFIG_VERSION}. Upgrade banditpylib_risk."
        )
    return config


def learner_definition(config: Config, name: str) -> dict[str, Any]:
    """Return what shapes the behaviour of the learner `name`, as a flat mapping."""
    learner = config["learners"][name]
    return {"class": learner["class"], **learner["settings"]}


def check_fits(folder: Path, config: Config) -> Config | None:
    """Raise InputError unless a run of `config` belongs in `folder`. Change nothing.

    Returns the settings that the folder holds already, if any.
    """
    held = read_config(folder)
    if held is None:
        for path in (folder / TRIALS_FILE, folder / SUMMARY_FILE):
            if os.path.isfile(path) and path.stat().st_size:
                raise InputError(
                    f"{folder} holds a {path.name} but no {CONFIG_FILE}, so it is not a run "
                    "that can be continued. Choose another folder."
                )
    elif differences := list(_differences(held, config)):
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(differences)}. Only more "
            "trials or learners can be added to it. Choose another folder."
        )
    return held


@contextlib.contextmanager
def opened(folder: Path, config: Config) -> Iterator[TrialWriter]:
    """Start or extend the run in `folder`, and keep other runs out until the block ends."""
    check_fits(folder, config)
    with TrialWriter(folder / TRIALS_FILE, known_kind=True) as writer:
        held = check_fits(folder, config)  # Another run may have come before we had the lock.
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)
        merged = config if held is None else _extended(held, config)
        if merged != held:
            with replacing(folder / CONFIG_FILE) as file:
                file.write(json.dumps(merged, indent=1).encode() + b"\n")
        yield writer


def _require_parts(config: Config) -> None:
    """Raise where a part that we read is missing or of the wrong type."""
    wanted: list[tuple[Config, tuple[str, ...]]] = [(config, (*_FIXED, "package_version"))]
    wanted += [(one, ("name", "preference_params", "revenues")) for one in config["instances"]]
    for part, keys in wanted:
        if not part.keys() >= set(keys):
            raise KeyError(keys)
    for name, learner in config["learners"].items():
        learner_definition(config, name)
        range(learner["trials"])


def _extended(held: Config, config: Config) -> Config:
    learners = dict(held["learners"])
    for name, learner in config["learners"].items():
        if learner["trials"] > learners.get(name, {"trials": 0})["trials"]:
            learners[name] = learner
    return held | {"learners": learners}


def _differences(held: Config, config: Config) -> Iterator[str]:
    for key in _FIXED:
        if held[key] != config[key]:
            yield f"{key} is {held[key]} there and {config[key]} here"
    if (difference := _instance_difference(held["instances"], config["instances"])) is not None:
        yield difference
    for name in filter(held["learners"].__contains__, config["learners"]):
        there, here = learner_definition(held, name), learner_definition(config, name)
        for key in there | here:
            # Another criterion changes the learners' too, and is named already.
            implied = key == "criterion" and held["criterion"] != config["criterion"]
            if there.get(key) != here.get(key) and not implied:
                yield f"{name}'s {key} is {there.get(key)} there and {here.get(key)} here"


def _instance_difference(held: list[Config], given: list[Config]) -> str | None:
    if len(held) != len(given):
        return f"the number of instances is {len(held)} there and {len(given)} here"
    by_name = {instance["name"]: instance for instance in held}
    for here in given:
        name = here["name"]
        if (there := by_name.get(name)) is None:
            return f"the instance {name} is not among its instances"
        sizes = [len(instance["revenues"]) - 1 for instance in (there, here)]
        if sizes[0] != sizes[1]:
            return f"the instance {name} has {sizes[0]} products there and {sizes[1]} here"
        if there != here:
            return f"the instance {name} has other preferences or profits there"
    return None
