"""import-linter holds the order of the layers. This holds what they take from each other."""

import ast
import importlib

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "banditpylib_risk"
LAYERS = sorted(path.name for path in PACKAGE.iterdir() if path.is_dir() and path.name[0] != "_")


def exported(layer):
    """The names that a layer's `__init__.py` binds, without the modules that it loads."""
    tree = ast.parse((PACKAGE / layer / "__init__.py").read_text())
    imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
    assigned = {node.targets[0].id for node in tree.body if isinstance(node, ast.Assign)}
    return assigned | {each.asname or each.name for node in imports for each in node.names}


def taken(source):
    """The dotted names that a module imports, or reads from a layer that it imported whole."""
    tree, whole = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
            if node.module == PACKAGE.name:
                whole |= {each.asname or each.name: each.name for each in node.names}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in whole:
            yield f"{PACKAGE.name}.{whole[node.value.id]}.{node.attr}"


def trespasses(source, layer):
    prefix, allowed = f"{PACKAGE.name}.{layer}.", exported(layer)
    inside = [name.removeprefix(prefix) for name in taken(source) if name.startswith(prefix)]
    return [name for name in inside if name not in allowed]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_the_others_export(layer):
    assert not [
        f"{path.relative_to(PACKAGE)}: {other}.{name}"
        for path in (PACKAGE / layer).rglob("*.py")
        for source in [path.read_text()]
        for other in set(LAYERS) - {layer}
        if other in source
        for name in trespasses(source, other)
    ]


@pytest.mark.parametrize(
    "source",
    [
        "from banditpylib_risk.estimation import visits",
        "from banditpylib_risk.estimation.visits import Visits",
        "import banditpylib_risk.estimation.visits",
        "from banditpylib_risk import estimation as e; e.visits.Visits",
    ],
)
def test_each_way_into_a_layer_is_seen(source):
    assert trespasses(source, "estimation")
    assert not trespasses("from banditpylib_risk.estimation import Visits", "estimation")


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text()
    for layer in LAYERS:
        for name in getattr(importlib.import_module(f"banditpylib_risk.{layer}"), "__all__", ()):
            assert f"`{name}`" in page or f"`{name}(" in page, f"{layer}.{name}"
