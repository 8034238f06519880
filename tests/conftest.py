"""Puts the checkout and the host on the path, here and in every child process."""

import os
import sys
from pathlib import Path

from hypothesis import settings

_paths = [str(Path(__file__).resolve().parent.parent)]
if os.environ.get("BANDITPYLIB_PATH"):
    _paths.append(os.path.abspath(os.environ["BANDITPYLIB_PATH"]))
sys.path[:0] = _paths
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*_paths, os.environ.get("PYTHONPATH")]))

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
