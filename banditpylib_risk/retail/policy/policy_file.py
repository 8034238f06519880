"""A policy's state, and its file. proto/policy.proto describes the format."""

import hashlib
import math
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import DecodeError

from banditpylib_risk._kernels import pooled, pooled_counts
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._proto.policy_pb2 import PolicyFile, PolicyState
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.files import replacing
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.policy.beliefs import FittedPrior
from banditpylib_risk.retail.policy.inventory import Inventory
from banditpylib_risk.retail.policy.state import AUTO, ONCE, Memory, State, Statistics
from banditpylib_risk.rewards import label_of, make_reward
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.solvers import Group, ShelfRules

FORMAT_VERSION = 3
MAX_BYTES = 2**30
_MOST_SOURCES = 4096
_KIND = "banditpylib_risk.AssortmentPolicy"
_SIGNATURE = PolicyFile(kind=_KIND).SerializeToString()
_SUMMARY_FIELDS = ("mean", "no_purchase_rate", "pull")

FilePath = str | os.PathLike[str]


class Snapshot(NamedTuple):
    """All that decides a policy's future recommendations."""

    reward: Reward
    card_limit: int | None
    state: State
    fit: FittedPrior | None
    stream: Stream


def write(path: FilePath, snapshot: Snapshot, is_shared: bool) -> None:
    """Replace the file in one step. `is_shared` marks one that processes sync to."""
    built_in, version = as_built_in(snapshot.reward), _pruned(snapshot.state.version)
    message = PolicyState(
        criterion=built_in.criterion if built_in else "",
        criterion_label=label_of(snapshot.reward),
        card_limit=snapshot.card_limit or 0,
        random_state=snapshot.stream.tolist(),
        sources=version,
        changes=version.values(),
    )
    for name, value in built_in.parameters.items() if built_in else ():
        message.parameters.add(name=name, value=value)
    _put_products(message, snapshot.state.products, snapshot.state.stats)
    _put_stats(message, snapshot.state.stats)
    if snapshot.fit is not None:
        _put_fit(message, snapshot.fit)
    if snapshot.state.rules is not None:
        _put_rules(message.rules, snapshot.state.rules, snapshot.state.products)
    payload = message.SerializeToString()
    wrapped = PolicyFile(
        kind=_KIND,
        format_version=_version_for(snapshot.state.stats.memory),
        is_shared=is_shared,
        state=payload,
        checksum=hashlib.sha256(payload).digest(),
    )
    with replacing(path) as file:
        file.write(wrapped.SerializeToString())


def read(path: FilePath, reward: Reward | None) -> Snapshot:
    """Open a file of any released version. `reward`, unless None, replaces the saved one."""
    wrapped = _verified(Path(path))
    try:
        message = PolicyState.FromString(wrapped.state)
        if wrapped.format_version == 1:
            _migrate(message, wrapped.checksum)
        products = _products(message)
        version = dict(zip(message.sources, message.changes, strict=True))
        state = State(products, _rules(message, products), _stats(message), version)
        if _version_for(state.stats.memory) > max(wrapped.format_version, 2):
            raise ValueError("its content is not of its format version")
        fit, stream = _fit(message, state.stats), _stream(message)
        if reward is None and message.criterion:
            parameters = {each.name: each.value for each in message.parameters}
            reward = make_reward(message.criterion, **parameters)
    except (DecodeError, ValueError, IndexError) as error:
        raise _damaged(path, str(error)) from None
    if reward is None:
        raise InputError(
            f"{path} was saved with a criterion of your own, {message.criterion_label}. Code is "
            "not stored, so pass it again: AssortmentPolicy.load(path, reward=...)."
        )
    return Snapshot(reward, message.card_limit or None, state, fit, stream)


def _version_for(memory: Memory) -> int:
    """An older policy's file stays open to the workers that are not upgraded yet."""
    return FORMAT_VERSION if AUTO in memory or memory.uses_profit else 2


def is_shared(path: FilePath) -> bool:
    """Whether the file holds a policy that processes sync to."""
    try:
        return os.path.isfile(path) and bool(_verified(Path(path)).is_shared)
    except InputError:
        return False


def _pruned(version: dict[int, int]) -> dict[int, int]:
    """Forget the processes that wrote longest ago, but not the first, by which kin is known."""
    processes = [source for source, count in list(version.items())[1:] if count != ONCE]
    forgotten = set(processes[:-_MOST_SOURCES])
    return {source: count for source, count in version.items() if source not in forgotten}


