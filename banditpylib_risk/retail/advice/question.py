"""What a shop asks, checked before any file is read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import ESTIMATES
from banditpylib_risk.retail.advice.period import over_period
from banditpylib_risk.retail.advice.rules import checked_rules
from banditpylib_risk.retail.advice.written_rules import KEYWORDS, WrittenRules
from banditpylib_risk.retail.readers.catalog import Catalog, read_catalog
from banditpylib_risk.retail.readers.options import ReadingOptions
from banditpylib_risk.retail.shop.problem import given_limit
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import Reward, check_reward
from banditpylib_risk.solvers import ShelfRules


@dataclass(frozen=True)
class Question:
    """The arguments of `recommend`, but for its files and shelves."""

    reward: Reward
    card_limit: int | None
    reading: ReadingOptions
    written: WrittenRules | None
    rules: ShelfRules | None = None
    estimate: str = "auto"
    period: int | None = None

    @classmethod
    def of(cls, reward: Reward, card_limit: float | None, **keywords: Any) -> "Question":
        """Parse the keywords of `recommend`. None stands for the default."""
        given = {name: value for name, value in keywords.items() if value is not None}
        if isinstance(columns := given.get("columns"), Mapping) and "size" in columns:
            given["columns"] = dict(columns)
            given["size_column"] = given["columns"].pop("size")
        own = {each.name: given.pop(each.name) for each in fields(cls)[4:] if each.name in given}
        of_rules = {name: given.pop(name) for name in KEYWORDS if name in given}
        written = WrittenRules(**of_rules) if of_rules else None
        question = cls(reward, given_limit(card_limit), ReadingOptions.of(**given), written, **own)
        if question.period is None:
            return question
        return replace(question, reward=over_period(reward, question.period))

    def __post_init__(self) -> None:
        if self.rules is not None and self.written is not None:
            raise InputError(
                f"Give either rules, or the keywords {', '.join(KEYWORDS)}, but not both."
            )
        check_reward(self.reward, np.array([0.0, 1.0]))
        if not isinstance(self.estimate, str) or self.estimate not in ESTIMATES:
            raise InputError(
                f"{option('estimate')} is {self.estimate!r}; expected {listed(ESTIMATES)}."
            )

    def read_catalog(self, source: Any) -> Catalog:
        """Read a catalogue, with the columns that the features and the rules need."""
        return read_catalog(source, self.reading, self.written.columns if self.written else ())

    def rules_for(self, catalog: Catalog) -> ShopRules:
        """Return the rules in a catalogue's ids, if they can hold."""
        rules = self.rules if self.written is None else self.written.of(catalog)
        return checked_rules(catalog, rules, self.card_limit)
