"""How a factory, which is any callable, makes a learner."""

import contextlib
import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.protocols import check_learner

Factory = Callable[..., Any]


def make_learner(name: str, factory: Factory, **offered: object) -> Any:
    """Call a factory with those of `offered` and `name` that its signature takes.

    A keyword that a functools.partial has fixed stays as it is, and None is not handed on.
    """
    offered["name"] = name
    signature = _signature(name, factory)
    # Copies, since a learner may change what it is given, as BanditPyLib's do to their reward.
    keywords = {
        key: copy.deepcopy(value)
        for key, value in offered.items()
        if value is not None and _takes(factory, signature, key)
    }
    if offered.get("rules") is not None and "rules" not in keywords | _fixed(factory):
        raise InputError(
            f"The run has shelf rules, and the factory of {name} takes no keyword rules. Let it "
            "take them and hand them to its learner, or leave that learner out."
        )
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise _missing_argument(name, signature, offered, error) from None
    learner = None
    if "features" in keywords and "features" not in signature.parameters:
        # A factory that takes any keyword may hand them all to a learner with no use for these.
        with contextlib.suppress(TypeError):
            learner = factory(**keywords)
        del keywords["features"]
    if learner is None:
        learner = factory(**keywords)
    try:
        check_learner(learner)
    except InputError as error:
        raise InputError(f"The factory of {name} failed. {error}") from None
    return learner


def takes_features(name: str, factory: Factory) -> bool:
    """Whether a factory is given an instance's features."""
    return _takes(factory, _signature(name, factory), "features")


def _takes(factory: Factory, signature: inspect.Signature, keyword: str) -> bool:
    takes_any = any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values())
    return (takes_any or keyword in signature.parameters) and keyword not in _fixed(factory)


def _fixed(factory: Factory) -> dict[str, Any]:
    return factory.keywords if isinstance(factory, functools.partial) else {}


def _signature(name: str, factory: Factory) -> inspect.Signature:
    try:
        return inspect.signature(factory)
    except (TypeError, ValueError):
        raise InputError(
            f"The learner {name} is given as a {type(factory).__name__} object; expected its "
            "class, or a function that makes it."
        ) from None


def _missing_argument(
    name: str, signature: inspect.Signature, offered: dict[str, object], error: TypeError
) -> InputError:
    features = signature.parameters.get("features")
    if features and features.default is features.empty and offered.get("features") is None:
        return InputError(
            f"{name} needs the products' features, and an instance has none. The cars have "
            f"their own. A catalogue's are named with {option('features')}, and an instance or its "
            "file has them under the name features."
        )
    return InputError(
        f"The learner {name} cannot be made: {error}. A factory can be given the keywords "
        f"{', '.join(offered)}; fix any other with functools.partial."
    )
