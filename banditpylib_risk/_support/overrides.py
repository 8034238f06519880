"""Tells whether a kernel may stand in for an object."""

import functools

_HARMLESS = frozenset({"name", "_name", "_abc_impl", "defaults", "gamma1", "gamma2"})


def behaves_as(instance: object, base: type) -> bool:
    """Whether `instance` is a `base` that replaces nothing but names and construction."""
    if not isinstance(instance, base):
        return False
    patched = (name for name, value in vars(instance).items() if callable(value))
    cls: type = type(instance)
    return not any(_is_method(base, name) for name in patched) and _inherits_all(cls, base)


def _is_method(base: type, name: str) -> bool:
    """What a cached property keeps on an instance may be callable, and replaces nothing."""
    return hasattr(base, name) and not isinstance(getattr(base, name), functools.cached_property)


@functools.lru_cache(maxsize=256)
def _inherits_all(subclass: type, base: type) -> bool:
    return all(
        _owner(subclass, name) is _owner(base, name)
        for name in dir(base)
        if not name.startswith("__") and name not in _HARMLESS
    )


def _owner(cls: type, name: str) -> type:
    return next(ancestor for ancestor in cls.__mro__ if name in vars(ancestor))
