"""import-linter holds the order of the layers. This holds what they take from each other."""

import ast
import importlib

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "banditpylib_risk"
LAYERS = [path.name for path in PACKAGE.iterdir() if path.is_dir() and path.name[0] != "_"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, each.name, each.asname) for each in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_other_layers_import_only_what_a_layer_exports(layer):
    root = f"banditpylib_risk.{layer}"
    text = (PACKAGE / layer / "__init__.py").read_text()
    trespasses = [
        f"{path.relative_to(PACKAGE)}: {module}.{name}"
        for other in set(LAYERS) - {layer}
        for path in (PACKAGE / other).rglob("*.py")
        for module, name, _ in imports(path)
        if module.startswith(f"{root}.") or (module == root and name not in text)
    ]
    assert not trespasses


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text()
    for layer in LAYERS:
        for name in getattr(importlib.import_module(f"banditpylib_risk.{layer}"), "__all__", ()):
            assert f"`{name}`" in page or f"`{name}(" in page, f"{layer}.{name}"
