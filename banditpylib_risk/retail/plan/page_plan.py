"""What one page shows one segment for a day, and what takes the place of a sold-out product."""

import math
from collections.abc import Container, Sequence
from typing import Any, NamedTuple


class Limit(NamedTuple):
    """A shelf rule: `least` ≤ the summed `sizes` of the ids on show ≤ `most`."""

    sizes: dict[str, float]
    least: float
    most: float

    def load(self, shown: Sequence[str | None]) -> float:
        return sum(self.sizes[id_] for id_ in shown if id_ in self.sizes)


class PagePlan(NamedTuple):
    """`shelves` pairs each share of the plan's arm with its ids. `spares` are best first."""

    holdout: list[str]
    shelves: list[tuple[float, list[str]]]
    spares: list[str]
    rules: list[Limit]

    def refilled(self, shelf: Sequence[str], stock: Container[str]) -> list[str]:
        """Give each sold-out product's place to a spare: first those that a minimum asks for."""
        shown = [id_ if id_ in stock else None for id_ in shelf]
        for only_needed in (True, False) if self.rules else (False,):
            for spare in self.spares:
                if None not in shown:
                    break
                if spare in stock and spare not in shown and self._fits(spare, shown, only_needed):
                    shown[shown.index(None)] = spare
        return [id_ for id_ in shown if id_ is not None]

    def _fits(self, spare: str, shown: list[str | None], only_needed: bool) -> bool:
        rules = [rule for rule in self.rules if spare in rule.sizes]
        if only_needed and not any(rule.least and rule.load(shown) < rule.least for rule in rules):
            return False
        return all(rule.load([*shown, spare]) <= rule.most for rule in rules)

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
