"""What one page shows one segment for a day, and what takes the place of a sold-out product."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


class Limit(NamedTuple):
    """A shelf rule: `least` ≤ the summed `sizes` of the ids on show ≤ `most`."""

    sizes: dict[str, float]
    least: float
    most: float


@dataclass(frozen=True)
class PagePlan:
    """`shelves` pairs each share of the plan's arm with its ids. `spares` are best first."""

    holdout: list[str]
    shelves: list[tuple[float, list[str]]]
    spares: list[str]
    rules: list[Limit]

    def refilled(self, shelf: Sequence[str], stock: Container[str]) -> list[str]:
        """Give each sold-out product's place to a spare: first those that a minimum asks for."""
        shown = [id_ if id_ in stock else None for id_ in shelf]
        rules_of, loads = self._rules_of, [0.0] * len(self.rules)
        for id_ in shown:
            for index, size, _ in rules_of.get(id_, ()):
                loads[index] += size
        for only_needed, spare in self._turns:
            if spare in shown or spare not in stock:
                continue
            if None not in shown:
                break
            is_wanted = not only_needed
            for index, size, rule in rules_of.get(spare, ()):
                if loads[index] + size > rule.most:
                    break
                is_wanted |= loads[index] < rule.least
            else:
                if is_wanted:
                    shown[shown.index(None)] = spare
                    for index, size, _ in rules_of.get(spare, ()):
                        loads[index] += size
        return [id_ for id_ in shown if id_ is not None]

    @cached_property
    def _rules_of(self) -> dict[str | None, list[tuple[int, float, Limit]]]:
        """By id: the place of each of its rules, its size there, and the rule."""
        found: dict[str | None, list[tuple[int, float, Limit]]] = {}
        for index, rule in enumerate(self.rules):
            for id_, size in rule.sizes.items():
                found.setdefault(id_, []).append((index, size, rule))
        return found

    @cached_property
    def _turns(self) -> list[tuple[bool, str]]:
        """The spares in the order of their turns, and whether a turn is only for a minimum."""
        asked = {id_ for rule in self.rules if rule.least for id_ in rule.sizes}
        first = [(True, spare) for spare in self.spares if spare in asked]
        return first + [(False, spare) for spare in self.spares]

    def to_json(self) -> dict[str, Any]:
        return {
            "holdout": self.holdout,
            "shelves": [{"share": share, "shown": shown} for share, shown in self.shelves],
            "spares": self.spares,
            "rules": [
                {
                    "members": list(sizes),
                    "sizes": list(sizes.values()),
                    "least": least,
                    "most": None if most == math.inf else most,
                }
                for sizes, least, most in self.rules
            ],
        }

    @classmethod
    def from_json(cls, content: Any) -> "PagePlan":
        """Raise KeyError, TypeError or ValueError where the content is not what `to_json` gives."""
        shelves = [(float(each["share"]), _ids(each["shown"])) for each in content["shelves"]]
        shares = [share for share, _ in shelves]
        if not (math.isclose(sum(shares), 1) and min(shares) > 0):
            raise ValueError(f"the shares {shares} do not divide 1")
        rules = [
            Limit(
                dict(zip(_ids(rule["members"]), map(float, rule["sizes"]), strict=True)),
                float(rule["least"]),
                math.inf if rule["most"] is None else float(rule["most"]),
            )
            for rule in content["rules"]
        ]
        return cls(_ids(content["holdout"]), shelves, _ids(content["spares"]), rules)


def _ids(content: Any) -> list[str]:
    if content != list(dict.fromkeys(map(str, content))):
        raise ValueError(f"{content!r:.60} is not a list of distinct ids")
    return content
