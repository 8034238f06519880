"""Shelf rules as users write them."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk.errors import InputError

MAX_GROUPS = 100_000


@dataclass(frozen=True)
class Group:
    """From `least` to `most` of these `members` must be on show. Messages call it by `name`.

    `most=None` sets no limit. Members are product numbers, or in `retail` the shop's own ids.
    """

    members: Iterable[Any]
    least: int = 0
    most: int | None = None
    name: str | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        least = checks.whole("A group's least", self.least, least=0)
        most = None if self.most is None else checks.whole("A group's most", self.most, least=0)
        name = None if self.name is None else checks.name(self.name, "")
        members = _ids("A group's members", self.members)
        _settle(self, members=members, least=least, most=most, name=name)


@dataclass(frozen=True)
class ShelfRules:
    """What every assortment must keep to, beside the card limit.

    Products are given by number, from 1. In `retail` they are given by the shop's own ids.

    Args:
      include: products that are always on show. These may be sold at a loss.
      exclude: products that never are.
      groups: `Group`s, which may overlap.
      sizes: the space that each product takes: a mapping from product to size, or an array like
        the profits, whose entry 0 is ignored.
      space: the most that the sizes on show may add up to.

    >>> from banditpylib_risk import rewards, solvers
    >>> rules = ShelfRules(include=[3], groups=[Group([1, 2], most=1)])
    >>> solvers.best_assortment(rewards.MeanReward(), [1, 1, 1, 2], [0, 9, 8, 1], rules=rules)[:2]
    (2.75, frozenset({1, 3}))
    """

    include: Iterable[Any] = ()
    exclude: Iterable[Any] = ()
    groups: Iterable[Group] = ()
    sizes: Any = None
    space: float | None = None

    def __post_init__(self) -> None:
        if (self.sizes is None) != (self.space is None):
            given, lacking = ("space", "sizes") if self.sizes is None else ("sizes", "space")
            raise InputError(f"The rules have {given} but no {lacking}; expected both or neither.")
        _settle(
            self,
            include=_ids("include", self.include),
            exclude=_ids("exclude", self.exclude),
            groups=_groups(self.groups),
            sizes=_sizes(self.sizes),
            space=None
            if self.space is None
            else checks.positive("space", self.space, or_zero=True),
        )

    def __bool__(self) -> bool:
        return bool(self.include or self.exclude or self.groups or self.space is not None)


def _settle(frozen: object, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def _ids(name: str, given: Any) -> tuple[Hashable, ...]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{name} is {given!r}; expected a list of products.")
    entries = checks.listed(name, given, checks.MAX_PRODUCTS, ordered=False)
    ids = [each.item() if isinstance(each, np.generic) else each for each in entries]
    for each in ids:
        if isinstance(each, bool) or not isinstance(each, Hashable):
            raise InputError(f"{name} has {each!r}; expected products' ids, and not a mask.")
    return tuple(dict.fromkeys(ids))


def _groups(given: Any) -> tuple[Group, ...]:
    groups = tuple(islice(given, MAX_GROUPS + 1)) if isinstance(given, Iterable) else (given,)
    for each in groups:
        if not isinstance(each, Group):
            raise InputError(
                f"groups has {each!r}; expected a list of Group(members, least, most)."
            )
    if len(groups) > MAX_GROUPS:
        raise InputError(f"There are too many groups; expected at most {MAX_GROUPS:,}.")
    return groups


def _sizes(given: Any) -> dict[Hashable, Any] | tuple[Any, ...] | None:
    """A copy. The values are checked once it is known which products need one."""
    if given is None:
        return None
    if hasattr(given, "items"):
        return dict(given.items())
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"sizes is {given!r}; expected a size for each product.")
    return tuple(checks.listed("sizes", given, checks.MAX_PRODUCTS + 1))
