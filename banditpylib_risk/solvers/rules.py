"""Shelf rules: as users write them, and checked against one catalogue as named inequalities."""

import dataclasses
import functools
import hashlib
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError

MAX_GROUPS = 100_000
PIN, EXCLUSION, CARD_LIMIT = "pin", "exclusion", "card limit"  # The kinds of `Rule`.
MINIMUM, MAXIMUM, SPACE = "minimum", "maximum", "space"
_SPACE_SLACK = 1 + 1e-12  # Widths of 0.1 and 0.2 fit in 0.3.


@dataclass(frozen=True)
class Group:
    """A rule of `ShelfRules`: least ≤ the number of these members on show ≤ most.

    Args:
      members: product numbers from 1, or in `retail` the shop's own ids.
      least: the fewest that must be on show.
      most: the most that may be, or None for no limit.
      name: what messages call the group.

    >>> Group([2, 3, 5], most=1, name="kettles")
    Group(members=(2, 3, 5), least=0, most=1, name='kettles')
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
        vars(self).update(members=members, least=least, most=most, name=name)


@dataclass(frozen=True)
class ShelfRules:
    """What every assortment must keep to, beside the card limit.

    Products are given by number, from 1. In `retail` they are given by the shop's own ids.

    Args:
      include: products that are always on show. These may be sold at a loss.
      exclude: products that never are.
      groups: up to 100,000 `Group`s, which may overlap.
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
        include, exclude = _ids("include", self.include), _ids("exclude", self.exclude)
        groups, sizes = _groups(self.groups), _sizes(self.sizes)
        space = None if self.space is None else checks.positive("space", self.space, or_zero=True)
        vars(self).update(include=include, exclude=exclude, groups=groups, sizes=sizes, space=space)

    def __bool__(self) -> bool:
        return bool(self.include or self.exclude or self.groups or self.space is not None)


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


class Rule(NamedTuple):
    """least ≤ the summed weights of the members on show ≤ most. Members are product numbers."""

    kind: str
    label: str
    members: Ints
    least: float = 0.0
    most: float = math.inf
    weights: Floats | None = None
    """None where each member counts 1."""

    @property
    def is_demand(self) -> bool:
        """Whether it asks for products, and does not limit them."""
        return self.kind in (PIN, MINIMUM)

    def holds_for(self, products: Collection[int]) -> bool:
        """Whether an assortment keeps it."""
        shown = np.isin(self.members, list(products))
        used = shown.sum() if self.weights is None else self.weights[shown].sum()
        return bool(self.least <= used <= self.most)


class LinearConstraints:
    """The rules for products 1…`product_num`. It serves wherever `ShelfRules` do."""

    def __init__(self, rules: Iterable[Rule], product_num: int) -> None:
        self.rules, self.product_num = tuple(rules), product_num

    def __bool__(self) -> bool:
        return bool(self.rules)

    @property
    def pins(self) -> list[int]:
        """The products that are always on show."""
        return [int(each) for rule in self.rules if rule.kind == PIN for each in rule.members]

    def not_excluded(self) -> Ints | None:
        """0 and the products that are left, if some are and the rules say nothing more."""
        is_left = np.ones(self.product_num + 1, bool)
        for rule in self.rules:
            if rule.kind != EXCLUSION:
                return None
            is_left[rule.members] = False
        left = is_left.nonzero()[0]
        return left if len(left) > 1 else None

    @property
    def has_demands(self) -> bool:
        """Whether a product can be forced onto the shelf."""
        return any(rule.is_demand for rule in self.rules)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of what the rules say, whatever their names and order."""
        return hashlib.sha256(b"".join(sorted(self._contents))).hexdigest()[:32]

    def broken_by(self, products: Collection[int]) -> list[Rule]:
        """The rules that an assortment does not keep."""
        return [rule for rule in self.rules if not rule.holds_for(products)]

    def without(self, *dropped: Rule) -> "LinearConstraints":
        """The other rules."""
        identities = set(map(id, dropped))
        return LinearConstraints(
            (rule for rule in self.rules if id(rule) not in identities), self.product_num
        )

    def covers(self, other: "LinearConstraints") -> bool:
        """Whether each of the other's rules is one of these."""
        return self._contents >= other._contents

    @functools.cached_property
    def _contents(self) -> set[bytes]:
        numbers = (
            np.r_[rule.least, rule.most, rule.members, () if rule.weights is None else rule.weights]
            for rule in self.rules
        )
        return {hashlib.sha256((each + 0.0).astype("<f8").tobytes()).digest() for each in numbers}


