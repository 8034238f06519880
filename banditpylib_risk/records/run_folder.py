"""A run folder: its settings in config.json, and what a later run may add to it."""

import contextlib
import json
import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from banditpylib_risk._support.files import PARTIAL_SUFFIX, read_bytes, replacing
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.records.reading import TRIALS_FILE
from banditpylib_risk.records.trial_file import TrialWriter

Config = dict[str, Any]

CONFIG_VERSION = 4
CONFIG_FILE = "config.json"
SUMMARY_FILE = "summary.csv"
FINGERPRINT_MARK = "2:"  # Begins those that depend on nothing inside our own classes.

# What every trial in one folder shares, besides the instances and the rules.
_FIXED = ("criterion", "card_limit", "horizon", "checkpoint_every", "seed", "batch_size")
# Version 1 kept no fingerprints. Since version 2, what is built in has none.
_UNKNOWN = "unknown"
_CUSTOMERS = ("customers", "kinds", "rankings")  # Since version 3.

# The type of each part that we read.
_RUN_PARTS: dict[str, Any] = dict.fromkeys(_FIXED, int) | {
    "criterion": str,
    "criterion_fingerprint": str | None,
    "package_version": str,
    "rules": dict | None,
    "learners": dict,
    "instances": list,
}
_LEARNER_PARTS = {"class": str, "settings": dict, "trials": int, "fingerprint": str | None}
_INSTANCE_PARTS = {
    "name": str,
    "preference_params": list | None,
    "revenues": list,
    "features": list | None,
    "stock": list | None,  # Since version 4.
    **dict.fromkeys(_CUSTOMERS, dict | None),
}


def read_config(folder: Path) -> Config | None:
    """Return a folder's settings in today's version, or None if it has no config.json."""
    path = folder / CONFIG_FILE
    if not os.path.exists(path):
        return None
    content = read_bytes(path)
    try:
        config = json.loads(content)
        _require(config, {"format_version": int})
        if (version := config["format_version"]) <= CONFIG_VERSION:
            _require_parts(config)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is not the settings of a run: {error}. Restore it, or "
            "choose another folder."
        ) from None
    if version > CONFIG_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{CONFIG_VERSION}. Upgrade banditpylib_risk."
        )
    if version < 2:
        config["criterion_fingerprint"] = _UNKNOWN
        for learner in config["learners"].values():
            learner["fingerprint"] = _UNKNOWN
    return config | {"format_version": CONFIG_VERSION}


def identities(config: Config) -> tuple[str | None, dict[str, str]]:
    """Return what tells the criterion, and each learner, from others of the same name."""

    def known(fingerprint: str | None) -> str | None:
        return None if fingerprint in (None, _UNKNOWN) else _unmarked(fingerprint)

    return known(config.get("criterion_fingerprint")), {
        name: json.dumps(
            [_class_and_settings(learner), known(learner.get("fingerprint"))], sort_keys=True
        )
        for name, learner in config["learners"].items()
    }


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
    # What differs for the whole run changes its learners too, so it alone is named.
    elif differences := [*_differences(held, config)] or [*_learner_differences(held, config)]:
        raise InputError(
            f"{folder} holds a run with other settings: {'; '.join(differences)}. Only more "
            "trials or learners can be added to it. Choose another folder."
        )
    return held


@contextlib.contextmanager
def opened(folder: Path, config: Config) -> Iterator[tuple[TrialWriter, str]]:
    """Start or extend the run in `folder`, and keep other runs out until the block ends.

    Call `check_fits` first, as this makes a file. It also gives the release that began the run.
    """
    with TrialWriter(folder / TRIALS_FILE, known_kind=True) as writer:
        held = check_fits(folder, config)  # Another run may have come before we had the lock.
        for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
            leftover.unlink(missing_ok=True)
        merged = config if held is None else _extended(held, config)
        if json.dumps(merged) != json.dumps(held):  # The order of the learners counts too.
            with replacing(folder / CONFIG_FILE) as file:
                file.write(json.dumps(merged, indent=1).encode() + b"\n")
        yield writer, merged["package_version"]


def _require_parts(config: Config) -> None:
    _require(config, _RUN_PARTS)
    if config.get("rules") is not None:
        _require(config["rules"], {"digest": str, "labels": list})
    for learner in config["learners"].values():
        _require(learner, _LEARNER_PARTS)
    for instance in config["instances"]:
        _require(instance, _INSTANCE_PARTS)


