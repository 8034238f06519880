"""A day's plan, how it is served, and its file."""

import contextlib
import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support import checks
from banditpylib_risk._support.files import locked, replacing
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.retail.advice.options import HOLDOUT
from banditpylib_risk.retail.advice.store import Key
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, is_placeholder
from banditpylib_risk.retail.products import as_known, ids_in_stock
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

    @property
    def ids(self) -> set[str]:
        """All that the page may show."""
        return {*self.holdout, *self.spares.ids}.union(*(shown for _, shown in self.shelves))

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
        shelves = [(_number(each["share"]), _ids(each["shown"])) for each in content["shelves"]]
        shares = [share for share, _ in shelves]
        if not (math.isclose(sum(shares), 1) and min(shares) > 0):
            raise ValueError(f"the shares {shares} do not divide 1")
        rules = [
            Limit(
                dict(zip(_ids(rule["members"]), map(_number, rule["sizes"]), strict=True)),
                _number(rule["least"]),
                math.inf if rule["most"] is None else _number(rule["most"]),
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
    """Each page's busiest segment comes first."""
    is_successor: bool = field(default=False, repr=False, compare=False)
    """Whether it was made to follow what a file held, so that it must not replace a newer one."""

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
        visitor: object,
        *,
        page: object = None,
        segment: object = None,
        available: Iterable[object] | Mapping[Any, Any] | None = None,
    ) -> tuple[str | None, list[str]]:
        """Return a visitor's arm, "plan" or "holdout", and the ids to show, in display order.

        A missing id, or a placeholder such as "undefined", gets the holdout's shelf and the arm
        None. An unknown segment is served as its page's busiest one, and an unknown page gets an
        empty shelf and the arm None.

        `available` has the ids in stock, best as a set, or maps ids to their stock. Ids that the
        plan does not know are ignored. Spares take the places of the rest, as the rules allow.
        """
        if (plan := self._page(page, segment)) is None:
            return None, []
        visitor = visitor if isinstance(visitor, str) else cell_text(visitor)
        if is_placeholder(visitor):  # All such visitors would fall into one arm.
            arm, shown = None, plan.holdout
        elif _uniform(f"{self.salt}:{visitor}") < self.holdout:
            arm, shown = HOLDOUT, plan.holdout
        else:
            arm, left = PLAN, _uniform(f"{self.salt}:{self.edition}:{visitor}")
            for share, shown in plan.shelves:  # noqa: B007
                if (left := left - share) < 0:
                    break
        if available is None or (isinstance(available, set) and available.issuperset(shown)):
            return arm, list(shown)
        return arm, plan.spares.refilled(shown, self._spellings.in_stock(available))

    def holdout_share(self, day: str | None) -> float | None:
        """Return the share of a day's visitors that went to the holdout, if this plan can tell."""
        since = self.holdout_since  # The log may have lagged by a day when the share was changed.
        if since and (day is None or np.datetime64(day) <= np.datetime64(since) + 1):
            return None
        return self.holdout if self.pages else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the plan as JSON. The old file stays whole until the new one replaces it.

        A plan that was made from a `previous` one raises RunError if the file holds a newer.
        """
        pages = [
            {"page": page, "segment": segment, **plan.to_json()}
            for (page, segment), plan in self.pages.items()
        ]
        own = {key: getattr(self, key) for key in ("salt", "edition", "holdout", "holdout_since")}
        content = {"format": _FORMAT, "version": FORMAT_VERSION, **own, "pages": pages}
        with locked(path, tidy=True) if self.is_successor else contextlib.nullcontext():
            stored = Plan.load(path) if self.is_successor and os.path.isfile(path) else self
            if stored.edition >= self.edition and stored != self:
                raise RunError(
                    f"{path} holds plan {stored.edition}, which is newer than the one that this "
                    "run read, so it stays. Run again to go on from it."
                )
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
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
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
            None if since is None else date.fromisoformat(since).isoformat(),
            {_key(one): PagePlan.from_json(one) for one in content["pages"]},
        )

    def key_of(self, page: object, segment: object) -> Key | None:
        """Return the plan's own spelling of a page and a segment, if it has them."""
        key = cell_text(page) or None, cell_text(segment) or None
        return key if key in self.pages else self._keys.get(_label(page), {}).get(_label(segment))

    def _page(self, page: Any, segment: Any) -> PagePlan | None:
        try:
            return self.pages[page, segment]
        except (KeyError, TypeError):
            page = None if "" in self._keys else page  # A plan without pages serves any.
        if (key := self.key_of(page, segment)) is None:
            key = next(iter(self._keys.get(_label(page), {}).values()), None)
        return None if key is None else self.pages[key]

    @cached_property
    def _keys(self) -> dict[str, dict[str, Key]]:
        keys: dict[str, dict[str, Key]] = {}
        for key in self.pages:
            keys.setdefault(_label(key[0]), {}).setdefault(_label(key[1]), key)
        return keys

    @cached_property
    def _spellings(self) -> "_Spellings":
        return _Spellings({id_ for page in self.pages.values() for id_ in page.ids})


class _Spellings(dict[object, str]):
    """A plan's id for each of a storefront's, which is worked out once."""

    def __init__(self, known: set[str]) -> None:
        self.known = known

    def __missing__(self, product: object) -> str:
        self[product] = id_ = as_known(cell_text(product), self.known)
        return id_

    def in_stock(self, available: Any) -> set[str]:
        if isinstance(available, set) and available <= self.known:
            return available
        return set(map(self.__getitem__, ids_in_stock(available, self.known)))


def checked_holdout(share: object) -> float:
    """Return the share of visitors who go on seeing today's shelf."""
    if not 0 <= (number := checks.finite(option("holdout"), share)) < 1:
        raise InputError(
            f"{option('holdout')} is {share!r}; expected a share from 0 to under 1, such as 0.1."
        )
    return number


def _uniform(text: str) -> float:
    return int.from_bytes(sha256(text.encode(errors="replace")).digest()[:4], "big") / 2**32


def _label(label: object) -> str:
    """Return what all the spellings that a log takes for one page or segment have in common."""
    text = folded(label).removesuffix(".")
    return text[:-2] if text[-2:] == ".0" and text[:-2].isdecimal() else text


def _key(content: Any) -> Key:
    key = content["page"], content["segment"]
    if not all(isinstance(label, str | None) for label in key):
        raise ValueError(f"the page and segment {key!r:.60} are not text")
    return key


def _number(content: object) -> float:
    return checks.finite("a share, size or limit", content)


def _ids(content: Any) -> list[str]:
    if content != list(dict.fromkeys(map(str, content))):
        raise ValueError(f"{content!r:.60} is not a list of distinct ids")
    return content
