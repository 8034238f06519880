"""Where the tests find outside data and the host, and how they start a fresh Python."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("BANDITPYLIB_RISK_DATA", ROOT.parent / "shared" / "data"))

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="the outside data is absent: set BANDITPYLIB_RISK_DATA"
)
needs_host = pytest.mark.skipif(
    "banditpylib" not in sys.modules and importlib.util.find_spec("banditpylib") is None,
    reason="BanditPyLib is not installed and BANDITPYLIB_PATH is not set",
)


def run_python(*arguments, cwd=None, check=True, **environment):
    """Run a fresh interpreter and return the finished process."""
    process = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **{name: str(value) for name, value in environment.items()}},
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert not check or process.returncode == 0, process.stdout + process.stderr
    return process
