"""The library's folders import only from earlier ones, and the papers use only the public API."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = "linalg io parallel model perturbation paths projection estimation policy dynare report cli".split()  # noqa: SIM905


def imported_parts(folder):
    """The names that follow `jaxdsge.` in the imports of a folder."""
    nodes = [node for path in folder.rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    modules = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {module.split(".")[1] for module in modules if module.startswith("jaxdsge.")}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_nothing_later(layer):
    assert not imported_parts(ROOT / "jaxdsge" / layer) & {*LAYERS[LAYERS.index(layer) + 1 :], "models"}


def test_models_use_only_the_public_api():
    assert imported_parts(ROOT / "models") == {"models"}