def _verified(path: Path) -> PolicyFile:
    try:
        with open(path, "rb") as file:
            start = file.read(len(_SIGNATURE))
            if start != _SIGNATURE:
                raise InputError(f"{path} is not a saved AssortmentPolicy, or is damaged.")
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise _damaged(path, f"it is larger than {MAX_BYTES:,} bytes")
            wrapped = PolicyFile.FromString(start + file.read())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (DecodeError, UnicodeDecodeError):
        raise _damaged(path, "it is cut off or garbled") from None
    if wrapped.format_version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {wrapped.format_version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade banditpylib_risk to open it, unless it is damaged."
        )
    if wrapped.format_version < 1 or wrapped.checksum != hashlib.sha256(wrapped.state).digest():
        raise _damaged(path, "its checksum does not match")
    return wrapped


def _migrate(message: PolicyState, digest: bytes) -> None:
    """Bring a state of version 1 to version 2."""
    if message.sources:
        raise ValueError("its content is not of its format version")
    for each in message.products:
        each.on_sale = each.profit > 0
        each.plain_purchases, each.plain_visits = each.purchases, each.visits
    message.plain_visits = message.visits
    message.ClearField("prior")
    message.sources.append(int.from_bytes(digest[:8], "little"))
    message.changes.append(ONCE)


def _counts(stats: Statistics) -> dict[str, Floats]:
    """Return the array behind each count in a saved product."""
    return {
        "purchases": stats.counts.purchases,
        "no_purchases": stats.counts.misses,
        "visits": stats.counts.seen,
        "plain_visits": stats.times_shown,
        "plain_purchases": stats.times_bought,
    }


def _put_products(message: PolicyState, products: Inventory, stats: Statistics) -> None:
    saved = [
        message.products.add(text_id=x) if isinstance(x, str) else message.products.add(number_id=x)
        for x in products.ids
    ]
    columns = {"profit": products.profits, "on_sale": products.available, **_counts(stats)}
    for name, column in columns.items():
        for product, value in zip(saved, column.tolist(), strict=False):
            setattr(product, name, value)
    for name in products.is_text:
        values = [row.get(name) for row in products.features]
        feature, kinds = message.features.add(name=name), set(map(type, values))
        if float in kinds:
            feature.numbers.extend([x if isinstance(x, float) else math.nan for x in values])
        if str in kinds:
            feature.texts.extend([x if isinstance(x, str) else "" for x in values])


def _products(message: PolicyState) -> Inventory:
    saved, products = message.products[:], Inventory()
    products.extend([x.text_id if x.HasField("text_id") else x.number_id for x in saved])
    products.profits[:] = [each.profit for each in saved]
    products.available[:] = [each.on_sale for each in saved]
    _sizes(np.abs(products.profits), "a profit")
    products.features = [{} for _ in saved]
    for feature in message.features:
        name = feature.name
        products.is_text[name] = bool(feature.texts)
        lists: list[list[Any]] = [feature.numbers[:], feature.texts[:]]
        for values in filter(None, lists):
            for row, value in zip(products.features, values, strict=True):
                if value == value and value != "":
                    row[name] = value
    return products


def _put_stats(message: PolicyState, stats: Statistics) -> None:
    message.visits, message.no_purchases = stats.counts.seen[-1], stats.counts.misses[-1]
    message.pairs.extend(stats.counts.pairs.ravel().tolist())
    message.half_life = stats.memory.fixed_half_life or 0.0
    message.uses_profit = stats.memory.uses_profit
    if stats.memory.half_life == AUTO:
        rows = [table[: len(message.products)] for table in stats.drift[:2]]
        message.drift.extend(map(_as_bytes, [*rows, *stats.drift[2:]]))
    message.plain_visits, message.faded_at = stats.visits, stats.faded_at
    if stats.memory.positions:
        message.slots.if_evident = stats.memory.positions == AUTO
        message.slots.purchases.extend(stats.slot_purchases.tolist())
        message.slots.visits, message.slots.no_purchases = (
            _as_bytes(table[: len(message.products)])
            for table in (stats.slot_seen, stats.slot_misses)
        )


def _as_bytes(table: Floats) -> bytes:
    return table.astype("<f8").tobytes()


def _fill(tables: Iterable[Floats], contents: Iterable[bytes]) -> None:
    for table, content in zip(tables, contents, strict=True):
        table[:] = np.frombuffer(content, "<f8").reshape(table.shape)


