"""A day's plan, how it is served, and its file."""

import json
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support import checks
from banditpylib_risk._support.files import replacing
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import HOLDOUT
from banditpylib_risk.retail.advice.store import Key
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.products import ids_in_stock
from banditpylib_risk.retail.rules import Limit, Spares

FORMAT_VERSION = 1
PLAN = "plan"

_FORMAT = "banditpylib_risk plan"


@dataclass(frozen=True)
class PagePlan:
    """`shelves` pairs each share of the plan's arm with its ids."""

    holdout: list[str]
    shelves: list[tuple[float, list[str]]]
    spares: Spares

    def to_json(self) -> dict[str, Any]:
        return {
            "holdout": self.holdout,
            "shelves": [{"share": share, "shown": shown} for share, shown in self.shelves],
            "spares": self.spares.ids,
            "rules": [
                {
                    "members": list(sizes),
                    "sizes": list(sizes.values()),
                    "least": least,
                    "most": None if most == math.inf else most,
                }
                for sizes, least, most in self.spares.limits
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
        return cls(_ids(content["holdout"]), shelves, Spares(_ids(content["spares"]), rules))


@dataclass(frozen=True)
class Plan:
    """What to show for a day, on each page and to each segment. `advice.plan()` makes one.

    For a text s, let u(s) be the first four bytes of its SHA-256, big-endian, over 2³². A visitor
    with u("salt:visitor") < `holdout` sees today's shelf. For any other, u("salt:edition:visitor")
    picks among the plan's shelves by their shares. The `salt` passes from each plan to the next,
    so a visitor stays in one arm, and the `edition` rises, so the shelves are dealt anew.
    """

    salt: str
    edition: int
    holdout: float
    holdout_since: str | None
    """The last logged day before `holdout` was changed, if it ever was."""
    pages: dict[Key, PagePlan] = field(repr=False)

    @property
    def shelves(self) -> pd.DataFrame:
        """A row for each shelf: `page`, `segment`, `arm`, `share`, and `shown` in display order."""
        rows = []
        for key, page in self.pages.items():
            rest = 1 - self.holdout
            rows += [(*key, PLAN, rest * share, list(shown)) for share, shown in page.shelves]
            rows += [(*key, HOLDOUT, self.holdout, list(page.holdout))] * (self.holdout > 0)
        return pd.DataFrame(rows, columns=["page", "segment", "arm", "share", "shown"])

    def shelf(
        self,
        visitor: str | int,
        *,
        page: object = None,
        segment: object = None,
        available: Iterable[object] | Mapping[Any, Any] | None = None,
    ) -> tuple[str, list[str]]:
        """Return a visitor's arm, "plan" or "holdout", and the ids to show, in display order.

        `available` has the ids in stock, best as a set, or maps ids to their stock. Ids that the
        plan does not know are ignored. Spares take the places of the rest, as the rules allow.
        """
        if not (isinstance(visitor, str) and visitor):
            visitor = _number(visitor)
        plan = self.pages.get((page, segment)) or self._page(page, segment)  # type: ignore[arg-type]
        if _uniform(f"{self.salt}:{visitor}") < self.holdout:
            arm, shown = HOLDOUT, plan.holdout
        else:
            arm, left = PLAN, _uniform(f"{self.salt}:{self.edition}:{visitor}")
            for share, shown in plan.shelves:  # noqa: B007
                if (left := left - share) < 0:
                    break
        if available is None or (isinstance(available, set) and available.issuperset(shown)):
            return arm, list(shown)
        return arm, plan.spares.refilled(shown, _stock(available, plan))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON. The old file stays whole until the new one replaces it."""
        pages = [
            {"page": page, "segment": segment, **plan.to_json()}
            for (page, segment), plan in self.pages.items()
        ]
        content = {"format": _FORMAT, "version": FORMAT_VERSION, **vars(self), "pages": pages}
        with replacing(path) as file:
            file.write(json.dumps(content, allow_nan=False).encode() + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Plan":
        """Read a plan that `save` wrote, in this release or an earlier one."""
        try:
            content = json.loads(Path(path).read_bytes())
            if content["format"] != _FORMAT:
                raise ValueError(f"its format is {content['format']!r:.60}")
            if (version := checks.whole("version", content["version"])) <= FORMAT_VERSION:
                return cls._from_json(content)
        except OSError as error:
            raise InputError(f"Cannot read the plan {path}: {error.strerror}.") from None
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(f"{path} is damaged, or is not a plan: {cause}.") from None
        raise InputError(
            f"{path} is a plan of format version {version}, from a newer release. This one reads "
            f"up to version {FORMAT_VERSION}: upgrade banditpylib_risk."
        )

    @classmethod
    def _from_json(cls, content: Any) -> "Plan":
        if not (isinstance(content["salt"], str) and content["salt"] and content["pages"]):
            raise ValueError("it has no salt, or no pages")
        since = content["holdout_since"]
        return cls(
            content["salt"],
            checks.whole("edition", content["edition"]),
            checked_holdout(content["holdout"]),
            since and str(np.datetime64(since, "D")),
            {(one["page"], one["segment"]): PagePlan.from_json(one) for one in content["pages"]},
        )

    def _page(self, page: object, segment: object) -> PagePlan:
        """Find a page by labels that are not text yet, or say which label is unknown."""
        keys = list(self.pages)
        for index, (name, label) in enumerate([("page", page), ("segment", segment)]):
            text, known = cell_text(label) or None, list(dict.fromkeys(key[index] for key in keys))
            if text not in known:
                expected = f"one of {listed(known, 12)}" if any(known) else f"no {name}"
                raise InputError(
                    f"The plan does not know the {name} {label!r}; expected {expected}."
                )
            keys = [key for key in keys if key[index] == text]
        return self.pages[keys[0]]


def checked_holdout(share: object) -> float:
    """Return the share of visitors who go on seeing today's shelf."""
    if not 0 <= (number := checks.finite(option("holdout"), share)) < 1:
        raise InputError(
            f"{option('holdout')} is {share!r}; expected a share from 0 to under 1, such as 0.1."
        )
    return number


def _uniform(text: str) -> float:
    return int.from_bytes(sha256(text.encode()).digest()[:4], "big") / 2**32


def _number(visitor: object) -> int:
    """All visitors without an id would fall into one arm."""
    if isinstance(visitor, bool) or not isinstance(visitor, numbers.Integral):
        raise InputError(f"visitor is {visitor!r}; expected an id, as text or a whole number.")
    return int(visitor)


def _stock(available: Any, plan: PagePlan) -> set[str]:
    if isinstance(available, set) and {str}.issuperset(map(type, available)):
        return available
    ids = ids_in_stock(available, plan.spares.ids)
    return {id_ if type(id_) is str else cell_text(id_) for id_ in ids}


def _ids(content: Any) -> list[str]:
    if content != list(dict.fromkeys(map(str, content))):
        raise ValueError(f"{content!r:.60} is not a list of distinct ids")
    return content
