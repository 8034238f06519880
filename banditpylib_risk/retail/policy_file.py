"""A policy's state, and its file. proto/policy.proto describes the format."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from banditpylib_risk._proto.policy_pb2 import PolicyFile, PolicyState
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels import Stream
from banditpylib_risk.kernels.beliefs.pooled import PRIOR_BINS, Pool, new_pool
from banditpylib_risk.kernels.beliefs.pooled_counts import MAX_PAIRED
from banditpylib_risk.records.atomic import replacing
from banditpylib_risk.retail.policy_ledger import Ledger
from banditpylib_risk.rewards import as_built_in, label_of, make_reward

FORMAT_VERSION = 1
MAX_BYTES = 2**30
_KIND = "banditpylib_risk.AssortmentPolicy"
_SIGNATURE = PolicyFile(kind=_KIND).SerializeToString()
_SUMMARY_FIELDS = ("scale", "no_purchase_rate", "pull", "visits_at_next_fit")


@dataclass
class State:
    """All that decides a policy's future recommendations."""

    reward: Any
    card_limit: int | None
    ledger: Ledger
    pool: Pool
    stream: Stream


def write(path: str | os.PathLike[str], state: State) -> None:
    """Replace the file in one step."""
    ledger, built_in = state.ledger, as_built_in(state.reward)
    purchases, misses, seen, pairs = (counts.ravel().tolist() for counts in ledger.counts)
    message = PolicyState(
        criterion=built_in.criterion if built_in else "",
        criterion_label=label_of(state.reward),
        card_limit=state.card_limit or 0,
        visits=seen[-1],
        no_purchases=misses[-1],
        prior=dict(
            zip(_SUMMARY_FIELDS, state.pool.summary.tolist(), strict=True),
            density=state.pool.density.tolist(),
        ),
        random_state=state.stream.tolist(),
        pairs=pairs,
    )
    for name, value in built_in.parameters.items() if built_in else ():
        message.parameters.add(name=name, value=value)
    for position, product in enumerate(ledger.ids):
        message.products.add(
            **{"text_id" if isinstance(product, str) else "number_id": product},
            profit=ledger.profits[position],
            purchases=purchases[position],
            no_purchases=misses[position],
            visits=seen[position],
        )
    payload = message.SerializeToString()
    wrapped = PolicyFile(
        kind=_KIND,
        format_version=FORMAT_VERSION,
        state=payload,
        checksum=hashlib.sha256(payload).digest(),
    )
    with replacing(path) as file:
        file.write(wrapped.SerializeToString())


def read(path: str | os.PathLike[str], reward: Any) -> State:
    """Open a file of any released version. `reward`, unless None, replaces the saved one."""
    payload = _verified_payload(Path(path))
    try:
        message = PolicyState.FromString(payload)
        ledger, pool, stream = _ledger(message), _pool(message), _stream(message)
        if reward is None and message.criterion:
            parameters = {each.name: each.value for each in message.parameters}
            reward = make_reward(message.criterion, **parameters)
    except (DecodeError, ValueError) as error:
        raise _damaged(path, str(error)) from None
    if reward is None:
        raise InputError(
            f"{path} was saved with a criterion of your own, {message.criterion_label}. Code is "
            "not stored, so pass it again: AssortmentPolicy.load(path, reward=...)."
        )
    return State(reward, message.card_limit or None, ledger, pool, stream)


def _verified_payload(path: Path) -> bytes:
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
            f"{FORMAT_VERSION}. Upgrade banditpylib_risk to open the newer file."
        )
    if wrapped.format_version < 1 or wrapped.checksum != hashlib.sha256(wrapped.state).digest():
        raise _damaged(path, "its checksum does not match")
    return wrapped.state


def _ledger(message: PolicyState) -> Ledger:
    products, ledger = message.products, Ledger()
    ids = [each.text_id if each.HasField("text_id") else each.number_id for each in products]
    ledger.extend(ids, [each.profit for each in products])
    ledger.counts.purchases[:-1] = [each.purchases for each in products]
    ledger.counts.misses[:] = [*(each.no_purchases for each in products), message.no_purchases]
    ledger.counts.seen[:] = [*(each.visits for each in products), message.visits]
    paired = math.isqrt(len(message.pairs))
    if paired**2 != len(message.pairs) or paired > min(len(products), MAX_PAIRED):
        raise ValueError("its counts of pairs have the wrong length")
    ledger.counts = ledger.counts._replace(pairs=np.reshape(message.pairs[:], (paired, paired)))
    everything = np.concatenate([ledger.profits, *ledger.counts], axis=None)
    _require_sizes(everything, "a count or a profit")
    return ledger


def _pool(message: PolicyState) -> Pool:
    pool = new_pool(len(message.products))
    if len(message.prior.density) != PRIOR_BINS:
        raise ValueError("its prior has the wrong length")
    pool.summary[:] = [getattr(message.prior, name) for name in _SUMMARY_FIELDS]
    pool.density[:] = message.prior.density
    _require_sizes(np.concatenate([pool.summary, pool.density]), "its prior")
    return pool


def _stream(message: PolicyState) -> Stream:
    if len(message.random_state) != 4:
        raise ValueError("its random state has the wrong length")
    return np.array(list(message.random_state), np.uint64)


def _require_sizes(values: np.ndarray, what: str) -> None:
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"{what} is negative or not finite")


def _damaged(path: str | os.PathLike[str], cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause.rstrip('.')}. Restore it from a copy.")