def _require(part: object, types: dict[str, Any]) -> None:
    for key, wanted in types.items():
        if not isinstance(part, dict) or not isinstance(part.get(key), wanted):
            raise ValueError(f"its {key} is missing or of the wrong type")


def _class_and_settings(learner: Config) -> dict[str, Any]:
    return {"class": learner["class"], **learner["settings"]}


def _extended(held: Config, config: Config) -> Config:
    """Return `held` with what `config` adds. The learners in both take the order of `config`."""
    given = config["learners"]
    in_order = iter(given)
    names = [next(in_order) if name in given else name for name in held["learners"] | given]
    learners = {name: held["learners"].get(name, {}) | given.get(name, {}) for name in names}
    for name, learner in held["learners"].items():
        learners[name]["trials"] = max(learners[name]["trials"], learner["trials"])
    by_name = {instance["name"]: instance for instance in config["instances"]}
    instances = [by_name[instance["name"]] | instance for instance in held["instances"]]
    checked = {key: config[key] for key in config.keys() & {"criterion_fingerprint"}}
    return held | checked | {"learners": learners, "instances": instances}


def _differences(held: Config, config: Config) -> Iterator[str]:
    for key in _FIXED:
        if held[key] != config[key]:
            yield f"{key} is {held[key]} there and {config[key]} here"
    if held["criterion"] == config["criterion"] and (
        edit := _edit(held, config, "criterion_fingerprint")
    ):
        yield f"the criterion {config['criterion']} {edit}"
    there, here = (one.get("rules") or {"digest": None, "labels": []} for one in (held, config))
    if there["digest"] != here["digest"]:
        old, new = (listed(rules["labels"]) or "none" for rules in (there, here))
        alike = f"the shelf rules, {new}, are about other products or sizes there"
        yield alike if old == new else f"the shelf rules are {old} there, and {new} here"
    if (difference := _instance_difference(held["instances"], config["instances"])) is not None:
        yield difference


def _learner_differences(held: Config, config: Config) -> Iterator[str]:
    for name in filter(held["learners"].__contains__, config["learners"]):
        there, here = (_class_and_settings(one["learners"][name]) for one in (held, config))
        keys = [key for key in there | here if there.get(key) != here.get(key)]
        if there["class"] == here["class"] and _revision(there) != _revision(here):
            yield f"{name} has changed since those trials were played, so leave it out"
            continue
        for key in keys:
            old, new = _brief(there.get(key)), _brief(here.get(key))
            yield f"{name}'s {key} is {old} there and {new} here"
        edit = _edit(held["learners"][name], config["learners"][name], "fingerprint")
        if edit and not keys:
            yield f"{name} {edit}, so a new version of it needs a new name"


def _revision(settings: Config) -> object:
    """Return the version of a learner's method, which is the same for every instance."""
    with contextlib.suppress(LookupError, TypeError, AttributeError):
        return settings["for_each_instance"][0].get("revision")
    return settings.get("revision")


def _unmarked(fingerprint: str | None) -> str:
    return (fingerprint or "").removeprefix(FINGERPRINT_MARK)


def _edit(held: Config, given: Config, key: str) -> str | None:
    there, here = held.get(key), given.get(key)
    if _unmarked(there) == _unmarked(here) or (there == _UNKNOWN and not here):
        return None
    if there and here and not there.startswith(FINGERPRINT_MARK):
        return "was recorded by another release, against which it cannot be checked"
    if there and here and (python := there.partition(" ")[2]) != here.partition(" ")[2]:
        return f"ran on another Python there {python}, and its code cannot be compared"
    return "has other code or parameters there"


def _brief(value: object) -> str:
    return textwrap.shorten(str(value), 120, placeholder=" …")


def _customers_of(instance: Config) -> str:
    if instance.get("customers"):
        return f"the customers of {instance['customers'].get('name')}"
    return next(filter(instance.get, _CUSTOMERS), "plain logit customers")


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
        if any(there.get(key) != here.get(key) for key in _CUSTOMERS):
            old, new = _customers_of(there), _customers_of(here)
            if old != new:
                return f"the instance {name} has {old} there and {new} here"
            how = "code or parameters, or another Python" if "customers" in here else "numbers"
            return f"the instance {name} has {new} with other {how} there"
        if any(there.get(key) != here.get(key) for key in ("preference_params", "revenues")):
            return f"the instance {name} has other preferences or profits there"
        if there.get("stock") != here.get("stock"):
            return f"the instance {name} has other stock there"
        if "features" in here and there.get("features") not in (None, here["features"]):
            return f"the instance {name} has other features there"
    return None
