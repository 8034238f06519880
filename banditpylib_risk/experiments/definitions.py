"""What a later run must match to add trials under a learner's or a criterion's name."""

import functools
import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

from banditpylib_risk._support.fingerprints import (
    HOST_PACKAGE,
    OUR_PACKAGE,
    Hasher,
    package_of,
    state_of,
)
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.roster import Factory
from banditpylib_risk.records import run_folder
from banditpylib_risk.rewards import Reward, label_of

# From a fingerprint after a run to the one before it. See `Fingerprint.settle`.
_before_a_run: dict[str, str] = {}


class Fingerprint:
    """Tells one version of a user's criterion or factory from another.

    Make it before any of that code runs, and `settle` it after the last has.
    """

    def __init__(self, source: object) -> None:
        self._parts: Callable[[], object] = tuple
        self._source, self._hasher = source, Hasher()
        self._first = self._hash(self._hasher, source)
        self.text = self._text(self._hasher, self._first)

    def add_learners(self, learners: Sequence[object], twin: object) -> None:
        """Count in what the factory made. `twin` is the first learner, made a second time."""
        first, again = state_of(learners[0]), state_of(twin)
        hashed = functools.partial(self._hash, self._hasher)
        # Such as a time, or unseeded draws. With these, no run could ever be resumed.
        volatile = {name for name in first if hashed(first[name]) != hashed(again.get(name))}
        self._parts = lambda: [
            (type(one), {k: v for k, v in state_of(one).items() if k not in volatile})
            for one in learners
        ]
        self.text = self._text(self._hasher, self._first)

    def settle(self) -> None:
        """Take what the code has changed by running, such as a global cache, as no edit."""
        hasher = Hasher()
        after = self._text(hasher, self._hash(hasher, self._source))
        _before_a_run.setdefault(after, self.text)

    def _text(self, hasher: Hasher, source_hash: bytes) -> str:
        digest = self._hash(hasher, (source_hash, self._parts())).hex()[:32]
        text = f"{digest} (Python {sys.version_info.major}.{sys.version_info.minor})"
        return _before_a_run.get(text, text)

    def _hash(self, hasher: Hasher, value: object) -> bytes:
        try:
            return hasher(value)
        except RecursionError:
            raise InputError(
                f"{self._source!r} refers to data that is nested too deeply to tell one version "
                "of it from another. Keep that data in lists or arrays."
            ) from None


def is_built_in(reward: object) -> bool:
    """Whether a criterion's label says all there is to it."""
    packaged = package_of(type(reward)) in (OUR_PACKAGE, HOST_PACKAGE)
    return packaged and not any(map(callable, state_of(reward).values()))


def is_plain(factory: Factory, reward: Reward) -> bool:
    """Whether a factory gives a learner of ours whose `settings` say all there is to it."""
    fixed: dict[str, Any] = {}
    if isinstance(factory, functools.partial) and not factory.args:
        fixed, factory = dict(factory.keywords), factory.func
    return (
        isinstance(factory, type)
        and package_of(factory) == OUR_PACKAGE
        and is_built_in(fixed.pop("reward", reward))
        and fixed.keys().isdisjoint(("card_limit", "features", "rules"))
        and all(isinstance(value, int | float | str | None) for value in fixed.values())
    )


def described(name: str, learners: Sequence[Any]) -> run_folder.Config:
    """Return the class and the settings of a learner, given as made for each instance."""
    settings = [_settings(name, learner) for learner in learners]
    alike = all(one == settings[0] for one in settings)
    return {
        "class": type(learners[0]).__name__,
        "settings": settings[0] if alike else {"for_each_instance": settings},
    }


def _settings(name: str, learner: Any) -> run_folder.Config:
    reward: Any = getattr(learner, "reward", None)
    settings = {"criterion": label_of(reward)} if hasattr(reward, "calc") else {}
    try:
        settings |= getattr(learner, "settings", {})
        # NumPy's arrays and numbers both have `tolist`.
        return json.loads(json.dumps(settings, default=lambda value: value.tolist()))
    except (TypeError, ValueError, AttributeError):
        raise InputError(
            f"{name}.settings is {learner.settings!r}; expected a dict that JSON can hold."
        ) from None
