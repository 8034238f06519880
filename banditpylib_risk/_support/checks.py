"""Checks of the numbers and arrays that users hand in. Each returns a clean copy."""

import contextlib
import itertools
import math
import numbers
import operator
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from banditpylib_risk.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Codes = NDArray[np.int32]
Mask = NDArray[np.bool_]

MAX_HORIZON = 2**31 - 1  # BanditPyLib's records count customers in 32 bits.
MAX_PRODUCTS = 10**7
EVERY_PRODUCT = slice(None)
MAX_SEED = 2**64 - 1
MAX_MAGNITUDE = 1e50  # Keeps a preference times a fourth power of a profit finite.


def finite(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    if type(value) is float and math.isfinite(value):
        return value
    given = _plain(value)
    if isinstance(given, numbers.Real | Decimal) and not isinstance(given, bool):
        with contextlib.suppress(OverflowError, ValueError):
            if math.isfinite(given):
                return float(given)
    raise InputError(f"{name} is {given!r}; expected a finite number.")


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a float above 0, or from 0 up."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} is {value}; expected a number {'≥' if or_zero else '>'} 0.")
    if number > MAX_MAGNITUDE:
        raise InputError(f"{name} is {value}; expected at most {MAX_MAGNITUDE:g}.")
    return number


def whole(name: str, value: object, least: int = 1, most: int = MAX_HORIZON) -> int:
    """Return `value` as an int in [least, most]. A float such as 1e6 is taken."""
    given = _plain(value)
    is_whole = type(given) is int or (isinstance(given, float) and given.is_integer())
    if not (is_whole and least <= given <= most):
        raise InputError(f"{name} is {given!r}; expected a whole number from {least} to {most:,}.")
    return int(given)


def horizon(value: object) -> int:
    """Return a number of customers."""
    return whole("horizon", value)


def seed(value: object) -> int:
    """Return a seed that fits a record."""
    return whole("seed", value, 0, MAX_SEED)


def name(value: object, default: str) -> str:
    """Return a name for records, or `default` for None."""
    if value is not None and not isinstance(value, str):
        raise InputError(f"name is {value!r}; expected text.")
    # A lone surrogate, as from a file name that is not UTF-8, cannot be stored.
    return (default if value is None else value).encode(errors="backslashreplace").decode()


def card_limit(value: object, product_num: int) -> int:
    """Return how many products fit on the shelf. None and infinity mean all of them."""
    if value is None or (isinstance(value, float | np.floating) and value == math.inf):
        return product_num
    return min(whole("card_limit", value, most=2**63 - 1), product_num)


def vector(name: str, values: ArrayLike) -> Floats:
    """Return a one-dimensional array of finite numbers."""
    array = _flat(name, values)
    _each(name, array, np.isfinite(array), "a finite number")
    return array


def _flat(name: str, values: ArrayLike) -> Floats:
    if isinstance(values, range):
        _refuse_longer(name, values, MAX_PRODUCTS + 1)
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError(f"found values of type {given.dtype.name}")
        array = given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a list of numbers: {error}.") from None
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; expected a flat list of numbers.")
    return array


def listed(name: str, values: Any, most: int, *, ordered: bool = True) -> list[Any]:
    """Return the entries of a list, an array or the like, without ever building over `most`."""
    refused = (str, bytes, Mapping, Set) if ordered else (str, bytes, Mapping)
    if type(values) is not list and (isinstance(values, refused) or not np.iterable(values)):
        raise InputError(f"{name} is {reprlib.repr(_plain(values))}; expected a list.")
    _refuse_longer(name, values, most)
    if hasattr(values, "__array__"):  # A data frame would yield its columns' names.
        return list(array) if (array := np.asarray(values)).ndim > 1 else array.tolist()
    entries = list(itertools.islice(values, most + 1))
    _refuse_longer(name, entries, most)
    return entries


def weights(name: str, values: ArrayLike) -> Floats:
    """Return numbers that are not negative, and not all 0."""
    array = vector(name, values)
    _each(name, array, (array >= 0) & (array <= MAX_MAGNITUDE), "a number ≥ 0, and at most 1e+50")
    if not array.any():
        raise InputError(f"{name} sum to 0; expected at least one above 0.")
    return array


