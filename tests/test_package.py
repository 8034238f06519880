"""The top of the package gives a researcher's names, and loads nothing until one is used."""

import importlib
import inspect

import pytest

import banditpylib_risk
from tests.support import ROOT, run_python

PLUGIN = (
    *("rewards", "arms", "bandits", "learners", "protocols"),
    *("solvers", "experiments", "records", "analysis"),
)


def public(package):
    module = importlib.import_module(f"banditpylib_risk.{package}")
    return {name: getattr(module, name) for name in module.__all__}


@pytest.mark.parametrize("package", PLUGIN)
def test_a_public_name_is_also_at_the_top(package):
    for name, value in public(package).items():
        assert name == "FORMAT_VERSION" or getattr(banditpylib_risk, name) is value


def test_names_load_on_first_use():
    code = (
        "import sys, banditpylib_risk as risk\n"
        "print('numba' in sys.modules); risk.PooledTS; print('numba' in sys.modules)\n"
        "print(any(name.startswith('banditpylib_risk.retail') for name in sys.modules))"
    )
    assert run_python("-c", code).stdout.split() == ["False", "True", "False"]


@pytest.mark.parametrize("package", [*PLUGIN, "retail"])
def test_a_public_name_is_in_the_reference_and_has_a_docstring_of_its_own(package):
    page = (ROOT / "docs" / "reference.md").read_text()
    for name, value in public(package).items():
        assert f"`{name}`" in page or f"`{name}(" in page, name
        is_message = hasattr(value, "DESCRIPTOR")
        if (inspect.isclass(value) or inspect.isfunction(value)) and not is_message:
            assert not (value.__doc__ or f"{name}(").startswith(f"{name}("), name
