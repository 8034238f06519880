"""--learners=my_module:factory, which takes a learner from the user's own file."""

import importlib
import os
import sys
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from banditpylib_risk.errors import InputError


def load(entry: str) -> dict[str, Callable[..., Any]]:
    """Return the factory that MODULE:NAME or FILE.py:NAME stands for, by its name.

    NAME may also be a dict from names to factories. The current folder is searched first.
    """
    source, _, name = map(str.strip, entry.rpartition(":"))
    folder, module_name = Path(), source
    if source.endswith(".py"):
        folder, module_name = Path(source).expanduser().parent, Path(source).stem
    if not (module_name and name.isidentifier()):
        raise InputError(f"--learners has {entry!r}; expected a name, or my_module:factory.")
    if (searched := os.path.abspath(folder)) not in sys.path[:1]:
        sys.path.insert(0, searched)  # It stays, for workers and for what the module imports.
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames[1:] if frame.filename.startswith(searched)]
        place = f" (line {own[-1].lineno} of {own[-1].filename})" if own else ""
        raise InputError(
            f"--learners has {entry}, but {source} cannot be imported from {searched}. "
            f"{type(error).__name__}: {error}{place}."
        ) from None
    file, origin = Path(searched, f"{module_name}.py"), getattr(module, "__file__", None)
    if (source.endswith(".py") or file.exists()) and Path(origin or "").resolve() != file.resolve():
        cause = f"another module is named {module_name}. Rename your file"
        raise InputError(
            f"--learners has {entry}, but {cause if file.exists() else f'{file} does not exist'}."
        )
    found = getattr(module, name, None)
    if not (callable(found) or isinstance(found, Mapping)):
        held = (
            "has no such name"
            if found is None
            else f"has an object of type {type(found).__name__} there"
        )
        raise InputError(
            f"--learners has {entry}, but {source} {held}; expected a learner's class, a function "
            "that makes a learner, or a dict of those."
        )
    return dict(found) if isinstance(found, Mapping) else {name: found}
