"""The rules of the source tree that no linter knows."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

import lmsmt
from lmsmt.features import Feature, Options
from lmsmt.tables.phrases.table import PhraseTable

PACKAGE = Path(lmsmt.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))


def class_tests(path, bases):
    """The lines that test for a subclass of `bases`, by isinstance, issubclass or `type(x) is`."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            tested = node.args[1]
        elif isinstance(node, ast.Compare) and getattr(getattr(node.left, "func", None), "id", "") == "type":
            tested = node.comparators[0]
        else:
            continue
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        module = import_module(name)
        kinds = [getattr(module, each.id, None) for each in ast.walk(tested) if isinstance(each, ast.Name)]
        if any(isinstance(each, type) and issubclass(each, bases) for each in kinds):
            yield f"{path.relative_to(PACKAGE)}:{node.lineno}"


def test_the_package_has_few_folders_and_a_folder_few_files():
    assert sum((each / "__init__.py").exists() for each in PACKAGE.iterdir() if each.is_dir()) <= 16
    folders = {path.parent for path in SOURCES}
    assert [each for each in folders if sum(path.parent == each for path in SOURCES) > 18] == []


@pytest.mark.parametrize(
    ("folder", "bases", "allowed"),
    [("", Feature, "contract/"), ("search", (PhraseTable, Options), "search/formalism.py")],
)
def test_only_one_place_tests_the_class(folder, bases, allowed):
    found = [line for path in (PACKAGE / folder).rglob("*.py") for line in class_tests(path, bases)]
    assert found and [line for line in found if not line.startswith(allowed)] == []
