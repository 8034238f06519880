"""The real launchers, in a toy checkout that pip can install with no network."""

import ensurepip
import json
import os
import shutil
import sysconfig
from pathlib import Path

import pytest

from tests.support import ROOT, run_python

# Installs nothing but metadata, and fails while the file "fail" exists.
BACKEND = """
import os, zipfile

def build_editable(wheel_directory, config_settings=None, metadata_directory=None):
    assert not os.path.exists("fail")
    name, info = "banditpylib_risk-1-py3-none-any.whl", "banditpylib_risk-1.dist-info/"
    with zipfile.ZipFile(os.path.join(wheel_directory, name), "w") as wheel:
        wheel.writestr(info + "METADATA", "Metadata-Version: 2.1\\nName: banditpylib_risk\\n"
                       "Version: 1\\nProvides-Extra: cluster\\n")
        wheel.writestr(info + "WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true\\n")
        wheel.writestr(info + "RECORD", "")
    return name
"""
PIP_WHEELS = sysconfig.get_config_var("WHEEL_PKG_DIR") or Path(ensurepip.__path__[0], "_bundled")
FILES = {
    "setup.py": "",
    "backend.py": BACKEND,
    "pyproject.toml": '[build-system]\nrequires=[]\nbuild-backend="backend"\nbackend-path=["."]',
    "banditpylib_risk/__init__.py": "",
    "banditpylib_risk/cli/main.py": (
        "import os, sys\ndef main(words):\n print(sys.prefix, os.getcwd(), *words)\n return 7"
    ),
}


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "a checkout"
    shutil.copytree(ROOT / "bin", root / "bin")
    for name, text in FILES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def launch(checkout, *words, path=""):
    # -S hides this environment's packages, as on a machine where none is installed.
    return run_python(
        *("-S", checkout / "bin" / "run_experiment", *words),
        cwd=checkout.parent,
        check=False,
        PYTHONPATH=path,
        PIP_NO_INDEX=1,
        PIP_FIND_LINKS=PIP_WHEELS,
    )


def test_the_environment_is_made_repaired_extended_and_then_left_alone(checkout):
    (checkout / "fail").touch()
    failed = launch(checkout)
    assert failed.returncode == 1
    assert failed.stderr.startswith("Making the environment")
    assert "pip failed" in failed.stderr.splitlines()[-1]

    (checkout / "fail").unlink()
    repaired = launch(checkout, "--a=b c")
    assert repaired.stderr.startswith("Repairing the environment")
    assert repaired.stdout == f"{checkout / '.venv'} {checkout.parent} run_experiment --a=b c\n"
    assert repaired.returncode == 7
    assert (checkout / ".venv" / "bin" / "pip").exists()  # Or activating it leaves the system's.

    needy = ("--scheduler=x", "--log=visits.Parquet")
    assert launch(checkout, *needy).stderr.startswith("Installing what this command needs")
    stamp = json.loads((checkout / ".venv" / "launcher.json").read_text())
    assert stamp["extras"] == ["cluster", "parquet"]
    again = launch(checkout, *needy)
    assert (again.returncode, again.stderr) == (7, "")


def test_an_installed_package_needs_no_environment(checkout, tmp_path):
    info = tmp_path / "site" / "banditpylib_risk-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: banditpylib_risk\nVersion: 1\n")
    assert launch(checkout, path=info.parent).returncode == 7
    assert not (checkout / ".venv").exists()


@pytest.mark.parametrize("name", ["run_experiment", "summarize", "benchmark", "run_tests"])
def test_the_launchers_can_be_executed(name):
    assert os.access(ROOT / "bin" / name, os.X_OK)