def constraints_for(
    rules: ShelfRules | LinearConstraints | None, product_num: int
) -> LinearConstraints:
    """Check rules that give products by number."""
    if isinstance(rules, LinearConstraints):
        assert rules.product_num == product_num
        return rules
    return _translated(rules, range(1, product_num + 1), ())


def constraints_by_ids(
    rules: ShelfRules | None, ids: Sequence[Hashable], absent: Collection[Hashable] = ()
) -> LinearConstraints:
    """Check rules that give products by a shop's ids. `ids[i]` becomes product i + 1.

    Rules may also name the ids in `absent`, which exist but cannot be shown.
    """
    if isinstance(getattr(rules, "sizes", None), tuple):
        raise InputError("sizes is a list; expected a mapping from each product's id to its size.")
    return _translated(rules, ids, absent)


def _translated(
    rules: ShelfRules | None, ids: Sequence[Hashable], absent: Collection[Hashable]
) -> LinearConstraints:
    if not isinstance(rules, ShelfRules | None):
        raise InputError(f"rules is {rules!r}; expected ShelfRules(...), or None.")
    return LinearConstraints(_each_rule(rules, ids, absent) if rules else (), len(ids))


def _each_rule(
    rules: ShelfRules, ids: Sequence[Hashable], absent: Collection[Hashable]
) -> Iterator[Rule]:
    numbers = dict.fromkeys(absent, 0) | {id_: number for number, id_ in enumerate(ids, 1)}

    def numbered(owner: str, products: Iterable[Hashable]) -> Ints:
        try:
            found = np.array([numbers[product] for product in products], np.int64)
        except KeyError as error:
            unknown = error.args[0]
            twins = [known for known in numbers if str(known) == str(unknown)]
            hint = f". There is a product {twins[0]!r}, of another type" if twins else ""
            if isinstance(ids, range):
                hint = f"; expected a product from 1 to {len(ids):,}"
            raise InputError(f"{owner} names the unknown product {unknown!r}{hint}.") from None
        return np.sort(found[found > 0])

    for product in rules.include:
        members = numbered(option("include"), [product])
        note = "" if len(members) else " (which cannot be shown)"
        yield Rule(PIN, f"include {product}{note}", members, least=1)
    for product in rules.exclude:
        yield Rule(EXCLUSION, f"exclude {product}", numbered(option("exclude"), [product]), most=0)
    for group in rules.groups:
        name = group.name or f"{{{listed(list(group.members))}}}"
        members = numbered(f"The group {name}", group.members)
        if group.least > 0:
            note = f" (of which {len(members)} can be shown)" if len(members) < group.least else ""
            yield Rule(MINIMUM, f"at least {group.least} of {name}{note}", members, group.least)
        if group.most is not None:
            yield Rule(MAXIMUM, f"at most {group.most} of {name}", members, most=group.most)
    if rules.space is not None:
        if isinstance(rules.sizes, Mapping):
            numbered("sizes", rules.sizes)
        label, everyone = f"a space of {rules.space:g}", np.arange(1, len(ids) + 1)
        sizes = _sizes_in_order(rules.sizes, ids, set(rules.exclude))
        yield Rule(SPACE, label, everyone, most=rules.space * _SPACE_SLACK, weights=sizes)


def _sizes_in_order(sizes: Any, ids: Sequence[Hashable], excluded: set[Hashable]) -> Floats:
    if isinstance(sizes, Mapping):
        return np.array([_size(product, sizes.get(product), excluded) for product in ids])
    if len(sizes) != len(ids) + 1:
        raise InputError(
            f"sizes has {len(sizes):,} entries; expected {len(ids) + 1:,}, as entry 0 stands for "
            "buying nothing."
        )
    return np.array([_size(product, sizes[n], excluded) for n, product in enumerate(ids, 1)])


def _size(product: Hashable, size: Any, excluded: set[Hashable]) -> float:
    if type(size) is float and 0 <= size <= checks.MAX_MAGNITUDE:
        return size
    if size is None or (isinstance(size, float) and math.isnan(size)):
        if product in excluded:
            return 0.0
        raise InputError(f"The size of the product {product!r} is missing; expected a number ≥ 0.")
    return checks.positive(f"The size of the product {product!r}", size, or_zero=True)


def checked_revenues(
    revenues: Any, rules: ShelfRules | LinearConstraints | None
) -> tuple[Floats, LinearConstraints]:
    """Check profits and rules together, as only a pinned product may be sold at a loss."""
    if rules is None:
        return (profits := checks.revenues(revenues)), LinearConstraints((), len(profits) - 1)
    constraints = constraints_for(rules, len(checks.revenues(revenues, checks.EVERY_PRODUCT)) - 1)
    return checks.revenues(revenues, constraints.pins), constraints