def _stats(message: PolicyState) -> Statistics:
    products, paired = len(message.products), math.isqrt(len(message.pairs))
    if paired**2 != len(message.pairs) or paired > min(products, pooled_counts.MAX_PAIRED):
        raise ValueError("its counts of pairs have the wrong length")
    memory = Memory(
        AUTO if message.drift else message.half_life or None,
        AUTO if message.slots.if_evident else message.HasField("slots"),
        message.uses_profit,
    )
    stats = Statistics(memory, products, paired)
    saved = message.products[:]
    for name, counts in _counts(stats).items():
        counts[:products] = [getattr(each, name) for each in saved]
    stats.counts.seen[-1], stats.counts.misses[-1] = message.visits, message.no_purchases
    stats.counts.pairs[:] = np.reshape(message.pairs[:], (paired, paired))
    stats.visits, stats.faded_at = message.plain_visits, message.faded_at
    if stats.memory.positions:
        stats.slot_purchases[:] = message.slots.purchases[:]
        tables = message.slots.visits, message.slots.no_purchases
        _fill((stats.slot_seen, stats.slot_misses), tables)
    if message.drift:
        _fill(stats.drift, message.drift)
        _sizes(np.abs(np.concatenate(stats.drift, axis=None)), "a tally")
    clocks = [message.half_life, stats.faded_at, stats.visits - stats.faded_at]
    _sizes(np.concatenate([clocks, *stats.fading, *stats.lasting], axis=None), "a count")
    return stats


def _put_fit(message: PolicyState, fit: FittedPrior) -> None:
    for name, value in zip(_SUMMARY_FIELDS, fit.summary.tolist(), strict=True):
        setattr(message.prior, name, value)
    message.prior.visits_at_next_fit = fit.due_at
    message.prior.density.extend(fit.density.tolist())
    message.prior.centres.extend(fit.centres.tolist())
    if len(fit.slot_weights):
        message.slots.weights.extend(fit.slot_weights.tolist())


def _fit(message: PolicyState, stats: Statistics) -> FittedPrior | None:
    if not message.HasField("prior"):
        return None
    prior, weights = message.prior, _sizes(message.slots.weights, "a position's weight")
    lengths = len(prior.density), len(weights)
    if lengths != (pooled.PRIOR_BINS, len(stats.slot_purchases)) or len(prior.centres) > stats.room:
        raise ValueError("its prior has the wrong length")
    summary = _sizes([getattr(prior, name) for name in _SUMMARY_FIELDS], "its prior")
    density, centres = _sizes(prior.density, "its prior"), np.array(prior.centres[:])
    _sizes([prior.visits_at_next_fit, *centres[~np.isnan(centres)].tolist()], "its prior")
    return FittedPrior(summary, density, centres, weights, prior.visits_at_next_fit)


def _put_rules(message: Any, rules: ShelfRules, products: Inventory) -> None:
    message.SetInParent()
    message.include.extend(products.places_of("include", rules.include))
    message.exclude.extend(products.places_of("exclude", rules.exclude))
    for group in rules.groups:
        members = products.places_of("members", group.members)
        message.groups.add(name=group.name, members=members, least=group.least, most=group.most)
    if rules.space is not None:
        message.sized.extend(products.places_of("sizes", rules.sizes))
        message.sizes.extend(rules.sizes.values())
        message.space = rules.space


def _rules(message: PolicyState, products: Inventory) -> ShelfRules | None:
    if not message.HasField("rules"):
        return None

    def ids(places: Iterable[int]) -> list[Any]:
        return [products.ids[place] for place in places]

    saved = message.rules
    groups = [
        Group(ids(x.members), x.least, x.most if x.HasField("most") else None, name=x.name or None)
        for x in saved.groups
    ]
    sizes = dict(zip(ids(saved.sized), saved.sizes, strict=True))
    rules = ShelfRules(ids(saved.include), ids(saved.exclude), groups)
    return replace(rules, sizes=sizes, space=saved.space) if saved.HasField("space") else rules


def _stream(message: PolicyState) -> Stream:
    if len(message.random_state) != 4:
        raise ValueError("its random state has the wrong length")
    return np.array(list(message.random_state), np.uint64)


def _sizes(values: Any, what: str) -> Floats:
    array = np.asarray(values[:], float)
    if not ((array >= 0) & (array <= checks.MAX_MAGNITUDE)).all():
        raise ValueError(f"{what} is negative or not finite")
    return array


def _damaged(path: FilePath, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause.rstrip('.')}. Restore it from a copy.")
