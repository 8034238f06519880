"""Shelf rules checked against one catalogue, each as one named inequality."""

import functools
import hashlib
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers.shelf_rules import Group, ShelfRules

PIN, EXCLUSION, MINIMUM, MAXIMUM, SPACE, CARD_LIMIT = (
    "pin",
    "exclusion",
    "minimum",
    "maximum",
    "space",
    "card limit",
)
_SPACE_SLACK = 1 + 1e-12  # Widths of 0.1 and 0.2 fit in 0.3.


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
    return _Translation(range(1, product_num + 1), ()).of(rules)


def constraints_by_ids(
    rules: ShelfRules | None, ids: Sequence[Hashable], absent: Collection[Hashable] = ()
) -> LinearConstraints:
    """Check rules that give products by a shop's ids. `ids[i]` becomes product i + 1.

    Rules may also name the ids in `absent`, which exist but cannot be shown.
    """
    if rules is not None and isinstance(getattr(rules, "sizes", None), tuple):
        raise InputError("sizes is a list; expected a mapping from each product's id to its size.")
    return _Translation(ids, absent).of(rules)


class _Translation:
    def __init__(self, ids: Sequence[Hashable], absent: Collection[Hashable]) -> None:
        self._ids, self._absent = ids, absent

    def of(self, rules: ShelfRules | None) -> LinearConstraints:
        if rules is None:
            return LinearConstraints((), len(self._ids))
        if not isinstance(rules, ShelfRules):
            raise InputError(f"rules is {rules!r}; expected ShelfRules(...), or None.")
        found = [self._pin(product) for product in rules.include]
        for product in rules.exclude:
            members = self._members(option("exclude"), [product])
            found.append(Rule(EXCLUSION, f"exclude {product}", members, most=0))
        for group in rules.groups:
            found += self._group(group)
        if rules.space is not None:
            found.append(self._space(rules.sizes, rules.space, set(rules.exclude)))
        return LinearConstraints(found, len(self._ids))

    @functools.cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return dict.fromkeys(self._absent, 0) | {id_: n for n, id_ in enumerate(self._ids, 1)}

    def _members(self, owner: str, products: Iterable[Hashable]) -> Ints:
        try:
            numbers = np.array([self._numbers[product] for product in products], np.int64)
        except KeyError as error:
            raise self._unknown(owner, error.args[0]) from None
        return np.sort(numbers[numbers > 0])

    def _unknown(self, owner: str, product: Hashable) -> InputError:
        if isinstance(self._ids, range):
            hint = f"; expected a product from 1 to {len(self._ids):,}."
        else:
            twins = [known for known in self._numbers if str(known) == str(product)]
            hint = f". There is a product {twins[0]!r}, of another type." if twins else "."
        return InputError(f"{owner} names the unknown product {product!r}{hint}")

    def _pin(self, product: Hashable) -> Rule:
        members = self._members(option("include"), [product])
        note = "" if len(members) else " (which cannot be shown)"
        return Rule(PIN, f"include {product}{note}", members, least=1)

    def _group(self, group: Group) -> Iterable[Rule]:
        given = list(group.members)
        name = group.name or f"{{{listed(given)}}}"
        members = self._members(f"The group {name}", given)
        if group.least > 0:
            note = f" (of which {len(members)} can be shown)" if len(members) < group.least else ""
            yield Rule(MINIMUM, f"at least {group.least} of {name}{note}", members, group.least)
        if group.most is not None:
            yield Rule(MAXIMUM, f"at most {group.most} of {name}", members, most=group.most)

    def _space(self, sizes: Any, space: float, excluded: set[Hashable]) -> Rule:
        count = len(self._ids)
        if isinstance(sizes, Mapping):
            self._members("sizes", sizes)
            given = [sizes.get(product) for product in self._ids]
        elif len(sizes) == count + 1:
            given = list(sizes[1:])
        else:
            raise InputError(
                f"sizes has {len(sizes):,} entries; expected {count + 1:,}, as entry 0 stands for "
                "buying nothing."
            )
        weights = np.array([_size(*pair, excluded) for pair in zip(self._ids, given, strict=True)])
        label, members = f"a space of {space:g}", np.arange(1, count + 1)
        return Rule(SPACE, label, members, most=space * _SPACE_SLACK, weights=weights)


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