def preferences(values: Any, name: str = "preference_params") -> Floats:
    """Return v, with v[0] = 1 for buying nothing."""
    array = _per_product(name, values, 1)
    _each(name, array, array >= 0, "a number ≥ 0")
    return array


def revenues(values: ArrayLike, any_sign: Sequence[int] | slice = ()) -> Floats:
    """Return r, with r[0] = 0 for buying nothing. Products in `any_sign` may make a loss."""
    array = _per_product("revenues", values, 0)
    valid = array > 0
    valid[0] = valid[any_sign or 0] = True
    _each("revenues", array, valid, "a profit > 0")
    return array


def instance(
    preference_values: ArrayLike, revenue_values: ArrayLike, any_sign: Sequence[int] | slice = ()
) -> tuple[Floats, Floats]:
    """Return v and r of one shop."""
    v, r = preferences(preference_values), revenues(revenue_values, any_sign)
    same_length("preference_params", v, "revenues", r)
    return v, r


def stock(values: ArrayLike, profits: Floats) -> Floats:
    """Return each product's units, with inf for no limit. Entry 0 is not read, and becomes 0."""
    array = _flat("stock", values)
    if len(array) != len(profits):
        raise InputError(
            f"stock has {len(array):,} entries; expected {len(profits):,}: entry 0, which is not "
            "read, and one for each product."
        )
    array[0] = 0.0
    is_valid = (array >= 0) & (array == np.floor(array))
    _each("stock", array, is_valid, "a whole number of units ≥ 0, or inf for no limit")
    return array


def probabilities(values: ArrayLike, name: str = "probabilities") -> Floats:
    """Return the probabilities of a distribution."""
    array = vector(name, values)
    _each(name, array, array >= 0, "a number ≥ 0")
    if abs(array.sum() - 1) > 1e-6:
        raise InputError(f"{name} sum to {array.sum():.7g}; expected 1.")
    return array


def same_length(first_name: str, first: Sized, second_name: str, second: Sized) -> None:
    """Refuse two arrays of unequal length."""
    if len(first) != len(second):
        raise InputError(
            f"{first_name} has {len(first)} entries and {second_name} has {len(second)}; "
            "expected the same number."
        )


def assortment(products: Iterable[int], product_num: int) -> list[int]:
    """Return the distinct ids of a non-empty assortment, in rising order."""
    ids = sorted({whole("a product id", product, 1, product_num) for product in products})
    if not ids:
        raise InputError("The assortment is empty; expected at least one product.")
    return ids


def _refuse_longer(name: str, values: Any, most: int) -> None:
    with contextlib.suppress(OverflowError):  # Raised by the length of a vast range.
        if operator.length_hint(values) <= most:
            return
    raise InputError(f"{name} has over {most:,} entries; expected at most that many.")


def _plain(value: object) -> Any:
    """NumPy's scalars print with their type, which would clutter a message."""
    return value.item() if isinstance(value, np.generic) else value


def _per_product(name: str, values: ArrayLike, first: int) -> Floats:
    array = _flat(name, values)
    if not 2 <= len(array) <= MAX_PRODUCTS + 1:
        raise InputError(
            f"{name} has {len(array):,} entries; expected entry 0, for buying nothing, "
            f"and 1 to {MAX_PRODUCTS:,} products."
        )
    if array[0] != first:
        raise InputError(
            f"{name}[0] is {array[0]:g}; expected {first}, as entry 0 stands for buying nothing."
        )
    if np.count_nonzero(is_moderate := np.abs(array) <= MAX_MAGNITUDE) < len(array):
        _each(name, vector(name, array), is_moderate, f"at most {MAX_MAGNITUDE:g}")
    return array


def _each(name: str, array: Floats, valid: NDArray[np.bool_], expected: str) -> None:
    if np.count_nonzero(valid) < len(valid):  # Several times as fast as `all` on a short array.
        index = int(np.argmin(valid))
        raise InputError(f"{name}[{index}] is {array[index]:g}; expected {expected}.")
